"""What is read from each point's profile curve: its interval, its significance and its upper limit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanfit.arrays import Array

CREDIBILITY = 0.9
# The likelihood is followed until −2 ln L has risen by this much; 3e-7 of its height is left there.
_NEGLIGIBLE_RISE = 30.0
_GRID_SIZE = 601
_DOUBLINGS, _HALVINGS = 30, 36


@dataclass(frozen=True, eq=False)
class Intervals:
    """The statistical statements about each point's signal. Each is worked out when first asked for.

    Parameters
    ----------
    events, errors : (points,)
    rise
        Of −2 ln L, at yields of the shape (..., points). It is infinite at impossible yields.
    rise_at_zero
        Gives that rise, (points,), with no signal.
    """

    events: Array
    errors: Array
    rise: Callable[[Array], Array]
    rise_at_zero: Callable[[], Array]

    @cached_property
    def events_lower(self) -> Array:
        """The distance down to where −2 ln L has risen by 1; it is negative."""
        return self._crossing(self.events, -1, 1.0) - self.events

    @cached_property
    def events_upper(self) -> Array:
        """The distance up to where −2 ln L has risen by 1."""
        return self._crossing(self.events, 1, 1.0) - self.events

    @cached_property
    def significance(self) -> Array:
        """The root of the rise at 0; and 0 for a yield that is not positive."""
        return np.where(self.events > 0, np.sqrt(np.maximum(self.rise_at_zero(), 0)), 0.0)

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """Evenly spaced yields from 0 up, wherever the likelihood matters, and the rise at them.

        Both are (points, grid).
        """
        peak = np.maximum(self.events, 0)
        level = self.rise(peak) + _NEGLIGIBLE_RISE
        low, high = np.maximum(self._crossing(peak, -1, level), 0), self._crossing(peak, 1, level)
        yields = np.linspace(low, high, _GRID_SIZE)
        return yields.T, self.rise(yields).T

    @cached_property
    def events_limit(self) -> Array:
        """The 90% Bayesian upper limit, with a flat prior from 0."""
        yields, rises = self.curve
        heights = np.exp((rises.min(axis=1, keepdims=True) - rises) / 2)
        below = np.cumsum(heights, axis=1) - (heights + heights[:, :1]) / 2  # the trapezoid rule
        return np.array(
            [np.interp(CREDIBILITY * it[-1], it, at) for it, at in zip(below, yields, strict=True)]
        )

    def _crossing(self, start: Array, direction: int, level: Array | float) -> Array:
        near, far = np.zeros(len(start)), direction * self.errors
        for _ in range(_DOUBLINGS):
            short = self.rise(start + far) < level
            if not short.any():
                break
            near, far = np.where(short, far, near), np.where(short, 2 * far, far)
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            short = self.rise(start + middle) < level
            near, far = np.where(short, middle, near), np.where(short, far, middle)
        return np.where(np.isnan(self.rise(start)), np.nan, start + near)
