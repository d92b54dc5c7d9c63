"""What one ROOT or YODA object gives as the value of a quantity."""

from dataclasses import dataclass

from scanfit.arrays import Array
from scanfit.readers.sides import Sides


@dataclass(frozen=True)
class Reading:
    """The numbers of one object. Each array has one entry for each bin, point or element."""

    values: Array  # NaN where the object has no value, as in a TEfficiency's bin with no entries
    errors: Array | None = None  # None when the object stores none
    single: bool = False  # one number, rather than one entry a row
    counts: bool = False  # a histogram whose contents may be plain counts
    x: Array | None = None  # a graph's x, or the centres of a histogram's bins
    half_widths: Array | None = None  # of those bins
    sides: Sides | None = None  # of the errors, if they differ
    error_warning: str | None = None  # for whoever uses the errors
