"""What a worker is asked to count in one file, and the sums that it gives back."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.readers.ntuples.conventions import Hazard
from scanfit.readers.ntuples.evaluation import Numbering
from scanfit.readers.ntuples.formulas import Formulas, Keys, Part
from scanfit.readers.ntuples.histograms import Histogram


@dataclass(frozen=True)
class Job:
    """One request's formulas, bound to one file.

    Attributes
    ----------
    keys, file_name
        What messages call the request and the file.
    points
        The number of points that use the file.
    columns
        The values (points,) of each column that the formulas use.
    totals
        Whether the weights of all entries are summed too, and not only of those that pass.
    axis
        The axis of the histogram, if the formulas have a variable.
    """

    keys: Keys
    file_name: str
    formulas: Formulas
    points: int
    columns: Mapping[str, Array]
    totals: bool
    numbering: Numbering
    axis: Any = None

    def all_but_the_axis(self) -> Hashable:
        """What else decides the outcome of the job in its file."""
        columns = tuple((name, values.tobytes()) for name, values in sorted(self.columns.items()))
        return self.formulas, self.points, columns, self.totals, self.numbering


@dataclass
class Sums:
    """What has been added up so far.

    Attributes
    ----------
    passed, total
        Σw in the first row and Σw² in the second, (2, points): of the entries that pass, and of all.
    hazards
        The number of entries in which each formula does something undefined.
    """

    passed: Array
    total: Array
    hazards: Counter[tuple[Part, Hazard]] = field(default_factory=Counter)
    histogram: Histogram | None = None

    @staticmethod
    def zero(points: int) -> "Sums":
        """The sums of no entry."""
        return Sums(np.zeros((2, points)), np.zeros((2, points)))
