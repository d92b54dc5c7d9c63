"""The least cost with some parameters held: the step from which profiles and MINOS errors are made."""

from collections.abc import Mapping

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Cost, Trial
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import descend, invert
from scanfit.fitting.minimiser.minuit import polish

TOLERANCE = 1e-5


def lower_minimum(depth: float) -> list[str]:
    """The warning, if one is due, for a slice that lies `depth` below the best fit."""
    if not depth > 0.01:
        return []
    return [f"A χ² lower by {depth:.2f} lies nearby, so the fit is in a local minimum; search for solutions."]


class Slicer:
    def __init__(self, cost: Cost, best: Trial, scale: Array, covariance: Array) -> None:
        self.cost, self.best, self.scale = cost, best, scale
        self.covariance = np.nan_to_num(covariance)
        self.lowest = best

    def at(self, held: Mapping[int, float], near: Trial | None = None) -> Trial | None:
        """Minimise over all but the `held` parameters, coming from `near`. None if that fails."""
        found = self._minimise(held, near or self.best)
        self.lowest = min(self.lowest, found or self.best, key=lambda it: it.value)
        return found

    def _minimise(self, held: Mapping[int, float], near: Trial) -> Trial | None:
        parameters = self.cost.parameters
        indices, targets = np.array(list(held)), np.array(list(held.values()))
        vary = np.setdiff1d(np.arange(len(near.theta)), indices)
        dragged = self.covariance[:, indices] @ invert(self.covariance[indices][:, indices])
        along_valley = near.theta + dragged @ (targets - near.theta[indices])
        starts = []
        for theta in parameters.clip(along_valley), near.theta.copy():
            theta[indices] = targets
            try:
                starts.append(Trial(theta, self.cost(theta)))
            except ModelError:
                continue
        if not starts:
            return None
        try:
            descent = descend(
                self.cost,
                min(starts, key=lambda s: s.value).theta,
                vary,
                self.scale,
                TOLERANCE,
                most_steps=50,
            )
            if descent.converged:
                return Trial(descent.theta, descent.value)
            inside = parameters.room(descent.theta)[vary] > 0
            inside &= descent.quadratic.curvature.diagonal() > 0
            if not inside.any():
                return Trial(descent.theta, descent.value)
            foreseen = invert(descent.quadratic.curvature[inside][:, inside])
            polished = polish(self.cost, descent, vary[inside], foreseen, near=False, hesse=False)
        except ModelError:
            return None
        # Two minimisers that can go no lower have found the minimum, even if it is not a parabola's.
        settled = polished.converged or descent.value - polished.value < 1e-3
        return Trial(polished.theta, polished.value) if settled else None

    def width(self, index: int) -> float:
        """A parameter's error, or failing that something of its order."""
        typical = self.cost.parameters.size(self.best.theta)[index]
        return float(self.covariance[index, index] ** 0.5 or np.fmin(self.scale[index], typical))

    def limit(self, index: int, direction: int) -> float:
        parameters = self.cost.parameters
        return float((parameters.upper if direction > 0 else parameters.lower)[index])

    def crossing(self, index: int, direction: int, level: float = 1.0) -> float | None:
        """How far from the best value, with its sign, the profile has risen by `level`.

        None if it does not within the parameter's limits and the model's domain.
        """
        centre, goal = float(self.best.theta[index]), level**0.5
        reach = abs(self.limit(index, direction) - centre)
        inner, near = (0.0, 0.0), self.best
        outer: tuple[float, float] | None = None
        distance = min(goal * self.width(index), reach)
        for attempt in range(25):
            if distance <= inner[0] * (1 + 1e-6):
                return None
            target = self.limit(index, direction) if distance == reach else centre + direction * distance
            found = self.at({index: target}, near)
            # The root of Δχ² is nearly a straight line, which the secant then meets at once.
            height = np.inf if found is None else max(found.value - self.best.value, 0) ** 0.5
            if abs(height - goal) < 3e-4:
                return direction * distance
            if found is not None and height < goal:
                inner, near = (distance, height), found
            else:
                outer = (distance, height)
            if outer is None:
                distance = min(distance * min(goal / max(height, 1e-9), 2.5), reach)
            elif outer[0] - inner[0] < 1e-4 * outer[0]:
                return direction * distance if np.isfinite(outer[1]) else None
            else:
                share = (goal - inner[1]) / (outer[1] - inner[1])
                distance = inner[0] + (share if share and attempt % 4 != 3 else 0.5) * (outer[0] - inner[0])
        return None
