"""What the studies share: a fit to start from, and jobs that give the same answer wherever they run."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import TypeVar

from scanfit.errors import FitError, InputError, Warn, nearest
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import Slicer, lower_minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.problem import Problem
from scanfit.parallel import Executor, Progress

Outcome = TypeVar("Outcome")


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


def _run(slicer: Slicer, job: Callable[[Slicer], Outcome]) -> tuple[Outcome, float]:
    # A cost remembers its last point as a start for the next; no job may see another's.
    own = Slicer(copy(slicer.cost), slicer.best, slicer.scale, slicer.covariance, slicer.rounding)
    return job(own), own.lowest.value


def run_jobs(
    what: str,
    minimum: Minimum,
    jobs: Sequence[Callable[[Slicer], Outcome]],
    executor: Executor,
    progress: Progress,
    warn: Warn,
) -> list[Outcome]:
    finished: dict[int, tuple[Outcome, float]] = {}
    for index, outcome in executor.map(partial(_run, minimum.slicer), jobs):
        finished[index] = outcome
        progress(what, len(finished), len(jobs))
    for warning in lower_minimum(minimum.value - min(lowest for _, lowest in finished.values())):
        warn(warning)
    return [finished[index][0] for index in range(len(jobs))]
