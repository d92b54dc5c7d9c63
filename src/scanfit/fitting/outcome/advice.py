"""After a chi2 fit: does one of that method's three weak spots move a result?"""

from collections.abc import Collection

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Linearised
from scanfit.cost.covariance import factorise
from scanfit.errors import ModelError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.descent import descend, invert
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.propagation import Reported
from scanfit.uncertainty import with_energy_term

# In errors of the quantity: the bias that gets a warning, and the rough estimate that is looked at again.
WORTH_A_WARNING = 0.3
WORTH_A_SECOND_LOOK = 0.2
# The second look is a short descent of the likelihood, to about 0.03 of an error.
SECOND_LOOK_TOLERANCE, SECOND_LOOK_STEPS = 1e-3, 8
# A weak spot is named as a cause if it has this share of the largest one's effect.
WORTH_NAMING = 0.4
# If no weak spot gives this share of the bias at first order, the bias is of higher order.
EXPLAINED = 0.3

NORMALISATION = "normalisation errors are scaled by the measured values"
COUNTS = "√N errors pull low counts down"
SLOPE = "the slope is only a first-order account of the energy errors"
WEAK_SPOTS = (NORMALISATION, COUNTS, SLOPE)


def advise(fitter: Fitter, minimum: Minimum, linear: Linearised, quantities: Reported, warn: Warn) -> None:
    gradients = quantities.gradients[:, minimum.interior]
    errors = np.where(quantities.errors > 0, quantities.errors, np.inf)
    try:
        cure = _Cure(fitter, minimum, linear)
        shifts = gradients @ cure.step(WEAK_SPOTS) / errors
        if not np.nanmax(np.abs(shifts)) > WORTH_A_SECOND_LOOK and not cure.bends():
            return
        by_spot = {spot: gradients @ cure.step([spot]) / errors for spot in WEAK_SPOTS}
    except ModelError as error:
        warn(f"The bias of the chi2 method could not be estimated ({error}).")
        return
    try:
        unbiased = descend(
            fitter.likelihood(),
            minimum.theta,
            minimum.interior,
            minimum.scale,
            SECOND_LOOK_TOLERANCE,
            SECOND_LOOK_STEPS,
        )
        shifts = gradients @ (unbiased.theta - minimum.theta)[minimum.interior] / errors
    except ModelError:
        pass  # the one-step estimate stands
    moved = [row for row in np.argsort(-np.abs(shifts)) if abs(shifts[row]) > WORTH_A_WARNING]
    if not moved:
        return
    sizes = {spot: float(np.abs(shift[moved]).max()) for spot, shift in by_spot.items()}
    causes = _causes(sizes, abs(shifts[moved[0]]))
    listed = ", ".join(f"{quantities.names[row]} by {shifts[row]:+.1f} σ" for row in moved)
    warn(
        f"The chi2 method is biased here, because {' and '.join(causes)}. "
        f"Without that, expect these to move: {listed}. Use --method likelihood."
    )


def _causes(sizes: dict[str, float], bias: float) -> list[str]:
    """The weak spots to name, largest first, from the first-order effect of each."""
    largest = max(sizes.values())
    if largest < EXPLAINED * bias:
        return [SLOPE]  # the one weak spot that a first-order step can miss
    return [
        spot for spot in sorted(sizes, key=lambda it: -sizes[it]) if sizes[spot] >= WORTH_NAMING * largest
    ]


class _Cure:
    """One Gauss-Newton step from the chi2 minimum, to where it would lie without some of the weak spots."""

    def __init__(self, fitter: Fitter, minimum: Minimum, linear: Linearised) -> None:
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

    def step(self, mended: Collection[str]) -> Array:
        measurement, minimum, layout = self._measurement, self._minimum, self._measurement.layout
        sigma = self._predicted if NORMALISATION in mended else measurement.sigma
        counts = measurement.noise_variance
        if COUNTS in mended:
            counts = measurement.predicted_noise_variance(self._predicted)
        residual, slope = self._linear.residual, self._nominal.slope
        if SLOPE in mended:
            slope = self._shifted.slope
            residual = measurement.sigma[layout.used] - self._shifted.value + slope * self._energy_shift
        shifts = with_energy_term(measurement.propagate(sigma, counts), slope, measurement.energy_shifts)
        weighted = factorise(layout.sites, layout.index.local_count, shifts).solve(self._linear.jacobian)
        parameters, interior = minimum.cost.parameters, minimum.interior
        force = weighted.T @ residual - (parameters.weights * (minimum.theta - parameters.centres))[interior]
        step: Array = (
            invert(weighted.T @ self._linear.jacobian + np.diag(parameters.weights[interior])) @ force
        )
        return step
