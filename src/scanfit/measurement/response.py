"""From cross sections to what is observed, at any values of the inputs, and its derivatives."""

from collections.abc import Iterator

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement.layout import Layout
from scanfit.measurement.parts import OBSERVED_OFFSET, OBSERVED_SCALE, SIGMA_OFFSET, SIGMA_SCALE
from scanfit.measurement.shifts import Draw


class Response:
    """What each cell expects to observe, with the inputs as quoted or as shifted by `draw`.

    For events that is μ = B + L (ε f σ + Σ c f σ). For a given cross section it is σ L / (the quoted L).
    A source that raises the observed value, or the measured σ, lowers the prediction instead.
    Every array has an entry for each cell.
    """

    def __init__(self, layout: Layout, draw: Draw | None = None) -> None:
        self._layout = layout
        self.inputs = inputs = dict(layout.inputs)
        if draw is not None:
            for name, shifts in layout.shifts.items():
                inputs[name] = inputs.get(name, 0.0) + shifts.moved_by(draw)
        self._luminosity = inputs["luminosity"] / layout.divided_by
        self._sigma_scale = 1 - inputs.get(SIGMA_SCALE, 0.0)
        self._observed_scale = 1 - inputs.get(OBSERVED_SCALE, 0.0)
        self._exposure = self._luminosity * self._observed_scale
        self._gain = inputs["factor"] * self._sigma_scale

    @property
    def energy(self) -> Array:
        return self.inputs["energy"]

    def expected(self, sigma: Array) -> Array:
        """μ for the cross sections `sigma`."""
        signal = self._luminosity * self._selected(self.inputs["factor"] * self._shifted(sigma))
        expected: Array = (self.inputs["background"] + signal) * self._observed_scale
        return expected - self.inputs.get(OBSERVED_OFFSET, 0.0)

    def change(self, of_sigma: Array) -> Array:
        """The change in μ for a change in σ, given as (cells,) or (cells, k)."""
        if not self._layout.partners:
            return (self._exposure * self._selected(self._gain) * of_sigma.T).T
        return (self._exposure * self._selected(self._gain * of_sigma.T)).T

    def shifts(self, sigma: Array, slope: Array | None) -> Array:
        """∂μ/∂(each shift) as (cells, shifts), without the noise, and without the energy if no slope."""
        layout = self._layout
        shifts = np.zeros((len(sigma), layout.index.count))
        shifted, factor = self._shifted(sigma), self.inputs["factor"]
        # These inputs change f σ, and reach μ through the efficiency and the cross-feed.
        of_produced = {"factor": shifted, SIGMA_SCALE: -factor * sigma, SIGMA_OFFSET: -factor}
        if slope is not None:
            of_produced["energy"] = self._gain * slope
        for name, derivative in of_produced.items():
            if (moved := layout.shifts.get(name)) is None:
                continue
            if layout.partners:
                shifts[:, moved.places] += (self._exposure * self._selected(derivative * moved.sizes.T)).T
            else:
                moved.add_to(shifts, self._exposure * self._selected(derivative))
        for name, derivative in self._direct_derivatives(factor * shifted):
            if (moved := layout.shifts.get(name)) is not None:
                moved.add_to(shifts, derivative)
        return shifts

    def _direct_derivatives(self, produced: Array) -> Iterator[tuple[str, Array]]:
        """∂μ/∂(input) for the inputs that act on their own cell only. `produced` is f σ."""
        selected = self._selected(produced)
        ones = np.ones(len(produced))
        yield "luminosity", selected * self._observed_scale / self._layout.divided_by
        yield "background", ones * self._observed_scale
        yield "efficiency", self._exposure * produced
        yield OBSERVED_OFFSET, -ones
        yield OBSERVED_SCALE, -self.inputs["background"] - self._luminosity * selected
        for name, partners in self._layout.partners.items():
            yield name, self._exposure * produced[partners]

    def _shifted(self, sigma: Array) -> Array:
        return sigma * self._sigma_scale - self.inputs.get(SIGMA_OFFSET, 0.0)

    def _selected(self, produced: Array) -> Array:
        """Efficiency and cross-feed, applied along the last axis."""
        selected = self.inputs["efficiency"] * produced
        for name, partners in self._layout.partners.items():
            selected += self.inputs[name] * produced[..., partners]
        return selected
