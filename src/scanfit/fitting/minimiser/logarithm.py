"""Straightens a bent valley by fitting the logarithm of a factor.

In a · W**-b over a narrow scan, a must follow b exponentially. No straight step stays in that valley, so
HESSE fails or is wrong. In ln a and b the valley is straight, and at a minimum the errors convert exactly.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Linearised, Quadratic
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Prediction, Predictor
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.decorrelation import movable
from scanfit.fitting.minimiser.descent import RIDGE, Descent, descend, unit_diagonal
from scanfit.fitting.minimiser.failures import failure_of
from scanfit.fitting.minimiser.settling import Round, settle

# A valley is narrow enough to trouble HESSE below this eigenvalue of the curvature with a unit diagonal.
NARROW_VALLEY = 1e-3
# It is straight if, this share of an error along it, the χ² has risen as foreseen within this factor.
PROBE, STRAIGHT = 0.3, 1.5
# Only a parameter that moves by this share of the one that moves most can be the cause of a bend.
MAIN_MOVER = 0.5


def settle_in_logarithm(cost: Cost, last: Round) -> Round | None:
    """A better round than `last`, in terms of θ, if that ended in a valley which a logarithm straightens."""
    if last.rounding is not None or last.lost_in_rounding:
        return None
    try:
        straight = _straightened(cost, last.descent)
        if straight is None:
            return None
        found = settle(straight, descend(straight, straight.parameters.start, last.descent.vary))
    except (ModelError, np.linalg.LinAlgError):
        return None
    return None if found.roles.flat or failure_of(straight, found) else straight.converted(found)


def _straightened(cost: Cost, descent: Descent) -> "_LogarithmicCost | None":
    parameters, theta, among = cost.parameters, descent.theta, movable(cost, descent)
    if len(among) < 2:
        return None
    scaled, scale = unit_diagonal(descent.quadratic.curvature[among][:, among])
    values, vectors = np.linalg.eigh(scaled)
    if not RIDGE < values[0] < NARROW_VALLEY:
        return None
    axis = np.zeros(len(theta))
    axis[among] = vectors[:, 0] * scale / values[0] ** 0.5
    if _is_straight(cost, theta, descent.value, axis):
        return None
    unlimited = np.isin(parameters.lower, [-np.inf, 0]) & np.isin(parameters.upper, [0, np.inf])
    free_to_scale = unlimited & (parameters.weights == 0) & (theta != 0)
    shares = np.abs(vectors[:, 0])
    for index in among[(shares > MAIN_MOVER * shares.max()) & free_to_scale[among]].tolist():
        candidate = _LogarithmicCost(cost, index, theta)
        here = candidate.parameters.start
        if _is_straight(candidate, here, descent.value, axis / candidate.slopes(here)):
            return candidate
    return None


def _is_straight(cost: Cost, theta: Array, value: float, axis: Array) -> bool:
    try:
        rise = np.mean([cost(theta + side * PROBE * axis) for side in (-1, 1)]) - value
    except ModelError:
        return False
    return bool(1 / STRAIGHT < rise / PROBE**2 < STRAIGHT)


class _LogarithmicCost:
    """The cost as a function of u, which is θ but for u[index] = ln(θ[index] / its value at `origin`)."""

    def __init__(self, cost: Cost, index: int, origin: Array) -> None:
        self._cost, self._index, self._unit = cost, index, origin[index]
        old, name = cost.parameters, cost.parameters.free[index]
        logarithm = replace(old.declared[name], value=0.0, lower=-np.inf, upper=np.inf, step=None)
        self.parameters = Parameters({**old.declared, name: logarithm}, {}).with_centres(old.centres)
        self.parameters.start = np.where(np.arange(len(origin)) == index, 0.0, origin)
        self.predictor = cast(Predictor, _LogarithmicPredictor(cost.predictor, self))

    def theta(self, u: Array) -> Array:
        theta = u.copy()
        theta[self._index] = self._unit * np.exp(u[self._index])
        return theta

    def slopes(self, u: Array) -> Array:
        """∂θ/∂u, (n,)."""
        return np.where(np.arange(len(u)) == self._index, self.theta(u), 1.0)

    def __call__(self, theta: Array) -> float:
        return self._cost(self.theta(theta))

    def quadratic(self, theta: Array, vary: Indices, steps: Array) -> Quadratic:
        slopes = self.slopes(theta)[vary]
        plain = self._cost.quadratic(self.theta(theta), vary, steps * np.abs(slopes))
        return Quadratic(plain.force * slopes, plain.curvature * slopes * slopes[:, None])

    def linearised(self, theta: Array, vary: Indices, steps: Array) -> Linearised:
        """Only for `steps` that are moves (n, k), as `decorrelate` takes them."""
        slopes = self.slopes(theta)
        plain = self._cost.linearised(self.theta(theta), vary, steps * slopes[:, None])
        return replace(plain, jacobian=plain.jacobian * slopes[vary])

    def converted(self, found: Round) -> Round:
        """A successful round, in terms of θ."""
        polished, descent = found.polished, found.descent
        assert polished.axes is not None
        theta, slopes = self.theta(polished.theta), self.slopes(polished.theta)
        axes = polished.axes * slopes[:, None]
        inner = axes[found.roles.interior]
        return replace(
            found,
            descent=replace(descent, theta=theta, scale=descent.scale * np.abs(slopes)),
            polished=replace(polished, theta=theta, axes=axes, covariance=inner @ inner.T),
            rounding=None,  # straight moves along the axes would leave the valley
        )


class _LogarithmicPredictor:
    """As much of a predictor as the minimisers use."""

    def __init__(self, predictor: Predictor, cost: _LogarithmicCost) -> None:
        self._predictor, self._cost = predictor, cost
        self.reshapes, self.runs_user_code = predictor.reshapes, predictor.runs_user_code

    def __call__(self, u: Array) -> Prediction:
        return self._predictor(self._cost.theta(u))
