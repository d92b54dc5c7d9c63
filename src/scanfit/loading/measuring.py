"""Builds the measurement from the quantities and systematics that were read."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array
from scanfit.config.schema import AnalysisFile
from scanfit.errors import InputError, Warn
from scanfit.loading.quantities import Measured
from scanfit.loading.selection import Selection
from scanfit.loading.systematics import Size, Systematic
from scanfit.measurement import correlations
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.parts import (
    OBSERVED_OFFSET,
    OBSERVED_SCALE,
    SIGMA_OFFSET,
    SIGMA_SCALE,
    Channel,
    Scan,
    Source,
)
from scanfit.results.points import Uncertainty

OBSERVED = ("events", "cross_section")

Quantities = Mapping[tuple[str, str], Measured]


def build_measurement(
    file: AnalysisFile,
    rows: Selection,
    quantities: Quantities,
    systematics: Mapping[str, Systematic],
    warn: Warn,
) -> Measurement:
    def along_scan(owner: str, values: Array) -> Array:
        return values[rows.points[rows.scan_of[owner]].needed]

    values: dict[str, dict[str, Array]] = {owner: {} for owner in rows.points}
    for (owner, name), measured in quantities.items():
        values[owner][name] = along_scan(owner, measured.values)
    scans = {
        name: Scan(
            np.flatnonzero(rows.points[name].needed), values[name]["energy"], values[name].get("luminosity")
        )
        for name in rows.scans
    }
    channels = {}
    for name, given in file.channels.items():
        kept, observed = rows.points[rows.scan_of[name]].needed, OBSERVED[given.events is None]
        channels[name] = Channel(
            scan=rows.scan_of[name],
            used=rows.used[name][kept],
            needed=rows.points[name].needed[kept],
            observed=values[name].pop(observed),
            counted=observed == "events",
            poisson=quantities[name, observed].plain_counts,
            inputs=values[name],
        )

    sources = _own_sources(rows, quantities, warn)
    for name, systematic in systematics.items():
        if name in sources or getattr(file.parameters.get(name), "constraint", None):
            raise InputError(f"systematics.{name}: another source of uncertainty has this name; rename one")
        if systematic.sizes:
            sources[name] = _systematic_source(systematic, rows, quantities)
    for name, given in file.channels.items():
        if given.cross_section is not None:
            key, channel = f"channels.{name}.includes_luminosity", channels[name]
            shifts = [
                s.shifts[target]
                for s in sources.values()
                if (target := (channel.scan, "luminosity")) in s.shifts
            ]
            shifts = [shift for shift in shifts if shift.error[channel.needed].any()]
            if given.includes_luminosity is None and shifts:
                raise InputError(
                    f"{key}: required, because the scan's luminosity has an uncertainty; "
                    "true if the cross section's error already holds it, false if not"
                )
            if given.includes_luminosity and shifts:
                own = f"{name}.cross_section"
                sources[own] = _without_luminosity(
                    name, sources.get(own), channel, scans[channel.scan], shifts, warn
                )
            elif given.includes_luminosity:
                warn(
                    f"{key} is true, but the scan's luminosity has no uncertainty to share between channels."
                )
    return Measurement(scans, channels, sources)


def _own_sources(rows: Selection, quantities: Quantities, warn: Warn) -> dict[str, Source]:
    sources = {}
    for (owner, name), measured in quantities.items():
        uncertainty = measured.uncertainty(warn)
        if uncertainty is None:
            continue
        if f"{owner}.{name}" in sources:
            raise InputError(f"{measured.slot.key}: another source of uncertainty has this name; rename one")
        where = rows.points[owner].needed[rows.points[rows.scan_of[owner]].needed]
        observed = name in OBSERVED
        sources[f"{owner}.{name}"] = Source(
            kind=measured.slot.given.kind or ("statistical" if observed else "systematic"),
            shifts={(owner, OBSERVED_OFFSET if observed else name): correlations.placed(uncertainty, where)},
            own_to=owner if observed else None,
        )
    return sources


def _systematic_source(systematic: Systematic, rows: Selection, quantities: Quantities) -> Source:
    totals: dict[tuple[str, str], Array] = {}
    for size in systematic.sizes:
        name, factor = _target(size, quantities)
        sizes = np.where(rows.points[size.owner].needed, size.read.values * factor, 0.0)
        totals[size.owner, name] = totals.get((size.owner, name), 0.0) + sizes
    shifts = {}
    for (owner, name), sizes in totals.items():
        scan = rows.scan_of[owner]
        shifts[owner, name] = correlations.scaled(systematic.patterns[scan], sizes[rows.points[scan].needed])
    return Source(systematic.kind, shifts)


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


def _without_luminosity(
    name: str, own: Source | None, channel: Channel, scan: Scan, luminosity: list[Uncertainty], warn: Warn
) -> Source:
    """The channel's own error, less the luminosity term that it is said to include."""
    key, needed = f"channels.{name}.includes_luminosity", channel.needed
    if own is None or scan.luminosity is None:
        raise InputError(f"{key} is true, but the cross section has no error that could include it")
    whole = correlations.dense(own.shifts[name, OBSERVED_OFFSET])[needed][:, needed]
    ratio = channel.observed / scan.luminosity
    term = sum(correlations.dense(correlations.scaled(shift, ratio)) for shift in luminosity)
    try:
        rest = correlations.from_covariance(
            whole - np.asarray(term)[needed][:, needed],
            lambda text: warn(f"{key}: {text}."),
            whole.diagonal(),
        )
    except InputError as error:
        raise InputError(
            f"{key} is true, but the cross section's uncertainty cannot hold the luminosity's: "
            "with that term "
            f"subtracted, {error}. Plain errors cannot hold a luminosity error that is common to the points"
        ) from None
    return replace(own, shifts={(name, OBSERVED_OFFSET): correlations.placed(rest, needed)})
