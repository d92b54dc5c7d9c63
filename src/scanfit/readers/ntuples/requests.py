"""What can be asked of ntuples, and the answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scanfit.arrays import Array
from scanfit.expressions import Expression
from scanfit.readers.ntuples.histograms import Binning, Histogram
from scanfit.readers.root.files import TreeFile


@dataclass(frozen=True)
class CountRequest:
    """One quantity to count in ntuples, at every point.

    Attributes
    ----------
    key
        The quantity's key in the analysis file, which messages name.
    samples
        The files of each point.
    cut, weight
        Without a cut every entry passes, and without a weight each counts 1.
    column_names
        The columns that the formulas may use.
    column
        Gives the values (points,) of a column. It is called only for the columns that are used.
    totals
        Whether to sum the weights of all entries too, as an efficiency needs.
    binning
        A histogram to fill with the entries that pass.
    """

    key: str
    samples: Sequence[tuple[TreeFile, ...]]
    cut: Expression | None
    weight: Expression | None
    column_names: Sequence[str]
    column: Callable[[str], Array]
    totals: bool
    binning: Binning | None = None


@dataclass(frozen=True)
class Counts:
    """The answer to a `CountRequest`.

    Attributes
    ----------
    passed, passed_squared
        Σw and Σw² of the entries that pass the cut, (points,).
    total, total_squared
        The same of all entries. They are NaN unless they were asked for.
    varies
        Whether the files differ between points, or a formula uses a column.
    histogram
        The histogram, if the request has a binning.
    """

    passed: Array
    passed_squared: Array
    total: Array
    total_squared: Array
    varies: bool
    histogram: Histogram | None = None
