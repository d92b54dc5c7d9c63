"""A short way to HESSE's errors, for a smooth cost whose minimum the descent has found already.

Minuit needs about k²/2 values of the cost for k parameters. The costs know their gradients, and so can
give the same matrix of second derivatives for far less. Whatever is in doubt here is left to Minuit.
"""

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Trial
from scanfit.cost.chi2 import Chi2
from scanfit.cost.likelihood import Likelihood
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import invert
from scanfit.fitting.minimiser.minuit import STEP, Polished, too_near_a_limit

# With fewer parameters than this, Minuit is about as quick.
FEWEST_PARAMETERS = 4
# The steps suit the curvature if no variance is further than this factor from the foreseen one.
LARGEST_SURPRISE = 5
# The curvature holds at the minimum too if that is at most this much lower: 0.01 of an error away.
LARGEST_GAIN = 1e-4
# The cost's own values must confirm the curvature to this share, which is 0.1% of an error.
LARGEST_MISMATCH = 2e-3


def polish_by_newton(cost: Cost, start: Trial, vary: Indices, axes: Array) -> Polished | None:
    """What `polish` would find from `start`, along the foreseen `axes` (n, k). None if that is in doubt."""
    if len(vary) < FEWEST_PARAMETERS or not isinstance(cost, Chi2 | Likelihood):
        return None
    if too_near_a_limit(cost.parameters, start.theta, axes):
        return None
    try:
        return _polish(cost, start, vary, axes)
    except (ModelError, np.linalg.LinAlgError):
        return None


def _polish(cost: Chi2 | Likelihood, start: Trial, vary: Indices, axes: Array) -> Polished | None:
    along_axes = cost.expansion(start.theta, vary, axes, STEP)
    curvatures, directions = np.linalg.eigh(along_axes.curvature)
    if not 1 / LARGEST_SURPRISE < curvatures[0] <= curvatures[-1] < LARGEST_SURPRISE:
        return None
    turn = directions / np.sqrt(curvatures)
    found_axes = axes @ turn
    way = along_axes.force @ turn  # (k,): to the minimum, along the axes that were found
    if way @ way > LARGEST_GAIN or too_near_a_limit(cost.parameters, start.theta, found_axes):
        return None
    if not all(_rises_by_one(cost, start, move) for move in _telling_moves(found_axes, vary)):
        return None
    theta = start.theta + found_axes @ way
    end = min(start, Trial(theta, cost(theta)), key=lambda trial: trial.value)
    covariance = found_axes[vary] @ found_axes[vary].T
    surprise = float(max(1 / curvatures[0], curvatures[-1]))
    return Polished(end.theta, end.value, True, covariance, found_axes, surprise, set(), None)


def _telling_moves(axes: Array, vary: Indices) -> list[Array]:
    """Moves (n,) of one error: along the narrowest valley, where derivatives fail first, and across all."""
    inner = axes[vary]
    per_scale = inner * np.sqrt(invert(inner @ inner.T).diagonal())[:, None]
    along_valley = np.linalg.svd(per_scale)[2][0]
    any_direction = np.cos(np.arange(len(vary)))
    return [axes @ along_valley, axes @ any_direction / np.linalg.norm(any_direction)]


def _rises_by_one(cost: Cost, start: Trial, move: Array) -> bool:
    """Whether the cost curves so that it would rise by 1 over this move, as HESSE would measure that."""
    rise = (cost(start.theta + STEP * move) + cost(start.theta - STEP * move)) / 2 - start.value
    return abs(rise / STEP**2 - 1) < LARGEST_MISMATCH
