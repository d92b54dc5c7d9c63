"""The profile of one parameter, and from it an upper limit and a significance."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri_exp

from scanfit.arrays import Array
from scanfit.cost.base import Trial
from scanfit.errors import InputError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.descent import difference_steps
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import Slicer
from scanfit.fitting.problem import Problem
from scanfit.parallel import Executor, Progress
from scanfit.results.studies import Profile
from scanfit.studies.jobs import best_fit, free_index, run_jobs
from scanfit.studies.solutions.mirrors import mirror_images

DRAWN_UP_TO = 9.0
INTEGRATED_UP_TO = 25.0
SPACING = 0.2  # of neighbouring points, in standard deviations
MOST_POINTS = 150

Ray = list[tuple[float, float]]  # (value, Δχ²)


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
    limits = float(problem.parameters.lower[index]), float(problem.parameters.upper[index])
    grid = None if values is None else np.unique(np.asarray(values, dtype=float))
    _check_options(name, limits, grid, confidence_level, null)
    warnings: list[str] = []
    minimum = best_fit(fitter, warnings, must_be_valid=False)
    best = float(minimum.theta[index])
    floor = limits[0] if np.isfinite(limits[0]) else 0.0

    jobs: list[Callable[[Slicer], Any]] = []
    for direction in -1, 1:
        if grid is not None:
            jobs.append(
                partial(_visit, index, grid[grid >= best] if direction > 0 else grid[grid < best][::-1])
            )
        elif confidence_level is None:
            jobs.append(partial(_walk, index, direction, DRAWN_UP_TO, -np.inf))
        else:
            jobs.append(
                partial(_walk, index, direction, INTEGRATED_UP_TO, floor if direction > 0 else -np.inf)
            )
        jobs.append(partial(Slicer.crossing, index=index, direction=direction))
    if null is not None:
        jobs.append(partial(_without_component, index, null))
    below, lower, above, upper, *rest = run_jobs(
        "Profile", minimum, jobs, executor, progress, warnings.append
    )
    points = np.array([*below[::-1], *([(best, 0.0)] if grid is None else []), *above])
    if np.isnan(points[:, 1]).any():
        warnings.append(f"The fit failed at {np.isnan(points[:, 1]).sum()} of the values of {name}.")
    warnings += _other_solutions(problem, minimum, index, [below, above], confidence_level is not None)
    limit = None
    if confidence_level is not None:
        limit = _upper_limit(name, points, (floor, limits[1]), confidence_level, warnings.append)
    rise, ndf = (rest and rest[0]) or (None, None)
    if null is not None and rise is None:
        warnings.append(f"There is no significance: the fit with {name} = {null:g} failed.")
    if null is not None and best < null and (rise or 0) > 0.01:
        warnings.append(f"The best {name} lies below {null:g}: the significance is that of a deficit.")
    if ndf is not None and ndf > 1:
        warnings.append(
            f"At {name} = {null:g}, {ndf - 1} more of the parameters have no effect. "
            "They count as degrees of "
            "freedom, but the significance is then approximate, with no look-elsewhere effect."
        )
    return Profile(
        parameter=name,
        label=problem.labels.get(name),
        method=fitter.method,
        fingerprint=problem.provenance.fingerprint,
        best=best,
        error=float(minimum.errors[index]),
        chi2=minimum.value,
        values=points[:, 0].copy(),
        delta_chi2=points[:, 1].copy(),
        lower=lower,
        upper=upper,
        confidence_level=confidence_level,
        upper_limit=limit,
        null=None if null is None else float(null),
        null_delta_chi2=rise,
        null_ndf=ndf,
        significance=None if rise is None or ndf is None else significance(rise, ndf),
        warnings=tuple(dict.fromkeys(warnings)),
    )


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


def _visit(index: int, values: Array, slicer: Slicer) -> Ray:
    slices: list[Trial | None] = []
    near = slicer.best
    for value in values.tolist():
        slices.append(slicer.at({index: value}, near))
        near = slices[-1] or near
    return _ray(index, values.tolist(), slices, slicer)


def _walk(index: int, direction: int, depth: float, floor: float, slicer: Slicer) -> Ray:
    """Outward, until Δχ² is `depth` above the least that it takes from `floor` on."""
    values: list[float] = []
    slices: list[Trial | None] = []
    near, height, limit = slicer.best, 0.0, slicer.limit(index, direction)
    step = first_step = SPACING * slicer.width(index)
    least = 0.0 if near.theta[index] >= floor else np.inf
    while len(values) < MOST_POINTS and near.theta[index] != limit:
        target = float(near.theta[index]) + direction * step
        target = limit if direction * (target - limit) > 0 else target
        found = slicer.at({index: target}, near)
        rise = np.inf if found is None else found.value - slicer.best.value
        change = max(rise, 0) ** 0.5 - height
        if change > 2 * SPACING and step > 1e-5 * first_step:
            step /= 3
            continue
        if found is None:
            break
        values.append(target)
        slices.append(found)
        near, height = found, max(rise, 0) ** 0.5
        least = min(least, rise) if target >= floor else least
        if rise > least + depth or step > 1e3 * first_step:
            break
        step *= float(np.clip(SPACING / max(abs(change), 1e-9), 0.5, 1.3 if step > first_step / 2 else 3))
    return _ray(index, values, slices, slicer)


def _ray(index: int, values: list[float], slices: list[Trial | None], slicer: Slicer) -> Ray:
    """Where the walk has dropped into a lower valley, follow that one back for as long as it is lower."""
    following = False
    for place in reversed(range(len(slices) - 1)):
        here, outer = slices[place], slices[place + 1]
        if outer and (following or not here or outer.value < here.value):
            other = slicer.at({index: values[place]}, outer)
            following = other is not None and (not here or other.value < here.value - 1e-3)
            slices[place] = other if following else here
    return [
        (value, it.value - slicer.best.value if it else np.nan)
        for value, it in zip(values, slices, strict=True)
    ]


def _other_solutions(
    problem: Problem, minimum: Minimum, index: int, rays: list[Ray], limit: bool
) -> list[str]:
    name, best = problem.parameters.free[index], minimum.theta[index]
    for ray in rays:
        rises = np.array([0, *(rise for _, rise in ray)])
        if (np.fmax.accumulate(rises) - rises > 0.5).any():
            return [
                f"The profile of {name} has a second minimum, and there may be more; search for solutions."
            ]
    covered = [best, *(value for ray in rays for value, _ in ray)]
    for other in (image[index] for image in mirror_images(problem, minimum.theta)):
        if abs(other - best) > 0.3 * minimum.errors[index] and (limit or min(covered) < other < max(covered)):
            return [
                "This profile holds for one solution only: "
                f"the interference has another near {name} = {other:.3g}."
            ]
    return []


def _upper_limit(
    name: str, points: Array, allowed: tuple[float, float], level: float, warn: Warn
) -> float | None:
    from scipy.interpolate import PchipInterpolator

    values, rises = points.T
    start = max(allowed[0], values[0])
    if len(values) < 3 or values[-1] <= start:
        warn(f"There is no upper limit: the profile of {name} does not reach above {allowed[0]:g}.")
        return None
    knots = np.concatenate([[start], values[values > start]])
    fine = np.interp(np.linspace(0, len(knots) - 1, 100 * len(knots)), np.arange(len(knots)), knots)
    curve = PchipInterpolator(values, rises)(fine)
    curve -= curve.min()
    if curve[-1] < INTEGRATED_UP_TO / 2:
        if values[-1] < allowed[1]:
            warn(f"There is no upper limit: the likelihood of {name} has not died out by {values[-1]:.4g}.")
            return None
        warn(f"The upper limit depends on the max of {name}: the likelihood has not died out there.")
    if (
        start > allowed[0]
        and curve[0] < INTEGRATED_UP_TO / 2
        and start - allowed[0] > 1e-3 * (values[-1] - start)
    ):
        warn(f"The upper limit leaves out {name} below {start:.4g}, where the fit fails.")
    density = np.exp(-curve / 2)
    area = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) * np.diff(fine))])
    return float(np.interp(level * area[-1], area, fine))


def _without_component(index: int, null: float, slicer: Slicer) -> tuple[float, int] | None:
    """Δχ² at the null value, and how many parameters lose their effect there, this one included."""
    near = slicer.best
    for value in np.linspace(near.theta[index], null, 6)[1:-1]:
        near = slicer.at({index: value}, near) or near
    found: list[Trial] = [it for it in (slicer.at({index: null}), slicer.at({index: null}, near)) if it]
    if not found:
        return None
    lowest, parameters = min(found, key=lambda it: it.value), slicer.cost.parameters
    others = np.delete(np.arange(len(lowest.theta)), index)
    steps = 100 * difference_steps(parameters, lowest.theta, slicer.scale)[others]
    predictor = slicer.cost.predictor
    prediction = predictor(lowest.theta)
    moves = np.abs(predictor.jacobian(lowest.theta, prediction, others, steps).value * steps)
    idle = (moves <= 1e-13 * np.abs(prediction.value)[:, None]).all(axis=0) & (
        parameters.weights[others] == 0
    )
    return lowest.value - slicer.best.value, 1 + int(idle.sum())


def significance(delta_chi2: float, ndf: int) -> float:
    """The two-sided Gaussian equivalent of the χ² probability: √Δχ² for one degree of freedom."""
    delta_chi2 = max(delta_chi2, 0.0)
    if ndf == 1:
        return float(delta_chi2**0.5)
    half, shape = delta_chi2 / 2, ndf / 2
    if delta_chi2 < 1000:
        log_p = np.log(chdtrc(ndf, delta_chi2))
    else:  # the probability itself would underflow
        log_p = (shape - 1) * np.log(half) - half - gammaln(shape) + np.log1p((shape - 1) / half)
    return abs(float(ndtri_exp(log_p - np.log(2))))
