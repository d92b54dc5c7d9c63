"""Builds the measurement from the quantities and systematics that were read."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array
from scanfit.config.schema import AnalysisFile
from scanfit.errors import InputError, Warn
from scanfit.loading.observations import observation_of
from scanfit.loading.quantities.measured import Measured
from scanfit.loading.quantities.systematics import Size, Systematic
from scanfit.loading.tables.selection import Selection
from scanfit.measurement import correlations
from scanfit.measurement.layout import Layout
from scanfit.measurement.luminosity import without_luminosity
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.base import Observation
from scanfit.measurement.parts import (
    OBSERVED_OFFSET,
    OBSERVED_SCALE,
    SIGMA_OFFSET,
    SIGMA_SCALE,
    Channel,
    Scan,
    Source,
)
from scanfit.measurement.shapes import shape_source, shape_source_name
from scanfit.uncertainty import Uncertainty

OBSERVED = ("events", "cross_section")

# By (scan or channel, quantity).
Quantities = Mapping[tuple[str, str], Measured]


def build_measurement(
    file: AnalysisFile,
    rows: Selection,
    quantities: Quantities,
    systematics: Mapping[str, Systematic],
    warn: Warn,
) -> Measurement:
    scans = {name: _scan(name, rows, quantities) for name in rows.scans}
    channels = {name: _channel(name, rows, quantities) for name in file.channels}
    sources = _sources_of_quantities(rows, quantities, warn)
    for name, systematic in systematics.items():
        if name in sources or getattr(file.parameters.get(name), "constraint", None):
            raise InputError(f"systematics.{name}: another source of uncertainty has this name; rename one")
        if systematic.sizes:
            sources[name] = _source_of_systematic(systematic, rows, quantities)
    observations = {}
    for name, channel in channels.items():
        observed = quantities[name, "events" if channel.observes_events else "cross_section"]
        if not channel.observes_events:
            included = file.channels[name].includes_luminosity
            sigma, scan = _along_scan(observed, rows), scans[channel.scan]
            sources |= _own_without_luminosity(name, included, sigma, channel, scan, sources, warn)
        noise = _noise(sources.get(f"{name}.{observed.slot.name}"), channel)
        observations[name] = observation_of(observed, noise, quantities.get((name, "background")), warn)
        sources |= _source_of_shapes(observed, observations[name], channel, sources)
    return Measurement(Layout(scans, channels, sources), observations)


def _along_scan(measured: Measured, rows: Selection) -> Array:
    """From a value for each row of the table to one for each point of the scan."""
    return measured.values[rows.points[rows.scan_of[measured.slot.owner]].needed]


def _scan(name: str, rows: Selection, quantities: Quantities) -> Scan:
    luminosity = quantities.get((name, "luminosity"))
    return Scan(
        rows=np.flatnonzero(rows.points[name].needed),
        energy=_along_scan(quantities[name, "energy"], rows),
        luminosity=None if luminosity is None else _along_scan(luminosity, rows),
    )


def _channel(name: str, rows: Selection, quantities: Quantities) -> Channel:
    kept = rows.points[rows.scan_of[name]].needed
    return Channel(
        scan=rows.scan_of[name],
        used=rows.used[name][kept],
        needed=rows.points[name].needed[kept],
        observes_events=(name, "events") in quantities,
        inputs={
            quantity: _along_scan(measured, rows)
            for (owner, quantity), measured in quantities.items()
            if owner == name and quantity not in OBSERVED
        },
    )


def _noise(own: Source | None, channel: Channel) -> Array | None:
    """The independent part of the observed values' own error, along the channel's cells."""
    if own is None or own.own_to is None:
        return None
    return own.shifts[own.own_to, OBSERVED_OFFSET].local[channel.needed]


def _source_of_shapes(
    observed: Measured, observation: Observation, channel: Channel, sources: Mapping[str, Source]
) -> dict[str, Source]:
    """The source of a spectrum's shared shape parameters, if any were fitted."""
    if not any(shifts.size for shifts in observation.shape_shifts().values()):
        return {}
    slot, name = observed.slot, shape_source_name(observed.slot.owner)
    if name in sources:
        raise InputError(f"{slot.key}.spectrum: another source of uncertainty is called {name}; rename one")
    return {name: shape_source(slot.owner, observation, channel.needed, slot.given.kind or "statistical")}


