"""The spectra of all points, as sums of weights in bins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.errors import InputError

# An edge this near to an end of the range, in bin widths, is that end. Edges are often stored as floats.
_SAME_EDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Histogram:
    """One spectrum or template: `edges` is (bins + 1,); Σw and Σw² are (bins,)."""

    edges: Array
    weights: Array
    squared_weights: Array

    def within(self, low: float, high: float) -> "Histogram":
        """The bins that lie wholly between `low` and `high`."""
        edges = self.edges.copy()
        for end in low, high:
            nearest = int(np.argmin(np.abs(edges - end)))
            width = np.diff(self.edges)[min(nearest, len(edges) - 2)]
            if abs(edges[nearest] - end) <= _SAME_EDGE * width:
                edges[nearest] = end
        if edges[0] > low or edges[-1] < high:
            raise InputError(
                f"its axis, {edges[0]:g} to {edges[-1]:g}, does not cover the range {low:g} to {high:g}"
            )
        first, last = np.searchsorted(edges, low), np.searchsorted(edges, high, side="right") - 1
        if last <= first:
            raise InputError(f"none of its bins lies wholly in the range {low:g} to {high:g}")
        return Histogram(edges[first : last + 1], self.weights[first:last], self.squared_weights[first:last])


@dataclass(frozen=True, eq=False)
class Binned:
    """Every point's spectrum over the whole range.

    Attributes
    ----------
    edges : (points, bins + 1), or (1, bins + 1) if all points have the same
        They run from one end of the range to the other. Shorter rows end in bins of no width.
    used : like `edges`, with one column less
        False for those bins, and for the piece of a bin that the range cuts through.
    weights, squared_weights : (points, bins)
    """

    edges: Array
    used: Mask
    weights: Array
    squared_weights: Array

    @classmethod
    def of(cls, histograms: Sequence[Histogram], low: float, high: float) -> "Binned":
        """From one histogram for each point. Only bins that lie wholly in the range are fitted."""
        inside = [histogram.within(low, high) for histogram in histograms]
        rows = [np.unique([low, high, *it.edges[[0, -1]]]) for it in inside]
        size = max(len(it.weights) + len(ends) - 2 for it, ends in zip(inside, rows, strict=True))
        edges = np.full((len(inside), size + 1), float(high))
        edges[:, 0] = low
        used = np.zeros((len(inside), size), dtype=bool)
        weights, squares = np.zeros((2, len(inside), size))
        for point, histogram in enumerate(inside):
            first = int(histogram.edges[0] > low)
            last = first + len(histogram.weights)
            edges[point, first : last + 1] = histogram.edges
            used[point, first:last] = True
            weights[point, first:last] = histogram.weights
            squares[point, first:last] = histogram.squared_weights
        if (edges == edges[0]).all() and (used == used[0]).all():
            edges, used = edges[:1], used[:1]
        return cls(edges, used, weights, squares)

    @property
    def points(self) -> int:
        return len(self.weights)

    @property
    def widths(self) -> Array:
        """Each bin's share of the range."""
        return np.diff(self.edges) / float(self.edges[0, -1] - self.edges[0, 0])

    @property
    def weighted(self) -> bool:
        return not np.allclose(self.weights, self.squared_weights, rtol=1e-9, atol=0)

    def typical_weights(self) -> tuple[float, Array]:
        """Σw²/Σw of all points together, and of each. A point with no events gets the former."""
        sums, squares = np.abs(self.weights).sum(axis=1), self.squared_weights.sum(axis=1)
        overall = float(squares.sum() / sums.sum()) if sums.any() and squares.any() else 1.0
        filled = (sums > 0) & (squares > 0)
        return overall, np.where(filled, squares / np.where(filled, sums, 1), overall)

    def in_units_of(self, weight: float) -> "Binned":
        return Binned(self.edges, self.used, self.weights / weight, self.squared_weights / weight**2)

    def merged(self, kept: Indices) -> "Binned":
        """With only the edges whose numbers are `kept`, and those that border on unused bins."""
        borders = np.flatnonzero(np.diff(self.used, axis=1).any(axis=0)) + 1
        kept = np.unique(np.concatenate([[0, self.used.shape[1]], kept, borders]))
        sums = (np.add.reduceat(it, kept[:-1], axis=1) for it in (self.weights, self.squared_weights))
        return Binned(self.edges[:, kept], self.used[:, kept[:-1]], *sums)
