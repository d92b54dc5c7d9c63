"""A stand-in for an observation near one prediction, with no corner that could mislead HESSE."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement.observations.base import Observation, Terms


@dataclass(frozen=True, eq=False)
class Parabolas(Observation):
    """Each term is the parabola with this deviance, force and curvature at the expected `values`."""

    SKEWED: ClassVar[bool] = True

    deviance: Array
    force: Array
    curvature: Array
    noise_variance: Array

    def variance(self) -> Array:
        return self.noise_variance

    def variance_at(self, expected: Array) -> Array:
        return self.noise_variance

    def terms(self, expected: Array) -> Terms:
        step = expected - self.values
        force = self.force - self.curvature * step
        return Terms(self.deviance - (self.force + force) * step, force, self.curvature)

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        raise TypeError("a stand-in has no toys")
