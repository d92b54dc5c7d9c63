"""Turns a minimum into a result, with a warning for all that a reader of it should know."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from scanfit.arrays import Array
from scanfit.errors import ModelError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import lower_minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome.advice import advise
from scanfit.fitting.outcome.budget import LinearFit, budget, pulls
from scanfit.fitting.outcome.curves import Curves
from scanfit.fitting.outcome.points import channel_results, nuisances, scan_results
from scanfit.fitting.outcome.propagation import Reported, reported
from scanfit.fitting.problem import Problem
from scanfit.results.check import Check
from scanfit.results.fit import Estimate, Result

POOR_FIT = 1e-3


def fit(fitter: Fitter, *, minos: bool = False, advice: bool = True) -> Result:
    warnings: list[str] = []
    return summarise(fitter, fitter.fit(warnings.append), warnings, minos=minos, advice=advice)


def check(problem: Problem) -> Check:
    fitter, parameters, warnings = Fitter(problem, "chi2"), problem.parameters, list(problem.warnings)
    fitter.predictor.verify(parameters.start, warnings.append)
    cost = fitter.chi2()
    linear = cost.linearised(parameters.start, np.zeros(0, dtype=np.intp), np.zeros(0))
    channels = channel_results(fitter, parameters.start, pulls(linear), warnings.append)
    estimates = {
        name: Estimate(p.value, p.constraint or np.nan, p.fixed, label=problem.labels.get(name))
        for name, p in parameters.declared.items()
    }
    chi2, sources = cost(parameters.start), problem.source_kinds
    return Check(
        problem.title, problem.units, chi2, estimates, sources, channels, tuple(dict.fromkeys(warnings))
    )


def summarise(
    fitter: Fitter, minimum: Minimum, earlier: Sequence[str], *, minos: bool = False, advice: bool = False
) -> Result:
    problem, parameters = fitter.problem, fitter.problem.parameters
    layout = problem.measurement.layout
    warnings = [*verdicts(minimum), *problem.warnings, *earlier]
    warn = warnings.append
    if fitter.method != "chi2" and not layout.used.all():
        where = layout.describe(int(np.argmin(layout.used)))
        warn(
            f"Under {fitter.method}, cross-feed comes from the models, "
            f"even where select drops a point: {where}."
        )
    quantities = reported(minimum)
    try:
        linear = minimum.cost.linearised(minimum.theta, minimum.interior, minimum.steps[minimum.interior])
        linear_fit: LinearFit | None = LinearFit(minimum, linear)
    except ModelError:
        linear = fitter.chi2().linearised(minimum.theta, minimum.interior[:0], np.zeros(0))
        linear_fit = None
    point_pulls = pulls(linear, linear_fit)
    p_value = float(chdtrc(problem.ndf, max(minimum.value, 0))) if problem.ndf > 0 else np.nan
    warnings += _goodness(problem, minimum, p_value, point_pulls)
    if linear_fit is not None and fitter.method != "chi2":
        warnings += _held_by_zero_counts(fitter, minimum, linear_fit)
    shares = {}
    if linear_fit is not None and minimum.failure is None and len(minimum.interior):
        if advice and fitter.method == "chi2" and minimum.valid:
            advise(fitter, minimum, linear, quantities, warn)
        try:
            shares = budget(layout, linear_fit, quantities, warn)
        except ModelError as error:
            warn(f"There is no error budget: {error}.")
    estimates = _estimates(problem, minimum, quantities, warn)
    if minos:
        estimates |= _with_minos(minimum, estimates, warn)
    at_prediction = fitter.method == "chi2-predicted"
    channels = channel_results(fitter, minimum.theta, point_pulls, warn, at_prediction=at_prediction)
    return Result(
        title=problem.title,
        units=problem.units,
        method=fitter.method,
        valid=minimum.valid,
        chi2=max(minimum.value, 0.0),
        ndf=problem.ndf,
        p_value=p_value,
        warnings=tuple(dict.fromkeys(warnings)),
        parameters={name: estimates[name] for name in parameters.declared},
        derived={name: estimates[name] for name in parameters.derived},
        covariance=(minimum.covariance + minimum.covariance.T) / 2,
        budget=shares,
        sources=problem.source_kinds,
        channels=channels,
        curves=Curves(minimum, {name: channel.energy for name, channel in channels.items()}),
        scans=scan_results(layout, linear.fitted),
        nuisances=nuisances(layout, linear.fitted),
        provenance=problem.provenance,
    )


def _held_by_zero_counts(fitter: Fitter, minimum: Minimum, fit: LinearFit) -> Iterator[str]:
    """No count can be expected below 0, and that wall would pass for a very small error."""
    measurement = fitter.problem.measurement
    layout = measurement.layout
    leverage = np.sum(fit.gain * fit.weighted, axis=1) / fit.linear.factor.precision()
    at_zero = measurement.expects_nothing(fitter.cell_predictor(minimum.theta).value)[layout.used]
    if leverage[at_zero].sum() > 0.3:
        where = layout.describe(np.flatnonzero(layout.used)[np.argmax(leverage * at_zero)])
        yield (
            f"The fit is at a limit: it expects no events at all in {where}, and cannot go lower. The HESSE "
            "errors are then far too small; give the signal a min, or use MINOS or a profile."
        )


def _goodness(problem: Problem, minimum: Minimum, p_value: float, point_pulls: Array) -> Iterator[str]:
    layout, worst = problem.measurement.layout, int(np.argmax(np.abs(point_pulls)))
    largest = f"{point_pulls[worst]:+.1f}, for {layout.describe(np.flatnonzero(layout.used)[worst])}"
    if p_value < POOR_FIT:
        yield (
            f"The fit is poor: χ²/ndf = {minimum.value:.1f}/{problem.ndf}, p = {p_value:.2g}. "
            "The model may not "
            f"describe the data, or this is a false minimum. The largest pull is {largest}."
        )
    elif len(point_pulls) * chdtrc(1, point_pulls[worst] ** 2) < POOR_FIT:
        yield f"One point stands out: the pull is {largest}."


def _estimates(problem: Problem, minimum: Minimum, quantities: Reported, warn: Warn) -> dict[str, Estimate]:
    errors = dict(zip(quantities.names, quantities.errors.tolist(), strict=True))
    at_limit = {problem.parameters.free[index] for index in minimum.at_limit}
    estimates = {}
    for name, value in problem.parameters.values(minimum.theta).items():
        error, label = errors.get(name, 0.0), problem.labels.get(name)
        estimates[name] = Estimate(value, error, name not in errors, name in at_limit, label=label)
        if minimum.valid and not np.isfinite([value, error]).all():
            warn(f"derived.{name} has no finite value or error at the best fit.")
    return estimates


def _with_minos(minimum: Minimum, estimates: dict[str, Estimate], warn: Warn) -> dict[str, Estimate]:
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
