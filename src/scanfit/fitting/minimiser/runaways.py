"""Recognises a fit with no minimum, such as a state that gets ever narrower and stronger between points."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import descend
from scanfit.fitting.minimiser.minimum import Minimum

# A parameter is a suspect if it has shrunk or grown by this factor since its starting value.
SUSPICIOUS_FACTOR = 5
MOST_SUSPECTS = 3
# It runs away if the χ² does not rise when it is pushed on by this factor, but does back at its start.
PUSH = 2
NOTABLE_RISE = 0.01
# Another suspect runs with it if it follows that push by at least this factor.
FOLLOWING = 1.3
TOLERANCE, MOST_STEPS = 1e-4, 25


@dataclass(frozen=True)
class Runaway:
    shrinking: tuple[str, ...]
    growing: tuple[str, ...]

    def __str__(self) -> str:
        """Without values, so that toys with the same trouble are counted together."""
        parts = [f"{name} runs away towards zero" for name in self.shrinking]
        parts += [f"{name} grows without bound" for name in self.growing]
        return " and ".join(parts)


def runaway(minimum: Minimum) -> Runaway | None:
    """The parameters that run away in a fit that is not valid; None if that is not its trouble."""
    parameters = minimum.cost.parameters
    with np.errstate(all="ignore"):
        travelled = np.log(np.abs(minimum.theta / parameters.start))  # (n,)
    suspects = [
        int(index)
        for index in np.argsort(-np.abs(travelled))
        if np.log(SUSPICIOUS_FACTOR) < abs(travelled[index]) < np.inf
        and index not in minimum.at_limit
        and not minimum.cost.predictor.periods.of(int(index))
    ]
    for leader in suspects[:MOST_SUSPECTS]:
        if found := _test(minimum, leader, np.array(suspects), travelled):
            return found
    return None


def _test(minimum: Minimum, leader: int, suspects: Indices, travelled: Array) -> Runaway | None:
    cost, parameters = copy(minimum.cost), minimum.cost.parameters
    others = np.delete(np.arange(len(minimum.theta)), leader)
    onward, back = minimum.theta.copy(), minimum.theta.copy()
    onward[suspects] *= PUSH ** (travelled[suspects] / abs(travelled[leader]))
    back[suspects] = parameters.start[suspects]
    if parameters.outside(onward)[leader]:
        return None
    try:
        pushed = descend(cost, parameters.clip(onward), others, None, TOLERANCE, MOST_STEPS)
        if pushed.value > minimum.value + NOTABLE_RISE:
            return None
        if descend(cost, back, others, None, TOLERANCE, MOST_STEPS).value < minimum.value + NOTABLE_RISE:
            return None  # the direction is flat
    except ModelError:
        return None
    factors = {parameters.free[i]: abs(pushed.theta[i] / minimum.theta[i]) for i in sorted(suspects)}
    return Runaway(
        shrinking=tuple(name for name, factor in factors.items() if factor < 1 / FOLLOWING),
        growing=tuple(name for name, factor in factors.items() if factor > FOLLOWING),
    )
