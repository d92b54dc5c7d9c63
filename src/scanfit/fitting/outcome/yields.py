"""The part of a result that comes from each point alone: its yield, its limits and its spectrum."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.fitting.outcome.deferred import DeferredChannel, DeferredMapping
from scanfit.fitting.problem import Problem
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.fitted import FittedYields
from scanfit.measurement.observations.two_sided import TwoSidedValues
from scanfit.measurement.shapes import shape_source_name
from scanfit.measurement.signals import Signal
from scanfit.results.points import ChannelResult
from scanfit.results.spectra import PointSpectrum, ShapeParameter, Spectra
from scanfit.spectra import FittedSpectrum, SpectrumView

# The fields of a ChannelResult that are read from the signal's Intervals, with their names there.
FROM_INTERVALS = {
    "events": "events",
    "events_error": "errors",
    "events_lower": "events_lower",
    "events_upper": "events_upper",
    "significance": "significance",
    "events_limit": "events_limit",
}


def with_yields(channel: ChannelResult, measurement: Measurement, name: str) -> ChannelResult:
    """The channel with its yields, limits and two-sided errors, each computed when first asked for."""
    layout, observation = measurement.layout, measurement.observations[name]
    used, signal = layout.used[layout.cells[name]], cache(partial(Signal, measurement, name))
    makers: dict[str, Callable[[], Array]] = {}

    def from_intervals(attribute: str) -> Array:
        values: Array = getattr(signal().intervals, attribute)[used]
        return values

    if layout.channels[name].observes_events:
        makers = {field: partial(from_intervals, attribute) for field, attribute in FROM_INTERVALS.items()}
        makers["cross_section_limit"] = lambda: signal().cross_section_limit[used]
        if (correction := channel.correction) is not None:
            divisor = np.where(correction > 0, correction, np.nan)
            makers["born_limit"] = lambda: signal().cross_section_limit[used] / divisor
        if (vacuum_factor := channel.vacuum_factor) is not None:
            dressed_limit = makers.get("born_limit", makers["cross_section_limit"])
            makers["bare_limit"] = lambda: dressed_limit() / vacuum_factor
    if isinstance(observation, TwoSidedValues | FittedYields):
        makers["error_down"] = partial(_one_side, channel, name, observation, used, upward=False)
        makers["error_up"] = partial(_one_side, channel, name, observation, used, upward=True)
    return DeferredChannel.of(channel, makers) if makers else channel


def _one_side(
    channel: ChannelResult, name: str, observation: TwoSidedValues | FittedYields, used: Mask, *, upward: bool
) -> Array:
    """The total error, with the observation's own part taken on one side."""
    if isinstance(observation, TwoSidedValues):
        side, symmetric = observation.up if upward else observation.down, observation.errors
    else:
        intervals = observation.spectrum.intervals
        side, symmetric = intervals.events_upper if upward else -intervals.events_lower, intervals.errors
    own_names = f"{name}.events", f"{name}.cross_section", shape_source_name(name)
    own = sum(it.error**2 for source, it in channel.uncertainties.items() if source in own_names)
    ratio = np.divide(side, symmetric, out=np.ones(len(side)), where=symmetric > 0)[used]
    error: Array = np.sqrt(np.maximum(channel.error**2 + own * (ratio**2 - 1), 0))
    return error


def spectra(problem: Problem) -> Mapping[str, Spectra]:
    """Of each channel that has them, computed when first asked for."""
    layout = problem.measurement.layout
    return DeferredMapping(
        {
            name: partial(
                _spectra, it.spectrum, layout.used[layout.cells[name]], problem.looks[name].variable
            )
            for name, it in problem.measurement.observations.items()
            if isinstance(it, FittedYields)
        }
    )


def _spectra(fitted: FittedSpectrum, used: Mask, variable: str) -> Spectra:
    parameters = {
        name: ShapeParameter(it.values[used], it.errors[used], it.per_point)
        for name, it in fitted.parameters.items()
    }
    return Spectra(variable, parameters, tuple(_point(fitted.views[it]) for it in np.flatnonzero(used)))


def _point(view: SpectrumView) -> PointSpectrum:
    return PointSpectrum(
        low=view.edges[:-1],
        high=view.edges[1:],
        data=view.data,
        error=view.errors,
        signal=view.signal,
        background=view.background,
        pull=view.pulls,
        chi2=float(view.goodness.chi2),
        ndf=float(view.goodness.ndf),
        p_value=float(view.goodness.p_value),
    )
