"""Finds the parameters that the data cannot determine."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import Descent, descend, unit_diagonal

# Below this eigenvalue of the curvature with a unit diagonal, plain differences cannot tell it from zero.
SUSPICIOUS_EIGENVALUE = 1e-7
# A direction is flat if the χ² rises by less than this over a walk along it.
FLAT_RISE = 1e-3
# The walk changes a parameter by a fifth of its value, or by ten times its scale if that is more.
WALK_PER_VALUE, WALK_PER_SCALE = 0.2, 10
MOST_STEPS = 30
# A parameter takes part in a direction if it moves by this share of the one that moves most.
TAKES_PART = 0.01
# An error of more than this many scales comes from rounding, and is not worth a test.
LARGEST_ERROR_PER_SCALE = 1e7
# One error away the χ² should have risen by 1. This range allows for an imperfect parabola.
LEAST_RISE, MOST_RISE = 0.7, 1.4


@dataclass(frozen=True, eq=False)
class _Direction:
    leader: int  # the parameter that moves most, against its scale
    members: list[int]
    move: Array  # (n,): the change of θ when the leader changes by 1
    error: float  # the leader's, as the curvature foresees it


def flat_directions(cost: Cost, descent: Descent, among: Indices) -> dict[int, list[int]]:
    """For each direction along which the cost is flat: a parameter to hold, and all that take part.

    A singular Jacobian is only a suspicion. Where two solutions merge it is singular too, yet the
    cost curves; so each direction is walked.
    """
    flat: dict[int, list[int]] = {}
    remaining = among
    while len(remaining) and (direction := _suspicious_direction(descent, remaining)):
        if _is_flat(cost, descent, among, direction):
            flat[direction.leader] = direction.members
        remaining = remaining[remaining != direction.leader]
    return flat


def _suspicious_direction(descent: Descent, among: Indices) -> _Direction | None:
    """The direction of least curvature, unless even that is well curved."""
    places = np.searchsorted(descent.vary, among)
    scaled, scale = unit_diagonal(descent.quadratic.curvature[places][:, places])
    if not scaled.diagonal().all():
        value, vector = 0.0, np.eye(len(places))[np.argmin(scaled.diagonal())]
    else:
        values, vectors = np.linalg.eigh(scaled)
        value, vector = values[0], vectors[:, 0]
    if value > SUSPICIOUS_EIGENVALUE:
        return None
    pivot = int(np.argmax(np.abs(vector)))
    move = np.zeros(len(descent.theta))
    move[among] = vector * scale / (vector * scale)[pivot]
    members = among[np.abs(vector) > TAKES_PART * abs(vector[pivot])].tolist()
    error = abs(vector * scale)[pivot] / max(value, 1e-30) ** 0.5
    return _Direction(int(among[pivot]), members, move, error)


def _is_flat(cost: Cost, descent: Descent, among: Indices, direction: _Direction) -> bool:
    parameters, leader = cost.parameters, direction.leader
    scale = descent.scale[leader]

    def rise(distance: float) -> float:
        theta = parameters.clip(descent.theta + distance * direction.move)
        if theta[leader] == descent.theta[leader]:
            return np.inf
        try:
            lowest = descend(cost, theta, among[among != leader], descent.scale, most_steps=MOST_STEPS)
        except ModelError:
            return np.inf
        return lowest.value - descent.value

    distance = min(WALK_PER_SCALE * scale, parameters.typical[leader])
    distance = max(WALK_PER_VALUE * abs(descent.theta[leader]), distance)
    if min(rise(distance), rise(-distance)) > FLAT_RISE:
        return False
    # The walk may only have been short against a large error. Then the χ² rises by 1 over that error.
    error_is_plausible = distance < direction.error < LARGEST_ERROR_PER_SCALE * scale < np.inf
    return not (error_is_plausible and LEAST_RISE < rise(direction.error) < MOST_RISE)
