"""Measured cross sections, and every uncertainty carried to them to first order."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement.layout import Layout
from scanfit.measurement.parts import OBSERVED_OFFSET, Channel, Scan, Source
from scanfit.measurement.unfolding import Unfolding
from scanfit.measurement.yields import Yields
from scanfit.results.points import Uncertainty

# Keeps V regular where a model predicts no events at all.
LEAST_PREDICTED_COUNT = 1e-3


class Measurement:
    """`observed` and `sigma` run over all cells; `shifts` and `energy_shifts` over the data points."""

    def __init__(
        self, scans: Mapping[str, Scan], channels: Mapping[str, Channel], sources: Mapping[str, Source]
    ) -> None:
        self.layout = layout = Layout(scans, channels, sources)
        self.yields = Yields(layout)
        self._unfold = Unfolding(layout)
        self.energy_shifts = layout.full("energy")[layout.used]
        self._observe(np.concatenate([channel.observed[channel.needed] for channel in channels.values()]))

    def with_observed(self, observed: Array) -> Self:
        """The same experiment with another outcome."""
        other = copy(self)
        other._observe(observed)
        return other

    def _observe(self, observed: Array) -> None:
        layout = self.layout
        self.observed = observed
        unfolded = self._unfold((observed - layout.inputs["background"])[:, None])[:, 0]
        self.sigma = np.where(layout.counted, unfolded, observed)
        self.count_variance = np.maximum(observed, 1)
        self.shifts = self.propagate(self.sigma, self.count_variance)

    def predicted_count_variance(self, sigma: Array) -> Array:
        return np.maximum(self.yields.expected(sigma), LEAST_PREDICTED_COUNT)

    def propagate(self, sigma: Array, count_variance: Array) -> Array:
        """How each shift moves the measured cross sections, if they are `sigma`: (points, columns)."""
        layout = self.layout
        shifts = -self.yields.shifts(sigma, None)
        noise = np.where(layout.poisson, np.sqrt(count_variance), layout.noise)
        shifts[np.arange(len(sigma)), layout.channel_number] = noise
        return self._unfold(shifts)[layout.used]

    def without_channel_correlations(self) -> "Measurement":
        """Each channel's cross sections with a private copy of every source, as separate fits have them."""
        layout = self.layout
        scans, channels, sources = {}, {}, {}
        for name, channel in layout.channels.items():
            scan, used, points = layout.scans[channel.scan], channel.used, layout.points[name]
            scan_name = f"{channel.scan} ({name})"
            everywhere = np.ones(used.sum(), dtype=bool)
            scans[scan_name] = Scan(scan.rows[used], scan.energy[used], None)
            channels[name] = Channel(
                scan_name, everywhere, everywhere, self.sigma[layout.used][points], False
            )
            shifts: dict[str, dict[tuple[str, str], Uncertainty]] = {}
            for target, sizes in (
                ((name, OBSERVED_OFFSET), self.shifts),
                ((scan_name, "energy"), self.energy_shifts),
            ):
                for source, shift in layout.columns.by_source(sizes[points]).items():
                    shifts.setdefault(source, {})[target] = shift
            for source, moved in shifts.items():
                sources[f"{source} ({name})"] = Source(layout.sources[source].kind, moved)
        return Measurement(scans, channels, sources)
