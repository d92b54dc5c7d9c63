"""Damped Gauss-Newton steps: they bring Minuit to the minimum, and tell it the scale of each parameter."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.cost.base import Cost, Quadratic, Trial
from scanfit.cost.parameters import Parameters
from scanfit.errors import ModelError

TOLERANCE = 1e-6
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Descent(Trial):
    """Where the steps ended. `scale` is each parameter's error if all others were known; NaN if not seen."""

    vary: Indices
    quadratic: Quadratic
    scale: Array
    converged: bool
    wall: str | None  # why the last steps were refused, if a model had no value there


def difference_steps(parameters: Parameters, theta: Array, scale: Array) -> Array:
    """Steps for numerical derivatives: far below each parameter's error, far above rounding."""
    size = parameters.size(theta)
    from_scale = np.maximum(np.minimum(1e-4 * scale, 1e-5 * size), 1e-7 * scale)
    steps = np.where(np.isnan(scale), 3e-8 * size, np.where(np.isinf(scale), 1e-4 * size, from_scale))
    widest = (parameters.upper - parameters.lower) / 4
    bounded: Array = np.minimum(np.maximum(steps, 1e-12 * np.abs(theta)), widest)
    return bounded


def unit_diagonal(curvature: Array) -> tuple[Array, Array]:
    """The matrix scaled to a unit diagonal (zero where it has none), and the scale that does it."""
    diagonal = curvature.diagonal()
    scale = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    return curvature * scale * scale[:, None], scale


def invert(curvature: Array) -> Array:
    """The covariance that a curvature stands for; huge, not infinite, along a flat direction."""
    scaled, scale = unit_diagonal(curvature)
    values, vectors = np.linalg.eigh(scaled)
    covariance: Array = (vectors / np.maximum(values, RIDGE)) @ vectors.T * scale * scale[:, None]
    return covariance


def descend(
    cost: Cost,
    theta: Array,
    vary: Indices,
    scale: Array | None = None,
    tolerance: float = TOLERANCE,
    most_steps: int = 150,
) -> Descent:
    """Minimise over θ[vary] within the limits. Raises ModelError only if the start has no value."""
    parameters = cost.parameters
    scale = np.full(len(theta), np.nan) if scale is None else scale
    value = cost(theta)
    if not len(vary):
        return Descent(theta, value, vary, Quadratic(np.zeros(0), np.zeros((0, 0))), scale, True, None)
    quadratic, scale = _linearise(cost, theta, vary, scale)
    stiffness = parameters.size(theta)[vary] ** -2.0
    damping, stalls, wall = 1e-3, 0, None
    for _ in range(most_steps):
        loose = ~_pressed(parameters, theta, vary, quadratic.force)
        force = quadratic.force[loose]
        if force @ invert(quadratic.curvature[loose][:, loose]) @ force < tolerance:
            return Descent(theta, value, vary, quadratic, scale, True, None)
        if stalls >= 3:
            break
        # The largest curvature so far: a parameter that loses its effect must not run away.
        stiffness = np.maximum(stiffness, quadratic.curvature.diagonal())
        search = _StepSearch(cost, theta, value, vary, quadratic, scale)
        found = search.run(stiffness, damping)
        wall = search.wall
        if found is None:
            break
        try:
            quadratic, scale = _linearise(cost, found.theta, vary, scale)
        except ModelError as error:
            wall = str(error)
            break
        stalls = stalls + 1 if value - found.value < min(3 * tolerance, 1e-3) else 0
        theta, value, damping = found.theta, found.value, found.damping
    return Descent(theta, value, vary, quadratic, scale, False, wall)


