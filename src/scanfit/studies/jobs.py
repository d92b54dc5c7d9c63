"""What the studies share: a fit to start from, and jobs that give the same answer wherever they run."""

import hashlib
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from scanfit.cost.base import Trial
from scanfit.errors import FitError, InputError, Warn, nearest
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import Slicer, lower_minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.problem import Problem
from scanfit.parallel import Executor, Progress

Outcome = TypeVar("Outcome")
# By what was held, and by the θ from which the fit came.
Slices = dict[str, Trial | None]

# A job hands in its slices after this long, so that a checkpoint can hold them. Then it gets another turn.
TURN_SECONDS = 2.0


def free_index(problem: Problem, name: str) -> int:
    parameters = problem.parameters
    if name in parameters.free:
        return parameters.free.index(name)
    if name in parameters.declared:
        raise InputError(f"parameters.{name} is fixed, so it has no profile or contour")
    if name in parameters.derived:
        raise InputError(
            f"derived.{name} is not fitted; to profile it, make it a parameter and derive another"
        )
    raise InputError(f"there is no parameter {name!r}{nearest(name, parameters.free)}")


def best_fit(fitter: Fitter, warnings: list[str], *, must_be_valid: bool) -> Minimum:
    warnings += fitter.problem.warnings
    minimum = fitter.fit(warnings.append)
    if minimum.failure or (must_be_valid and not minimum.valid):
        reason = next(verdicts(minimum))
        raise FitError(f"there is no best fit to start from. {reason}")
    warnings += verdicts(minimum)
    return minimum


class _TurnIsOverError(Exception):
    """Breaks off a job between two slices."""


class _RememberingSlicer(Slicer):
    """Answers at once for the slices of earlier turns. So a job that starts again is soon where it was."""

    def __init__(self, slicer: Slicer, earlier: Slices) -> None:
        vars(self).update(vars(slicer), lowest=slicer.best)
        self._slicer, self._deadline = slicer, time.monotonic() + TURN_SECONDS
        self._earlier = earlier
        self.new: Slices = {}

    def at(self, held: Mapping[int, float], near: Trial | None = None) -> Trial | None:
        values = [(int(index), float(value)) for index, value in held.items()]
        key = hashlib.sha256(repr(values).encode() + (near or self.best).theta.tobytes()).hexdigest()[:24]
        if key not in self._earlier and key not in self.new:
            if self.new and time.monotonic() > self._deadline:
                raise _TurnIsOverError
            # A cost remembers its last point as a start for the next; no slice may see another's.
            fresh = copy(self._slicer)
            fresh.cost = copy(fresh.cost)
            self.new[key] = fresh.at(held, near)
        found = self._earlier[key] if key in self._earlier else self.new[key]
        if found is not None and found.value < self.lowest.value:
            self.lowest = found
        return found


@dataclass(frozen=True, eq=False)
class _Turn:
    slices: Slices  # the new ones
    lowest: float  # of the χ² so far
    is_last: bool
    outcome: Any = None


def _take_turn(slicer: Slicer, task: tuple[Callable[[Slicer], object], Slices]) -> _Turn:
    job, earlier = task
    own = _RememberingSlicer(slicer, earlier)
    try:
        outcome = job(own)
    except _TurnIsOverError:
        return _Turn(own.new, own.lowest.value, is_last=False)
    return _Turn(own.new, own.lowest.value, is_last=True, outcome=outcome)


def run_jobs(
    what: str,
    minimum: Minimum,
    jobs: Sequence[Callable[[Slicer], Outcome]],
    executor: Executor,
    progress: Progress,
    warn: Warn,
    slices_a_job: int = 1,
) -> list[Outcome]:
    """Run jobs that each take a series of slices around a minimum.

    Parameters
    ----------
    what, progress
        The name of the work, and whom to tell.
    minimum
        The best fit.
    jobs
        Each must ask for the same slices whenever it gets the same answers.
    executor
        Where to run them.
    warn
        Is told if a slice lies below the best fit.
    slices_a_job
        How many slices a job takes, if that is known. The progress then counts slices, not jobs.

    Returns
    -------
    list
        The outcome of each job.
    """
    slices: list[Slices] = [{} for _ in jobs]
    finished: dict[int, _Turn] = {}
    done = [0] * len(jobs)
    while unfinished := [index for index in range(len(jobs)) if index not in finished]:
        tasks = [(jobs[index], slices[index]) for index in unfinished]
        with closing(executor.map(partial(_take_turn, minimum.slicer), tasks)) as turns:
            for place, turn in turns:
                index = unfinished[place]
                slices[index] = slices[index] | turn.slices
                if turn.is_last:
                    finished[index] = turn
                done[index] = slices_a_job if turn.is_last else min(len(slices[index]), slices_a_job - 1)
                progress(what, sum(done), slices_a_job * len(jobs))
    for warning in lower_minimum(minimum.value - min(turn.lowest for turn in finished.values())):
        warn(warning)
    return [finished[index].outcome for index in range(len(jobs))]
