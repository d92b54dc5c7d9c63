"""What one ROOT or YODA object gives as the value of a quantity."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Array, Mask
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
    unit: str | None = None  # of the values, if the object declares it
    x_unit: str | None = None
    published: Mask | None = None  # False for a bin that only fills a gap between HEPData's points
    averages: str | None = None  # the class of an object whose bins hold means or ratios, and no sums

    def at(self, entries: NDArray[np.intp]) -> "Reading":
        """The reading with only these entries, in this order."""

        def chosen(array: Array | None) -> Array | None:
            return None if array is None else array[entries]

        return replace(
            self,
            values=self.values[entries],
            errors=chosen(self.errors),
            x=chosen(self.x),
            half_widths=chosen(self.half_widths),
            sides=self.sides and (self.sides[0][entries], self.sides[1][entries]),
            published=None if self.published is None else self.published[entries],
        )
