"""Turns a minimum into a result, with a warning for all that a reader of it should know."""

from collections.abc import Sequence

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Linearised
from scanfit.errors import ModelError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome import goodness
from scanfit.fitting.outcome.advice import advise
from scanfit.fitting.outcome.budget import Budget, budget
from scanfit.fitting.outcome.corrections import with_correction_error
from scanfit.fitting.outcome.curves import born_shapes, curves
from scanfit.fitting.outcome.estimates import estimates_of, with_minos
from scanfit.fitting.outcome.linear_fit import LinearFit
from scanfit.fitting.outcome.points import channel_results, nuisances, scan_results
from scanfit.fitting.outcome.propagation import Reported, reported
from scanfit.fitting.outcome.pulls import pulls_after, pulls_at_start
from scanfit.fitting.outcome.radiation import efficiency_curves, sample_doubts
from scanfit.fitting.outcome.yields import spectra
from scanfit.fitting.problem import Problem
from scanfit.results.check import Check
from scanfit.results.fit import Estimate, Result


def fit(fitter: Fitter, *, minos: bool = False, advice: bool = True) -> Result:
    warnings: list[str] = []
    return summarise(fitter, fitter.fit(warnings.append), warnings, minos=minos, advice=advice)


def check(problem: Problem) -> Check:
    """The data and the models at the starting values."""
    fitter, start, warnings = Fitter(problem, "chi2"), problem.parameters.start, list(problem.warnings)
    fitter.predictor.verify(start, warnings.append)
    fitter = fitter.quoted_at(start)
    warnings += sample_doubts(fitter, start)
    linear = _chi2_without_derivatives(fitter, start)
    channels = channel_results(fitter, start, pulls_at_start(linear), linear.cost_shares, warnings.append)
    return Check(
        title=problem.title,
        units=problem.units,
        chi2=fitter.chi2()(start),
        parameters={
            name: Estimate(p.value, p.constraint or np.nan, p.fixed, label=problem.labels.get(name))
            for name, p in problem.parameters.declared.items()
        },
        sources=problem.source_kinds,
        channels=channels,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def summarise(
    fitter: Fitter, minimum: Minimum, earlier: Sequence[str], *, minos: bool = False, advice: bool = False
) -> Result:
    """`earlier` are the warnings of the minimisation."""
    as_fitted, fitter = fitter, fitter.quoted_at(minimum.theta)
    problem, parameters, layout = fitter.problem, fitter.problem.parameters, fitter.problem.measurement.layout
    warnings = [*verdicts(minimum), *problem.warnings, *earlier, *_crossfeed_from_models(fitter)]
    warnings += sample_doubts(fitter, minimum.theta)
    warn = warnings.append
    quantities, linear_fit = reported(minimum), _linear_fit(minimum)
    if linear_fit is None:
        linear = _chi2_without_derivatives(fitter, minimum.theta)
        pulls = np.full(len(linear.residual), np.nan)
    else:
        linear, pulls = linear_fit.linear, pulls_after(linear_fit)
    warnings += goodness.doubts(problem, minimum.value, pulls)
    shares = Budget() if linear_fit is None else _examine(as_fitted, linear_fit, quantities, advice, warn)
    estimates = estimates_of(problem, minimum, quantities, warn)
    if minos:
        estimates |= with_minos(minimum, estimates, warn)
    channels = channel_results(fitter, minimum.theta, pulls, linear.cost_shares, warn)
    channels = {name: with_correction_error(it, name, fitter, minimum) for name, it in channels.items()}
    energies = {name: channel.energy for name, channel in channels.items()}
    return Result(
        title=problem.title,
        units=problem.units,
        method=fitter.method,
        valid=minimum.valid,
        chi2=max(minimum.value, 0.0),
        ndf=problem.ndf,
        p_value=goodness.p_value(minimum.value, problem.ndf),
        warnings=tuple(dict.fromkeys(warnings)),
        parameters={name: estimates[name] for name in parameters.declared},
        derived={name: estimates[name] for name in parameters.derived},
        covariance=(minimum.covariance + minimum.covariance.T) / 2,
        budget=shares.shares,
        sources=problem.source_kinds,
        channels=channels,
        curves=curves(minimum, energies),
        scans=scan_results(layout, linear.fitted),
        nuisances=nuisances(layout, linear.fitted),
        provenance=problem.provenance,
        approximate_budgets=shares.approximate,
        spectra=spectra(problem),
        efficiency_curves=efficiency_curves(fitter, minimum.theta),
        born_shapes=born_shapes(minimum, energies),
    )


def _chi2_without_derivatives(fitter: Fitter, theta: Array) -> Linearised:
    return fitter.chi2().linearised(theta, np.zeros(0, dtype=np.intp), np.zeros(0))


def _linear_fit(minimum: Minimum) -> LinearFit | None:
    try:
        return LinearFit(minimum)
    except ModelError:
        return None


def _crossfeed_from_models(fitter: Fitter) -> list[str]:
    layout = fitter.problem.measurement.layout
    if fitter.method == "chi2" or layout.used.all():
        return []
    where = layout.describe(int(np.argmin(layout.used)))
    return [
        f"Under {fitter.method}, cross-feed comes from the models, even where select drops a point: {where}."
    ]


def _examine(fitter: Fitter, fit: LinearFit, quantities: Reported, advice: bool, warn: Warn) -> Budget:
    """The budget, and the warnings that need the fit's derivatives."""
    minimum = fit.minimum
    if fitter.method != "chi2":
        for warning in goodness.held_by_zero_counts(fitter, fit):
            warn(warning)
    if minimum.failure is not None or minimum.axes is None or not len(minimum.interior):
        return Budget()
    if advice and minimum.valid:
        advise(fitter, fit, quantities, warn)
    try:
        found = budget(fitter.problem.measurement.layout, fit, quantities)
    except ModelError as error:
        warn(f"There is no error budget: {error}.")
        return Budget()
    if found.approximate:
        warn(
            f"The error budget of {', '.join(found.approximate)} is approximate: the fit is not linear "
            "enough there, as where two solutions merge. Look at the MINOS errors or a profile."
        )
    return found
