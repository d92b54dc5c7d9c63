"""Yields counted from event ntuples, with the cuts and weights of ROOT's TTreeFormula."""

from scanfit.readers.ntuples.counting import CountRequest, Counts, count_ntuples

__all__ = ["CountRequest", "Counts", "count_ntuples"]
