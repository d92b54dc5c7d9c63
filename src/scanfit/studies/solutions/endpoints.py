"""From a start of the search to the end point of a quick descent of the plain χ²."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.chi2 import Chi2
from scanfit.errors import ModelError
from scanfit.fitting.methods import EQUALLY_GOOD, Fitter
from scanfit.fitting.minimiser.descent import descend, invert, unit_diagonal
from scanfit.studies.solutions.symmetries import Symmetries

# The three stages of a descent. The first two only have to find the right valley.
AMPLITUDE_TOLERANCE, AMPLITUDE_STEPS = 0.05, 25
TOLERANCE, FIRST_STEPS, LAST_STEPS = 1e-5, 12, 50
# In the first two stages, what cannot be negative keeps this share of its size. A descent then need not
# search for the end of the model's domain, and an amplitude that fades can turn its phase and come back.
LEAST_SHARE = 1e-3
# Below this eigenvalue of the curvature with a unit diagonal, some direction is as good as flat.
LEAST_EIGENVALUE = 1e-9
# Errors are cut at this many scales: with a huge error, any two end points would count as one.
MOST_ERROR_PER_SCALE = 100


@dataclass(eq=False)
class EndPoint:
    theta: Array  # (n,)
    value: float
    errors: Array  # (n,)
    clean: bool  # converged, with every parameter determined and off its limits
    hits: int = 1  # how many starts have led here
    mirrored: bool = False  # whether its mirror images have been tried


def descend_from(
    fitter: Fitter,
    symmetries: Symmetries,
    start: Array,
    *,
    staged: bool = True,
    hopeless: float = np.inf,
) -> EndPoint | None:
    """None if a mass or width ends up not positive, or if the χ² stays above `hopeless`.

    A `staged` descent first fits the strengths and phases alone, as a random start needs.
    """
    try:
        end = _descend(fitter, symmetries, start, staged=staged, hopeless=hopeless)
    except ModelError:
        return None
    for _ in range(len(start)):
        reordered = _uncrossed(fitter, symmetries, end)
        if reordered is None:
            break
        end = reordered
    return end if symmetries.physical(end.theta) else None


def _descend(
    fitter: Fitter, symmetries: Symmetries, theta: Array, *, staged: bool, hopeless: float = np.inf
) -> EndPoint:
    cost = fitter.chi2()
    first = everything = np.arange(len(theta))
    if staged:
        theta = _fit_amplitudes(fitter, symmetries, theta)
        # A start that has missed a narrow peak would widen the spread to find it, where integrals are slow.
        first = np.flatnonzero(~symmetries.spreads)
    descent = descend(
        kept_positive(fitter.chi2(), symmetries, theta), theta, first, None, TOLERANCE, FIRST_STEPS
    )
    if descent.value > hopeless:
        raise ModelError("this start leads nowhere near the best minimum")
    descent = descend(cost, descent.theta, everything, descent.scale, TOLERANCE, LAST_STEPS)
    curvature = descent.quadratic.curvature
    errors = np.fmin(np.sqrt(invert(curvature).diagonal()), MOST_ERROR_PER_SCALE * descent.scale)
    off_limits = bool((cost.parameters.room(descent.theta) > 0).all())
    determined = bool(np.linalg.eigvalsh(unit_diagonal(curvature)[0])[0] > LEAST_EIGENVALUE)
    clean = descent.converged and off_limits and determined
    return EndPoint(symmetries.tidy(descent.theta), descent.value, errors, clean)


def _fit_amplitudes(fitter: Fitter, symmetries: Symmetries, theta: Array) -> Array:
    unconstrained = fitter.problem.parameters.weights == 0
    vary = np.flatnonzero((symmetries.amplitudes | symmetries.phases) & unconstrained)
    # Without the energy term, a wild amplitude cannot win by inflating V.
    cost = kept_positive(fitter.chi2_without_energy_term(), symmetries, theta)
    return descend(cost, theta, vary, None, AMPLITUDE_TOLERANCE, AMPLITUDE_STEPS).theta


def kept_positive(cost: Chi2, symmetries: Symmetries, start: Array) -> Chi2:
    """The cost with a limit just above 0 for each strength, width and continuum, to descend from `start`."""
    limited = copy(cost)
    limited.parameters = parameters = copy(cost.parameters)
    least = np.maximum(parameters.lower, LEAST_SHARE * np.minimum(parameters.typical, start))
    parameters.lower = np.where(symmetries.never_negative & (start > 0), least, parameters.lower)
    return limited


def _uncrossed(fitter: Fitter, symmetries: Symmetries, end: EndPoint) -> EndPoint | None:
    """The same χ² with two states back in their starting order, if the model allows that."""
    crossed = symmetries.crossed(end.theta)
    for one, other in crossed:
        for guess in _phase_conventions(symmetries, symmetries.swapped(end.theta, one, other)):
            try:
                found = _descend(fitter, symmetries, symmetries.tidy(guess), staged=True)
            except ModelError:
                continue
            better_ordered = len(symmetries.crossed(found.theta)) < len(crossed)
            if better_ordered and found.value < end.value + EQUALLY_GOOD:
                return found
    return None


def _phase_conventions(symmetries: Symmetries, theta: Array) -> Iterator[Array]:
    """Exchanging a state with the one that sets the phase convention reverses or shifts the other phases."""
    yield theta
    yield np.where(symmetries.phases, -theta, theta)
    for reference in np.flatnonzero(symmetries.phases):
        shifted = np.where(symmetries.phases, theta - theta[reference], theta)
        shifted[reference] = -theta[reference]
        yield shifted
