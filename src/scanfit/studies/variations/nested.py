"""The significance of extra parameters, for a variation that only adds or removes some."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from scanfit.arrays import Array
from scanfit.cost.chi2 import Chi2
from scanfit.errors import FitError, ModelError
from scanfit.fitting.methods import EQUALLY_GOOD, Fitter
from scanfit.fitting.minimiser.minimum import Minimum, minimise
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.problem import Varied
from scanfit.parallel import Executor, Progress
from scanfit.results.variations import Variation
from scanfit.studies.null_fit import significance
from scanfit.studies.solutions.minima import best_minimum, fit_afresh
from scanfit.studies.variations.refit import Nominal, start_at
from scanfit.uncertainty import with_energy_term

# The larger model holds the smaller one if it can copy it to this χ², with the data's errors.
SAME_MODEL = 1e-2
# Stands for the residuals where a model has no value.
NO_VALUE = 1e6


@dataclass(frozen=True, eq=False)
class _Side:
    fitter: Fitter
    best: Minimum  # over all solutions

    @property
    def values(self) -> dict[str, float]:
        return self.fitter.problem.parameters.values(self.best.theta)


class NestedModels:
    def __init__(self, nominal: Nominal, executor: Executor, progress: Progress) -> None:
        self._nominal, self._executor, self._progress = nominal, executor, progress

    def with_significance(self, variation: Variation, varied: Varied) -> Variation:
        """The variation as it is, unless one of the two models is the other with more parameters."""
        fitter, problem = self._nominal.fitter, varied.problem
        if problem is None or not varied.same_data or varied.method not in (None, fitter.method):
            return variation
        extra, free = fitter.problem.ndf - problem.ndf, set(problem.parameters.free)
        nominal_free = set(fitter.problem.parameters.free)
        if not (free > nominal_free if extra > 0 else extra < 0 and free < nominal_free):
            return variation
        try:
            sides = self._nominal_side, self._side(Fitter(problem, fitter.method))
            smaller, larger = sides if extra > 0 else sides[::-1]
            if not _holds(larger.fitter, smaller):
                return variation
            fall = _fall(smaller, larger)
        except (FitError, ModelError) as error:
            return replace(variation, warnings=(*variation.warnings, f"There is no significance: {error}"))
        if extra < 0 and variation.kind == "check":
            # Such a check is meant to fit badly, and its significance says how badly.
            variation = replace(variation, warnings=problem.warnings)
        return replace(
            variation, delta_chi2=fall, delta_ndf=abs(extra), significance=significance(fall, abs(extra))
        )

    @cached_property
    def _nominal_side(self) -> _Side:
        return self._side(Fitter(self._nominal.fitter.problem, self._nominal.fitter.method))

    def _side(self, fitter: Fitter) -> _Side:
        parameters = fitter.problem.parameters
        if not parameters.free:
            return _Side(fitter, fitter.fit(lambda _: None))
        near = start_at(parameters, self._nominal.values)
        best = best_minimum(fitter, self._executor, self._progress, also_from=[near])
        return _Side(*fit_afresh(fitter, best.start))


def _holds(larger: Fitter, smaller: _Side) -> bool:
    """Whether some values of the extra parameters turn the larger model into the smaller one's best fit."""
    parameters, target = larger.problem.parameters, smaller.fitter.predictor(smaller.best.theta).value
    errors = np.linalg.norm(smaller.fitter.problem.measurement.shifts, axis=1)
    errors = np.where(errors > 0, errors, errors.max() or 1.0)
    # An efficiency that follows the line shape is quoted for each side's own model.
    quoted = _efficiencies(larger) / _efficiencies(smaller.fitter)
    extra = ~np.isin(parameters.free, smaller.fitter.problem.parameters.free)
    theta = start_at(parameters, smaller.values)

    def residuals(of_extra: Array) -> Array:
        theta[extra] = of_extra
        try:
            residual: Array = (quoted * larger.predictor(parameters.clip(theta)).value - target) / errors
        except ModelError:
            return np.full(len(target), NO_VALUE)
        return residual

    # A component mostly vanishes when one parameter is 0, or 1, or all of them are 0.
    start, units = theta[extra], np.eye(extra.sum(), dtype=bool)
    guesses = [start, 0 * start, *(np.where(unit, it, start) for unit in units for it in (0.0, 1.0))]
    best = min(guesses, key=lambda guess: np.sum(residuals(guess) ** 2))
    if np.sum(residuals(best) ** 2) < SAME_MODEL:
        return True
    return bool(
        2 * least_squares(residuals, best, x_scale=parameters.typical[extra], max_nfev=50).cost < SAME_MODEL
    )


def _efficiencies(fitter: Fitter) -> Array:
    layout = fitter.problem.measurement.layout
    return layout.inputs["efficiency"][layout.used]


def _fall(smaller: _Side, larger: _Side) -> float:
    """Of the χ², from the smaller model's best to the larger one's."""
    for side, size in (smaller, "fewer"), (larger, "more"):
        if not side.best.valid:
            raise FitError(f"the best fit with {size} parameters is not valid. {next(verdicts(side.best))}")
    value = smaller.best.value
    if smaller.fitter.method == "chi2-predicted":
        value = _with_covariance_of(larger, smaller)
    if value < larger.best.value - EQUALLY_GOOD:
        raise FitError("no fit with more parameters was found that is as good as the best one with fewer.")
    return max(value - larger.best.value, 0.0)


def _with_covariance_of(larger: _Side, smaller: _Side) -> float:
    """Values of chi2-predicted can only be compared if they are made with the same V."""
    measurement, prediction = (
        larger.fitter.problem.measurement,
        larger.fitter.cell_predictor(larger.best.theta),
    )
    slope = prediction.slope[measurement.layout.used]
    frozen = with_energy_term(
        measurement.predicted_shifts(prediction.value), slope, measurement.energy_shifts
    )
    own = smaller.fitter.problem
    # An efficiency that follows the line shape is quoted for each side's own model.
    frozen *= (measurement.layout.inputs["efficiency"] / own.measurement.layout.inputs["efficiency"])[
        measurement.layout.used, None
    ]
    with np.errstate(all="ignore"):
        cost = Chi2(own.measurement, smaller.fitter.predictor, own.parameters, frozen)
        return minimise(cost, smaller.best.theta, smaller.best.scale).value
