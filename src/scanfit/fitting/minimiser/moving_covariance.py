"""The rounds of chi2-predicted: hold V at the prediction, minimise, and repeat until θ stops moving."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Cost
from scanfit.fitting.minimiser.descent import descend
from scanfit.fitting.minimiser.minimum import Minimum, minimise

# The fit has settled when a new V lets the χ² fall by less than this: 0.002 of an error.
SETTLED = 4e-6
# A fall of up to this many times the χ²'s rounding noise says nothing.
FALL_PER_NOISE = 10
MOST_ROUNDS = 60


def minimise_predicted(cost_at: Callable[[Array], Cost], theta: Array, scale: Array | None) -> Minimum:
    """`cost_at` gives the χ² whose V is held at the prediction of a θ."""
    share, last_step = 1.0, np.zeros(len(theta))
    for _ in range(MOST_ROUNDS):
        cost = cost_at(theta)
        before = cost(theta)
        descent = descend(cost, theta, np.arange(len(theta)), scale, tolerance=SETTLED / 10)
        end, scale = descent.theta, descent.scale
        if before - descent.value < SETTLED:
            minimum = minimise(cost, end, scale)
            # Strongly correlated parameters reach their minimum only now, and V has to follow them.
            noise = minimum.rounding
            if noise is None or before - minimum.value < SETTLED + FALL_PER_NOISE * noise:
                return minimum
            end = minimum.theta
        step = end - theta
        if _turns_back(step / scale, last_step / scale):
            share /= 2
        theta, last_step = end - (1 - share) * step, step
    unsettled = f"V and the parameters did not settle in {MOST_ROUNDS} rounds; use the method likelihood"
    return replace(minimise(cost, end, scale), failure=unsettled)


def _turns_back(step: Array, last_step: Array) -> bool:
    """Whether a step undoes more than half of the last. Then V and θ chase each other, unless slowed."""
    return bool(step @ last_step < -0.5 * (last_step @ last_step))
