"""After a fit by a χ² method: does one of that method's weak spots move a result?"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.covariance import factorise
from scanfit.errors import ModelError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.descent import descend
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.linear_fit import LinearFit
from scanfit.fitting.outcome.propagation import Reported
from scanfit.uncertainty import with_energy_term

# In errors of the quantity: the bias that gets a warning, and the rough estimate that is looked at again.
WORTH_A_WARNING = 0.3
WORTH_A_SECOND_LOOK = 0.2
# The second look is a short descent of the likelihood, to about 0.03 of an error.
SECOND_LOOK_TOLERANCE, SECOND_LOOK_STEPS = 1e-3, 8
# Beyond a bias of this many errors, it starts at the rough estimate, which saves most of its steps.
FAR_AWAY = 5
# That estimate is trusted if the models change on the way as it foresaw, to within this share.
STRAIGHT = 0.1
# A weak spot is named as a cause if it has this share of the largest one's effect.
WORTH_NAMING = 0.4
# If no weak spot gives this share of the bias at first order, the bias is of higher order.
EXPLAINED = 0.3

NORMALISATION = "normalisation errors are scaled by the measured values"
COUNTS = "√N errors pull low counts down"
SLOPE = "the slope is only a first-order account of the energy errors"
SKEW = "errors that are not the same on both sides are averaged"
WEAK_SPOTS = {"chi2": (NORMALISATION, COUNTS, SLOPE, SKEW), "chi2-predicted": (SKEW,)}


def advise(fitter: Fitter, fit: LinearFit, quantities: Reported, warn: Warn) -> None:
    skewed = fitter.problem.measurement.is_skewed
    spots = [spot for spot in WEAK_SPOTS.get(fitter.method, ()) if spot != SKEW or skewed]
    if not spots:
        return
    # How far each quantity moves with each parameter, in its own errors.
    gradients = quantities.gradients / np.where(quantities.errors > 0, quantities.errors, np.inf)[:, None]
    try:
        cure = _Cure(fitter, fit)
        estimate = cure.step(spots)
        shifts = gradients @ estimate
        if not np.nanmax(np.abs(shifts)) > WORTH_A_SECOND_LOOK and not (SLOPE in spots and cure.bends()):
            return
        by_spot = {spot: gradients @ cure.step([spot]) for spot in spots}
    except ModelError as error:
        warn(f"The bias of the {fitter.method} method could not be estimated ({error}).")
        return
    with suppress(ModelError):  # then the one-step estimate stands
        saves_steps = np.nanmax(np.abs(shifts)) > FAR_AWAY and cure.is_straight(estimate)
        head_start = estimate if saves_steps else np.zeros(len(estimate))
        shifts = gradients @ _towards_likelihood(fitter, fit.minimum, head_start)
    moved = [row for row in np.argsort(-np.abs(shifts)) if abs(shifts[row]) > WORTH_A_WARNING]
    if not moved:
        return
    sizes = {spot: float(np.abs(shift[moved]).max()) for spot, shift in by_spot.items()}
    listed = ", ".join(f"{quantities.names[row]} by {shifts[row]:+.1f} σ" for row in moved)
    warn(
        f"The {fitter.method} method is biased here, because "
        f"{' and '.join(_causes(sizes, abs(shifts[moved[0]])))}. "
        f"Without that, expect these to move: {listed}. Use --method likelihood."
    )


def _towards_likelihood(fitter: Fitter, minimum: Minimum, head_start: Array) -> Array:
    """How θ moves in a short descent of the likelihood, which begins with the move `head_start`."""
    start, cost = minimum.theta + head_start, fitter.likelihood()
    end = descend(cost, start, minimum.interior, minimum.scale, SECOND_LOOK_TOLERANCE, SECOND_LOOK_STEPS)
    return end.theta - minimum.theta


def _causes(sizes: dict[str, float], bias: float) -> list[str]:
    """The weak spots to name, largest first, from the first-order effect of each."""
    largest = max(sizes.values())
    if largest < EXPLAINED * bias and SLOPE in sizes:
        return [SLOPE]  # the one weak spot that a first-order step can miss
    return [
        spot for spot in sorted(sizes, key=lambda it: -sizes[it]) if sizes[spot] >= WORTH_NAMING * largest
    ]


class _Cure:
    """One Gauss-Newton step from the chi2 minimum, to where it would lie without some of the weak spots."""

    def __init__(self, fitter: Fitter, fit: LinearFit) -> None:
        self._fit, minimum, linear = fit, fit.minimum, fit.linear
        self._measurement = measurement = fitter.problem.measurement
        self._minimum, self._linear, self._predictor = minimum, linear, fitter.predictor
        layout = measurement.layout
        self._nominal = self._shifted = fitter.predictor(minimum.theta)
        self._predicted = measurement.sigma.copy()
        self._predicted[layout.used] = self._nominal.value
        self._energy_shift = linear.fitted.total(measurement.energy_shifts, layout.sites.site)
        if self._energy_shift.any():
            self._shifted = fitter.predictor(minimum.theta, fitter.predictor.energy + self._energy_shift)

    def bends(self) -> bool:
        """Whether, within its energy error, a point's model leaves its tangent by more than its error."""
        errors = np.linalg.norm(self._measurement.energy_shifts, axis=1)
        if not errors.any():
            return False
        moved = self._predictor(self._minimum.theta, self._predictor.energy + errors).value
        bend = moved - self._nominal.value - self._nominal.slope * errors
        return bool((bend**2 * self._linear.factor.precision() > 1).any())

    def is_straight(self, move: Array) -> bool:
        """Whether the models follow their derivatives over this move (n,) of θ, within the limits."""
        minimum, linear = self._minimum, self._linear
        if minimum.cost.parameters.outside(minimum.theta + move).any():
            return False
        try:
            moved = self._predictor(minimum.theta + move)
        except ModelError:
            return False
        change = moved.value - self._nominal.value + (moved.slope - self._nominal.slope) * self._energy_shift
        foreseen = linear.jacobian @ move[minimum.interior]
        miss, whole = np.linalg.norm(
            linear.factor.whiten(np.column_stack([change - foreseen, foreseen])), axis=0
        )
        return bool(miss < STRAIGHT * whole)

    def step(self, mended: Collection[str]) -> Array:
        """How θ moves without the weak spots `mended`."""
        measurement, fit, layout = self._measurement, self._fit, self._measurement.layout
        sigma = self._predicted if NORMALISATION in mended else measurement.sigma
        counts = measurement.noise_variance
        if COUNTS in mended:
            counts = measurement.predicted_noise_variance(self._predicted)
        residual, slope = self._linear.residual, self._nominal.slope
        if SLOPE in mended:
            slope = self._shifted.slope
            residual = measurement.sigma[layout.used] - self._shifted.value + slope * self._energy_shift
        if SKEW in mended:
            residual = residual + measurement.skew(self._predicted)[layout.used]
        shifts = with_energy_term(measurement.propagate(sigma, counts), slope, measurement.energy_shifts)
        weighted = factorise(layout.sites, layout.index.local_count, shifts).solve(fit.jacobian)
        step: Array = fit.axes @ fit.step(residual, weighted)
        return step
