"""Finds the parameters that the data cannot determine."""

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import Descent, descend, unit_diagonal

SUSPICIOUS_EIGENVALUE = 1e-7
FLAT = 1e-3


def flat_directions(cost: Cost, descent: Descent, among: Indices) -> dict[int, list[int]]:
    """For each direction along which the cost is flat: a parameter to hold, and all that take part.

    A singular Jacobian is only a suspicion. Where two solutions merge it is singular too, yet the
    cost curves; so each direction is walked.
    """
    flat: dict[int, list[int]] = {}
    remaining = among
    while len(remaining):
        places = np.searchsorted(descent.vary, remaining)
        scaled, scale = unit_diagonal(descent.quadratic.curvature[places][:, places])
        if not scaled.diagonal().all():
            value, vector = 0.0, np.eye(len(places))[np.argmin(scaled.diagonal())]
        else:
            values, vectors = np.linalg.eigh(scaled)
            value, vector = values[0], vectors[:, 0]
        if value > SUSPICIOUS_EIGENVALUE:
            break
        pivot = int(np.argmax(np.abs(vector)))
        index = int(remaining[pivot])
        direction = np.zeros(len(descent.theta))
        direction[remaining] = vector * scale / (vector * scale)[pivot]
        one_error = abs(vector * scale)[pivot] / max(value, 1e-30) ** 0.5
        if _is_flat(cost, descent, among, index, direction, one_error):
            flat[index] = remaining[np.abs(vector) > 0.01 * abs(vector[pivot])].tolist()
        remaining = np.delete(remaining, pivot)
    return flat


def _is_flat(
    cost: Cost, descent: Descent, among: Indices, index: int, direction: Array, error: float
) -> bool:
    parameters = cost.parameters

    def rise(distance: float) -> float:
        theta = parameters.clip(descent.theta + distance * direction)
        if theta[index] == descent.theta[index]:
            return np.inf
        try:
            return (
                descend(cost, theta, among[among != index], descent.scale, most_steps=30).value
                - descent.value
            )
        except ModelError:
            return np.inf

    distance = max(0.2 * abs(descent.theta[index]), min(10 * descent.scale[index], parameters.typical[index]))
    if min(rise(distance), rise(-distance)) > FLAT:
        return False
    # Strongly correlated, such as a polynomial's coefficients, is not flat: there the error foreseen holds.
    return not (distance < error < 1e7 * descent.scale[index] < np.inf and 0.7 < rise(error) < 1.4)
