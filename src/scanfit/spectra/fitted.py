"""A fitted spectrum, and all that can be asked of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError
from scanfit.spectra.binned import Binned
from scanfit.spectra.covariance import covariance_at, signal_variance
from scanfit.spectra.curves import Curves
from scanfit.spectra.fitting import Minimum, find_minimum, find_minimum_again
from scanfit.spectra.goodness import Goodness, goodness_of
from scanfit.spectra.intervals import Intervals
from scanfit.spectra.likelihood import PHANTOM_EVENTS
from scanfit.spectra.model import SpectrumModel
from scanfit.spectra.profiles import Profiler
from scanfit.spectra.views import SpectrumView, view_of
from scanfit.spectra.yields import expectation

# The chance that a sound spectrum has any point called a bad fit.
FALSE_ALARMS = 1e-3
# Where curves are first worked out, in errors from the best yield.
_NEAR = np.array([-6, -3.5, -2, -1, -0.4, 0.4, 1, 2, 3.5, 6, 10, 17])
_FAR = np.array([-0.05, 0.05, 30, 60, 150, 500, 2000, 1e4, 1e5])
# And, for the line shape's fit, as shares of the best yield.
_SHARES = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.75])
# In events: the least true signal for which a variance is predicted.
_LEAST_PREDICTED = 0.01
# An event in a bin that expects less than this cannot come from the shapes.
_IMPOSSIBLE = 1e-8
# An error this many times that of counting all events means that a background can mimic the signal.
_LARGEST_INFLATION = 300.0


@dataclass(frozen=True)
class Problem:
    """Something that the user must be told. `point` is None if it concerns all points.

    If `failed`, the yields cannot be used. Otherwise they can, with a warning.
    """

    point: int | None
    message: str
    failed: bool = False


@dataclass(frozen=True, eq=False)
class FittedParameter:
    """A shape parameter. The arrays are (points,), also for a shared one.

    `held` marks where it was fixed or had nothing to fit. There, and at a limit, its error is 0.
    """

    values: Array
    errors: Array
    held: Mask
    per_point: bool


def fit_spectrum(model: SpectrumModel, bins: Binned) -> "FittedSpectrum":
    """Make the extended likelihood fit of all points at once.

    Parameters
    ----------
    model
        Its shapes must have values at the starting parameters.
    bins

    Returns
    -------
    FittedSpectrum
        Look at its `problems` before using the yields.
    """
    unit = bins.typical_weights()[0] if bins.weighted else 1.0
    scaled = bins.in_units_of(unit)
    minimum = find_minimum(model, scaled)
    if not np.isfinite(minimum.best.cost[0]):
        raise InputError("the likelihood has no value at the starting parameters")
    return FittedSpectrum(minimum, scaled, unit)


class FittedSpectrum:
    """The signal yields of a spectrum. All arrays are (points,) unless they say otherwise.

    Attributes
    ----------
    events, events_error
        The yield and its HESSE error, which includes that of the shapes.
    independent_error, shifts
        The yields' covariance is diag(independent_error²) + shifts shiftsᵀ. `shifts` is (points, k), for
        the k shared parameters that were fitted. Its columns are independent combinations of them.
    backgrounds : (points, backgrounds)
    """

    def __init__(self, minimum: Minimum, bins: Binned, unit: float) -> None:
        # Inside the fit, events are counted in `unit`s of weight, so that they scatter like counts.
        self._minimum, self._bins, self._unit = minimum, bins, unit
        expansion = minimum.likelihood.expansion(minimum.best)
        self._information, self._jacobian = expansion.information, expansion.jacobian[0]
        self._covariance = covariance_at(minimum, expansion)
        self._yields = minimum.best.yields[0]
        # What the phantom counts leave in an empty spectrum is no signal.
        signal = np.where(np.abs(self._yields[:, 0]) < 2 * PHANTOM_EVENTS, 0, self._yields[:, 0])
        self.events: Array = unit * signal
        self.backgrounds: Array = unit * self._yields[:, 1:]
        self.independent_error: Array = unit * self._covariance.independent
        self.shifts: Array = unit * self._covariance.shifts
        self.events_error: Array = np.sqrt(self.independent_error**2 + (self.shifts**2).sum(axis=1))

    @cached_property
    def parameters(self) -> dict[str, FittedParameter]:
        likelihood, errors = self._minimum.likelihood, self._covariance.parameter_errors
        values, free = self._minimum.best.values[0], likelihood.free[0]
        return {
            it.name: FittedParameter(values[:, place], errors[:, place], ~free[:, place], it.per_point)
            for place, it in enumerate(likelihood.model.parameters)
        }

    @cached_property
    def intervals(self) -> Intervals:
        """Each point's interval, significance, limit and profile curve, with everything else profiled."""
        return Intervals(self.events, self.events_error, self._profiled_rise, self._rise_at_zero)

    def deviance(self, expected: Array) -> tuple[Array, Array, Array]:
        """The rise of −2 ln L at each point if its signal is `expected`, and its first two derivatives.

        Backgrounds and per-point parameters are profiled, and the shared ones are held. To let them
        move by the unit Gaussians ν, pass `expected − shifts_at(expected) @ ν` and add Σν².
        """
        rise, slope, curvature = self._held_curves(expected / self._unit)
        return rise, slope / self._unit, curvature / self._unit**2

    @cached_property
    def shift_slopes(self) -> Array:
        """(points, k): the derivative of `shifts_at` by the true signal."""
        return Profiler(self._minimum, self._covariance, shapes_follow=False).shift_slopes()

    def shifts_at(self, expected: Array) -> Array:
        """(points, k): the `shifts` that hold if the true signals are `expected`, and not `events`."""
        return self.shifts + self.shift_slopes * (expected - self.events)[:, None]

    def expected_variance(self, expected: Array) -> Array:
        """The square of `independent_error` that is expected if the true signals are `expected`."""
        dispersion = self._covariance.dispersion
        signals = np.maximum(expected / self._unit, _LEAST_PREDICTED * dispersion)
        yields = np.column_stack([signals, self._yields[:, 1:]])
        return self._unit**2 * dispersion * signal_variance(self._information, yields, self._covariance.own)

    def redraw(self, expected: Array, random: np.random.Generator) -> "FittedSpectrum":
        """Draw spectra with the true signals `expected` and the fitted shapes and backgrounds; fit them.

        The outside measurements behind constraints are drawn again too.
        """
        likelihood, shares = self._minimum.likelihood, self._information.shares[0]
        model, bins = likelihood.model, likelihood.bins
        yields = np.maximum(np.column_stack([expected / self._unit, self._yields[:, 1:]]), 0)
        weights = self._component_weights()[..., None]
        drawn = random.poisson(yields[..., None] * shares / weights)
        toy = Binned(bins.edges, bins.used, (drawn * weights).sum(axis=1), (drawn * weights**2).sum(axis=1))
        values = self._minimum.best.values[0]
        noise = random.standard_normal(values.shape)
        errors = np.where(np.isfinite(model.constraints), model.constraints, 0)
        measured = values + errors * np.where(model.per_point, noise, noise[:1])
        return FittedSpectrum(find_minimum_again(self._minimum, toy, measured), toy, self._unit)

    @cached_property
    def goodness(self) -> list[Goodness]:
        likelihood = self._minimum.likelihood
        bins, own, typical = likelihood.bins, self._covariance.own, likelihood.bins.typical_weights()[1]
        slopes = self._jacobian
        return [
            goodness_of(
                bins.weights[it], bins.squared_weights[it], expected, slopes[it, own[it]], typical[it]
            )
            for it, expected in enumerate(self._expected)
        ]

    @cached_property
    def views(self) -> list[SpectrumView]:
        """Each point's spectrum and fit, to be drawn."""
        return [view_of(self._minimum, self._bins, self._unit, *it) for it in enumerate(self.goodness)]

    @property
    def valid(self) -> bool:
        """Whether the fit converged. This is quicker than `problems`, which also tests each point."""
        return not self._failures()

    @cached_property
    def problems(self) -> list[Problem]:
        return self._failures() or [*self._parameter_problems(), *self._misfits()]

    def _failures(self) -> list[Problem]:
        best, bins = self._minimum.best, self._minimum.likelihood.bins
        found = []
        if not self._minimum.converged:
            advice = "check the starting values, or fix or limit a parameter"
            found.append(Problem(None, f"the fit of the shapes did not converge; {advice}", True))
        counting = self._unit * np.sqrt(bins.squared_weights.sum(axis=1) + bins.typical_weights()[1] ** 2)
        for point in range(bins.points):
            if not best.solved[0, point]:
                cause = "; bins whose weights sum to less than 0 can cause this" * bool(
                    bins.weights[point].min() < 0
                )
                found.append(Problem(point, f"the fit of the yields did not converge{cause}", True))
            elif not self.events_error[point] < _LARGEST_INFLATION * counting[point]:
                found.append(Problem(point, "the fit cannot tell the signal from the background", True))
        return found

    def _parameter_problems(self) -> list[Problem]:
        model, found = self._minimum.likelihood.model, []
        held = [it.name for it in model.parameters if not it.fixed and self.parameters[it.name].held.all()]
        if held and not self._minimum.saw_signal:
            message = (
                f"no clear peak was found, so these keep their starting values: {', '.join(held)}. "
                "If that is meant, write fixed = true or give them a constraint; if not, check the starts"
            )
            found.append(Problem(None, message))
        for given in model.parameters:
            fitted = self.parameters[given.name]
            at_limit = ~fitted.held & np.isin(fitted.values, [given.lower, given.upper])
            if at_limit.any() and not given.per_point:
                message = (
                    f"{given.name} is at its limit, {fitted.values[0]:g}, so it adds nothing to the errors"
                )
                found.append(Problem(None, message))
        return found

    def _misfits(self) -> list[Problem]:
        bins, found = self._minimum.likelihood.bins, []
        impossible = (bins.weights > 0) & (self._expected < _IMPOSSIBLE)
        for point, test in enumerate(self.goodness):
            if impossible[point].any():
                place = bins.edges[point % len(bins.edges), np.argmax(impossible[point])]
                found.append(Problem(point, f"there are events near {place:g}, where every shape is 0"))
            elif test.p_value < FALSE_ALARMS / bins.points:
                numbers = (
                    f"χ² = {test.chi2:.1f} for {test.ndf:.0f} degrees of freedom, p = {test.p_value:.1g}"
                )
                found.append(Problem(point, f"the shapes describe the spectrum badly ({numbers})"))
        return found

    @cached_property
    def _expected(self) -> Array:
        """(points, bins)"""
        return expectation(self._yields, self._information.shares[0])

    def _component_weights(self) -> Array:
        """(points, components): Σw²/Σw of the events that each component accounts for."""
        bins = self._minimum.likelihood.bins
        if not bins.weighted:
            return np.ones(self._yields.shape)
        parts = np.maximum(self._yields, 0)[..., None] * self._information.shares[0]
        parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        sums, squares = ((parts @ it[..., None])[..., 0] for it in (bins.weights, bins.squared_weights))
        typical = bins.typical_weights()[1][:, None]
        weights: Array = (squares + typical**2) / (np.maximum(sums, 0) + typical)
        return weights

    @cached_property
    def _held_curves(self) -> Curves:
        best, errors = self._yields[:, 0], self._covariance.independent
        distances = np.concatenate([_NEAR, _FAR])
        nodes = [
            np.concatenate([signal + error * distances, signal * _SHARES * (signal > error), [-error]])
            for signal, error in zip(best, errors, strict=True)
        ]
        costly = bool(self._covariance.own[:, self._yields.shape[1] :].any())
        spaced = [_spaced(*it) for it in zip(nodes, best, errors, strict=True)]
        return Curves(Profiler(self._minimum, self._covariance, shapes_follow=False), best, spaced, costly)

    @cached_property
    def _profiled_curves(self) -> Curves:
        best, errors = self._yields[:, 0], self.events_error / self._unit
        grid = best[:, None] + errors[:, None] * _NEAR
        # Below 0 only the lower end of the interval is needed.
        nodes = [np.maximum(it, min(0, lowest)) for it, lowest in zip(grid, best - 1.5 * errors, strict=True)]
        nodes = [_spaced(*it) for it in zip(nodes, best, errors, strict=True)]
        return Curves(Profiler(self._minimum, self._covariance, shapes_follow=True), best, nodes, costly=True)

    def _profiled_rise(self, yields: Array) -> Array:
        return self._profiled_curves(yields / self._unit)[0]

    def _rise_at_zero(self) -> Array:
        points = np.arange(len(self.events))
        return Profiler(self._minimum, self._covariance, shapes_follow=True)(points, np.zeros(len(points)))[0]


def _spaced(nodes: Array, best: float, error: float) -> Array:
    """Without nodes so near to another that the difference of their slopes would be noise."""
    nodes = np.unique(nodes[np.abs(nodes - best) > 0.01 * error])
    return nodes[np.diff(nodes, prepend=-np.inf) > 0.01 * error]
