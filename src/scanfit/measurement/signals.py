"""What each point of a counted channel says about its own signal, with no line shape."""

from functools import cached_property

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement.folded_limits import folded_limit
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.base import Observation
from scanfit.measurement.observations.counts import Counts
from scanfit.measurement.observations.fitted import FittedYields
from scanfit.measurement.observations.sideband import CountsOverSideband
from scanfit.measurement.shapes import shape_source_name
from scanfit.spectra import CountOverBackground, Intervals


class Signal:
    """The signal is the yield less the background, and less the cross-feed of the measured cross sections.

    The statistical statements hold the observation's own noise, a spectrum's shape, and the error of a
    background whose kind is statistical. Every array has an entry for each of the channel's cells.
    """

    def __init__(self, measurement: Measurement, channel: str) -> None:
        self._measurement, self._channel = measurement, channel
        self._cells, self._observation = measurement.layout.cells[channel], measurement.observations[channel]
        # The expected yield and its shifts are straight lines in this channel's cross section.
        self._background, self._shifts_at_zero = self._response_at(0.0)
        inputs = measurement.layout.inputs
        self._events_per_sigma = (inputs["luminosity"] * inputs["efficiency"] * inputs["factor"])[self._cells]

    @cached_property
    def intervals(self) -> Intervals:
        observation, background = self._observation, self._background
        background_error = np.linalg.norm(self._shifts_at_zero[:, self._background_places], axis=1)
        # A measured cross-feed can be negative, but no mean of a count can.
        if isinstance(observation, Counts):
            lacking = np.minimum(background, 0)
            counted = CountOverBackground.gaussian(observation.values, background - lacking, background_error)
            return _less(counted.intervals, lacking, np.zeros(len(lacking)))
        if isinstance(observation, CountsOverSideband):
            return _less(observation.counted.intervals, background - observation.quoted, background_error)
        if isinstance(observation, FittedYields):
            return _less(observation.spectrum.intervals, background, background_error)
        return _less(self._given_intervals(observation), background, background_error)

    @cached_property
    def cross_section_limit(self) -> Array:
        """The 90% Bayesian upper limit on σ, with every other uncertainty of the point folded in."""
        layout = self._measurement.layout
        unit = 1 / self._events_per_sigma
        constant = self._shifts_at_zero.copy()
        per_event = self._response_at(unit)[1] - constant
        own = [f"{self._channel}.events", shape_source_name(self._channel)]
        counted_already = [place for name in own if name in layout.sources for place in layout.index.of(name)]
        counted_already += self._background_places
        constant[:, counted_already] = per_event[:, counted_already] = 0
        return unit * folded_limit(self.intervals, constant, per_event)

    @property
    def _background_places(self) -> list[int]:
        layout, name = self._measurement.layout, f"{self._channel}.background"
        is_statistical = name in layout.sources and layout.sources[name].kind == "statistical"
        return layout.index.of(name).tolist() if is_statistical else []

    def _response_at(self, own_sigma: Array | float) -> tuple[Array, Array]:
        """The expected yields and their shifts (cells, shifts), with the other channels as measured."""
        sigma, response = self._measurement.sigma.copy(), self._measurement.response
        sigma[self._cells] = own_sigma
        # A copy, since a slice would keep the shifts of all channels in memory.
        return response.expected(sigma)[self._cells], response.shifts(sigma, None)[self._cells].copy()

    def _given_intervals(self, observation: Observation) -> Intervals:
        """Of yields that came with their errors; a part that is common to the points widens them."""
        layout = self._measurement.layout
        common = np.linalg.norm(self._shifts_at_zero[:, layout.index.of(f"{self._channel}.events")], axis=1)
        observation = observation.with_some_noise(common**2)
        errors = np.sqrt(observation.variance())

        def rise(yields: Array) -> Array:
            with np.errstate(all="ignore"):  # a yield may have no error at all
                return observation.terms(yields).deviance

        own = Intervals(observation.values, errors, rise, lambda: rise(np.zeros(len(errors))))
        return _less(own, np.zeros(len(errors)), common)


def _less(yields: Intervals, background: Array, error: Array) -> Intervals:
    """For the yields less a background. Its Gaussian error stretches each curve, which keeps its skew."""
    if not background.any() and not error.any():
        return yields
    events, errors = yields.events - background, np.hypot(yields.errors, error)

    def rise(signal: Array) -> Array:
        return yields.rise(yields.events + (signal - events) * yields.errors / errors)

    return Intervals(events, errors, rise, lambda: rise(np.zeros(len(events))))
