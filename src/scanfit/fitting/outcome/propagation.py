"""The values and errors of everything that is reported: parameters, then derived quantities."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.fitting.minimiser.minimum import Minimum


@dataclass(frozen=True, eq=False)
class Reported:
    """The free parameters and the derived quantities that depend on them."""

    names: tuple[str, ...]
    values: Array
    errors: Array
    gradients: Array  # (names, free parameters)


def reported(minimum: Minimum) -> Reported:
    parameters, theta = minimum.cost.parameters, minimum.theta
    derived = [name for name in parameters.derived if parameters.behind([name]) & set(parameters.free)]

    def evaluate(at: Array) -> Array:
        values = parameters.values(at)
        return np.array([values[name] for name in derived])

    gradients = np.zeros((len(derived), len(theta)))
    with np.errstate(all="ignore"):
        for index, step in enumerate(np.diag(minimum.steps) if derived else ()):
            up, down = np.minimum(theta + step, parameters.upper), np.maximum(theta - step, parameters.lower)
            gradients[:, index] = (evaluate(up) - evaluate(down)) / (up - down)[index]
        gradients = np.vstack([np.eye(len(theta)), gradients])
        variances = minimum.variances(gradients)
    errors = np.where(np.isfinite(variances), np.sqrt(np.maximum(variances, 0)), np.nan)
    return Reported((*parameters.free, *derived), np.concatenate([theta, evaluate(theta)]), errors, gradients)
