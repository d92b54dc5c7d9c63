"""One varied fit: from the nominal minimum, on the nominal solution, to its shifts."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.parameters import Parameters
from scanfit.errors import ModelError
from scanfit.fitting.methods import ROUGH_TOLERANCE, Fitter
from scanfit.fitting.minimiser.conventions import with_starting_signs, within_one_period
from scanfit.fitting.minimiser.descent import descend
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome.summary import summarise
from scanfit.fitting.problem import Problem, Varied
from scanfit.results.fit import Result
from scanfit.results.variations import Variation
from scanfit.studies.solutions.identity import MERGED, same_solution
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.variations.point_shifts import BornPoints, bare_shifts, born_points, point_shifts

# To keep a fit on its solution, the parameters are tied to the nominal ones within so many errors, in turn.
LEASHES = (0.3, 1.0, 3.0)
LEFT_THE_SOLUTION = (
    "Its fit does not stay on the nominal interference solution, so a shift would mean nothing."
)


@dataclass(frozen=True, eq=False)
class Nominal:
    """What a worker needs to know of the nominal fit."""

    fitter: Fitter
    minimum: Minimum
    values: Mapping[str, float]  # of all parameters and derived quantities
    points: Mapping[str, BornPoints]

    @classmethod
    def of(cls, fitter: Fitter, minimum: Minimum, result: Result) -> "Nominal":
        return cls(fitter, minimum, fitter.problem.parameters.values(minimum.theta), born_points(result))


def start_at(parameters: Parameters, values: Mapping[str, float]) -> Array:
    """θ from these values, with each parameter that they lack at its own start."""
    pairs = zip(parameters.free, parameters.start, strict=True)
    return parameters.clip(np.array([values.get(name, start) for name, start in pairs], dtype=float))


def refit(nominal: Nominal, varied: Varied) -> Variation:
    blank = Variation(
        varied.group, varied.kind, False, varied.failure, np.nan, 0, {}, {}, None, None, None, ()
    )
    if varied.problem is None:
        return blank
    fitter = Fitter(varied.problem, varied.method or nominal.fitter.method)
    blank = replace(blank, ndf=varied.problem.ndf, warnings=varied.problem.warnings)
    failed = None
    for start in _starts(nominal, fitter):
        warnings: list[str] = []
        try:
            minimum = fitter.fit(warnings.append, start)
        except ModelError as error:
            failed = failed or replace(blank, failure=f"{error}.")
            continue
        values = _values_near_nominal(nominal, fitter, minimum)
        if not minimum.valid:
            failed = failed or replace(blank, chi2=minimum.value, failure=next(verdicts(minimum)))
        elif _may_interfere(varied.problem) and not _is_nominal_solution(nominal, values):
            failed = failed or replace(blank, chi2=minimum.value, failure=LEFT_THE_SOLUTION)
        else:
            return _with_shifts(blank, nominal, summarise(fitter, minimum, warnings), values)
    assert failed is not None
    return failed


def _free_values(nominal: Nominal) -> dict[str, float]:
    return {name: nominal.values[name] for name in nominal.fitter.problem.parameters.free}


def _starts(nominal: Nominal, fitter: Fitter) -> Iterator[Array]:
    """The nominal minimum first. The others are only worked out if a fit from there goes astray."""
    parameters = fitter.problem.parameters
    start = start_at(parameters, _free_values(nominal))
    yield start
    with suppress(ModelError):
        led = _on_a_leash(nominal, fitter, start)
        yield led
        # A neighbouring solution of the varied fit may be the one that belongs to the nominal.
        yield from map(parameters.clip, mirror_images(fitter.problem, led))
    # A variation that gives a parameter another meaning also gives it another start.
    if not np.array_equal(parameters.start, start):
        yield parameters.start


def _on_a_leash(nominal: Nominal, fitter: Fitter, start: Array) -> Array:
    """Approach the varied minimum in stages, so that no long step can jump to another solution."""
    parameters, theta = fitter.problem.parameters, start
    errors = dict(zip(nominal.fitter.problem.parameters.free, nominal.minimum.errors, strict=True))
    for leash in LEASHES:
        declared = dict(parameters.declared)
        for name, value in zip(parameters.free, theta.tolist(), strict=True):
            if errors.get(name, 0) > 0 and declared[name].constraint is None:
                declared[name] = replace(declared[name], value=value, constraint=leash * errors[name])
        tied = Fitter(replace(fitter.problem, parameters=Parameters(declared, parameters.derived)), "chi2")
        with np.errstate(all="ignore"):
            theta = descend(tied.chi2(), theta, np.arange(len(theta)), None, ROUGH_TOLERANCE).theta
    return theta


def _values_near_nominal(nominal: Nominal, fitter: Fitter, minimum: Minimum) -> dict[str, float]:
    """With each phase in the nominal one's period, and each sign that does not matter as it is there."""
    parameters = fitter.problem.parameters
    reference = start_at(parameters, nominal.values)
    theta = with_starting_signs(fitter.predictor, minimum.theta, reference)
    return parameters.values(within_one_period(fitter.predictor, theta, reference))


def _may_interfere(problem: Problem) -> bool:
    """A lone state of `resonances` with no continuum has one solution only."""
    specs = (spec for entry in problem.models.values() for spec in entry.specs)
    return any(len(spec.states or ()) != 1 or "continuum" in spec.arguments for spec in specs)


def _is_nominal_solution(nominal: Nominal, values: Mapping[str, float]) -> bool:
    """Whether the nominal analysis, started from these values, finds its way back to its own minimum."""
    problem, minimum = nominal.fitter.problem, nominal.minimum
    returned = start_at(problem.parameters, {**nominal.values, **values})
    if not (np.abs(returned - minimum.theta) > MERGED * minimum.errors).any():
        return True
    rivals = []
    with suppress(ModelError):
        other = Fitter(problem, nominal.fitter.method).fit(lambda _: None, returned)
        rivals = [other.theta] if other.valid else []
    return same_solution(problem, minimum, values, rivals)


def _with_shifts(
    blank: Variation, nominal: Nominal, result: Result, values: Mapping[str, float]
) -> Variation:
    parameters = nominal.fitter.problem.parameters
    moving = [
        *parameters.free,
        *(it for it in parameters.derived if parameters.behind([it]) & {*parameters.free}),
    ]
    shifts = {name: values[name] - nominal.values[name] for name in moving if name in values}
    return replace(
        blank,
        valid=True,
        chi2=result.chi2,
        shifts=shifts,
        point_shifts=point_shifts(nominal.points, born_points(result)),
        bare_shifts=bare_shifts(nominal.points, born_points(result)),
        warnings=result.warnings,
    )
