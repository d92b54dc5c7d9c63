"""Counts over a background that was itself counted, in a sideband."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement.observations.base import Observation, Terms
from scanfit.measurement.observations.counts import FEW_EVENTS, LARGEST_MEAN, LEAST_PREDICTED_COUNT
from scanfit.spectra import CountOverBackground


@dataclass(frozen=True, eq=False)
class CountsOverSideband(Observation):
    """N ~ Poisson(s + b) in the signal region, and M ~ Poisson(b / scale) in the sideband.

    The true background b is profiled in closed form. The expected values that come from outside include
    the background `quoted`, which is scale × M of the real data, so s = expected − quoted.
    """

    SKEWED: ClassVar[bool] = True

    counts: Array
    sideband: Array
    scale: Array
    quoted: Array

    @classmethod
    def of(cls, counts: Array, sideband: Array, scale: Array) -> Self:
        return cls(counts, counts, sideband, scale, scale * sideband)

    def variance(self) -> Array:
        return np.maximum(self.counts, 1)

    def variance_at(self, expected: Array) -> Array:
        return np.maximum(expected - self.quoted + self.background(expected), LEAST_PREDICTED_COUNT)

    def sideband_variance(self, expected: Array | None) -> Array:
        if expected is None:
            return self.scale**2 * np.maximum(self.sideband, 1)
        return self.scale * self.background(expected)

    @cached_property
    def counted(self) -> CountOverBackground:
        return CountOverBackground.sideband(self.counts, self.sideband, self.scale)

    def background(self, expected: Array) -> Array:
        return self.counted.best_background(expected - self.quoted)

    def terms(self, expected: Array) -> Terms:
        rise, slope, curvature = self.counted.deviance(expected - self.quoted)
        return Terms(rise, -slope / 2, curvature / 2)

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        background = self.background(expected)
        means = np.clip([expected - self.quoted + background, background / self.scale], 0, LARGEST_MEAN)
        counts, sideband = random.poisson(means).astype(float)
        values = counts - self.scale * sideband + self.quoted
        return replace(self, values=values, counts=counts, sideband=sideband)

    def has_few_events(self) -> bool:
        return bool((np.minimum(self.counts, self.sideband) < FEW_EVENTS).any())
