"""The three methods: which cost each one minimises, and from where."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.chi2 import Chi2
from scanfit.cost.likelihood import Likelihood
from scanfit.cost.prediction import Predictor
from scanfit.errors import InputError, ModelError, Warn, nearest
from scanfit.fitting.efficiencies import largest_change, quoted_at
from scanfit.fitting.minimiser.clipping import FencedPredictor, clipped
from scanfit.fitting.minimiser.conventions import with_starting_signs, within_one_period
from scanfit.fitting.minimiser.descent import TOLERANCE, Descent, descend
from scanfit.fitting.minimiser.minimum import Minimum, finish, minimise
from scanfit.fitting.minimiser.moving_covariance import minimise_predicted
from scanfit.fitting.minimiser.slices import NOTABLY_LOWER
from scanfit.fitting.problem import METHODS, Problem
from scanfit.measurement.measurement import Measurement
from scanfit.models import Evaluator
from scanfit.uncertainty import with_energy_term

# Minima whose χ² differs by less than this cannot be told apart by the data.
EQUALLY_GOOD = 0.1
# A descent that only prepares another one may stop about half an error from its minimum.
ROUGH_TOLERANCE = 0.3
# A χ² above 3 ndf + 20 does not come by chance, however few the points.
POOR_CHI2_PER_NDF, POOR_CHI2_MARGIN = 3, 20
# How often a fit is repeated for a finer integration, and for better nuisance parameters.
MOST_REFINEMENTS, MOST_NUISANCE_RESTARTS = 4, 3
# The same for a likelihood whose corners have stopped the fit short.
MOST_SMOOTHINGS = 3
# The errors of efficiency curves are taken at the best fit. They stand still once no point's whole error
# changes by more than this share.
SETTLED_ERRORS = 2e-3


class Fitter:
    """One method applied to one problem. It starts with nothing cached.

    `predictor` gives the models at the data points. `cell_predictor` also covers the cells that are not
    fitted, but feed another channel. With efficiency curves, `fit` leaves the fitter with the errors that
    they have at its minimum, for the studies that follow.
    """

    def __init__(self, problem: Problem, method: str | None = None) -> None:
        self.method = problem.method if method is None else method
        if self.method not in METHODS:
            raise InputError(f"{self.method!r} is no method{nearest(self.method, METHODS)}")
        self._take(problem, Evaluator())

    def _take(self, problem: Problem, evaluator: Evaluator) -> None:
        self.problem, layout = problem, problem.measurement.layout
        parts = layout, problem.models, problem.parameters, evaluator
        self.predictor = Predictor(*parts, all_cells=False, efficiencies=problem.efficiencies)
        self.cell_predictor = self.predictor
        if not layout.used.all():
            self.cell_predictor = Predictor(*parts, all_cells=True, efficiencies=problem.efficiencies)

    def quoted_at(self, theta: Array) -> Self:
        """With each efficiency curve's mean, and the error of that, taken over the line shape at `theta`."""
        if not self.problem.efficiencies:
            return self
        other, evaluator = copy(self), self.predictor.evaluator
        other._take(quoted_at(self.problem, evaluator, theta), evaluator)
        return other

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
        near = start is not None
        start = self.problem.parameters.start if start is None else start
        self._verify(start, lambda _: None)
        if near:
            self._renew_errors(start)
        minimum = self.minimise(start, near=near)
        for _ in range(MOST_REFINEMENTS):
            refined = self._verify(minimum.theta, warn)
            if not self._renew_errors(minimum.theta) and not refined:
                return minimum
            minimum = self.minimise(minimum.theta, minimum.scale, near=True)
        if refined:
            warn(
                "The line shapes' integration was still being refined after four fits; "
                "they may be inaccurate."
            )
        elif self._renew_errors(minimum.theta):
            warn("The efficiency curves' errors were still changing with the line shape after five fits.")
        return minimum

    def _verify(self, theta: Array, warn: Warn) -> bool:
        return (self.predictor if self.method == "chi2" else self.cell_predictor).verify(theta, warn)

    def _renew_errors(self, theta: Array) -> bool:
        """Take the errors of the efficiency curves at `theta`. False if they are those already."""
        if not self.problem.efficiencies:
            return False
        evaluator = self.predictor.evaluator
        renewed = quoted_at(self.problem, evaluator, theta)
        if largest_change(self.problem.measurement, renewed.measurement) <= SETTLED_ERRORS:
            return False
        self._take(renewed, evaluator)
        return True

    @np.errstate(all="ignore")
    def minimise(
        self,
        start: Array,
        scale: Array | None = None,
        *,
        near: bool = False,
        phases_near: Array | None = None,
    ) -> Minimum:
        """Minimise from `start` (n,). `near` says that it is close to the minimum of this method.

        Each phase ends within half a period of zero, or of its value in the θ `phases_near`.
        """
        try:
            minimum = self._by_method(start, scale, near=near)
            minimum = self._without_clipping(minimum, start)
            theta = minimum.theta if near else with_starting_signs(self.predictor, minimum.theta, start)
            theta = within_one_period(minimum.cost.predictor, theta, phases_near)
            # Only once: a parameter at zero could change its sign for ever.
            if not np.array_equal(theta, minimum.theta):
                minimum = self._by_method(theta, minimum.scale, near=True)
                # A phase that the data hardly determine may have wandered off again.
                minimum = replace(
                    minimum, theta=within_one_period(minimum.cost.predictor, minimum.theta, phases_near)
                )
        except np.linalg.LinAlgError as error:
            raise ModelError(f"the fit broke down numerically ({error}); try other starting values") from None
        return minimum

    def _without_clipping(self, minimum: Minimum, start: Array) -> Minimum:
        """If a continuum or phase space has turned negative, try again with that forbidden on the way."""
        arguments = clipped(self.predictor, minimum.theta)
        if not arguments:
            return minimum
        measurement, everything = self.problem.measurement, np.arange(len(start))
        cost = Chi2(measurement, FencedPredictor(self.predictor, arguments, start), self.problem.parameters)
        others = np.setdiff1d(everything, np.concatenate([argument.depends_on for argument in arguments]))
        with suppress(ModelError):
            # While the argument is held, the phases can turn to where it need not be negative.
            prepared = descend(cost, start, others, None, ROUGH_TOLERANCE).theta
            ends = [descend(cost, theta, everything) for theta in (start, prepared)]
            lowest = min(ends, key=lambda end: end.value)
            again = self._by_method(lowest.theta, lowest.scale, near=True)
            if self._is_better(again, minimum):
                return again
        return minimum

    def _by_method(self, start: Array, scale: Array | None, *, near: bool) -> Minimum:
        if self.method == "chi2":
            cost = self.chi2()
            return finish(cost, self._descend_chi2(cost, start, scale, TOLERANCE))
        # The plain χ² is cheap and forgives a poor start, so from afar the way through it comes first.
        routes = (self._direct, self._by_way_of_chi2) if near else (self._by_way_of_chi2, self._direct)
        try:
            first = routes[0](start, scale)
        except ModelError:
            return routes[1](start, scale)
        if not self._needs_second_route(first, near=near):
            return first
        try:
            second = routes[1](start, scale)
        except ModelError:
            return first
        return second if self._is_better(second, first) else first

    def _direct(self, start: Array, scale: Array | None) -> Minimum:
        if self.method == "likelihood":
            return self._minimise_likelihood(start, scale)
        return minimise_predicted(self.frozen_chi2, start, scale)

    def _by_way_of_chi2(self, start: Array, scale: Array | None) -> Minimum:
        rough = self._descend_chi2(self.chi2(), start, scale, ROUGH_TOLERANCE)
        return self._direct(rough.theta, rough.scale)

    def _needs_second_route(self, first: Minimum, *, near: bool) -> bool:
        if not first.valid:
            return True
        if near or self.method != "likelihood":
            return False
        # With few events the plain χ² can lead to another minimum than the likelihood's best.
        return self.problem.measurement.has_few_counts

    def _is_better(self, second: Minimum, first: Minimum) -> bool:
        if self.method == "chi2-predicted":  # its values are made with different V, and cannot be compared
            return second.valid
        if second.valid and not first.valid:
            return second.value < first.value + EQUALLY_GOOD
        return second.value < first.value - EQUALLY_GOOD

    def _descend_chi2(self, cost: Chi2, start: Array, scale: Array | None, tolerance: float) -> Descent:
        everything = np.arange(len(start))
        descent = descend(cost, start, everything, scale, tolerance)
        poor = descent.value > POOR_CHI2_PER_NDF * self.problem.ndf + POOR_CHI2_MARGIN
        if poor and self.problem.measurement.energy_shifts.any():
            # From a poor start, the χ² also falls if the model grows without bound: its slope inflates V.
            with suppress(ModelError):
                rough = descend(self.chi2_without_energy_term(), start, everything, scale, ROUGH_TOLERANCE)
                detour = descend(cost, rough.theta, everything, rough.scale, tolerance)
                if detour.value < descent.value - NOTABLY_LOWER:
                    return detour
        return descent

    def _minimise_likelihood(self, start: Array, scale: Array | None) -> Minimum:
        cost = self.likelihood()
        minimum = minimise(cost, start, scale)
        for _ in range(MOST_NUISANCE_RESTARTS):
            if not cost.restart(minimum.theta):
                break
            minimum = minimise(cost, minimum.theta, minimum.scale)
        return _with_smooth_errors(cost, minimum)


def _with_smooth_errors(cost: Likelihood, minimum: Minimum) -> Minimum:
    """The likelihood of two-sided errors has corners, and a minimum often lies on one.

    HESSE would take that corner for a small error, or fail. So it is run on a cost that is the same at the
    minimum, but smooth.
    """
    with suppress(ModelError):
        for _ in range(MOST_SMOOTHINGS):
            smooth = cost.without_corners(minimum.theta)
            if smooth is cost:
                break
            found = minimise(smooth, minimum.theta, minimum.scale)
            value = cost(found.theta)
            if abs(value - found.value) < NOTABLY_LOWER and value < minimum.value + NOTABLY_LOWER:
                return replace(found, cost=cost, value=value)
            # A corner had stopped the first minimisation short.
            minimum = minimise(cost, found.theta, found.scale)
    return minimum
