"""Yields from a fit to a spectrum at every point."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import ModelError
from scanfit.measurement.observations.base import Observation, Terms
from scanfit.measurement.observations.counts import FEW_EVENTS
from scanfit.measurement.parts import OBSERVED_OFFSET, OBSERVED_SCALE
from scanfit.spectra import FittedSpectrum


@dataclass(frozen=True, eq=False)
class FittedYields(Observation):
    """Each term is the point's profile curve with the shared shape held; `shape_shifts` lets that move.

    `kept` marks which of the spectrum's points the `values` belong to.
    """

    JOINS: ClassVar[bool] = False
    SKEWED: ClassVar[bool] = True

    spectrum: FittedSpectrum
    kept: Mask

    @classmethod
    def of(cls, spectrum: FittedSpectrum) -> Self:
        return cls(spectrum.events, spectrum, np.ones(len(spectrum.events), dtype=bool))

    def variance(self) -> Array:
        return self.spectrum.independent_error[self.kept] ** 2

    def variance_at(self, expected: Array) -> Array:
        return self.spectrum.expected_variance(self._at_all_points(expected))[self.kept]

    def terms(self, expected: Array) -> Terms:
        rise, slope, curvature = self.spectrum.deviance(self._at_all_points(expected))
        return Terms(rise[self.kept], -slope[self.kept] / 2, curvature[self.kept] / 2)

    def shape_shifts(self) -> dict[str, Array]:
        """What the errors of the shared shape do to a yield: an offset, and a part in proportion to it."""
        slopes = self.spectrum.shift_slopes
        offsets = self.spectrum.shifts - slopes * self.spectrum.events[:, None]
        return {OBSERVED_OFFSET: offsets, OBSERVED_SCALE: slopes}

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        spectrum = self.spectrum.redraw(expected, random)
        if not spectrum.valid:
            raise ModelError(f"The fit to a toy's spectra failed: {spectrum.problems[0].message}.")
        return self.of(spectrum)

    def has_few_events(self) -> bool:
        return bool((self.values < FEW_EVENTS).any())

    def at(self, where: Mask) -> Self:
        kept = self.kept.copy()
        kept[self.kept] = where
        return replace(self, values=self.values[where], kept=kept)

    def _at_all_points(self, expected: Array) -> Array:
        yields = self.spectrum.events.copy()
        yields[self.kept] = expected
        return yields
