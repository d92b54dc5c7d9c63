"""Counts over a background that was itself counted, in a sideband."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import xlogy

from scanfit.arrays import Array
from scanfit.measurement.observations.base import Observation, Terms
from scanfit.measurement.observations.counts import FEW_EVENTS, LARGEST_MEAN, LEAST_PREDICTED_COUNT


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

    def background(self, expected: Array) -> Array:
        """The most likely b: the larger root of N/(s + b) + M/b = 1 + 1/scale."""
        signal, rate = expected - self.quoted, 1 + 1 / self.scale
        linear = rate * signal - self.counts - self.sideband
        root = np.sqrt((rate * signal - self.counts + self.sideband) ** 2 + 4 * self.counts * self.sideband)
        # Each form of the root is used where nothing cancels in it.
        small = 2 * self.sideband * signal / np.where(linear > 0, root + linear, 1)
        return np.maximum(np.where(linear > 0, small, (root - linear) / (2 * rate)), np.maximum(-signal, 0))

    def terms(self, expected: Array) -> Terms:
        background = self.background(expected)
        mean = np.maximum(expected - self.quoted + background, 0)
        deviance = _deviance(self.counts, mean) + _deviance(self.sideband, background / self.scale)
        # If one of the two means rests on its wall at 0, the other region alone feels a change of s.
        on_wall = (self.counts == 0) & (expected - self.quoted < -self.sideband / (1 + 1 / self.scale))
        in_signal, in_sideband = _ratio(self.counts, mean), _ratio(self.sideband, background)
        stiff_signal, stiff_sideband = _ratio(in_signal, mean), _ratio(in_sideband, background)
        in_series = _ratio(stiff_signal * stiff_sideband, stiff_signal + stiff_sideband)
        return Terms(
            deviance=deviance,
            force=np.where(on_wall, 1 / self.scale - in_sideband, in_signal - 1),
            curvature=np.where(on_wall, stiff_sideband, np.where(background > 0, in_series, stiff_signal)),
        )

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        background = self.background(expected)
        means = np.clip([expected - self.quoted + background, background / self.scale], 0, LARGEST_MEAN)
        counts, sideband = random.poisson(means).astype(float)
        values = counts - self.scale * sideband + self.quoted
        return replace(self, values=values, counts=counts, sideband=sideband)

    def has_few_events(self) -> bool:
        return bool((np.minimum(self.counts, self.sideband) < FEW_EVENTS).any())


def _ratio(above: Array, below: Array) -> Array:
    """With 0/0 as 0."""
    return above / np.where(below > 0, below, 1)


def _deviance(count: Array, mean: Array) -> Array:
    deviance: Array = 2 * (mean - count + xlogy(count, _ratio(count, mean)))
    return deviance
