"""The values and errors of everything that is reported: parameters, then derived quantities."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.fitting.minimiser.minimum import Minimum


@dataclass(frozen=True, eq=False)
class Reported:
    """The free parameters and the derived quantities that depend on them."""

    names: tuple[str, ...]
    values: Array  # (names,)
    errors: Array  # (names,); NaN where there is none
    gradients: Array  # (names, free parameters)


def reported(minimum: Minimum) -> Reported:
    """The errors of derived quantities are propagated to first order."""
    parameters, theta = minimum.cost.parameters, minimum.theta
    derived = [name for name in parameters.derived if parameters.behind([name]) & set(parameters.free)]

    def evaluate(at: Array) -> Array:
        values = parameters.values(at)
        return np.array([values[name] for name in derived])

    gradients = np.eye(len(theta))
    with np.errstate(all="ignore"):
        if derived:
            gradients = np.vstack([gradients, minimum.gradients(evaluate)])
        variances = minimum.variances(gradients)
    errors = np.where(np.isfinite(variances), np.sqrt(np.maximum(variances, 0)), np.nan)
    return Reported((*parameters.free, *derived), np.concatenate([theta, evaluate(theta)]), errors, gradients)
