"""Finds a cost's minimum and its HESSE errors, and says what is wrong with it."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Trial
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.degeneracy import flat_directions
from scanfit.fitting.minimiser.descent import Descent, descend, difference_steps, invert
from scanfit.fitting.minimiser.minuit import Polished, noise_of, polish
from scanfit.fitting.minimiser.slices import Slicer, lower_minimum

ATTEMPTS = 6
HARMLESS_NOISE, HOPELESS_NOISE = 5e-8, 2e-4  # in the χ²
TOLERABLE_SURPRISE = 10
PROBE = 0.02  # of an error
AT_THE_EDGE = "it ends at the edge of a model's domain ({}); give that parameter a min or max"


@dataclass(frozen=True, eq=False)
class Minimum:
    cost: Cost
    theta: Array
    value: float
    scale: Array
    covariance: Array  # NaN for a parameter that has no error
    interior: Indices  # the parameters that HESSE varied
    at_limit: frozenset[int]
    undetermined: tuple[tuple[int, ...], ...]  # groups of parameters that share a flat direction
    failure: str | None  # why the minimisation itself cannot be trusted

    @property
    def valid(self) -> bool:
        return self.failure is None and not self.undetermined

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def steps(self) -> Array:
        return difference_steps(self.cost.parameters, self.theta, self.scale)

    def variances(self, gradients: Array) -> Array:
        """Of the quantities with these gradients; NaN for one that depends on a parameter with no error."""
        variances: Array = np.sum(gradients @ np.nan_to_num(self.covariance) * gradients, axis=1)
        variances[(gradients[:, np.isnan(self.errors)] != 0).any(axis=1)] = np.nan
        return variances

    @property
    def slicer(self) -> Slicer:
        return Slicer(self.cost, Trial(self.theta, self.value), self.scale, self.covariance)


def minimise(cost: Cost, start: Array, scale: Array | None = None) -> Minimum:
    return finish(cost, descend(cost, start, np.arange(len(start)), scale))


def finish(cost: Cost, descent: Descent, restarts: int = 2) -> Minimum:
    """From the end of a descent to a minimum with errors."""
    descent, polished, interior, at_limit, flat = _settle(cost, descent)
    parameters, theta = cost.parameters, polished.theta
    covariance = np.zeros((len(theta), len(theta)))
    covariance[np.ix_(interior, interior)] = np.nan if polished.covariance is None else polished.covariance
    failure = _failure(cost, polished, descent)
    if failure is None and (not descent.converged or polished.noise > HARMLESS_NOISE):
        failure = _disagreement(
            cost, polished, covariance[:, interior] / covariance.diagonal()[interior] ** 0.5
        )
    slicer = Slicer(cost, Trial(theta, polished.value), descent.scale, covariance)
    for index in at_limit:
        inward = 1 if theta[index] - parameters.lower[index] < parameters.upper[index] - theta[index] else -1
        reach = None if failure else slicer.crossing(index, inward)
        covariance[index, index] = np.nan if reach is None else reach**2
    if lower_minimum(polished.value - slicer.lowest.value):
        if restarts:
            return finish(cost, descend(cost, slicer.lowest.theta, descent.vary, descent.scale), restarts - 1)
        failure = "the χ² keeps falling away from a parameter's limit"
    groups = [tuple(group) for group in flat.values()]
    if not failure:
        groups += [(index,) for index in sorted(at_limit) if np.isnan(covariance[index, index])]
    for group in groups:
        covariance[group, :] = covariance[:, group] = np.nan
    return Minimum(
        cost,
        theta,
        polished.value,
        descent.scale,
        covariance,
        interior,
        frozenset(at_limit),
        tuple(groups),
        failure,
    )


def _settle(
    cost: Cost, descent: Descent
) -> tuple[Descent, Polished, Indices, set[int], dict[int, list[int]]]:
    """MIGRAD with HESSE, and Gauss-Newton, in turn until they agree.

    Minuit varies the interior parameters: all but those at a limit and one of each flat direction.
    """
    parameters, everything = cost.parameters, descent.vary
    blocked: set[int] = set()
    earlier: tuple[Indices, Array] | None = None
    noise = 0.0
    for attempt in range(ATTEMPTS):
        room = parameters.room(descent.theta)
        on_limit = room <= 0
        on_limit |= room < 0.01 * np.where(
            descent.scale < np.inf, np.fmin(descent.scale, parameters.typical), 0
        )
        at_limit = blocked | set(np.flatnonzero(on_limit).tolist())
        inside = np.array([index for index in everything if index not in at_limit], dtype=np.intp)
        flat = flat_directions(cost, descent, inside)
        interior = np.array([index for index in inside if index not in flat], dtype=np.intp)
        if not len(interior):
            polished = Polished(descent.theta, descent.value, True, np.zeros((0, 0)), 1.0, set(), None)
            break
        if earlier is not None and np.array_equal(earlier[0], interior):
            foreseen, near = earlier[1], True
        else:
            foreseen = invert(descent.quadratic.curvature[interior][:, interior])
            near = descent.converged and not attempt
        polished = polish(cost, descent, interior, foreseen, near=near, noise=noise)
        if noise <= HARMLESS_NOISE and (cost.predictor.runs_user_code or not descent.converged):
            noise = noise_of(cost, polished.theta, interior, descent.scale)
            if noise > HARMLESS_NOISE:
                near = False
                polished = polish(cost, polished, interior, foreseen, near=False, noise=noise)
        # After a real move, the limits and the flat directions have to be looked at again.
        moved = descent.value - polished.value > 1e-2
        # HESSE takes over MIGRAD's last steps, which are well sized only if MIGRAD started near the minimum.
        if (near and polished.surprise < TOLERABLE_SURPRISE and not moved) or attempt == ATTEMPTS - 1:
            break
        earlier = None if polished.covariance is None else (interior, polished.covariance)
        blocked = set() if moved else blocked | _nearest_limit(descent, cost, polished.blocked)
        try:
            descent = descend(cost, polished.theta, everything, descent.scale, most_steps=100 if moved else 3)
        except ModelError:
            break
    return descent, polished, interior, at_limit, flat


def _disagreement(cost: Cost, polished: Polished, axes: Array) -> str | None:
    """Where Gauss-Newton does not bear Minuit out, the cost itself must: a small step rises as HESSE says."""
    probe = max(PROBE, (100 * polished.noise) ** 0.5)
    for axis in probe * axes.T:
        sides = polished.theta + np.array([axis, -axis])
        if cost.parameters.outside(sides).any():
            continue
        try:
            rises = (np.array([cost(side) for side in sides]) - polished.value) / probe**2
        except ModelError as error:
            return AT_THE_EDGE.format(error)
        if not (0.2 < rises.mean() < 5 and rises.min() > -1):
            return "the χ² is no parabola at its lowest point, so HESSE's errors mean nothing"
    return None


def _nearest_limit(descent: Descent, cost: Cost, blocked: set[int]) -> set[int]:
    room = cost.parameters.room(descent.theta)
    return set(sorted(blocked, key=lambda index: room[index] / descent.scale[index])[:1])


def _failure(cost: Cost, polished: Polished, descent: Descent) -> str | None:
    if polished.noise > HOPELESS_NOISE:
        if not cost.predictor.runs_user_code:
            return "the χ² is not smooth where the fit ends; a parameter may have run to an extreme"
        return f"the χ² jitters by {polished.noise:.1g} from call to call; compute the model more precisely"
    if polished.surprise < TOLERABLE_SURPRISE and descent.value - polished.value < 1e-2:
        return None
    wall = polished.wall or descent.wall
    if wall:
        return AT_THE_EDGE.format(wall)
    if polished.converged and polished.covariance is None:
        return "HESSE finds no positive-definite covariance at the minimum"
    if polished.converged and descent.value - polished.value < 1e-2:
        return "HESSE's errors change from one run to the next"
    return "MIGRAD did not converge; try other starting values"
