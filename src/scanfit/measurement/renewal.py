"""The same measurement, quoted with other efficiencies and cross-feeds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scanfit.arrays import Array
from scanfit.measurement import correlations
from scanfit.measurement.layout import Layout
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.parts import Source
from scanfit.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Fraction:
    """An efficiency or a cross-feed along its channel's cells, with its own error."""

    values: Array
    uncertainty: Uncertainty | None


def with_fractions(measurement: Measurement, fractions: Mapping[tuple[str, str], Fraction]) -> Measurement:
    """`fractions` are by channel and input. The relative systematics on them follow their new values."""
    layout = measurement.layout
    channels, sources = dict(layout.channels), dict(layout.sources)
    for (owner, name), fraction in fractions.items():
        channel = channels[owner]
        values = np.zeros(len(channel.needed))
        values[channel.needed] = fraction.values
        channels[owner] = replace(channel, inputs={**channel.inputs, name: values})
        change = values - channel.inputs[name]
        sources = {key: _following(source, (owner, name), change) for key, source in sources.items()}
        if fraction.uncertainty is not None:
            shifts = {(owner, name): correlations.placed(fraction.uncertainty, channel.needed)}
            sources[f"{owner}.{name}"] = replace(sources[f"{owner}.{name}"], shifts=shifts)
    return Measurement(Layout(layout.scans, channels, sources), measurement.observations)


def _following(source: Source, target: tuple[str, str], change: Array) -> Source:
    if target not in source.relative:
        return source
    before, more = source.shifts[target], correlations.scaled(source.relative[target], change)
    shift = Uncertainty(before.local + more.local, before.common + more.common)
    return replace(source, shifts={**source.shifts, target: shift})
