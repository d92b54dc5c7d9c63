"""One Levenberg-Marquardt step that keeps within the parameters' limits and the models' domain."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Quadratic, Trial
from scanfit.errors import ModelError

# The damping is a share of each parameter's curvature. Below the least, it is lost in rounding.
FIRST_DAMPING, LEAST_DAMPING = 1e-3, 1e-12
# After a step that went uphill, a smaller damping would only give the same step again.
LEAST_DAMPING_AFTER_FAILURE = 1e-7
# The damping grows faster with each try, so after this many a step is too short to matter.
MOST_TRIES = 14
# The shares of the expected gain above which the Gauss-Newton model counts as good, and as fair.
GOOD_GAIN, FAIR_GAIN = 0.75, 0.4
# A limit is approached in stages: on it, a strength takes its phase's gradient with it.
SHARE_OF_THE_WAY = 0.9
LAST_STAGE = 1e-2  # of the scale: from this close, a step may end on the limit
# A step that ends within this share of its length of a limit was meant to end on it.
ROUNDING_OF_A_STEP = 1e-9
# The shares of a step that are tried when the whole leaves a model's domain.
SHORTER_STEPS = 0.5 ** np.arange(12)


@dataclass(frozen=True, eq=False)
class Step(Trial):
    damping: float  # to start the next search with


class StepSearch:
    """Raises the damping until a step goes downhill. A step has the shape (k,) of θ[vary]."""

    def __init__(self, cost: Cost, start: Trial, vary: Indices, quadratic: Quadratic, scale: Array) -> None:
        self._cost, self._start, self._vary, self._quadratic = cost, start, vary, quadratic
        self.wall: str | None = None  # what a model said when it last had no value
        parameters = cost.parameters
        room = np.array([parameters.lower - start.theta, parameters.upper - start.theta])[:, vary]
        # (2, k): how far each parameter may step down and up
        self._room = np.where(np.abs(room) < LAST_STAGE * scale[vary], room, SHARE_OF_THE_WAY * room)

    def run(self, stiffness: Array, damping: float) -> Step | None:
        """`damping` times `stiffness` (k,) is added to the curvature. None if no step goes downhill."""
        growth = 4.0
        for _ in range(MOST_TRIES):
            damped = self._quadratic.curvature + np.diag(damping * stiffness)
            step = self._step_within_room(damped, stiffness**-0.5)
            theta = self._moved(step)
            try:
                value = self._cost(theta)
            except ModelError as error:
                self.wall = str(error)
                if self._fence(step):
                    continue
                value = np.inf
            if value < self._start.value:
                return Step(theta, value, self._next_damping(damping, step, value))
            damping, growth = max(damping * growth, LEAST_DAMPING_AFTER_FAILURE), 2 * growth
        return None

    def _next_damping(self, damping: float, step: Array, value: float) -> float:
        """Less if the cost fell about as far as expected, more if it did not."""
        expected = float((2 * self._quadratic.force - self._quadratic.curvature @ step) @ step)
        gain = (self._start.value - value) / max(expected, 1e-300)
        if gain > GOOD_GAIN:
            factor = 0.1
        elif gain > FAIR_GAIN:
            factor = 0.5
        else:
            factor = 3.0
        return max(damping * factor, LEAST_DAMPING)

    def _moved(self, step: Array) -> Array:
        parameters, theta = self._cost.parameters, self._start.theta.copy()
        theta[self._vary] += step
        slack = ROUNDING_OF_A_STEP * np.abs(theta - self._start.theta)
        theta = np.where(theta - slack <= parameters.lower, parameters.lower, theta)
        return np.where(theta + slack >= parameters.upper, parameters.upper, theta)

    def _step_within_room(self, curvature: Array, unit: Array) -> Array:
        """Solve for the step; hold each parameter that goes too far, and solve again for the others."""
        curvature, force = curvature * unit * unit[:, None], self._quadratic.force * unit
        lower, upper = self._room / unit
        step = np.linalg.solve(curvature, force)
        held = np.zeros(len(step), dtype=bool)
        while (outside := (step < lower) | (step > upper)).any():
            held |= outside
            step = np.clip(step, lower, upper)
            remaining_force = force[~held] - curvature[~held][:, held] @ step[held]
            step[~held] = np.linalg.solve(curvature[~held][:, ~held], remaining_force)
        unscaled: Array = step * unit
        return unscaled

    def _fence(self, step: Array) -> bool:
        """Shorten the room of each parameter that alone leaves the model's domain. False if none does."""
        fenced = False
        for index in np.flatnonzero(step):
            alone = np.where(np.arange(len(step)) == index, step, 0)
            share = next((share for share in SHORTER_STEPS if self._has_value(share * alone)), 0.0)
            if share < 1:
                self._room[int(step[index] > 0), index] = share * step[index]
                fenced = True
        return fenced

    def _has_value(self, step: Array) -> bool:
        try:
            self._cost.predictor(self._moved(step))
        except ModelError:
            return False
        return True
