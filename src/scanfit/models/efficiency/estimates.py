"""An efficiency curve as it was measured: with its statistical error, and the range that its events cover."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.models.efficiency.curves import Curves, Pieces, Subset, pieces_of

# Inside a bin, events follow the radiator's x^(v−1). Its v runs from 0.07 at the φ to 0.11 at the Z.
TYPICAL_EXPONENT = 0.08


@dataclass(frozen=True, eq=False)
class Bins:
    """Efficiencies with their errors, at rising values of x. Each array is (bins,)."""

    x: Array
    efficiency: Array
    error: Array


class Estimate(ABC):
    """One point's curve.

    Attributes
    ----------
    pieces : Pieces
        The curve.
    bins : Bins
        What it was made from.
    covered : array, shape (ranges, 2)
        The ends of each range of x in which it was measured, in rising order.
    has_error : bool
        Whether it has a statistical error.
    """

    pieces: Pieces
    bins: Bins
    covered: Array
    has_error: bool

    @abstractmethod
    def shifts(self, x: Array, weight: Array) -> Array:
        """How each independent fluctuation of the sample moves Σ weight ε(x), as (fluctuations,)."""


class Interpolation(Estimate):
    """A monotone cubic in x between each two `bins`, and a constant beyond their range.

    It never overshoots. Straight lines would have kinks, which are slow to integrate under a spread.

    `places` says where each bin stands among the `size` bins of the object that it was read from.
    """

    def __init__(self, bins: Bins, covered: Array, places: Indices, size: int) -> None:
        self.bins, self.covered, self.has_error = bins, covered, bool(bins.error.any())
        self._places, self._size = places, size
        from scipy.interpolate import PchipInterpolator

        x, values = bins.x, bins.efficiency
        if x[0] > 0:
            # A bin that starts at 0 holds the mean of a curve that goes on to 0.
            slope = (values[1] - values[0]) / (x[1] - x[0]) if covered[0, 0] == 0 else 0.0
            x, values = np.append(0.0, x), np.append(np.clip(values[0] - slope * x[0], 0, 1), values)
        if x[-1] < 1:
            x, values = np.append(x, 1.0), np.append(values, values[-1])
        self.pieces = pieces_of(PchipInterpolator(x, values), np.append(0.0, x[(x > 0) & (x < 1)]))

    def shifts(self, x: Array, weight: Array) -> Array:
        """Each bin's error falls off in a straight line to its neighbours."""
        count = len(self.bins.x)
        lower, past_lower = np.divmod(np.interp(x, self.bins.x, np.arange(count)), 1)
        below = lower.astype(np.intp)
        by_bin = np.bincount(below, weight * (1 - past_lower), count + 1)
        by_bin += np.bincount(below + 1, weight * past_lower, count + 1)
        shifts = np.zeros(self._size)
        shifts[self._places] = by_bin[:count] * self.bins.error
        return shifts


@dataclass(frozen=True, eq=False)
class MeasuredCurves:
    """An efficiency or a cross-feed that depends on x. There is an entry for each of the channel's cells.

    `estimates` is empty for an expression. Cells with the same number in `samples` share their events, and
    so the fluctuations of their estimates.
    """

    key: str
    curves: Curves
    estimates: Sequence[Estimate] = ()
    samples: Sequence[int] = ()

    @property
    def has_error(self) -> bool:
        return any(estimate.has_error for estimate in self.estimates)

    def without_errors(self, cells: Mask) -> "MeasuredCurves":
        """Only the curves themselves, at these cells."""
        return MeasuredCurves(self.key, Subset(self.curves, np.flatnonzero(cells)))


def mean_x(low: Array, high: Array) -> Array:
    """Where the events of a bin lie on average. In a bin that starts at 0, that is far below its middle."""
    power = TYPICAL_EXPONENT
    return power / (1 + power) * (high ** (1 + power) - low ** (1 + power)) / (high**power - low**power)