def _sources_of_quantities(rows: Selection, quantities: Quantities, warn: Warn) -> dict[str, Source]:
    sources = {}
    for (owner, name), measured in quantities.items():
        uncertainty = measured.uncertainty(warn)
        if uncertainty is None:
            continue
        if f"{owner}.{name}" in sources:
            raise InputError(f"{measured.slot.key}: another source of uncertainty has this name; rename one")
        where = rows.points[owner].needed[rows.points[rows.scan_of[owner]].needed]
        observed, sideband = name in OBSERVED, measured.sideband_scale is not None
        sources[f"{owner}.{name}"] = Source(
            kind=measured.slot.given.kind or ("statistical" if observed or sideband else "systematic"),
            shifts={(owner, OBSERVED_OFFSET if observed else name): correlations.placed(uncertainty, where)},
            own_to=owner if observed or sideband else None,
            sideband=sideband,
        )
    return sources


def _source_of_systematic(systematic: Systematic, rows: Selection, quantities: Quantities) -> Source:
    totals: dict[tuple[str, str], Array] = {}
    of_curves: dict[tuple[str, str], Array] = {}
    for size in systematic.sizes:
        name, factor = _target(size, quantities)
        needed, measured = rows.points[size.owner].needed, quantities.get((size.owner, name))
        sizes = np.where(needed, size.read.values * factor, 0.0)
        totals[size.owner, name] = totals.get((size.owner, name), 0.0) + sizes
        if size.mode == "relative" and measured is not None and measured.curves is not None:
            of_curves[size.owner, name] = np.where(needed, size.read.values, 0.0)

    def correlated(by_input: Mapping[tuple[str, str], Array]) -> dict[tuple[str, str], Uncertainty]:
        shifts = {}
        for (owner, name), sizes in by_input.items():
            scan = rows.scan_of[owner]
            shifts[owner, name] = correlations.scaled(
                systematic.patterns[scan], sizes[rows.points[scan].needed]
            )
        return shifts

    return Source(systematic.kind, correlated(totals), relative=correlated(of_curves))


def _target(size: Size, quantities: Quantities) -> tuple[str, Array | float]:
    """The input that a size shifts, and what turns the size into that shift."""
    measured = quantities.get((size.owner, size.quantity))
    if size.mode == "absolute":
        factor = 1.0 if measured is None else measured.factor
        if size.quantity not in OBSERVED:
            return size.quantity, factor
        return SIGMA_OFFSET if measured is None else OBSERVED_OFFSET, factor
    if size.quantity in OBSERVED:
        return OBSERVED_SCALE if size.quantity == "events" else SIGMA_SCALE, 1.0
    return size.quantity, 1.0 if measured is None else measured.values


def _own_without_luminosity(
    name: str,
    included: bool | None,
    sigma: Array,
    channel: Channel,
    scan: Scan,
    sources: Mapping[str, Source],
    warn: Warn,
) -> dict[str, Source]:
    """The source that replaces a cross section's own error, if `includes_luminosity` asks for that."""
    key, target = f"channels.{name}.includes_luminosity", (channel.scan, "luminosity")
    luminosity = [source.shifts[target] for source in sources.values() if target in source.shifts]
    luminosity = [shift for shift in luminosity if shift.error[channel.needed].any()]
    if not luminosity:
        if included:
            warn(f"{key} is true, but the scan's luminosity has no uncertainty to share between channels.")
        return {}
    if included is None:
        raise InputError(
            f"{key}: required, because the scan's luminosity has an uncertainty; "
            "true if the cross section's error already holds it, false if not"
        )
    if not included:
        return {}
    own = sources.get(f"{name}.cross_section")
    if own is None or own.own_to is None or scan.luminosity is None:
        raise InputError(f"{key} is true, but the cross section has no error that could include it")
    try:
        rest = without_luminosity(
            own.shifts[name, OBSERVED_OFFSET],
            sigma / scan.luminosity,
            luminosity,
            channel.needed,
            lambda text: warn(f"{key}: {text}."),
        )
    except InputError as error:
        raise InputError(
            f"{key} is true, but the cross section's uncertainty cannot hold the luminosity's: with that "
            f"term subtracted, {error}. "
            "Plain errors cannot hold a luminosity error that is common to the points"
        ) from None
    return {f"{name}.cross_section": replace(own, shifts={(name, OBSERVED_OFFSET): rest})}
