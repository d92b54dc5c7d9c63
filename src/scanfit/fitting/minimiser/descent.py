"""Damped Gauss-Newton steps: they bring Minuit to the minimum, and tell it the scale of each parameter.

In this package θ holds all n free parameters, and `vary` holds the indices of the k that may move.
A parameter's *scale* is the error that it would have if all the others were known.
"""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.cost.base import Cost, Quadratic, Trial
from scanfit.cost.parameters import Parameters
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.step_search import FIRST_DAMPING, StepSearch

# A descent has converged when it expects the χ² to fall by less than this: 0.001 of an error.
TOLERANCE = 1e-6
# The least eigenvalue of a curvature with a unit diagonal that is more than rounding.
RIDGE = 1e-12
# A step has stalled if it gains less than three tolerances, and less than this.
STALLED_GAIN = 1e-3
MOST_STALLS = 3

# The step for a derivative is short against the scale and against the value, so the model is straight.
STEP_PER_SCALE, STEP_PER_SIZE = 1e-4, 1e-5
# It is never so short that rounding hides the change of the model, or of the parameter itself.
LEAST_STEP_PER_SCALE, LEAST_STEP_PER_VALUE = 1e-7, 1e-12
# With no scale yet, about the root of double precision. With no effect seen, a longer step looks for one.
FIRST_STEP_PER_SIZE, SEARCHING_STEP_PER_SIZE = 3e-8, 1e-4
# Derivatives are taken again if their steps turn out to lie outside this range, as shares of the scale.
SHORTEST_GOOD_STEP, LONGEST_GOOD_STEP = 1e-9, 0.1
MOST_STEP_CHOICES = 3


@dataclass(frozen=True, eq=False)
class Descent(Trial):
    """Where the steps ended."""

    vary: Indices  # (k,)
    quadratic: Quadratic  # of θ[vary], at the end
    scale: Array  # (n,); NaN for a parameter that never moved, infinite for one with no effect
    converged: bool
    wall: str | None  # why the last steps were refused, if a model had no value there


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
    here = Trial(theta, cost(theta))
    if not len(vary):
        return Descent(theta, here.value, vary, Quadratic(np.zeros(0), np.zeros((0, 0))), scale, True, None)
    quadratic, scale = linearise(cost, theta, vary, scale)
    stiffness = parameters.size(theta)[vary] ** -2.0
    damping, stalls, wall = FIRST_DAMPING, 0, None
    for _ in range(most_steps):
        if _expected_gain(parameters, here.theta, vary, quadratic) < tolerance:
            return Descent(here.theta, here.value, vary, quadratic, scale, True, None)
        if stalls >= MOST_STALLS:
            break
        # The largest curvature so far: a parameter that loses its effect must not run away.
        stiffness = np.maximum(stiffness, quadratic.curvature.diagonal())
        search = StepSearch(cost, here, vary, quadratic, scale)
        step = search.run(stiffness, damping)
        wall = search.wall
        if step is None:
            break
        try:
            quadratic, scale = linearise(cost, step.theta, vary, scale)
        except ModelError as error:
            wall = str(error)
            break
        stalled = here.value - step.value < min(3 * tolerance, STALLED_GAIN)
        stalls = stalls + 1 if stalled else 0
        here, damping = step, step.damping
    return Descent(here.theta, here.value, vary, quadratic, scale, False, wall)


def linearise(cost: Cost, theta: Array, vary: Indices, scale: Array) -> tuple[Quadratic, Array]:
    """The Gauss-Newton model of the cost at θ, and the scales (n,) that follow from it."""
    scale = scale.copy()
    for _ in range(MOST_STEP_CHOICES):
        steps = difference_steps(cost.parameters, theta, scale)[vary]
        with np.errstate(all="ignore"):
            quadratic = cost.quadratic(theta, vary, steps)
            scale[vary] = np.maximum(quadratic.curvature.diagonal(), 0) ** -0.5
        if not np.isfinite(quadratic.curvature).all():
            raise ModelError("the derivatives of the χ² are not finite")
        relative = steps / scale[vary]
        well_sized = (relative > SHORTEST_GOOD_STEP) & (relative < LONGEST_GOOD_STEP)
        if (well_sized | (relative == 0)).all():
            break
    return quadratic, scale


def difference_steps(parameters: Parameters, theta: Array, scale: Array) -> Array:
    """Steps (n,) for numerical derivatives: far below each parameter's error, far above rounding."""
    size = parameters.size(theta)
    steps = np.minimum(STEP_PER_SCALE * scale, STEP_PER_SIZE * size)
    steps = np.maximum(steps, LEAST_STEP_PER_SCALE * scale)
    steps = np.where(np.isinf(scale), SEARCHING_STEP_PER_SIZE * size, steps)
    steps = np.where(np.isnan(scale), FIRST_STEP_PER_SIZE * size, steps)
    steps = np.maximum(steps, LEAST_STEP_PER_VALUE * np.abs(theta))
    within_limits: Array = np.minimum(steps, (parameters.upper - parameters.lower) / 4)
    return within_limits


def unit_diagonal(curvature: Array) -> tuple[Array, Array]:
    """The matrix (k, k) scaled to a unit diagonal (zero where it has none), and the factors (k,) used."""
    diagonal = curvature.diagonal()
    scale = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5  # a smaller one would overflow below
    return curvature * scale * scale[:, None], scale


def invert(curvature: Array) -> Array:
    """The covariance (k, k) that a curvature stands for; huge, not infinite, along a flat direction."""
    scaled, scale = unit_diagonal(curvature)
    values, vectors = np.linalg.eigh(scaled)
    covariance: Array = (vectors / np.maximum(values, RIDGE)) @ vectors.T * scale * scale[:, None]
    return covariance


def _expected_gain(parameters: Parameters, theta: Array, vary: Indices, quadratic: Quadratic) -> float:
    """How far the cost would fall with a full step of the parameters that no limit holds."""
    loose = ~_pressed_against_limit(parameters, theta, vary, quadratic.force)
    force = quadratic.force[loose]
    return float(force @ invert(quadratic.curvature[loose][:, loose]) @ force)


def _pressed_against_limit(parameters: Parameters, theta: Array, vary: Indices, force: Array) -> Mask:
    at_lower, at_upper = (theta <= parameters.lower)[vary], (theta >= parameters.upper)[vary]
    pressed: Mask = (at_lower & (force <= 0)) | (at_upper & (force >= 0))
    return pressed
