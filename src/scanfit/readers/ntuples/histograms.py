"""A histogram of one variable at every point, filled from the entries that pass a cut."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.expressions import Expression

# The underflow and the overflow.
FLOW_BINS = 2


@dataclass(frozen=True)
class Binning:
    """What to histogram, and in which bins.

    Attributes
    ----------
    key
        The key of the variable in the analysis file, which messages name.
    variable
        One finite number for each entry. Like a weight, it can use branches and the point's columns.
    axis
        Any numerical boost-histogram axis. It never grows, and what lies outside it is always kept.
    """

    key: str
    variable: Expression
    axis: Any


@dataclass(frozen=True)
class Histogram:
    """The entries that pass the cut at each point, in bins of the variable.

    Attributes
    ----------
    weights, squared_weights
        Σw and Σw², (points, bins + 2). The underflow is first and the overflow is last.
    lowest, highest
        The extreme values of the variable, (points,). They are NaN where no entry passes.
    """

    weights: Array
    squared_weights: Array
    lowest: Array
    highest: Array

    @staticmethod
    def empty(points: int, axis: Any) -> "Histogram":
        """A histogram with no entry."""
        shape = (points, axis.size + FLOW_BINS)
        return Histogram(np.zeros(shape), np.zeros(shape), np.full(points, np.nan), np.full(points, np.nan))

    def add(self, points: list[int], other: "Histogram") -> None:
        """Add the rows of `other` to these points. If it has only one row, each of them gets that."""
        self.weights[points] += other.weights
        self.squared_weights[points] += other.squared_weights
        self.lowest[points] = np.fmin(self.lowest[points], other.lowest)
        self.highest[points] = np.fmax(self.highest[points], other.highest)


class Filler:
    """Fills a `Histogram` piece by piece, in memory that does not depend on the number of entries."""

    def __init__(self, points: int, axis: Any) -> None:
        import boost_histogram as bh

        self._axis = axis
        # The user's axis only finds the bins, so that both flow bins exist whatever its options are.
        self._sums = bh.Histogram(
            bh.axis.Integer(0, points, underflow=False, overflow=False),
            bh.axis.Integer(0, axis.size),
            storage=bh.storage.Weight(),
        )
        self._lowest, self._highest = np.full(points, np.inf), np.full(points, -np.inf)

    def fill(self, points: Indices, values: Array, weights: Array | None) -> None:
        """Add entries. Each array has one element for each of them, and the values are finite."""
        self._sums.fill(points, _bins_of(self._axis, values), weight=weights)
        np.minimum.at(self._lowest, points, values)
        np.maximum.at(self._highest, points, values)

    def histogram(self) -> Histogram:
        """All that has been filled."""
        sums: Any = self._sums.view(flow=True)
        is_filled = self._lowest <= self._highest
        lowest, highest = (np.where(is_filled, it, np.nan) for it in (self._lowest, self._highest))
        return Histogram(np.array(sums.value), np.array(sums.variance), lowest, highest)


def _bins_of(axis: Any, values: Array) -> Indices:
    """The bin of each value: -1 for the underflow, and the number of bins for the overflow."""
    if not axis.traits.continuous:
        # As in a TH1 with bins one wide, 2.7 belongs to 2. boost-histogram takes 32-bit integers.
        limits = np.iinfo(np.int32)
        return np.asarray(axis.index(np.clip(np.floor(values), limits.min // 2, limits.max // 2).astype(int)))
    bins = np.asarray(axis.index(values))
    # A transform such as the square root gives NaN below its domain, which would count as overflow.
    return np.where((bins == axis.size) & (values < axis.value(0)) & _rises(axis), -1, bins)


def _rises(axis: Any) -> bool:
    return bool(axis.value(0) < axis.value(axis.size))
