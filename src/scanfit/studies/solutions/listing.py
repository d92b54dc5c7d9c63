"""Every solution of an interference fit, each listed once."""

from dataclasses import replace

from scanfit.arrays import Array
from scanfit.errors import FitError, InputError
from scanfit.fitting.methods import EQUALLY_GOOD, Fitter
from scanfit.fitting.outcome.summary import summarise
from scanfit.parallel import Executor, Progress, Serial
from scanfit.results.fit import Result
from scanfit.results.studies import Solutions
from scanfit.studies.solutions.minima import Fit, candidates_of, fit_afresh, fit_end_points
from scanfit.studies.solutions.search import Search
from scanfit.studies.solutions.symmetries import Symmetries

# So many local minima are listed after the best solutions.
MOST_WORSE = 8
# So many are still fitted after an interruption: all the solutions of four amplitudes.
MOST_IN_HASTE = 8


def solutions(
    fitter: Fitter, starts: int | None, seed: int, executor: Executor, progress: Progress
) -> Solutions:
    _check_options(fitter, starts, seed)
    fitter.predictor.verify(fitter.problem.parameters.start, lambda _: None)
    symmetries = Symmetries(fitter.predictor, fitter.problem.models.values())
    search = Search(fitter, symmetries, executor, progress)
    fits: list[Fit] = []
    try:
        search.run(starts, seed)
        candidates = candidates_of(search)
        for fit in fit_end_points(fitter, symmetries, candidates, executor, progress, with_results=True):
            fits.append(fit)
        if not fits:
            raise FitError(f"none of {search.tried} starts led to a minimum with positive masses and widths")
        found = _listing(fitter, symmetries, fits, search.tried)
    except KeyboardInterrupt:
        # The workers are still busy with their last tasks, so this process does the rest.
        fits += _fit_in_haste(fitter, symmetries, search, progress)
        if not fits:
            raise
        found = _listing(fitter, symmetries, fits, search.tried)
        warning = f"Interrupted after {search.tried} starts: these are the best solutions found so far."
        return replace(found, warnings=(*found.warnings, warning), interrupted=True)
    if search.complete:
        return found
    warning = f"The search had not settled after {search.tried} starts; more starts may find other solutions."
    return replace(found, warnings=(*found.warnings, warning))


def _listing(fitter: Fitter, symmetries: Symmetries, fits: list[Fit], tried: int) -> Solutions:
    fits = sorted(fits, key=lambda fit: fit.value)
    # A fit that is not valid is no solution; it is listed only if there is nothing else.
    listed = _distinct([fit for fit in fits if fit.valid], symmetries) or fits[:1]
    best_count = sum(fit.value < listed[0].value + EQUALLY_GOOD for fit in listed)
    results = tuple(
        fit.result or _result_from(fitter, fit.start) for fit in listed[: best_count + MOST_WORSE]
    )
    warnings = list(results[0].warnings)
    if (lowest := fits[0]).value < results[0].chi2 - EQUALLY_GOOD:
        warnings.append(
            f"A lower χ² of {lowest.value:.2f} was reached, but it is not listed. {lowest.verdict}"
        )
    return Solutions(results, best_count, tried, tuple(warnings))


def _result_from(fitter: Fitter, start: Array) -> Result:
    warnings: list[str] = []
    return summarise(*fit_afresh(fitter, start, warnings.append), warnings)


def _fit_in_haste(fitter: Fitter, symmetries: Symmetries, search: Search, progress: Progress) -> list[Fit]:
    """Only the best clean end points, which are quick to fit."""
    leading = search.leading()
    candidates = [end for end in leading if end.clean][:MOST_IN_HASTE] or leading[:1]
    return list(fit_end_points(fitter, symmetries, candidates, Serial(), progress, with_results=True))


def _check_options(fitter: Fitter, starts: int | None, seed: int) -> None:
    if starts is not None and starts < 1:
        raise InputError(f"the number of starts must be 1 or more, not {starts}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not fitter.problem.parameters.free:
        raise InputError("parameters: none is free, so there is nothing to search")


def _distinct(fits: list[Fit], symmetries: Symmetries) -> list[Fit]:
    """Of fits in rising order of χ², the first of each solution."""
    distinct: list[Fit] = []
    for fit in fits:
        rivals = (old for old in distinct if fit.value - old.value < EQUALLY_GOOD)
        if not any(symmetries.same(old.theta, fit.theta, fit.errors) for old in rivals):
            distinct.append(fit)
    return distinct
