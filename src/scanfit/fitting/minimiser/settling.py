"""Runs Minuit and Gauss-Newton in turn until they agree on the minimum and its errors."""

from dataclasses import dataclass, replace

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.decorrelation import (
    Decorrelated,
    LostInRoundingError,
    decorrelate,
    strongly_correlated,
)
from scanfit.fitting.minimiser.degeneracy import flat_directions
from scanfit.fitting.minimiser.descent import Descent, descend, invert
from scanfit.fitting.minimiser.minuit import Polished, axes_of, noise_of, polish
from scanfit.fitting.minimiser.newton import polish_by_newton

MOST_ROUNDS = 6
# A scatter of the χ² below this changes HESSE's errors by less than 0.1%.
HARMLESS_NOISE = 5e-8
# HESSE is trusted if no variance is further than this factor from the one that its steps were sized for.
TOLERABLE_SURPRISE = 10
# If Minuit lowers the χ² by more than this (0.1 of an error), it did not start at the minimum.
REAL_MOVE = 1e-2
# A parameter within this share of its scale of a limit is on it.
ON_THE_LIMIT = 0.01
# Gauss-Newton steps after Minuit has moved; and after it has not, when they only renew the curvature.
STEPS_AFTER_A_MOVE, STEPS_IN_PLACE = 100, 3


@dataclass(frozen=True, eq=False)
class Roles:
    """Minuit varies the `interior` parameters: all but those at a limit and one of each flat direction."""

    interior: Indices
    at_limit: set[int]
    flat: dict[int, list[int]]  # the parameter that is held -> all that share its flat direction


@dataclass(frozen=True, eq=False)
class Round:
    """A descent, and what Minuit made of its end."""

    descent: Descent
    roles: Roles
    polished: Polished
    started_near: bool  # whether Minuit was given the minimum and about the right errors
    rounding: float | None = None  # for strongly correlated parameters, the noise that they cause in the χ²
    lost_in_rounding: bool = False  # whether they are correlated beyond double precision

    @property
    def moved(self) -> bool:
        return self.descent.value - self.polished.value > REAL_MOVE

    @property
    def agrees(self) -> bool:
        """Whether Minuit found the minimum and the errors that were foreseen."""
        return self.polished.surprise < TOLERABLE_SURPRISE and not self.moved


def settle(cost: Cost, descent: Descent) -> Round:
    """The first round in which the two minimisers agree, or else the last one."""
    blocked: set[int] = set()
    latest = _round(cost, descent, blocked, None)
    for _ in range(MOST_ROUNDS - 1):
        # HESSE takes over MIGRAD's last steps, which are well sized only if MIGRAD started near the minimum.
        if latest.started_near and latest.agrees:
            break
        # After a real move, the limits have to be looked at again.
        blocked = set() if latest.moved else blocked | _most_blocked(cost, latest)
        most_steps = STEPS_AFTER_A_MOVE if latest.moved else STEPS_IN_PLACE
        try:
            descent = descend(cost, latest.polished.theta, descent.vary, descent.scale, most_steps=most_steps)
        except ModelError:
            break
        latest = _round(cost, descent, blocked, latest)
    return latest


def _round(cost: Cost, descent: Descent, blocked: set[int], previous: Round | None) -> Round:
    at_limit = blocked | _on_a_limit(cost, descent)
    inside = np.array([index for index in descent.vary if index not in at_limit], dtype=np.intp)
    effective = inside[np.isfinite(descent.scale[inside])]
    unresolved = 0
    if strongly_correlated(descent, effective):
        try:
            if found := decorrelate(cost, descent, effective):
                return _correlated_round(cost, descent, found, inside, previous)
        except LostInRoundingError as error:
            unresolved = max(error.directions, 1)
    flat = flat_directions(cost, descent, inside)
    roles = Roles(np.array([index for index in inside if index not in flat], dtype=np.intp), at_limit, flat)
    axes, near = _foreseen(cost, descent, roles.interior, previous)
    noise = previous.polished.noise if previous else 0.0
    polished, near = _polish(cost, descent, roles.interior, axes, near=near, noise=noise)
    varied = np.intersect1d(roles.interior, effective)
    # If flat directions are the whole cause, there are no more than that, and the rest is well behaved.
    if unresolved and (len(effective) - len(varied) > unresolved or strongly_correlated(descent, varied)):
        without_errors = replace(polished, covariance=None, axes=None, surprise=np.inf)
        return Round(descent, roles, without_errors, near, lost_in_rounding=True)
    return Round(descent, roles, polished, near)


