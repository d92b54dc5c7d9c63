"""The best fit without a component, and the significance of that component."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri_exp

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Trial
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Predictor
from scanfit.errors import ModelError, Warn
from scanfit.fitting.methods import EQUALLY_GOOD, Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import Slicer
from scanfit.parallel import Executor, Progress
from scanfit.studies.jobs import run_jobs
from scanfit.studies.solutions.minima import NEAR_THE_BEST, Fit, all_minima

# The way from the best fit to the null value is also taken in this many stages, to stay in its valley.
STAGES = 5
# So many of the search's lowest minima are fitted again with the profile's own cost.
MOST_CANDIDATES = 4
# A parameter has no effect if a change by this share of its size moves the models by no more than rounding.
TEST_STEP, ROUNDING = 1e-3, 1e-13
# Above this Δχ² the probability would underflow, and its asymptotic form is used.
LARGE_CHI2 = 1000


@dataclass(frozen=True)
class NullFit:
    rise: float  # of the χ² above the best fit's
    ndf: int  # how many parameters have no effect, the one that is held included


def null_fit(
    fitter: Fitter,
    minimum: Minimum,
    index: int,
    null: float,
    executor: Executor,
    progress: Progress,
    warn: Warn,
) -> NullFit | None:
    """The lowest χ² with θ[index] = `null`, over all solutions. None if that fit fails.

    Without one state the others may move far, so the minimum next to the best fit need not be the lowest.
    """
    [nearest] = run_jobs(
        "Nearest null fit", minimum, [partial(_nearest, index, null)], executor, progress, warn
    )
    start = minimum.theta.copy() if nearest is None else nearest.theta
    start[index] = null
    idle = _idle_parameters(minimum.cost.predictor, start, index)
    lowest, kept = nearest, np.setdiff1d(np.arange(len(start)), [index, *idle])
    doubt = None
    for candidate in _candidates(fitter, start, kept, executor, progress):
        theta = start.copy()
        theta[kept] = candidate.theta
        # With the profile's cost: under chi2-predicted only that has the same V as the best fit.
        slicer = Slicer(
            copy(minimum.cost), Trial(theta, np.inf), minimum.scale, 0 * minimum.covariance, minimum.rounding
        )
        found = slicer.at({held: theta[held] for held in (index, *idle)})
        to_beat = np.inf if lowest is None else lowest.value
        if found is None and candidate.value < to_beat - EQUALLY_GOOD:
            return None
        if found is not None and found.value < to_beat:
            lowest = found
            if found.value < to_beat - EQUALLY_GOOD:
                doubt = candidate.verdict if candidate.has_failed else None
    if doubt:
        warn(f"The null fit's χ² is the lowest that was reached, but it is not at a proper minimum. {doubt}")
    return None if lowest is None else NullFit(lowest.value - minimum.value, 1 + len(idle))


def _nearest(index: int, null: float, slicer: Slicer) -> Trial | None:
    near = slicer.best
    for value in np.linspace(near.theta[index], null, STAGES + 1)[1:-1]:
        near = slicer.at({index: value}, near) or near
    found = filter(None, [slicer.at({index: null}), slicer.at({index: null}, near)])
    return min(found, key=lambda trial: trial.value, default=None)


def _candidates(
    fitter: Fitter, start: Array, kept: Indices, executor: Executor, progress: Progress
) -> list[Fit]:
    """The lowest minima of the analysis in which all but the `kept` parameters are fixed as in `start`."""
    if not len(kept):
        return []
    parameters = fitter.problem.parameters
    declared = dict(parameters.declared)
    for index, name in enumerate(parameters.free):
        if index not in kept:
            declared[name] = replace(declared[name], value=float(start[index]), fixed=True, constraint=None)
    problem = replace(fitter.problem, parameters=Parameters(declared, parameters.derived))
    try:
        fits = all_minima(Fitter(problem, fitter.method), executor, progress, also_from=[start[kept]])
    except ModelError:
        return []
    return [fit for fit in fits[:MOST_CANDIDATES] if fit.value < fits[0].value + NEAR_THE_BEST]


def _idle_parameters(predictor: Predictor, theta: Array, held: int) -> list[int]:
    """Those that have no effect when θ[held] is as given, whatever the others are."""
    parameters = predictor.parameters
    generic = predictor.periods.probe.copy()
    generic[held] = theta[held]
    # At the null fit alone, a further state may have vanished by chance.
    places = [place for place in (theta, generic) if _has_value(predictor, place)]

    def changes_nothing(indices: list[int]) -> bool:
        moved = np.isin(np.arange(len(theta)), indices)
        steps = [TEST_STEP * parameters.size(place)[indices[0]] * moved for place in places]
        return all(_same_models(predictor, place, step) for place, step in zip(places, steps, strict=True))

    others = [index for index in range(len(theta)) if index != held and not parameters.weights[index]]
    idle = [index for index in others if changes_nothing([index])]
    # If the state that sets the phase convention has gone, only differences of the other phases matter.
    phases = [index for index in others if index not in idle and predictor.periods.of(index)]
    if len(phases) > 1 and changes_nothing(phases):
        idle.append(phases[0])
    return idle


def _has_value(predictor: Predictor, theta: Array) -> bool:
    return _same_models(predictor, theta, np.zeros(len(theta)))


def _same_models(predictor: Predictor, theta: Array, step: Array) -> bool:
    if predictor.parameters.outside(theta + step).any():
        step = -step
    try:
        return bool(np.allclose(predictor(theta + step).value, predictor(theta).value, ROUNDING, atol=0))
    except ModelError:
        return False


def significance(delta_chi2: float, ndf: int) -> float:
    """The two-sided Gaussian equivalent of the χ² probability: √Δχ² for one degree of freedom."""
    delta_chi2 = max(delta_chi2, 0.0)
    if ndf == 1:
        return float(delta_chi2**0.5)
    half, shape = delta_chi2 / 2, ndf / 2
    if delta_chi2 < LARGE_CHI2:
        log_p = np.log(chdtrc(ndf, delta_chi2))
    else:
        log_p = (shape - 1) * np.log(half) - half - gammaln(shape) + np.log1p((shape - 1) / half)
    return abs(float(ndtri_exp(log_p - np.log(2))))
