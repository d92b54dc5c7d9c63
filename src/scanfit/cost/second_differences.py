"""The first and second derivatives of the models by θ, for the true curvature of the χ².

A channel depends on a few of the parameters only. So most pairs of parameters need no evaluation at all.
"""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.prediction import Prediction, Predictor


class SecondDifferences:
    """Around θ, where the prediction is `base`. The `steps` (k,) of θ[vary] must be possible both ways."""

    def __init__(
        self, predictor: Predictor, theta: Array, base: Prediction, vary: Indices, steps: Array
    ) -> None:
        self._predictor, self._theta = predictor, theta
        self._base = np.array([base.value, base.slope])
        self._channels = [predictor.channels_of[index] for index in vary]
        self._steps = (theta[vary] + steps) - theta[vary]  # as they are after rounding
        self._moves = np.eye(len(theta))[vary] * self._steps[:, None]  # (k, n)
        # (k, 2, points): how the value and the slope change with each step up, and with each step down.
        self._up, self._down = np.empty((2, len(vary), *self._base.shape))
        for row, (move, channels) in enumerate(zip(self._moves, self._channels, strict=True)):
            self._up[row] = self._departure(self._base, move, channels)
            self._down[row] = self._departure(self._base, -move, channels)

    def jacobian(self) -> Prediction:
        """∂/∂θ[vary] of the value and of the slope, each as (points, k)."""
        both = self._up - self._down
        both /= 2 * self._steps[:, None, None]
        return Prediction(both[:, 0].T, both[:, 1].T)

    def weighted_sum(self, weights: Array) -> Array:
        """∂²/∂θ[vary]² as (k, k), of the sum of the values and slopes with these `weights` (2, points)."""
        differences = np.diag(np.tensordot(self._up, weights) + np.tensordot(self._down, weights))
        for one, other in combinations(range(len(self._steps)), 2):
            if shared := self._channels[one] & self._channels[other]:
                if_independent = self._base + self._up[one] + self._up[other]
                mixed = self._departure(if_independent, self._moves[one] + self._moves[other], shared)
                differences[one, other] = differences[other, one] = np.vdot(mixed, weights)
        second: Array = differences / np.outer(self._steps, self._steps)
        return second

    def _departure(self, expected: Array, move: Array, channels: Collection[str]) -> Array:
        """(2, points): how far these channels are from `expected` after the move. It is 0 for the others."""
        found = expected.copy()
        self._predictor.renew(Prediction(found[0], found[1]), self._theta + move, channels)
        found -= expected
        return found