def _correlated_round(
    cost: Cost, descent: Descent, found: Decorrelated, inside: Indices, previous: Round | None
) -> Round:
    idle = inside[~np.isfinite(descent.scale[inside])]
    flat = flat_directions(cost, descent, idle)
    # One that has no effect to first order may still be held by curvature; then HESSE has to vary it.
    curved = np.array([index for index in idle if index not in flat], dtype=np.intp)
    interior = np.union1d(found.vary, curved)
    axes = np.hstack([found.axes, np.diag(cost.parameters.typical)[:, curved]])
    near = not len(curved)
    if earlier := _earlier_errors(previous, interior):
        assert earlier.axes is not None
        axes, near = earlier.axes, True
    roles = Roles(interior, set(descent.vary.tolist()) - set(interior.tolist()) - set(flat), flat)
    descent = replace(descent, theta=found.theta, value=found.value, converged=True, wall=None)
    noise = max(found.noise, previous.polished.noise if previous else 0.0)
    polished, near = _polish(cost, descent, interior, axes, near=near, noise=noise)
    return Round(descent, roles, polished, near, rounding=found.noise)


def _polish(
    cost: Cost, descent: Descent, interior: Indices, axes: Array, *, near: bool, noise: float
) -> tuple[Polished, bool]:
    """Run Minuit, and again if the cost turns out to be noisy. Also returns whether it started near."""
    if not len(interior):
        return Polished(descent.theta, descent.value, True, np.zeros((0, 0)), axes, 1.0, set(), None), True
    polished = polish_by_newton(cost, descent, interior, axes) if noise <= HARMLESS_NOISE else None
    if polished is None:
        polished = polish(cost, descent, interior, axes, near=near, noise=noise)
    may_be_noisy = cost.predictor.runs_user_code or not descent.converged
    if may_be_noisy and noise <= HARMLESS_NOISE:
        noise = noise_of(cost, polished.theta, interior, descent.scale)
        if noise > HARMLESS_NOISE:
            return polish(cost, polished, interior, axes, near=False, noise=noise), False
    return polished, near


def _on_a_limit(cost: Cost, descent: Descent) -> set[int]:
    parameters = cost.parameters
    room = parameters.room(descent.theta)
    scale = np.where(descent.scale < np.inf, np.fmin(descent.scale, parameters.typical), 0)
    on_limit = (room <= 0) | (room < ON_THE_LIMIT * scale)
    return set(np.flatnonzero(on_limit).tolist())


def _foreseen(cost: Cost, descent: Descent, interior: Indices, previous: Round | None) -> tuple[Array, bool]:
    """The axes (n, k) to expect, and whether they are good enough for Minuit to rely on."""
    if earlier := _earlier_errors(previous, interior):
        assert earlier.covariance is not None
        return axes_of(cost, interior, earlier.covariance), True
    gauss_newton = invert(descent.quadratic.curvature[interior][:, interior])
    return axes_of(cost, interior, gauss_newton), descent.converged and previous is None


def _earlier_errors(previous: Round | None, interior: Indices) -> Polished | None:
    """What HESSE found in the round before, if it succeeded for the same parameters."""
    if previous is None or previous.polished.covariance is None:
        return None
    return previous.polished if np.array_equal(previous.roles.interior, interior) else None


def _most_blocked(cost: Cost, latest: Round) -> set[int]:
    """Of the parameters whose limit was in HESSE's way, the one that is nearest to it."""
    room, scale = cost.parameters.room(latest.descent.theta), latest.descent.scale
    return set(sorted(latest.polished.blocked, key=lambda index: room[index] / scale[index])[:1])
