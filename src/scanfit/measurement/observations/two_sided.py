"""Values whose error is not the same downward and upward."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from scanfit.arrays import Array, Mask
from scanfit.measurement.observations.base import Observation, Terms
from scanfit.measurement.observations.gaussian import GaussianValues
from scanfit.measurement.observations.parabolas import Parabolas

# The rule has a corner at d = −down and at d = up, where Newton's method cannot settle. Each is rounded
# over this share of that error on both sides, which changes the term by less than 0.003.
ROUNDING = 0.005
# The values of d/σ at which a toy's distribution is tabulated.
_PULLS = np.linspace(-7, 7, 1401)[:, None]


@dataclass(frozen=True, eq=False)
class TwoSidedValues(Observation):
    """The χ² methods use `errors`, the mean of the sides, and the likelihood uses the PDG's rule.

    With d = expected − value, the term is (d/σ)². σ is `down` for d ≤ −down, `up` for d ≥ up, and linear
    in d between. Both sides are above 0.
    """

    SKEWED: ClassVar[bool] = True

    errors: Array
    down: Array
    up: Array

    def variance(self) -> Array:
        return self.errors**2

    def variance_at(self, expected: Array) -> Array:
        return self.errors**2

    def likelihood_variance(self, expected: Array) -> Array:
        return self._width(expected - self.values) ** 2

    def terms(self, expected: Array) -> Terms:
        distance = expected - self.values
        exact = self._exact_terms(distance)
        deviance, force, curvature = exact.deviance, exact.force, exact.curvature
        for side, error in (-1, self.down), (1, self.up):
            # Half of the derivative jumps by this at the corner; the jump is spread over the rounding.
            jump, reach = side * self._tilt / error, ROUNDING * error
            beyond = distance - side * error
            inside = np.maximum(reach - np.abs(beyond), 0)
            deviance = deviance + jump * inside**2 / (2 * reach)
            force = force + jump * np.where(self._is_right_of(side, beyond), 1, -1) * inside / (2 * reach)
            curvature = curvature + jump * (inside > 0) / (2 * reach)
        return Terms(deviance, force, curvature)

    def without_corners(self, expected: Array) -> Observation:
        terms, smooth = self.terms(expected), self._exact_terms(expected - self.values)
        return Parabolas(
            expected, terms.deviance, terms.force, smooth.curvature, self.likelihood_variance(expected)
        )

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        """The errors stay, and d is drawn with the density exp(−term/2), whose likelihood this rule is."""
        distances = _PULLS * self._middle / (1 - np.clip(_PULLS, -1, 1) * self._tilt)
        density = np.exp(-(_PULLS**2) / 2)
        area = np.cumsum((density[1:] + density[:-1]) * np.diff(distances, axis=0), axis=0)
        area = np.vstack([np.zeros(len(expected)), area / area[-1]])
        drawn = [np.interp(*it) for it in zip(ndtr(-gaussians), area.T, distances.T, strict=True)]
        return replace(self, values=expected - np.array(drawn))

    def with_some_noise(self, other_variance: Array) -> Self:
        errors = GaussianValues(self.values, self.errors).with_some_noise(other_variance).errors
        has_its_own = errors == self.errors
        down, up = (np.where(has_its_own, side, errors) for side in (self.down, self.up))
        return replace(self, errors=errors, down=down, up=up)

    @property
    def _middle(self) -> Array:
        """σ at d = 0."""
        return 2 * self.up * self.down / (self.up + self.down)

    @property
    def _tilt(self) -> Array:
        """dσ/dd between the corners."""
        return (self.up - self.down) / (self.up + self.down)

    def _width(self, distance: Array) -> Array:
        return self._middle + self._tilt * np.clip(distance, -self.down, self.up)

    @staticmethod
    def _is_right_of(side: int, beyond: Array) -> Mask:
        """A corner itself belongs to the outer piece."""
        return beyond >= 0 if side > 0 else beyond > 0

    def _exact_terms(self, distance: Array) -> Terms:
        width = self._width(distance)
        between = (distance > -self.down) & (distance < self.up)
        middle, tilt = np.where(between, self._middle, width), np.where(between, self._tilt, 0)
        return Terms(
            deviance=(distance / width) ** 2,
            force=-distance * middle / width**3,
            curvature=middle * (middle - 2 * tilt * distance) / width**4,
        )
