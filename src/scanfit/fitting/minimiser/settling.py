"""Runs Minuit and Gauss-Newton in turn until they agree on the minimum and its errors."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.degeneracy import flat_directions
from scanfit.fitting.minimiser.descent import Descent, descend, invert
from scanfit.fitting.minimiser.minuit import Polished, noise_of, polish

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
    roles = _roles(cost, descent, blocked)
    interior = roles.interior
    if not len(interior):
        as_it_is = Polished(descent.theta, descent.value, True, np.zeros((0, 0)), 1.0, set(), None)
        return Round(descent, roles, as_it_is, started_near=True)
    foreseen, near = _foreseen(descent, interior, previous)
    noise = previous.polished.noise if previous else 0.0
    polished = polish(cost, descent, interior, foreseen, near=near, noise=noise)
    may_be_noisy = cost.predictor.runs_user_code or not descent.converged
    if may_be_noisy and noise <= HARMLESS_NOISE:
        noise = noise_of(cost, polished.theta, interior, descent.scale)
        if noise > HARMLESS_NOISE:
            near = False
            polished = polish(cost, polished, interior, foreseen, near=False, noise=noise)
    return Round(descent, roles, polished, near)


def _roles(cost: Cost, descent: Descent, blocked: set[int]) -> Roles:
    parameters = cost.parameters
    room = parameters.room(descent.theta)
    scale = np.where(descent.scale < np.inf, np.fmin(descent.scale, parameters.typical), 0)
    on_limit = (room <= 0) | (room < ON_THE_LIMIT * scale)
    at_limit = blocked | set(np.flatnonzero(on_limit).tolist())
    inside = np.array([index for index in descent.vary if index not in at_limit], dtype=np.intp)
    flat = flat_directions(cost, descent, inside)
    return Roles(np.array([index for index in inside if index not in flat], dtype=np.intp), at_limit, flat)


def _foreseen(descent: Descent, interior: Indices, previous: Round | None) -> tuple[Array, bool]:
    """The covariance (k, k) to expect, and whether it is good enough for Minuit to rely on."""
    same_parameters = previous is not None and np.array_equal(previous.roles.interior, interior)
    if previous is not None and same_parameters and previous.polished.covariance is not None:
        return previous.polished.covariance, True
    gauss_newton = invert(descent.quadratic.curvature[interior][:, interior])
    return gauss_newton, descent.converged and previous is None


def _most_blocked(cost: Cost, latest: Round) -> set[int]:
    """Of the parameters whose limit was in HESSE's way, the one that is nearest to it."""
    room, scale = cost.parameters.room(latest.descent.theta), latest.descent.scale
    return set(sorted(latest.polished.blocked, key=lambda index: room[index] / scale[index])[:1])
