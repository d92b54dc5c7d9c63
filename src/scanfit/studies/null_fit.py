"""The fit without a component, and the significance of that component."""

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri_exp

from scanfit.cost.base import Trial
from scanfit.fitting.minimiser.descent import difference_steps
from scanfit.fitting.minimiser.slices import Slicer


def without_component(index: int, null: float, slicer: Slicer) -> tuple[float, int] | None:
    """Δχ² at the null value, and how many parameters lose their effect there, this one included."""
    near = slicer.best
    for value in np.linspace(near.theta[index], null, 6)[1:-1]:
        near = slicer.at({index: value}, near) or near
    found: list[Trial] = [it for it in (slicer.at({index: null}), slicer.at({index: null}, near)) if it]
    if not found:
        return None
    lowest, parameters = min(found, key=lambda it: it.value), slicer.cost.parameters
    others = np.delete(np.arange(len(lowest.theta)), index)
    steps = 100 * difference_steps(parameters, lowest.theta, slicer.scale)[others]
    predictor = slicer.cost.predictor
    prediction = predictor(lowest.theta)
    moves = np.abs(predictor.jacobian(lowest.theta, prediction, others, steps).value * steps)
    idle = (moves <= 1e-13 * np.abs(prediction.value)[:, None]).all(axis=0) & (
        parameters.weights[others] == 0
    )
    return lowest.value - slicer.best.value, 1 + int(idle.sum())


def significance(delta_chi2: float, ndf: int) -> float:
    """The two-sided Gaussian equivalent of the χ² probability: √Δχ² for one degree of freedom."""
    delta_chi2 = max(delta_chi2, 0.0)
    if ndf == 1:
        return float(delta_chi2**0.5)
    half, shape = delta_chi2 / 2, ndf / 2
    if delta_chi2 < 1000:
        log_p = np.log(chdtrc(ndf, delta_chi2))
    else:  # the probability itself would underflow
        log_p = (shape - 1) * np.log(half) - half - gammaln(shape) + np.log1p((shape - 1) / half)
    return abs(float(ndtri_exp(log_p - np.log(2))))
