"""Finds every minimum of an interference fit, from seeded random starts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import FitError, InputError, ModelError
from scanfit.fitting.descent import descend, invert
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimum import Minimum
from scanfit.fitting.studies.symmetries import Symmetries
from scanfit.fitting.summary import summarise
from scanfit.parallel import Executor, Progress
from scanfit.results.studies import Solutions

EQUALLY_GOOD = 0.1
STARTS_A_ROUND = 48
STARTS_A_TASK = 6
LEAST_ROUNDS, MOST_ROUNDS = 3, 20
# The search ends once each best solution was reached this often: a further one would hardly have hidden.
ENOUGH_HITS = 5
MOST_WORSE = 8


@dataclass(eq=False)
class _Found:
    theta: Array
    value: float
    errors: Array
    hits: int = 1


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
    first = _descend_from(fitter, symmetries, [(parameters.start, False)])
    found: list[_Found] = []
    for minimum in first:
        _record(found, minimum, symmetries)
    tried, quiet_rounds, complete = 1, 0, False
    total = starts or 1 + MOST_ROUNDS * STARTS_A_ROUND
    while tried < total and not (complete and starts is None):
        before = _best(found)
        centres = [it.theta for it in before] or [parameters.start]
        points = [
            _random_start(
                fitter, symmetries, centres[count % len(centres)] if count % 6 else parameters.start, random
            )
            for count in range(min(STARTS_A_ROUND, total - tried))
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
        quiet_rounds = quiet_rounds + 1 if set(_best(found)) <= set(before) else 0
        enough = all(it.hits >= ENOUGH_HITS for it in _best(found))
        complete = quiet_rounds >= LEAST_ROUNDS - 1 and tried > LEAST_ROUNDS * STARTS_A_ROUND and enough
    progress("Starts", tried, tried)
    return found, tried, complete


def _best(found: list[_Found]) -> list[_Found]:
    return [it for it in found if it.value < found[0].value + EQUALLY_GOOD]


def _random_start(
    fitter: Fitter, symmetries: Symmetries, centre: Array, random: np.random.Generator
) -> tuple[Array, bool]:
    """A start, and whether to settle the amplitudes before the masses and widths may move."""
    parameters, size = fitter.problem.parameters, len(centre)
    # An amplitude that has died out starts again from the size that the user gave it.
    base = np.where(np.abs(centre) < 1e-2 * parameters.typical, parameters.typical, centre)
    strength = base * np.exp(random.normal(0, 1.3, size) * (random.random(size) < 0.8))
    theta = np.where(symmetries.amplitudes, strength, centre)
    theta = np.where(symmetries.phases, symmetries.periods * random.uniform(-0.5, 0.5, size), theta)
    for index in np.flatnonzero(symmetries.amplitudes & (parameters.lower < 0) & (random.random(size) < 0.3)):
        flipped = np.where(np.arange(size) == index, -theta, theta)
        try:
            fitter.points(flipped)
            theta = flipped
        except ModelError:
            continue
    if random.random() < 0.35:
        energy = fitter.points.energy
        typical_width = (
            np.abs(centre[symmetries.widths]).mean() if symmetries.widths.any() else 0.05 * np.ptp(energy)
        )
        anywhere = random.uniform(energy.min(), energy.max(), size)
        masses = np.where(
            random.random(size) < 0.25, anywhere, centre + random.normal(0, 0.5 * typical_width, size)
        )
        theta = np.where(symmetries.masses, masses, theta)
        theta = np.where(symmetries.widths, centre * np.exp(random.normal(0, 0.6, size)), theta)
    theta = np.where(parameters.weights > 0, centre, theta)
    outside = (theta < parameters.lower) | (theta > parameters.upper)
    return np.where(outside, np.where(symmetries.phases, symmetries.tidy(theta), centre), theta), True


def _descend_from(fitter: Fitter, symmetries: Symmetries, starts: list[tuple[Array, bool]]) -> list[_Found]:
    found = []
    for start, staged in starts:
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
    descent = descend(cost, theta, everything, tolerance=1e-5, most_steps=100)
    errors = np.sqrt(invert(descent.quadratic.curvature).diagonal())
    return _Found(symmetries.tidy(descent.theta), descent.value, np.fmin(errors, 100 * descent.scale))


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
            old.hits += 1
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
    for candidate in found[: len(_best(found)) + 2 * MOST_WORSE]:
        warnings: list[str] = []
        try:
            minimum = fitter.fit(warnings.append, candidate.theta)
            if not np.allclose(tidied := symmetries.tidy(minimum.theta), minimum.theta, rtol=1e-9, atol=0):
                minimum = fitter.fit(warnings.append, tidied)
        except ModelError:
            continue
        if symmetries.physical(minimum.theta):
            finals.append((minimum, warnings))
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
