"""Descends the plain χ² from seeded random starts, and collects the distinct end points."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.descent import descend, invert, unit_diagonal
from scanfit.parallel import Executor, Progress
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.solutions.starts import random_start
from scanfit.studies.solutions.symmetries import Symmetries

EQUALLY_GOOD = 0.1
STARTS_A_ROUND = 48
STARTS_A_TASK = 6
LEAST_ROUNDS, MOST_ROUNDS = 3, 20
# The search ends once each best solution was reached this often: a further one would hardly have hidden.
ENOUGH_HITS = 3
# More best solutions than this are a flat valley, not interference.
MOST_BEST = 64
MOST_UNCLEAN = 12


@dataclass(eq=False)
class Found:
    theta: Array
    value: float
    errors: Array
    clean: bool  # converged, with every parameter determined and off its limits
    hits: int = 1
    mirrored: bool = False


def search(
    fitter: Fitter,
    symmetries: Symmetries,
    starts: int | None,
    seed: int,
    executor: Executor,
    progress: Progress,
) -> tuple[list[Found], int, bool]:
    parameters, random = fitter.problem.parameters, np.random.default_rng(seed)
    found = _descend_from(fitter, symmetries, [parameters.start], staged=False)
    tried, quiet_rounds, complete = 1, 0, False
    total = starts or 1 + MOST_ROUNDS * STARTS_A_ROUND
    while tried < total and not (complete and starts is None):
        before = leading(found)
        centres = [it.theta for it in before] or [parameters.start]
        count = min(STARTS_A_ROUND, total - tried)
        points = [
            random_start(fitter.predictor, symmetries, centres[n % len(centres)], random)
            for n in range(count)
        ]
        tasks = [points[at : at + STARTS_A_TASK] for at in range(0, len(points), STARTS_A_TASK)]
        hopeless = 10 * (before[0].value + 100) if before else np.inf
        outcomes = {}
        for index, outcome in executor.map(
            partial(_descend_from, fitter, symmetries, hopeless=hopeless), tasks
        ):
            outcomes[index] = outcome
            tried += len(tasks[index])
            progress("Starts", tried, starts or max(1 + LEAST_ROUNDS * STARTS_A_ROUND, tried + 1))
        for index in sorted(outcomes):
            for minimum in outcomes[index]:
                _record(found, minimum, symmetries)
        while unmirrored := [it for it in leading(found) if not it.mirrored]:
            unmirrored[0].mirrored = True
            images = [symmetries.tidy(image) for image in mirror_images(fitter.problem, unmirrored[0].theta)]
            for minimum in _descend_from(fitter, symmetries, images, staged=False):
                minimum.mirrored = len(leading(found)) > MOST_BEST
                _record(found, minimum, symmetries)
        quiet_rounds = quiet_rounds + 1 if set(leading(found)) <= set(before) else 0
        enough = all(it.hits >= ENOUGH_HITS for it in leading(found))
        if len(leading(found)) > MOST_BEST:
            break
        complete = quiet_rounds >= LEAST_ROUNDS - 1 and tried > LEAST_ROUNDS * STARTS_A_ROUND and enough
    progress("Starts", tried, tried)
    return found, tried, complete


def leading(found: list[Found], least_hits: int = 2) -> list[Found]:
    """The best clean minima, and the other end points that are as low and were reached repeatedly.

    Those may be minima where two solutions merge, or runaways, such as a state that narrows onto one point.
    """
    ceiling = min((it.value for it in found if it.clean), default=np.inf) + EQUALLY_GOOD
    low = [it for it in found if it.value < ceiling]
    unclean = [it for it in low if not it.clean and it.hits >= least_hits]
    unclean = [it for it in unclean if it.value < unclean[0].value + 10][:MOST_UNCLEAN]
    return [it for it in low if it.clean or it in unclean] or found[:1]


def _descend_from(
    fitter: Fitter,
    symmetries: Symmetries,
    starts: list[Array],
    *,
    staged: bool = True,
    hopeless: float = np.inf,
) -> list[Found]:
    found = []
    for start in starts:
        try:
            minimum = _descend(fitter, symmetries, start, staged, hopeless)
            for _ in range(len(start)):
                minimum, before = _uncrossed(fitter, symmetries, minimum), minimum
                if minimum is before:
                    break
        except ModelError:
            continue
        if symmetries.physical(minimum.theta):
            found.append(minimum)
    return found


def _descend(
    fitter: Fitter, symmetries: Symmetries, theta: Array, staged: bool, hopeless: float = np.inf
) -> Found:
    cost, everything = fitter.chi2(), np.arange(len(theta))
    if staged:
        # Without the energy term, a wild amplitude cannot win by inflating V.
        inner = np.flatnonzero((symmetries.amplitudes | symmetries.phases) & (cost.parameters.weights == 0))
        theta = descend(fitter.chi2_without_energy_term(), theta, inner, tolerance=0.05, most_steps=25).theta
    # A start that has missed a narrow peak would widen the spread to find it, where integrals are slow.
    first = np.flatnonzero(~symmetries.spreads) if staged else everything
    descent = descend(cost, theta, first, tolerance=1e-5, most_steps=12)
    if descent.value > hopeless:
        raise ModelError("this start leads nowhere near the best minimum")
    descent = descend(cost, descent.theta, everything, descent.scale, tolerance=1e-5, most_steps=50)
    errors = np.sqrt(invert(descent.quadratic.curvature).diagonal())
    inside = cost.parameters.room(descent.theta) > 0
    determined = np.linalg.eigvalsh(unit_diagonal(descent.quadratic.curvature)[0])[0] > 1e-9
    clean = descent.converged and bool(inside.all() and determined)
    return Found(symmetries.tidy(descent.theta), descent.value, np.fmin(errors, 100 * descent.scale), clean)


def _uncrossed(fitter: Fitter, symmetries: Symmetries, minimum: Found) -> Found:
    """The same χ² with two states back in their starting order, if the model allows that."""
    crossed = symmetries.crossed(minimum.theta)
    for a, b in crossed:
        swapped = symmetries.swapped(minimum.theta, a, b)
        # Exchanging a state with the one that sets the phase convention shifts or reverses the other phases.
        guesses = [swapped, np.where(symmetries.phases, -swapped, swapped)]
        guesses += [
            swapped - symmetries.phases * swapped[p] * (1 + (np.arange(len(swapped)) == p))
            for p in np.flatnonzero(symmetries.phases)
        ]
        for guess in guesses:
            try:
                other = _descend(fitter, symmetries, symmetries.tidy(guess), True)
            except ModelError:
                continue
            better_ordered = len(symmetries.crossed(other.theta)) < len(crossed)
            if better_ordered and other.value < minimum.value + EQUALLY_GOOD:
                return other
    return minimum


def _record(found: list[Found], new: Found, symmetries: Symmetries) -> None:
    def rank(it: Found) -> tuple[int, float]:
        return symmetries.flipped_signs(it.theta), it.value

    for old in found:
        # A descent ends less exactly than a fit, hence the wider errors.
        errors = 3 * np.fmin(old.errors, new.errors)
        if abs(old.value - new.value) < EQUALLY_GOOD and symmetries.same(old.theta, new.theta, errors):
            old.hits, old.clean = old.hits + 1, old.clean or new.clean
            if rank(new) < rank(old):
                old.theta, old.value = new.theta, new.value
            break
    else:
        found.append(new)
    found.sort(key=lambda it: it.value)
