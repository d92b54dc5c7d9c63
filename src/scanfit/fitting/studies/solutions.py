"""Finds every minimum of an interference fit, from seeded random starts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import FitError, InputError, ModelError
from scanfit.fitting.descent import descend, invert
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimum import Minimum
from scanfit.fitting.studies.mirrors import mirror_images
from scanfit.fitting.studies.starts import random_start
from scanfit.fitting.studies.symmetries import Symmetries
from scanfit.fitting.summary import summarise
from scanfit.parallel import Executor, Progress
from scanfit.results.studies import Solutions

EQUALLY_GOOD = 0.1
STARTS_A_ROUND = 48
STARTS_A_TASK = 6
LEAST_ROUNDS, MOST_ROUNDS = 3, 20
# The search ends once each best solution was reached this often: a further one would hardly have hidden.
ENOUGH_HITS = 3
# More best solutions than this are a flat valley, not interference.
MOST_BEST = 64
MOST_WORSE = 8


@dataclass(eq=False)
class _Found:
    theta: Array
    value: float
    errors: Array
    clean: bool  # converged, with no parameter on a limit
    hits: int = 1
    mirrored: bool = False


def solutions(
    fitter: Fitter, starts: int | None, seed: int, executor: Executor, progress: Progress
) -> Solutions:
    if starts is not None and starts < 1:
        raise InputError(f"the number of starts must be 1 or more, not {starts}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not fitter.problem.parameters.free:
        raise InputError("parameters: none is free, so there is nothing to search")
    fitter.points.verify(fitter.problem.parameters.start, lambda _: None)
    symmetries = Symmetries(fitter.points, fitter.problem.models.values())
    found, tried, complete = _search(fitter, symmetries, starts, seed, executor, progress)
    finals = _finish(fitter, symmetries, found)
    if not finals:
        raise FitError(f"none of {tried} starts led to a minimum with positive masses and widths")
    results = tuple(summarise(fitter, minimum, warnings) for minimum, warnings in finals)
    warnings = list(fitter.problem.warnings)
    if not complete:
        warnings.append(
            f"A best solution was reached by only a few of {tried} starts; more starts may find others."
        )
    warnings += [text for result in results[:1] for text in result.warnings if text not in warnings]
    best = sum(result.chi2 < results[0].chi2 + EQUALLY_GOOD for result in results)
    return Solutions(results, best, tried, tuple(warnings))


def _search(
    fitter: Fitter,
    symmetries: Symmetries,
    starts: int | None,
    seed: int,
    executor: Executor,
    progress: Progress,
) -> tuple[list[_Found], int, bool]:
    parameters, random = fitter.problem.parameters, np.random.default_rng(seed)
    found = _descend_from(fitter, symmetries, [parameters.start], staged=False)
    tried, quiet_rounds, complete = 1, 0, False
    total = starts or 1 + MOST_ROUNDS * STARTS_A_ROUND
    while tried < total and not (complete and starts is None):
        before = _best(found)
        centres = [it.theta for it in before] or [parameters.start]
        count = min(STARTS_A_ROUND, total - tried)
        points = [
            random_start(fitter.points, symmetries, centres[n % len(centres)], random) for n in range(count)
        ]
        tasks = [points[at : at + STARTS_A_TASK] for at in range(0, len(points), STARTS_A_TASK)]
        outcomes = {}
        for index, outcome in executor.map(partial(_descend_from, fitter, symmetries), tasks):
            outcomes[index] = outcome
            tried += len(tasks[index])
            progress("Starts", tried, starts or max(1 + LEAST_ROUNDS * STARTS_A_ROUND, tried + 1))
        for index in sorted(outcomes):
            for minimum in outcomes[index]:
                _record(found, minimum, symmetries)
        while unmirrored := [it for it in _best(found) if not it.mirrored]:
            unmirrored[0].mirrored = True
            images = [symmetries.tidy(image) for image in mirror_images(fitter.problem, unmirrored[0].theta)]
            for minimum in _descend_from(fitter, symmetries, images, staged=False):
                minimum.mirrored = len(_best(found)) > MOST_BEST
                _record(found, minimum, symmetries)
        quiet_rounds = quiet_rounds + 1 if set(_best(found)) <= set(before) else 0
        enough = all(it.hits >= ENOUGH_HITS for it in _best(found))
        if len(_best(found)) > MOST_BEST:
            break
        complete = quiet_rounds >= LEAST_ROUNDS - 1 and tried > LEAST_ROUNDS * STARTS_A_ROUND and enough
    progress("Starts", tried, tried)
    return found, tried, complete


def _best(found: list[_Found]) -> list[_Found]:
    return [it for it in found if it.value < found[0].value + EQUALLY_GOOD]


def _descend_from(
    fitter: Fitter, symmetries: Symmetries, starts: list[Array], *, staged: bool = True
) -> list[_Found]:
    found = []
    for start in starts:
        try:
            minimum = _descend(fitter, symmetries, start, staged)
            for _ in range(len(start)):
                minimum, before = _uncrossed(fitter, symmetries, minimum), minimum
                if minimum is before:
                    break
        except ModelError:
            continue
        if symmetries.physical(minimum.theta):
            found.append(minimum)
    return found


def _descend(fitter: Fitter, symmetries: Symmetries, theta: Array, staged: bool) -> _Found:
    cost, everything = fitter.chi2(), np.arange(len(theta))
    if staged:
        # Without the energy term, a wild amplitude cannot win by inflating V.
        inner = np.flatnonzero((symmetries.amplitudes | symmetries.phases) & (cost.parameters.weights == 0))
        theta = descend(fitter.chi2_without_energy_term(), theta, inner, tolerance=0.05, most_steps=25).theta
    descent = descend(cost, theta, everything, tolerance=1e-5, most_steps=60)
    errors = np.sqrt(invert(descent.quadratic.curvature).diagonal())
    inside = (descent.theta > cost.parameters.lower) & (descent.theta < cost.parameters.upper)
    clean = descent.converged and bool(inside.all())
    return _Found(symmetries.tidy(descent.theta), descent.value, np.fmin(errors, 100 * descent.scale), clean)


def _uncrossed(fitter: Fitter, symmetries: Symmetries, minimum: _Found) -> _Found:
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
            if other.value < minimum.value + EQUALLY_GOOD and len(symmetries.crossed(other.theta)) < len(
                crossed
            ):
                return other
    return minimum


def _record(found: list[_Found], new: _Found, symmetries: Symmetries) -> None:
    for old in found:
        if abs(old.value - new.value) < EQUALLY_GOOD and symmetries.same(
            old.theta, new.theta, 3 * np.fmin(old.errors, new.errors)
        ):
            old.hits, old.clean = old.hits + 1, old.clean or new.clean
            if (symmetries.flipped_signs(new.theta), new.value) < (
                symmetries.flipped_signs(old.theta),
                old.value,
            ):
                old.theta, old.value = new.theta, new.value
            break
    else:
        found.append(new)
    found.sort(key=lambda it: it.value)


def _finish(fitter: Fitter, symmetries: Symmetries, found: list[_Found]) -> list[tuple[Minimum, list[str]]]:
    """Fit by the chosen method from each distinct minimum, and merge those that then agree."""
    finals: list[tuple[Minimum, list[str]]] = []
    candidates = _best(found)[:MOST_BEST]
    # An unconverged end point may be a minimum where two solutions merge, but is mostly a
    # descent that got lost.
    near = [it for it in found if it.clean or (it.hits > 1 and it.value < found[0].value + 10)]
    candidates += [it for it in near if it not in candidates][: 2 * MOST_WORSE]

    def fit_from(start: Array) -> Minimum | None:
        warnings: list[str] = []
        try:
            minimum = fitter.fit(warnings.append, start)
            if not np.allclose(tidied := symmetries.tidy(minimum.theta), minimum.theta, rtol=1e-9, atol=0):
                minimum = fitter.fit(warnings.append, tidied)
        except ModelError:
            return None
        if symmetries.physical(minimum.theta):
            finals.append((minimum, warnings))
        return minimum

    for candidate in candidates:
        minimum = fit_from(candidate.theta)
        if minimum and fitter.method != "chi2" and candidate.value < found[0].value + 10:
            # Two solutions that merge in the plain χ² may stand apart here, one on each side of it.
            images = mirror_images(fitter.problem, minimum.theta)
            images += (
                []
                if candidate.clean
                else [candidate.theta + symmetries.wrap(candidate.theta - minimum.theta)]
            )
            for image in map(symmetries.tidy, images):
                coming = (
                    symmetries.same(it.theta, image, 10 * it.errors)
                    for it in candidates
                    if it.clean and it is not candidate
                )
                done = (symmetries.same(it.theta, image, it.errors) for it, _ in finals)
                if not any(coming) and not any(done):
                    fit_from(image)
    # A failed fit is no minimum; it is shown only if nothing that converged is as low.
    lowest_valid = min((minimum.value for minimum, _ in finals if minimum.valid), default=np.inf)
    finals.sort(key=lambda it: it[0].value)
    invalid = [it for it in finals[:1] if it[0].value < lowest_valid - EQUALLY_GOOD]
    distinct = invalid
    for minimum, warnings in finals:
        twins = (
            abs(other.value - minimum.value) < EQUALLY_GOOD
            and symmetries.same(other.theta, minimum.theta, minimum.errors)
            for other, _ in distinct
        )
        if minimum.valid and not any(twins):
            distinct.append((minimum, warnings))
    best = [it for it in distinct if it[0].value < distinct[0][0].value + EQUALLY_GOOD]
    return distinct[: len(best) + MOST_WORSE]
