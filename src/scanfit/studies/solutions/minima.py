"""The end points of a search, fitted in full by the chosen method."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.studies.solutions.endpoints import EndPoint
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
    minimum: Minimum
    warnings: list[str]


def fit_end_points(fitter: Fitter, symmetries: Symmetries, search: Search) -> list[Fit]:
    """The fits from the most promising end points, lowest first. Some may be equal, or not valid."""
    best = search.leading(least_hits=1)[:MOST_BEST]
    near = max((end.value for end in best), default=0) + NEAR_THE_BEST
    # An unclean end point far above the best is mostly a descent that got lost.
    worse = [end for end in search.found if end.clean or (end.hits > 1 and end.value < near)]
    candidates = best + [end for end in worse if end not in best][:MOST_WORSE_CANDIDATES]
    fits: list[Fit] = []
    for candidate in candidates:
        fit = fit_from(fitter, symmetries, candidate.theta)
        if fit is None:
            continue
        fits.append(fit)
        if fitter.method != "chi2" and candidate.value <= near and fit.minimum.valid:
            others = [end for end in candidates if end.clean and end is not candidate]
            for twin in _twins(fitter, symmetries, candidate, fit.minimum):
                if _is_new(symmetries, twin, others, fits):
                    fits += filter(None, [fit_from(fitter, symmetries, twin)])
    return sorted(fits, key=lambda fit: fit.minimum.value)


def fit_from(fitter: Fitter, symmetries: Symmetries, start: Array) -> Fit | None:
    """None if the model has no value at the start, or if a mass or width ends up not positive."""
    warnings: list[str] = []
    try:
        minimum = fitter.fit(warnings.append, start)
        tidied = symmetries.tidy(minimum.theta)
        if not np.allclose(tidied, minimum.theta, rtol=1e-9, atol=0):
            minimum = fitter.fit(warnings.append, tidied)
    except ModelError:
        return None
    return Fit(minimum, warnings) if symmetries.physical(minimum.theta) else None


def _twins(fitter: Fitter, symmetries: Symmetries, candidate: EndPoint, minimum: Minimum) -> list[Array]:
    """Two solutions that merge in the plain χ² may stand apart under another method, one on each side."""
    images = mirror_images(fitter.problem, minimum.theta)
    if not candidate.clean:
        images.append(candidate.theta + symmetries.wrap(candidate.theta - minimum.theta))
    return [symmetries.tidy(image) for image in images]


def _is_new(symmetries: Symmetries, theta: Array, ends: list[EndPoint], fits: list[Fit]) -> bool:
    known = [(end.theta, METHODS_DIFFER * end.errors) for end in ends]
    known += [(fit.minimum.theta, fit.minimum.errors) for fit in fits if fit.minimum.valid]
    return not any(symmetries.same(other, theta, errors) for other, errors in known)
