"""What is wrong with a minimum, in words."""

from collections.abc import Iterator

import numpy as np

from scanfit.fitting.minimiser.clipping import clipped
from scanfit.fitting.minimiser.failures import BEYOND_PRECISION, USE_AN_OFFSET
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.runaways import runaway

# If an error is this many times the parameter's scale, gᵀCg in double precision is wrong by about 1%.
MOST_ERROR_PER_SCALE = 1e7


def verdicts(minimum: Minimum) -> Iterator[str]:
    """What is wrong with a minimum, worst first."""
    yield from _negative_arguments(minimum)
    if reason := _why_it_failed(minimum):
        yield f"The fit failed: {reason}."
    yield from _undetermined(minimum)
    yield from _near_limits(minimum)
    yield from _beyond_a_matrix(minimum)


def _negative_arguments(minimum: Minimum) -> Iterator[str]:
    predictor = minimum.cost.predictor
    for argument in clipped(predictor, minimum.theta):
        everywhere = argument.negative_points(predictor, minimum.theta) == argument.points
        # In a valid fit, a threshold that has moved past some points is nothing to report.
        if everywhere or not minimum.valid:
            names = ", ".join(predictor.parameters.free[index] for index in argument.depends_on)
            yield (
                f"{argument.key} is negative at {'all' if everywhere else 'some'} points. There it counts as "
                f"zero, so the fit cannot find its way back. It depends on {names}: keep it positive with a "
                "limit such as min = 0, or try other starting values."
            )


def _why_it_failed(minimum: Minimum) -> str | None:
    if minimum.valid or minimum.failure == BEYOND_PRECISION:
        return minimum.failure
    if running := runaway(minimum):
        return (
            f"{running}. The χ² keeps falling on that way, so these data give it no minimum there. "
            "Fix or constrain such a parameter, or give it a min or max"
        )
    return minimum.failure


def _undetermined(minimum: Minimum) -> Iterator[str]:
    merged: list[set[int]] = []
    for group in map(set, minimum.undetermined):
        overlapping = [other for other in merged if other & group]
        merged = [other for other in merged if not other & group] + [group.union(*overlapping)]
    for group in merged:
        names = " and ".join(minimum.cost.parameters.free[index] for index in sorted(group))
        cure = (
            "Only combinations of them are measured: fix some." if len(group) > 1 else "Fix or constrain it."
        )
        yield f"The data cannot determine {names}, so the fit is not valid. {cure}"


def _near_limits(minimum: Minimum) -> Iterator[str]:
    parameters = minimum.cost.parameters
    for index, name in enumerate(parameters.free):
        value, lower, upper = minimum.theta[index], parameters.lower[index], parameters.upper[index]
        limit = lower if value - lower <= upper - value else upper
        if index in minimum.at_limit:
            yield (
                f"{name} is at its limit, {limit:g}. Its error is the distance inward to Δχ² = 1, and the "
                "other errors are those with it held there. A profile gives a proper interval."
            )
        elif abs(limit - value) < minimum.errors[index]:
            yield f"{name} is within one error of its limit, {limit:g}. A profile gives a proper interval."


def _beyond_a_matrix(minimum: Minimum) -> Iterator[str]:
    if minimum.rounding is None or not minimum.valid:
        return
    tangled = np.flatnonzero(minimum.errors > MOST_ERROR_PER_SCALE * minimum.scale)
    if len(tangled):
        names = ", ".join(minimum.cost.parameters.free[index] for index in tangled)
        yield (
            f"The errors are right, but {names} are so strongly correlated that their covariance matrix is "
            f"too coarse for propagating errors by hand. Use [derived] for that, or {USE_AN_OFFSET}."
        )
