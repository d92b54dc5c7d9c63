"""The end points of a search, fitted in full by the chosen method."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import FitError, ModelError, Warn
from scanfit.fitting.methods import EQUALLY_GOOD, Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome.summary import summarise
from scanfit.parallel import Executor, Progress, in_order
from scanfit.results.fit import Result
from scanfit.studies.solutions.endpoints import EndPoint
from scanfit.studies.solutions.fitters import gridded_fitter
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.solutions.search import MOST_BEST, Search
from scanfit.studies.solutions.symmetries import Symmetries

# So many worse end points are fitted too. About half of them usually turn out to be valid and distinct.
MOST_WORSE_CANDIDATES = 16
# Within this of the best plain χ², another method may rank the minima differently.
NEAR_THE_BEST = 10
# Another method moves a minimum, so its end point is recognised within errors that are this much wider.
METHODS_DIFFER = 10


@dataclass(frozen=True, eq=False)
class Fit:
    """Where a full fit ended. It holds plain data only, so that a checkpoint can keep it."""

    start: Array  # (n,): `fit_afresh` from here gives the whole minimum again
    theta: Array  # (n,)
    value: float
    errors: Array  # (n,)
    valid: bool
    has_failed: bool  # whether the minimisation itself cannot be trusted
    verdict: str  # why it is not valid
    result: Result | None  # of a valid fit, if it was asked for


def all_minima(
    fitter: Fitter, executor: Executor, progress: Progress, *, also_from: Sequence[Array] = (), seed: int = 0
) -> list[Fit]:
    """Search for all solutions, and fit each by the fitter's method.

    Parameters
    ----------
    fitter, executor, progress
        What to fit, where to run the starts, and whom to tell.
    also_from : sequence of arrays, each of shape (n,)
        Further θ to start from, besides the analysis' starting values and the random ones.
    seed : int
        Of the random starts.

    Returns
    -------
    list of Fit
        Lowest first, with positive masses and widths. Some may be equal, or not valid.
    """
    fitter.predictor.verify(fitter.problem.parameters.start, lambda _: None)
    symmetries = Symmetries(fitter.predictor, fitter.problem.models.values())
    search = Search(fitter, symmetries, executor, progress)
    search.run(None, seed, also_from)
    fits = fit_end_points(fitter, symmetries, candidates_of(search), executor, progress)
    return sorted(fits, key=lambda fit: fit.value)


def best_minimum(
    fitter: Fitter, executor: Executor, progress: Progress, *, also_from: Sequence[Array] = ()
) -> Fit:
    """The lowest of `all_minima`. Of equally good ones a valid one is preferred, but check `valid`."""
    fits = all_minima(fitter, executor, progress, also_from=also_from)
    if not fits:
        raise FitError("no start led to a minimum with positive masses and widths")
    equally_good = (fit for fit in fits if fit.value < fits[0].value + EQUALLY_GOOD)
    return next((fit for fit in equally_good if fit.valid), fits[0])


def candidates_of(search: Search) -> list[EndPoint]:
    """The end points that are worth a full fit: the best ones, and then some worse ones."""
    best = search.leading(least_hits=1)[:MOST_BEST]
    near = max((end.value for end in best), default=0) + NEAR_THE_BEST
    # An unclean end point far above the best is mostly a descent that got lost.
    worse = [end for end in search.found if end.clean or (end.hits > 1 and end.value < near)]
    return best + [end for end in worse if end not in best][:MOST_WORSE_CANDIDATES]


def fit_end_points(
    fitter: Fitter,
    symmetries: Symmetries,
    candidates: list[EndPoint],
    executor: Executor,
    progress: Progress,
    *,
    with_results: bool = False,
) -> Iterator[Fit]:
    """The fits in the order of the candidates, and then their twins. Each comes as early as it can."""
    work = partial(fit_from, fitter, symmetries, with_result=with_results)
    finished: dict[int, Fit | None] = {}
    following = 0
    with closing(executor.map(work, [end.theta for end in candidates])) as outcomes:
        for number, outcome in outcomes:
            finished[number] = outcome
            while following in finished:
                yield from filter(None, [finished[following]])
                following += 1
            progress("Fits of the minima", len(finished), len(candidates))
    lowest_clean = min((end.value for end in candidates if end.clean), default=np.inf)
    fits = list(filter(None, finished.values()))
    for number, candidate in enumerate(candidates):
        fit = finished[number]
        if fit is None or not fit.valid or candidate.value > lowest_clean + NEAR_THE_BEST:
            continue
        others = [end for end in candidates if end.clean and end is not candidate]
        for start in _twins(fitter, symmetries, candidate, fit):
            if _is_new(symmetries, start, others, fits) and (twin := in_order(executor, work, [start])[0]):
                fits.append(twin)
                yield twin


def fit_afresh(fitter: Fitter, start: Array, warn: Warn = lambda _: None) -> tuple[Fitter, Minimum]:
    """A fit with a fitter of its own. A fit refines its fitter, and no other fit may depend on that."""
    own = gridded_fitter(fitter.problem, fitter.method)
    return own, own.fit(warn, start)


def fit_from(
    fitter: Fitter, symmetries: Symmetries, start: Array, *, with_result: bool = False
) -> Fit | None:
    """None if the model has no value at the start, or if a mass or width ends up not positive."""
    warnings: list[str] = []
    try:
        own, minimum = fit_afresh(fitter, start, warnings.append)
        tidied = symmetries.tidy(minimum.theta)
        if not np.allclose(tidied, minimum.theta, rtol=1e-9, atol=0):
            start, warnings = tidied, []
            own, minimum = fit_afresh(fitter, start, warnings.append)
    except ModelError:
        return None
    if not symmetries.physical(minimum.theta):
        return None
    has_failed, verdict = minimum.failure is not None, next(verdicts(minimum), "")
    result = summarise(own, minimum, warnings) if with_result and minimum.valid else None
    return Fit(
        start, minimum.theta, minimum.value, minimum.errors, minimum.valid, has_failed, verdict, result
    )


def _twins(fitter: Fitter, symmetries: Symmetries, candidate: EndPoint, fit: Fit) -> list[Array]:
    """Two solutions that merge in the plain χ² may stand apart under another method, one on each side."""
    if fitter.method == "chi2":
        return []
    images = mirror_images(fitter.problem, fit.theta)
    if not candidate.clean:
        images.append(candidate.theta + symmetries.wrap(candidate.theta - fit.theta))
    return [symmetries.tidy(image) for image in images]


def _is_new(symmetries: Symmetries, theta: Array, ends: list[EndPoint], fits: list[Fit]) -> bool:
    known = [(end.theta, METHODS_DIFFER * end.errors) for end in ends]
    known += [(fit.theta, fit.errors) for fit in fits if fit.valid]
    return not any(symmetries.same(other, theta, errors) for other, errors in known)
