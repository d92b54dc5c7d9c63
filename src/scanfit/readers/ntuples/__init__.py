"""Yields and histograms from event ntuples, with the cuts and weights of ROOT's TTreeFormula.

A request goes through these modules:

1. `counting` opens every file once, on the workers (`tasks`). There `binding` gives each name its meaning,
   with the help of `branches`, and `pitfalls` refuses the formulas for which ROOT has no sound answer.
2. `accounts` turns each request into `jobs`, one for each file, and `counting` merges those that are equal.
3. A worker reads a range of entries and cuts it into blocks. `tally` adds up each block, with what
   `selection` finds in it, and fills the `histograms`.
4. `evaluation` computes a formula as ROOT does: `loops` runs over arrays, `conventions` has ROOT's
   arithmetic, and `values` remembers where something was undefined.
"""

from scanfit.readers.ntuples.counting import count_ntuples
from scanfit.readers.ntuples.histograms import Binning, Histogram
from scanfit.readers.ntuples.requests import CountRequest, Counts

__all__ = ["Binning", "CountRequest", "Counts", "Histogram", "count_ntuples"]
