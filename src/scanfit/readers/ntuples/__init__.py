"""Yields and histograms from event ntuples, with the cuts and weights of ROOT's TTreeFormula."""

from scanfit.readers.ntuples.counting import CountRequest, Counts, count_ntuples
from scanfit.readers.ntuples.histograms import Binning, Histogram

__all__ = ["Binning", "CountRequest", "Counts", "Histogram", "count_ntuples"]
