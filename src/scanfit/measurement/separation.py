"""A measurement as separate fits of its channels would see it."""

from collections.abc import Collection

import numpy as np

from scanfit.measurement.layout import Layout
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.gaussian import GaussianValues
from scanfit.measurement.parts import OBSERVED_OFFSET, Channel, Scan, Source
from scanfit.uncertainty import Uncertainty


def without_channel_correlations(measurement: Measurement, with_curves: Collection[str] = ()) -> Measurement:
    """Each channel's cross sections, with a scan of its own and a private copy of every source.

    The channels `with_curves` observe efficiency × cross section, so that their efficiency can still change.
    """
    layout = measurement.layout
    scans, channels, sources, observations = {}, {}, {}, {}
    for name, channel in layout.channels.items():
        scan, used, points = layout.scans[channel.scan], channel.used, layout.points[name]
        scan_name, everywhere = f"{channel.scan} ({name})", np.ones(used.sum(), dtype=bool)
        scans[scan_name] = Scan(scan.rows[used], scan.energy[used], None)
        efficiency = channel.inputs["efficiency"][used] if name in with_curves else np.ones(used.sum())
        inputs = {"efficiency": efficiency}
        channels[name] = Channel(scan_name, everywhere, everywhere, observes_events=False, inputs=inputs)
        observed = efficiency * measurement.sigma[layout.used][points]
        observations[name] = GaussianValues(observed, np.zeros(used.sum()))
        targets = {
            (name, OBSERVED_OFFSET): efficiency[:, None] * measurement.shifts[points],
            (scan_name, "energy"): measurement.energy_shifts[points],
        }
        by_source: dict[str, dict[tuple[str, str], Uncertainty]] = {}
        for target, shifts in targets.items():
            for source, shift in layout.index.by_source(shifts).items():
                by_source.setdefault(source, {})[target] = shift
        for source, moved in by_source.items():
            sources[f"{source} ({name})"] = Source(layout.sources[source].kind, moved)
    return Measurement(Layout(scans, channels, sources), observations)
