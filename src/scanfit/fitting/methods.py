"""The three methods: which cost each one minimises, and from where."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Cost, Trial
from scanfit.cost.chi2 import Chi2
from scanfit.cost.likelihood import Likelihood
from scanfit.cost.prediction import Predictor
from scanfit.errors import InputError, ModelError, Warn, nearest
from scanfit.fitting.minimiser.descent import TOLERANCE, Descent, descend
from scanfit.fitting.minimiser.minimum import Minimum, finish, minimise
from scanfit.fitting.problem import METHODS, Problem
from scanfit.measurement.measurement import Measurement
from scanfit.models import Evaluator
from scanfit.uncertainty import with_energy_term

# chi2-predicted has settled when a new V lets the χ² fall by less than this: 0.002 of an error.
SETTLED = 4e-6
MOST_ROUNDS = 60


class Fitter:
    """One method applied to one problem. It starts with nothing cached."""

    def __init__(self, problem: Problem, method: str | None = None) -> None:
        self.problem, self.method = problem, problem.method if method is None else method
        if self.method not in METHODS:
            raise InputError(f"{self.method!r} is no method{nearest(self.method, METHODS)}")
        layout, evaluator = problem.measurement.layout, Evaluator()
        self.predictor = Predictor(layout, problem.models, problem.parameters, evaluator, all_cells=False)
        self.cell_predictor = self.predictor
        if not layout.used.all():
            self.cell_predictor = Predictor(
                layout, problem.models, problem.parameters, evaluator, all_cells=True
            )

    def with_outcome(self, measurement: Measurement, centres: Array) -> Self:
        """For another outcome of the same experiment and of the outside measurements."""
        other = copy(self)
        parameters = self.problem.parameters.with_centres(centres)
        other.problem = replace(self.problem, measurement=measurement, parameters=parameters)
        return other

    def chi2(self) -> Chi2:
        return Chi2(self.problem.measurement, self.predictor, self.problem.parameters)

    def chi2_without_energy_term(self) -> Chi2:
        measurement = self.problem.measurement
        return Chi2(measurement, self.predictor, self.problem.parameters, measurement.shifts)

    def frozen_chi2(self, theta: Array) -> Chi2:
        measurement, prediction = self.problem.measurement, self.cell_predictor(theta)
        shifts = measurement.predicted_shifts(prediction.value)
        frozen = with_energy_term(
            shifts, prediction.slope[measurement.layout.used], measurement.energy_shifts
        )
        return Chi2(measurement, self.predictor, self.problem.parameters, frozen)

    def likelihood(self) -> Likelihood:
        return Likelihood(self.problem.measurement, self.cell_predictor, self.problem.parameters)

    def fit(self, warn: Warn, start: Array | None = None) -> Minimum:
        """Minimise, with the integration checked before and after. A given `start` is taken to be near."""
        near, start = start is not None, self.problem.parameters.start if start is None else start
        predictor = self.predictor if self.method == "chi2" else self.cell_predictor
        predictor.verify(start, lambda _: None)
        minimum = self.minimise(start, near=near)
        for _ in range(4):
            if not predictor.verify(minimum.theta, warn):
                return minimum
            minimum = self.minimise(minimum.theta, minimum.scale, near=True)
        warn("The line shapes' integration was still being refined after four fits; they may be inaccurate.")
        return minimum

    @np.errstate(all="ignore")
    def minimise(self, start: Array, scale: Array | None = None, *, near: bool = False) -> Minimum:
        try:
            if self.method == "chi2":
                cost = self.chi2()
                minimum = finish(cost, self._approach(cost, start, scale, TOLERANCE))
            else:
                minimum = self._best_route(start, scale, near)
            # Only once: a parameter at zero could change its sign for ever.
            if (
                not near
                and (restored := self._with_starting_signs(minimum.theta, start)) is not minimum.theta
            ):
                return self.minimise(restored, minimum.scale, near=True)
        except np.linalg.LinAlgError as error:
            raise ModelError(f"the fit broke down numerically ({error}); try other starting values") from None
        return minimum

    def _best_route(self, start: Array, scale: Array | None, near: bool) -> Minimum:
        """By way of the plain χ², which is cheap and forgives a poor start, or straight from the start.

        With few events the plain χ² can lead astray, so then both are tried.
        """
        run = self._minimise_likelihood if self.method == "likelihood" else self._minimise_predicted
        few = self.problem.measurement.has_few_counts

        def direct() -> Minimum:
            return run(start, scale)

        def by_chi2() -> Minimum:
            rough = self._approach(self.chi2(), start, scale, 0.3)
            return run(rough.theta, rough.scale)

        first, second = (direct, by_chi2) if near else (by_chi2, direct)
        try:
            one = first()
        except ModelError:
            return second()
        # Values of chi2-predicted are made with different V, and cannot be compared.
        comparable = self.method == "likelihood"
        if one.valid and not (few and comparable and not near):
            return one
        with suppress(ModelError):
            other = second()
            margin = -0.1 if other.valid and not one.valid else 0.1
            if other.value < one.value - margin if comparable else other.valid:
                return other
        return one

    def _approach(self, cost: Chi2, start: Array, scale: Array | None, tolerance: float) -> Descent:
        everything = np.arange(len(start))
        descent = descend(cost, start, everything, scale, tolerance)
        if descent.value > 3 * self.problem.ndf + 20 and self.problem.measurement.energy_shifts.any():
            # From a poor start, the χ² also falls if the model grows without bound: its slope inflates V.
            with suppress(ModelError):
                near = descend(self.chi2_without_energy_term(), start, everything, scale, tolerance=0.3)
                detour = descend(cost, near.theta, everything, near.scale, tolerance)
                return detour if detour.value < descent.value - 0.01 else descent
        return descent

    def _with_starting_signs(self, theta: Array, start: Array) -> Array:
        """A width that enters only squared may have changed its sign on the way."""
        parameters = self.problem.parameters
        for index in np.flatnonzero((theta * start < 0) & (parameters.weights == 0)):
            flipped = np.where(np.arange(len(theta)) == index, -theta, theta)
            with suppress(ModelError):
                allowed = parameters.lower[index] <= flipped[index] <= parameters.upper[index]
                if allowed and np.allclose(
                    self.predictor(flipped).value, self.predictor(theta).value, 1e-13, 0
                ):
                    theta = flipped
        return theta

    def _minimise_likelihood(self, start: Array, scale: Array | None) -> Minimum:
        cost = self.likelihood()
        minimum = minimise(cost, start, scale)
        for _ in range(3):
            if not cost.restart(minimum.theta):
                break
            minimum = minimise(cost, minimum.theta, minimum.scale)
        return minimum

    def _minimise_predicted(self, theta: Array, scale: Array | None) -> Minimum:
        share, previous = 1.0, np.zeros(len(theta))
        for _ in range(MOST_ROUNDS):
            cost: Cost = self.frozen_chi2(theta)
            before = cost(theta)
            descent = descend(cost, theta, np.arange(len(theta)), scale, tolerance=SETTLED / 10)
            scale = descent.scale
            end: Trial = descent
            if before - descent.value < SETTLED:
                minimum = minimise(cost, descent.theta, scale)
                # Strongly correlated parameters reach their minimum only now, and V has to follow them.
                if minimum.rounding is None or before - minimum.value < SETTLED + 10 * minimum.rounding:
                    return minimum
                end = Trial(minimum.theta, minimum.value)
            step = end.theta - theta
            # Where V and θ chase each other back and forth, shorter moves let them settle.
            if np.sum(step * previous / scale**2) < -0.5 * np.sum((previous / scale) ** 2):
                share /= 2
            theta, previous = end.theta - (1 - share) * step, step
        unsettled = f"V and the parameters did not settle in {MOST_ROUNDS} rounds; use the method likelihood"
        return replace(minimise(cost, descent.theta, scale), failure=unsettled)
