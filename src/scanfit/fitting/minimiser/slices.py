"""The least cost with some parameters held: the step from which profiles and MINOS errors are made."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Trial
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.decorrelation import (
    MOST_NOISE,
    LostInRoundingError,
    decorrelate,
    movable,
    strongly_correlated,
)
from scanfit.fitting.minimiser.descent import descend, invert
from scanfit.fitting.minimiser.minuit import axes_of, polish

# A slice needs only its χ², not its errors, and starts near its minimum.
TOLERANCE, MOST_STEPS = 1e-5, 50
# Two minimisers that agree within this have found the minimum, even if it is not a parabola's.
AGREEMENT = 1e-3
# A χ² lower than the best fit's by less than this is the same minimum.
NOTABLY_LOWER = 0.01

# A crossing is found when √Δχ² is this close to its goal, or when it is enclosed within this share.
HEIGHT_TOLERANCE, DISTANCE_TOLERANCE = 3e-4, 1e-4
MOST_ATTEMPTS = 25
# On the way out the distance grows by no more than this factor, so as to stay in the same valley.
MOST_GROWTH = 2.5
# A secant can creep up from one side, so every fourth attempt halves the interval.
HALVE_EVERY = 4


def lower_minimum(depth: float) -> list[str]:
    """The warning, if one is due, for a slice that lies `depth` below the best fit."""
    if not depth > NOTABLY_LOWER:
        return []
    return [f"A χ² lower by {depth:.2f} lies nearby, so the fit is in a local minimum; search for solutions."]


class _Mark(NamedTuple):
    distance: float  # from the best value
    height: float  # √Δχ² there, which is nearly a straight line in the distance; infinite if the fit failed


class Slicer:
    """Minimises around a best fit. `lowest` is the lowest trial that it has met.

    `rounding` is None, unless the parameters are strongly correlated: then it is the noise of the χ².
    """

    def __init__(
        self, cost: Cost, best: Trial, scale: Array, covariance: Array, rounding: float | None
    ) -> None:
        self.cost, self.best, self.scale, self.rounding = cost, best, scale, rounding
        self.covariance = np.nan_to_num(covariance)  # (n, n)
        self.lowest = best

    def at(self, held: Mapping[int, float], near: Trial | None = None) -> Trial | None:
        """Minimise over all but the `held` parameters, coming from `near`. None if that fails."""
        indices, targets = np.array(list(held)), np.array(list(held.values()))
        start = self._start(indices, targets, near or self.best)
        if start is None:
            return None
        try:
            found = self._minimise(start.theta, np.setdiff1d(np.arange(len(start.theta)), indices))
        except (ModelError, LostInRoundingError):
            return None
        if found is not None and found.value < self.lowest.value:
            self.lowest = found
        return found

    def _start(self, indices: Indices, targets: Array, near: Trial) -> Trial | None:
        """The better of two: the other parameters follow as the covariance says, or stay where they are."""
        following = self.covariance[:, indices] @ invert(self.covariance[indices][:, indices])
        along_valley = near.theta + following @ (targets - near.theta[indices])
        starts = []
        for theta in self.cost.parameters.clip(along_valley), near.theta.copy():
            theta[indices] = targets
            with suppress(ModelError):
                starts.append(Trial(theta, self.cost(theta)))
        return min(starts, key=lambda start: start.value, default=None)

    def _minimise(self, start: Array, vary: Indices) -> Trial | None:
        descent = descend(self.cost, start, vary, self.scale, TOLERANCE, MOST_STEPS)
        if descent.converged and self.rounding is None:
            return Trial(descent.theta, descent.value)
        loose = movable(self.cost, descent)
        if self.rounding is not None and strongly_correlated(descent, loose):
            # Several errors away the parameters are larger, and so is their rounding.
            found = decorrelate(self.cost, descent, loose, 10 * MOST_NOISE)
            return None if found is None else Trial(found.theta, found.value)
        if descent.converged or not len(loose):
            return Trial(descent.theta, descent.value)
        places = np.searchsorted(vary, loose)
        axes = axes_of(self.cost, loose, invert(descent.quadratic.curvature[places][:, places]))
        polished = polish(self.cost, descent, loose, axes, near=False, hesse=False)
        if polished.converged or descent.value - polished.value < AGREEMENT:
            return Trial(polished.theta, polished.value)
        return None

    def width(self, index: int) -> float:
        """A parameter's error, or failing that something of its order."""
        typical = self.cost.parameters.size(self.best.theta)[index]
        return float(self.covariance[index, index] ** 0.5 or np.fmin(self.scale[index], typical))

    def limit(self, index: int, direction: int) -> float:
        """The furthest value that a parameter may take downward (-1) or upward (+1).

        A phase goes no further than half a period from its best value.
        """
        parameters, best = self.cost.parameters, float(self.best.theta[index])
        limit = float((parameters.upper if direction > 0 else parameters.lower)[index])
        period = self.cost.predictor.periods.of(index) if abs(limit - best) > np.pi else 0.0
        return best + direction * period / 2 if 0 < period / 2 < abs(limit - best) else limit

    def crossing(self, index: int, direction: int, level: float = 1.0) -> float | None:
        """How far from the best value, with its sign, the profile has risen by `level`.

        None if it does not within the parameter's limits and the model's domain.
        """
        centre, limit, goal = float(self.best.theta[index]), self.limit(index, direction), level**0.5
        reach = abs(limit - centre)
        inner, near = _Mark(0.0, 0.0), self.best
        outer: _Mark | None = None
        distance = min(goal * self.width(index), reach)
        for attempt in range(1, MOST_ATTEMPTS + 1):
            if distance <= inner.distance * (1 + 1e-6):  # it can go no further
                return None
            found = self.at({index: limit if distance == reach else centre + direction * distance}, near)
            height = np.inf if found is None else max(found.value - self.best.value, 0) ** 0.5
            if abs(height - goal) < max(HEIGHT_TOLERANCE, self.rounding or 0):
                return direction * distance
            if found is not None and height < goal:
                inner, near = _Mark(distance, height), found
            else:
                outer = _Mark(distance, height)
            if outer is None:
                distance = min(distance * min(goal / max(height, 1e-9), MOST_GROWTH), reach)
            elif outer.distance - inner.distance < DISTANCE_TOLERANCE * outer.distance:
                return direction * distance if np.isfinite(outer.height) else None
            else:
                distance = _between(inner, outer, goal, halve=attempt % HALVE_EVERY == 0)
        return None


def _between(inner: _Mark, outer: _Mark, goal: float, *, halve: bool) -> float:
    """The distance at which the secant meets `goal`, or else the middle."""
    share = (goal - inner.height) / (outer.height - inner.height)
    if halve or not share:
        share = 0.5
    return inner.distance + share * (outer.distance - inner.distance)
