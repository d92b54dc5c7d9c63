"""Each parameter and derived quantity with its error, and with its MINOS errors if asked."""

from dataclasses import replace

import numpy as np

from scanfit.errors import Warn
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import lower_minimum
from scanfit.fitting.outcome.propagation import Reported
from scanfit.fitting.problem import Problem
from scanfit.results.fit import Estimate


def estimates_of(problem: Problem, minimum: Minimum, quantities: Reported, warn: Warn) -> dict[str, Estimate]:
    errors = dict(zip(quantities.names, quantities.errors.tolist(), strict=True))
    at_limit = {problem.parameters.free[index] for index in minimum.at_limit}
    estimates = {}
    for name, value in problem.parameters.values(minimum.theta).items():
        error, label = errors.get(name, 0.0), problem.labels.get(name)
        estimates[name] = Estimate(value, error, name not in errors, name in at_limit, label=label)
        if minimum.valid and not np.isfinite([value, error]).all():
            warn(f"derived.{name} has no finite value or error at the best fit.")
    return estimates


def with_minos(minimum: Minimum, estimates: dict[str, Estimate], warn: Warn) -> dict[str, Estimate]:
    if minimum.failure:
        warn("There are no MINOS errors, because the fit failed.")
        return {}
    slicer, found = minimum.slicer, {}
    for index, name in enumerate(minimum.cost.parameters.free):
        ends = []
        for direction, side in (-1, "below"), (1, "above"):
            end = slicer.crossing(index, direction)
            if end is None:
                end = slicer.limit(index, direction) - float(minimum.theta[index])
                outcome = (
                    "its MINOS error there ends at the limit"
                    if np.isfinite(end)
                    else "it has no MINOS error there"
                )
                warn(f"The χ² does not rise by 1 {side} the best {name}; {outcome}.")
            ends.append(end if np.isfinite(end) else np.nan)
        found[name] = replace(estimates[name], lower=ends[0], upper=ends[1])
    for warning in lower_minimum(minimum.value - slicer.lowest.value):
        warn(warning)
    return found
