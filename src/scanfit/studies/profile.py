"""The profile of one parameter, and from it an upper limit and a significance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import NOTABLY_LOWER, Slicer
from scanfit.fitting.problem import Problem
from scanfit.parallel import Executor, Progress
from scanfit.results.studies import Profile
from scanfit.studies.jobs import best_fit, free_index, run_jobs
from scanfit.studies.null_fit import NullFit, null_fit, significance
from scanfit.studies.rays import Ray, visit, walk
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.upper_limit import INTEGRATED_UP_TO, upper_limit

DRAWN_UP_TO = 9.0  # three standard deviations
# A profile that falls again by this much on its way out has a second minimum.
SECOND_MINIMUM = 0.5
# Another solution matters if it moves the parameter by this share of its error.
NOTABLE_SHIFT = 0.3


def profile(
    fitter: Fitter,
    name: str,
    values: Sequence[float] | Array | None,
    confidence_level: float | None,
    null: float | None,
    executor: Executor,
    progress: Progress,
) -> Profile:
    problem = fitter.problem
    index = free_index(problem, name)
    lower, upper = float(problem.parameters.lower[index]), float(problem.parameters.upper[index])
    grid = None if values is None else np.unique(np.asarray(values, dtype=float))
    _check_options(name, (lower, upper), grid, confidence_level, null)
    warnings: list[str] = []
    warn = warnings.append
    minimum = best_fit(fitter, warnings, must_be_valid=False)
    # The least value that counts towards an upper limit, if one is wanted.
    floor = None
    if confidence_level is not None and minimum.valid:
        floor = lower if np.isfinite(lower) else 0.0
    study = _curve(fitter, minimum, index, grid, floor, executor, progress, warn)
    study = replace(study, confidence_level=confidence_level, null=None if null is None else float(null))
    if not minimum.valid:
        for asked, what in (confidence_level, "upper limit"), (null, "significance"):
            if asked is not None:
                warn(f"There is no {what}, because the fit is not valid.")
        return replace(study, warnings=tuple(dict.fromkeys(warnings)))
    if confidence_level is not None and floor is not None:
        limit = upper_limit(name, study.values, study.delta_chi2, (floor, upper), confidence_level, warn)
        study = replace(study, upper_limit=limit)
    if null is not None:
        found = null_fit(fitter, minimum, index, null, executor, progress, warn)
        study = _with_significance(study, found, warn)
    return replace(study, warnings=tuple(dict.fromkeys(warnings)))


def _check_options(
    name: str,
    limits: tuple[float, float],
    grid: Array | None,
    confidence_level: float | None,
    null: float | None,
) -> None:
    if confidence_level is not None and not 0 < confidence_level < 1:
        raise InputError(f"a confidence level lies between 0 and 1, such as 0.9, not at {confidence_level:g}")
    if confidence_level is not None and grid is not None:
        raise InputError("an upper limit needs the whole profile, so it cannot be given a range of values")
    if grid is not None and len(grid) < 2:
        raise InputError("a profile needs at least two different values")
    for value in [*(() if grid is None else grid), *(() if null is None else [null])]:
        if not (limits[0] <= value <= limits[1] and np.isfinite(value)):
            raise InputError(
                f"parameters.{name}: {value:g} is outside min and max ({limits[0]:g} to {limits[1]:g})"
            )


def _curve(
    fitter: Fitter,
    minimum: Minimum,
    index: int,
    grid: Array | None,
    floor: float | None,
    executor: Executor,
    progress: Progress,
    warn: Warn,
) -> Profile:
    """The profile itself, still without a limit, a significance or its warnings."""
    problem, best = fitter.problem, float(minimum.theta[index])
    name = problem.parameters.free[index]
    jobs: list[Callable[[Slicer], Any]] = [*_ray_jobs(index, best, grid, floor)]
    jobs += [partial(Slicer.crossing, index=index, direction=direction) for direction in (-1, 1)]
    below, above, lower, upper = run_jobs("Profile", minimum, jobs, executor, progress, warn)
    middle = [(best, 0.0)] if grid is None else []
    values, rises = np.array([*below[::-1], *middle, *above]).T.copy()
    if np.isnan(rises).any():
        warn(f"The fit failed at {np.isnan(rises).sum()} of the values of {name}.")
    for warning in _other_solutions(problem, minimum, index, [below, above], for_a_limit=floor is not None):
        warn(warning)
    return Profile(
        parameter=name,
        label=problem.labels.get(name),
        method=fitter.method,
        fingerprint=problem.provenance.fingerprint,
        best=best,
        error=float(minimum.errors[index]),
        chi2=minimum.value,
        values=values,
        delta_chi2=rises,
        lower=lower,
        upper=upper,
        confidence_level=None,
        upper_limit=None,
        null=None,
        null_delta_chi2=None,
        null_ndf=None,
        significance=None,
        warnings=(),
        valid=minimum.valid,
    )


def _ray_jobs(
    index: int, best: float, grid: Array | None, floor: float | None
) -> list[Callable[[Slicer], Ray]]:
    """The job for the values below the best one, and that for the values above."""
    if grid is not None:
        return [partial(visit, index, grid[grid < best][::-1]), partial(visit, index, grid[grid >= best])]
    if floor is None:
        return [partial(walk, index, direction, DRAWN_UP_TO, -np.inf) for direction in (-1, 1)]
    return [
        partial(walk, index, -1, INTEGRATED_UP_TO, -np.inf),
        partial(walk, index, 1, INTEGRATED_UP_TO, floor),
    ]


def _other_solutions(
    problem: Problem, minimum: Minimum, index: int, rays: list[Ray], *, for_a_limit: bool
) -> Iterator[str]:
    name, best = problem.parameters.free[index], minimum.theta[index]
    for ray in rays:
        rises = np.array([0, *(rise for _, rise in ray)])
        if (np.fmax.accumulate(rises) - rises > SECOND_MINIMUM).any():
            yield f"The profile of {name} has a second minimum, and there may be more; search for solutions."
            return
    covered = [best, *(value for ray in rays for value, _ in ray)]
    for other in (image[index] for image in mirror_images(problem, minimum.theta)):
        matters = for_a_limit or min(covered) < other < max(covered)
        if matters and abs(other - best) > NOTABLE_SHIFT * minimum.errors[index]:
            yield (
                "This profile holds for one solution only: "
                f"the interference has another near {name} = {other:.3g}."
            )
            return


def _with_significance(study: Profile, found: NullFit | None, warn: Warn) -> Profile:
    name, null = study.parameter, study.null
    assert null is not None
    if found is None:
        warn(f"There is no significance: the fit with {name} = {null:g} failed.")
        return study
    rise, ndf = found.rise, found.ndf
    if rise < -NOTABLY_LOWER:
        warn(
            f"There is no significance: with {name} = {null:g} the χ² is lower by {-rise:.2f}, "
            "so the fit is in a local minimum. Search for solutions, and start from the best."
        )
        return study
    if study.best < null and rise > NOTABLY_LOWER:
        warn(f"The best {name} lies below {null:g}: the significance is that of a deficit.")
    if ndf > 1:
        warn(
            f"At {name} = {null:g}, {ndf - 1} more of the parameters have no effect. They count as degrees "
            "of freedom, but the significance is then approximate, with no look-elsewhere effect."
        )
    return replace(study, null_delta_chi2=rise, null_ndf=ndf, significance=significance(rise, ndf))
