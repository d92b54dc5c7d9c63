"""Measured cross sections, and every uncertainty carried to them to first order."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.measurement.layout import Layout
from scanfit.measurement.observations.base import Observation
from scanfit.measurement.observations.fitted import FittedYields
from scanfit.measurement.response import Response
from scanfit.measurement.shapes import shape_source, shape_source_name
from scanfit.measurement.shifts import Draw
from scanfit.measurement.unfolding import Unfolding


class Measurement:
    """An experiment with its outcome. `observations` has each channel's, along its cells.

    Attributes
    ----------
    observed, sigma : arrays, shape (cells,)
        What was observed, and the cross section σ = (N − B)/(L ε f).
    noise_variance : array, shape (2, cells)
        The variance of N, and that of a B which was counted in a sideband.
    shifts, energy_shifts : arrays, shape (data points, shifts)
        How each shift moves σ and W.
    """

    def __init__(self, layout: Layout, observations: Mapping[str, Observation]) -> None:
        self.layout = layout
        self.response = Response(layout)
        self._unfold = Unfolding(layout)
        self.energy_shifts = layout.at_points(layout.all_shifts_of("energy"))
        self._observe(observations)

    def _observe(self, observations: Mapping[str, Observation]) -> None:
        self.observations = observations
        self.observed = np.concatenate([observation.values for observation in observations.values()])
        self.sigma = self._unfold((self.observed - self.layout.inputs["background"])[:, None])[:, 0]
        self.noise_variance = np.hstack(
            [[it.variance(), it.sideband_variance(None)] for it in observations.values()]
        )
        self.shifts = self.propagate(self.sigma, self.noise_variance)

    def propagate(self, sigma: Array, noise_variance: Array) -> Array:
        """How each shift moves the measured cross sections, if they are `sigma`: (data points, shifts)."""
        layout = self.layout
        # An input that raises the expected yield lowers the σ that is derived from the observed one.
        shifts = self.response.shifts(sigma, None)
        shifts[:, : layout.index.noise_count] -= layout.noise_shifts(noise_variance)
        return layout.at_points(self._unfold(np.negative(shifts, out=shifts)))

    def predicted_noise_variance(self, sigma: Array) -> Array:
        """`noise_variance`, if the cross sections are `sigma`."""
        return np.hstack(
            [[it.variance_at(mean), it.sideband_variance(mean)] for it, mean in self._expected(sigma)]
        )

    def _expected(self, sigma: Array) -> list[tuple[Observation, Array]]:
        """Each observation with what it expects for the cross sections `sigma`."""
        expected = self.response.expected(sigma)
        return [(it, expected[self.layout.cells[name]]) for name, it in self.observations.items()]

    @property
    def is_skewed(self) -> bool:
        return any(observation.SKEWED for observation in self.observations.values())

    def skew(self, sigma: Array) -> Array:
        """How far each σ (cells,) would have to move for a χ² to pull on `sigma` as the likelihood does."""
        moves = []
        for it, mean in self._expected(sigma):
            move = np.zeros(len(mean))
            if it.SKEWED:
                variance = it.variance() + it.sideband_variance(None)
                with np.errstate(invalid="ignore", divide="ignore"):  # a value may have no error of its own
                    move = np.nan_to_num(it.terms(mean).force * variance - (it.values - mean))
            moves.append(move)
        return self._unfold(np.concatenate(moves)[:, None])[:, 0]

    def predicted_shifts(self, sigma: Array) -> Array:
        """`shifts`, evaluated at the prediction `sigma` (cells,) in place of the measured values."""
        return self.propagate(sigma, self.predicted_noise_variance(sigma))

    @property
    def has_few_counts(self) -> bool:
        return any(observation.has_few_events() for observation in self.observations.values())

    def expects_nothing(self, sigma: Array) -> Mask:
        """The cells where the cross sections `sigma` put an expected count on its wall at 0."""
        return np.concatenate([it.at_zero(mean) for it, mean in self._expected(sigma)])

    def draw_inputs(self, random: np.random.Generator) -> Draw:
        """The true inputs of a toy experiment, around the quoted ones."""
        layout = self.layout
        local = random.standard_normal((layout.sites.count, layout.index.local_count))
        common = random.standard_normal(layout.index.common_count)
        # The shapes vary when the spectra are drawn and fitted again, and must not vary twice.
        for name in self._shape_sources():
            common[layout.index.of(name) - layout.index.local_count] = 0
        return Draw(local, common)

    def _shape_sources(self) -> dict[str, str]:
        """Each source that belongs to a fitted spectrum, with its channel."""
        fitted = [name for name, it in self.observations.items() if isinstance(it, FittedYields)]
        return {shape_source_name(it): it for it in fitted if shape_source_name(it) in self.layout.sources}

    def draw_outcome(self, sigma: Array, inputs: Draw, random: np.random.Generator) -> "Measurement":
        """What a toy with the true `inputs` observes, if its cells have the cross sections `sigma`."""
        layout = self.layout
        expected = Response(layout, inputs).expected(sigma)
        gaussians = inputs.local[layout.site, layout.channel_number]
        observations = {
            name: observation.redrawn(expected[layout.cells[name]], gaussians[layout.cells[name]], random)
            for name, observation in self.observations.items()
        }
        shapes = {
            source: shape_source(
                name, observations[name], layout.channels[name].needed, layout.sources[source].kind
            )
            for source, name in self._shape_sources().items()
        }
        if shapes:
            return Measurement(
                Layout(layout.scans, layout.channels, {**layout.sources, **shapes}), observations
            )
        other = copy(self)
        other._observe(observations)
        return other