def _linearise(cost: Cost, theta: Array, vary: Indices, scale: Array) -> tuple[Quadratic, Array]:
    scale = scale.copy()
    for _ in range(3):
        steps = difference_steps(cost.parameters, theta, scale)[vary]
        with np.errstate(all="ignore"):
            quadratic = cost.quadratic(theta, vary, steps)
            scale[vary] = np.maximum(quadratic.curvature.diagonal(), 0) ** -0.5
        if not np.isfinite(quadratic.curvature).all():
            raise ModelError("the derivatives of the χ² are not finite")
        relative = steps / scale[vary]
        if ((relative < 0.1) & ((relative > 1e-9) | (relative == 0))).all():
            break
    return quadratic, scale


def _pressed(parameters: Parameters, theta: Array, vary: Indices, force: Array) -> Mask:
    at_lower, at_upper = (theta <= parameters.lower)[vary], (theta >= parameters.upper)[vary]
    pressed: Mask = (at_lower & (force <= 0)) | (at_upper & (force >= 0))
    return pressed


@dataclass(frozen=True, eq=False)
class _Step(Trial):
    damping: float


class _StepSearch:
    """Raises the damping until a step goes downhill."""

    def __init__(
        self, cost: Cost, theta: Array, value: float, vary: Indices, quadratic: Quadratic, scale: Array
    ) -> None:
        self._cost, self._theta, self._value, self._vary, self._quadratic = (
            cost,
            theta,
            value,
            vary,
            quadratic,
        )
        self.wall: str | None = None
        # A limit is approached in stages: on it, a strength takes its phase's gradient with it.
        room = np.array([cost.parameters.lower - theta, cost.parameters.upper - theta])[:, vary]
        self._room = np.where(np.abs(room) < 1e-2 * scale[vary], room, 0.9 * room)

    def run(self, stiffness: Array, damping: float) -> _Step | None:
        force, curvature = self._quadratic.force, self._quadratic.curvature
        growth = 4.0
        for _ in range(14):
            step = self._boxed_step(curvature + np.diag(damping * stiffness), stiffness**-0.5)
            trial = self._moved(step)
            try:
                value = self._cost(trial)
            except ModelError as error:
                self.wall = str(error)
                if self._fence(step):
                    continue
                value = np.inf
            if value < self._value:
                gain = (self._value - value) / max(float((2 * force - curvature @ step) @ step), 1e-300)
                change = 0.1 if gain > 0.75 else 0.5 if gain > 0.4 else 3.0
                return _Step(trial, value, max(damping * change, RIDGE))
            damping, growth = max(damping * growth, 1e-7), 2 * growth
        return None

    def _moved(self, step: Array) -> Array:
        parameters, theta = self._cost.parameters, self._theta.copy()
        theta[self._vary] += step
        # A step meant to end on a limit must not miss it by rounding.
        slack = 1e-9 * np.abs(theta - self._theta)
        theta = np.where(theta - slack <= parameters.lower, parameters.lower, theta)
        return np.where(theta + slack >= parameters.upper, parameters.upper, theta)

    def _boxed_step(self, matrix: Array, scale: Array) -> Array:
        matrix, force = matrix * scale * scale[:, None], self._quadratic.force * scale
        lower, upper = self._room / scale
        step = np.linalg.solve(matrix, force)
        held = np.zeros(len(step), dtype=bool)
        while (outside := (step < lower) | (step > upper)).any():
            held |= outside
            step = np.clip(step, lower, upper)
            rest = force[~held] - matrix[~held][:, held] @ step[held]
            step[~held] = np.linalg.solve(matrix[~held][:, ~held], rest)
        boxed: Array = step * scale
        return boxed

    def _fence(self, step: Array) -> bool:
        """Shorten the reach of each parameter that alone leaves the model's domain; let the others go on."""
        fenced = False
        for index in np.flatnonzero(step):
            alone = np.where(np.arange(len(step)) == index, step, 0)
            share = next((share for share in 0.5 ** np.arange(12) if self._has_value(share * alone)), 0.0)
            if share < 1:
                self._room[int(step[index] > 0), index] = share * step[index]
                fenced = True
        return fenced

    def _has_value(self, step: Array) -> bool:
        try:
            self._cost.predictor(self._moved(step))
        except ModelError:
            return False
        return True
