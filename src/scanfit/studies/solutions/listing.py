"""Every solution of an interference fit: the search's end points, fitted by the chosen method and merged."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import FitError, InputError, ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome.summary import summarise
from scanfit.parallel import Executor, Progress
from scanfit.results.studies import Solutions
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.solutions.search import EQUALLY_GOOD, MOST_BEST, Found, leading, search
from scanfit.studies.solutions.symmetries import Symmetries

MOST_WORSE = 8
# Within this of the best plain χ², another method may rank the minima differently.
NEAR_THE_BEST = 10


@dataclass(frozen=True, eq=False)
class _Fit:
    minimum: Minimum
    warnings: list[str]


def solutions(
    fitter: Fitter, starts: int | None, seed: int, executor: Executor, progress: Progress
) -> Solutions:
    if starts is not None and starts < 1:
        raise InputError(f"the number of starts must be 1 or more, not {starts}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not fitter.problem.parameters.free:
        raise InputError("parameters: none is free, so there is nothing to search")
    fitter.predictor.verify(fitter.problem.parameters.start, lambda _: None)
    symmetries = Symmetries(fitter.predictor, fitter.problem.models.values())
    found, tried, complete = search(fitter, symmetries, starts, seed, executor, progress)
    fits = sorted(_fit_all(fitter, symmetries, found), key=lambda it: it.minimum.value)
    if not fits:
        raise FitError(f"none of {tried} starts led to a minimum with positive masses and widths")
    # A fit that is not valid is no solution; it is listed only if there is nothing else.
    listed = _distinct([it for it in fits if it.minimum.valid], symmetries) or fits[:1]
    best = sum(it.minimum.value < listed[0].minimum.value + EQUALLY_GOOD for it in listed)
    results = tuple(summarise(fitter, it.minimum, it.warnings) for it in listed[: best + MOST_WORSE])
    warnings = list(results[0].warnings)
    if (lowest := fits[0].minimum).value < results[0].chi2 - EQUALLY_GOOD:
        reason = next(verdicts(lowest))
        warnings.append(f"A lower χ² of {lowest.value:.2f} was reached, but it is not listed. {reason}")
    if not complete:
        warnings.append(
            f"The search had not settled after {tried} starts; more starts may find other solutions."
        )
    return Solutions(results, best, tried, tuple(warnings))


def _fit_all(fitter: Fitter, symmetries: Symmetries, found: list[Found]) -> list[_Fit]:
    candidates = leading(found, least_hits=1)[:MOST_BEST]
    near = max((it.value for it in candidates), default=0) + NEAR_THE_BEST
    # An unclean end point far above the best is mostly a descent that got lost.
    worse = [it for it in found if it not in candidates and (it.clean or (it.hits > 1 and it.value < near))]
    candidates += worse[: 2 * MOST_WORSE]
    fits: list[_Fit] = []
    for candidate in candidates:
        fit = _fit_from(fitter, symmetries, candidate.theta)
        if fit is None:
            continue
        fits.append(fit)
        if fitter.method == "chi2" or candidate.value > near or not fit.minimum.valid:
            continue
        # Two solutions that merge in the plain χ² may stand apart here, one on each side of it.
        images = mirror_images(fitter.problem, fit.minimum.theta)
        if not candidate.clean:
            images.append(candidate.theta + symmetries.wrap(candidate.theta - fit.minimum.theta))
        for image in map(symmetries.tidy, images):
            known = [(it.theta, 10 * it.errors) for it in candidates if it.clean and it is not candidate]
            known += [(it.minimum.theta, it.minimum.errors) for it in fits if it.minimum.valid]
            if not any(symmetries.same(theta, image, errors) for theta, errors in known):
                fits += filter(None, [_fit_from(fitter, symmetries, image)])
    return fits


def _fit_from(fitter: Fitter, symmetries: Symmetries, start: Array) -> _Fit | None:
    warnings: list[str] = []
    try:
        minimum = fitter.fit(warnings.append, start)
        if not np.allclose(tidied := symmetries.tidy(minimum.theta), minimum.theta, rtol=1e-9, atol=0):
            minimum = fitter.fit(warnings.append, tidied)
    except ModelError:
        return None
    return _Fit(minimum, warnings) if symmetries.physical(minimum.theta) else None


def _distinct(fits: list[_Fit], symmetries: Symmetries) -> list[_Fit]:
    distinct: list[_Fit] = []
    for fit in fits:
        new = fit.minimum
        rivals = (it.minimum for it in distinct if new.value - it.minimum.value < EQUALLY_GOOD)
        if not any(symmetries.same(old.theta, new.theta, new.errors) for old in rivals):
            distinct.append(fit)
    return distinct
