"""Gauss-Newton steps for parameters that are almost fully correlated, such as those of a polynomial in W.

The plain descent works with JᵀJ, which squares the condition number of the Jacobian J. Here J is measured
along *axes* (n, k), and the axes are stretched and turned until each is one error long and none is
correlated with another. Along those axes nothing is ill-conditioned.
"""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Trial
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.degeneracy import SUSPICIOUS_EIGENVALUE
from scanfit.fitting.minimiser.descent import TOLERANCE, Descent, unit_diagonal
from scanfit.fitting.minimiser.step_search import SHORTER_STEPS

# With more rounding noise than this in the χ², the errors would be uncertain by more than about 2%.
MOST_NOISE = 1e-2
MOST_ROUNDS = 40
# An axis grows by at most this factor in a round: a smaller effect than that may be the derivative's error.
MOST_STRETCH = 100
# The axes are good enough for a step when none has to grow by more than this factor.
HARMLESS_STRETCH = 3
# An axis is tested at this share of its length, or where the χ² should rise by 100 times its noise.
PROBE, PROBE_RISE_PER_NOISE = 0.02, 100
# If the χ² curves this many times more there than foreseen, the valley is bent and straight axes fail.
MOST_CURVATURE = 5
# The step for a derivative, as a share of an axis: far above the noise, and short for a curved model.
STEP_PER_NOISE, SHORTEST_STEP, LONGEST_STEP = 500, 1e-4, 0.1


@dataclass(frozen=True, eq=False)
class Decorrelated(Trial):
    """The minimum over θ[vary], with axes · axesᵀ as its Gauss-Newton covariance."""

    vary: Indices  # (k,), without the parameters that have come to a limit on the way
    axes: Array  # (n, k)
    noise: float  # of the χ², from rounding in the model


class LostInRoundingError(Exception):
    """So many `directions` are straight, and either flat or too long for double precision."""

    def __init__(self, directions: int) -> None:
        self.directions = directions


def strongly_correlated(descent: Descent, among: Indices) -> bool:
    """Whether the plain descent cannot be trusted for these parameters."""
    places = np.searchsorted(descent.vary, among)
    scaled = unit_diagonal(descent.quadratic.curvature[places][:, places])[0]
    return len(among) > 1 and bool(np.linalg.eigvalsh(scaled)[0] < SUSPICIOUS_EIGENVALUE)


def movable(cost: Cost, descent: Descent) -> Indices:
    """The parameters of a descent that have an effect, and are not on a limit."""
    inside = cost.parameters.room(descent.theta) > 0
    return descent.vary[(inside & np.isfinite(descent.scale))[descent.vary]]


def step_along_axes(noise: float) -> float:
    """The share of an axis over which to take a derivative, if the χ² has this noise."""
    return float(np.clip(STEP_PER_NOISE * noise, SHORTEST_STEP, LONGEST_STEP))


def decorrelate(
    cost: Cost, descent: Descent, vary: Indices, most_noise: float = MOST_NOISE
) -> Decorrelated | None:
    """Go on from the end of a plain descent to the minimum over θ[vary].

    Returns None if the valley is not straight, or if the steps do not converge. Raises LostInRoundingError
    if the noise of the χ² would pass `most_noise`.
    """
    try:
        return _decorrelate(cost, descent, vary, descent.scale, most_noise)
    except (ModelError, np.linalg.LinAlgError):
        return None


def _decorrelate(
    cost: Cost, here: Trial, vary: Indices, scale: Array, most_noise: float
) -> Decorrelated | None:
    axes, stretch = np.eye(len(scale))[:, vary] * scale[vary], np.ones(len(vary))
    if not len(vary):
        return Decorrelated(here.theta, here.value, vary, axes, 0.0)
    for _ in range(MOST_ROUNDS):
        noise = _rounding_noise(here.theta, vary, axes, scale)
        if noise > most_noise:
            raise LostInRoundingError(int(np.count_nonzero(stretch > HARMLESS_STRETCH)))
        design, residual = _least_squares(cost, here.theta, vary, axes, step_along_axes(noise))
        left, effects, turn = np.linalg.svd(design, full_matrices=False)
        stretch = 1 / np.maximum(effects, 1 / MOST_STRETCH)
        axes = axes @ turn.T * stretch
        if stretch.max() > HARMLESS_STRETCH:
            noise = _rounding_noise(here.theta, vary, axes, scale)
            if _is_bent(cost, here, axes[:, stretch > HARMLESS_STRETCH], noise):
                return None
            continue
        way = left.T @ residual  # (k,): to the minimum, along the new axes
        gain = float(way @ way)
        lower = _downhill(cost, here, axes @ way, noise) if gain > TOLERANCE else None
        if gain < max(TOLERANCE, noise):
            return Decorrelated((lower or here).theta, (lower or here).value, vary, axes, noise)
        if lower is None:
            return None
        here = lower
        inside = cost.parameters.room(here.theta)[vary] > 0
        if not inside.all():
            return _decorrelate(cost, here, vary[inside], scale, most_noise)
    return None


def _rounding_noise(theta: Array, vary: Indices, axes: Array, scale: Array) -> float:
    """The scatter of the χ² within one error of θ.

    Each parameter adds a term of θ/scale data errors to the model, and each term is rounded.
    """
    largest = np.abs(theta) + np.linalg.norm(axes, axis=1)
    return float(np.finfo(float).eps * np.linalg.norm(largest[vary] / scale[vary]))


def _least_squares(cost: Cost, theta: Array, vary: Indices, axes: Array, step: float) -> tuple[Array, Array]:
    """The design (points + k, k) and residual for which cost(θ + axes z) ≈ |residual − design z|²."""
    parameters, linear = cost.parameters, cost.linearised(theta, vary, step * axes)
    constraints = np.sqrt(parameters.weights[vary])
    design = [linear.factor.whiten(linear.jacobian @ axes[vary]), constraints[:, None] * axes[vary]]
    residual = [linear.factor.whiten(linear.residual), constraints * (parameters.centres - theta)[vary]]
    return np.vstack(design), np.concatenate(residual)


def _is_bent(cost: Cost, here: Trial, axes: Array, noise: float) -> bool:
    probe = max(PROBE, (PROBE_RISE_PER_NOISE * noise) ** 0.5)
    for move in probe * axes.T:
        sides = here.theta + np.array([move, -move])
        if cost.parameters.outside(sides).any():
            return True
        curvature = (np.mean([cost(side) for side in sides]) - here.value) / probe**2
        if not abs(curvature) < MOST_CURVATURE:
            return True
    return False


def _downhill(cost: Cost, here: Trial, step: Array, noise: float) -> Trial | None:
    """The first of ever shorter steps that does not go uphill. A step ends at the first limit in its way."""
    parameters = cost.parameters
    limits = np.where(step > 0, parameters.upper, parameters.lower)
    with np.errstate(all="ignore"):
        reach = np.where(step == 0, np.inf, (limits - here.theta) / step)  # (n,), as shares of the step
    for share in min(1.0, reach.min()) * SHORTER_STEPS:
        theta = np.where(reach <= share, limits, here.theta + share * step)
        try:
            value = cost(theta)
        except ModelError:
            continue
        if value < here.value + 3 * noise:
            return Trial(theta, value)
    return None
