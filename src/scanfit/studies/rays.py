"""The two halves of a profile: slices along a parameter, outward from the best fit."""

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Trial
from scanfit.fitting.minimiser.slices import Slicer

# Of neighbouring values, in √Δχ². At this spacing an interpolated profile gives a limit to 0.3%.
SPACING = 0.2
MOST_VALUES = 150
# Against the first step. A shorter one has met a wall or a jump; a longer one, a profile that stays flat.
SHORTEST_STEP, LONGEST_STEP = 1e-5, 1e3
# A step changes by at most these factors. After a steep stretch it may grow back faster.
MOST_SHRINKING, MOST_GROWTH, MOST_RECOVERY = 0.5, 1.3, 3
# Another valley must be lower by this much to count as one.
LOWER_VALLEY = 1e-3

Ray = list[tuple[float, float]]  # (value, Δχ²), outward; Δχ² is NaN where the fit failed


def visit(index: int, values: Array, slicer: Slicer) -> Ray:
    """The profile at given values, which lead away from the best one."""
    slices: list[Trial | None] = []
    near = slicer.best
    for value in values.tolist():
        slices.append(slicer.at({index: value}, near))
        near = slices[-1] or near
    return _lowest_ray(index, values.tolist(), slices, slicer)


def walk(index: int, direction: int, depth: float, floor: float, slicer: Slicer) -> Ray:
    """Outward, until Δχ² is `depth` above the least that it takes from the value `floor` on."""
    values: list[float] = []
    slices: list[Trial | None] = []
    near, limit = slicer.best, slicer.limit(index, direction)
    step = first_step = SPACING * slicer.width(index)
    least = 0.0 if near.theta[index] >= floor else np.inf
    while len(values) < MOST_VALUES and near.theta[index] != limit:
        target = float(near.theta[index]) + direction * step
        target = limit if direction * (target - limit) > 0 else target
        found = slicer.at({index: target}, near)
        climb = _height(found, slicer) - _height(near, slicer)
        if climb > 2 * SPACING and step > SHORTEST_STEP * first_step:
            step /= 3
            continue
        if found is None:
            break
        values.append(target)
        slices.append(found)
        near, rise = found, found.value - slicer.best.value
        if target >= floor:
            least = min(least, rise)
        if rise > least + depth or step > LONGEST_STEP * first_step:
            break
        most_growth = MOST_GROWTH if step > first_step / 2 else MOST_RECOVERY
        step *= float(np.clip(SPACING / max(abs(climb), 1e-9), MOST_SHRINKING, most_growth))
    return _lowest_ray(index, values, slices, slicer)


def _height(trial: Trial | None, slicer: Slicer) -> float:
    """√Δχ²; infinite for a fit that failed."""
    return np.inf if trial is None else float(max(trial.value - slicer.best.value, 0) ** 0.5)


def _lowest_ray(index: int, values: list[float], slices: list[Trial | None], slicer: Slicer) -> Ray:
    """Where the walk has dropped into a lower valley, follow that one back for as long as it is lower."""
    following = False
    for place in reversed(range(len(slices) - 1)):
        here, outer = slices[place], slices[place + 1]
        value_here = np.inf if here is None else here.value
        if outer is not None and (following or outer.value < value_here):
            other = slicer.at({index: values[place]}, outer)
            following = other is not None and other.value < value_here - LOWER_VALLEY
            if following:
                slices[place] = other
    rises = [np.nan if found is None else found.value - slicer.best.value for found in slices]
    return list(zip(values, rises, strict=True))
