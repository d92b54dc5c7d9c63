"""Yields or cross sections with Gaussian errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement.observations.base import Observation, Terms

# A value with no error of its own gets this share of its other variance, so that its term stays finite.
STAND_IN_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class GaussianValues(Observation):
    errors: Array

    def variance(self) -> Array:
        return self.errors**2

    def variance_at(self, expected: Array) -> Array:
        return self.errors**2

    def terms(self, expected: Array) -> Terms:
        residual, variance = self.values - expected, self.errors**2
        force = residual / variance
        return Terms(force * residual, force, 1 / variance)

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        return replace(self, values=expected + self.errors * gaussians)

    def with_some_noise(self, other_variance: Array) -> Self:
        has_its_own = self.errors**2 > STAND_IN_VARIANCE**2 * other_variance
        stand_in = np.sqrt(STAND_IN_VARIANCE * other_variance)
        return replace(self, errors=np.where(has_its_own, self.errors, stand_in))
