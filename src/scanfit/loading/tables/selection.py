"""Which rows each scan and channel has, uses and needs, and where each of their quantities is given."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.config.channels import ChannelSection
from scanfit.config.schema import AnalysisFile, ScanSection
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.loading.quantities.measured import Slot, check_keys
from scanfit.loading.tables.rows import TableRows, has_placeholder
from scanfit.loading.tables.values import read_values
from scanfit.measurement.parts import CROSSFEED
from scanfit.measurement.unfolding import tied_groups
from scanfit.readers.inputs import Inputs, is_object_reference
from scanfit.readers.table import Table, table_from_columns
from scanfit.units import Units

COUNTED = ("events", "background", "efficiency", "factor")


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows of every scan and channel, and the quantities that are to be read for them."""

    points: Mapping[str, TableRows]  # of every scan in use and every channel
    scan_of: Mapping[str, str]  # for scans and channels alike
    used: Mapping[str, Mask]  # by channel
    slots: tuple[Slot, ...]

    @property
    def scans(self) -> list[str]:
        return [name for name, scan in self.scan_of.items() if name == scan]


def find_rows(file: AnalysisFile, inputs: Inputs, units: Units, warn: Warn) -> Selection:
    """Read the tables and apply every `select`.

    Parameters
    ----------
    file : AnalysisFile
        The settings of the analysis.
    inputs : Inputs
        Reads the files.
    units : Units
        The units of the analysis.
    warn : callable
        Takes warnings.

    Returns
    -------
    Selection
        Which rows each channel uses, and which rows each quantity is needed at.
    """
    _check_names(file)
    scan_of = {name: _scan_of(name, channel, file) for name, channel in file.channels.items()}
    for name, channel in file.channels.items():
        _check_channel(name, channel, file, scan_of)
    points: dict[str, TableRows] = {}
    used: dict[str, Mask] = {}
    for scan_name, scan in file.scans.items():
        channels = {name: file.channels[name] for name in scan_of if scan_of[name] == scan_name}
        if not channels:
            warn(f"scans.{scan_name}: no channel uses this scan.")
            continue
        points[scan_name] = scan_points = _scan_points(scan_name, scan, inputs)

        def energy(name: str = scan_name) -> Array:
            return _energy_to_select_by(file.scans[name], points[name], inputs, units)

        kept = _selected(f"scans.{scan_name}", scan.select, scan_points, scan_points.needed, energy)
        for name, channel in channels.items():
            points[name] = _channel_points(name, channel, scan_points, inputs)
            used[name] = _selected(f"channels.{name}", channel.select, points[name], kept, energy)
        _mark_needed(scan_name, channels, points, used)
    slots = tuple(_slots(file, points, scan_of, inputs, units))
    for slot in slots:
        check_keys(slot)
    return Selection(points, {name: name for name in file.scans if name in points} | scan_of, used, slots)


def _mark_needed(
    scan: str,
    channels: Mapping[str, ChannelSection],
    points: Mapping[str, TableRows],
    used: Mapping[str, Mask],
) -> None:
    """A channel needs the rows that it uses, and those of the channels that cross-feed ties it to."""
    for group in tied_groups({name: channel.crossfeed for name, channel in channels.items()}):
        for name in group:
            points[name].needed = np.logical_or.reduce([used[member] for member in group])
    points[scan].needed = np.logical_or.reduce([used[name] for name in channels])


def _check_names(file: AnalysisFile) -> None:
    for name in file.scans.keys() & file.channels.keys():
        raise InputError(f"channels.{name}: a scan has this name too, and the two share one namespace")
    for section in "scans", "channels", "systematics":
        for name in getattr(file, section):
            if not name.strip(". ") or not name.isprintable() or set(name) & set("/:;"):
                raise InputError(
                    f"{section}.{name!r}: this name becomes a key in a ROOT file, so it cannot be empty or "
                    "hold / : or ; (a channel's label can be any text)"
                )


def _scan_of(name: str, channel: ChannelSection, file: AnalysisFile) -> str:
    if channel.scan is None:
        if len(file.scans) > 1:
            raise InputError(f"channels.{name}.scan: required with several scans ({', '.join(file.scans)})")
        return next(iter(file.scans))
    if channel.scan not in file.scans:
        raise InputError(
            f"channels.{name}.scan: there is no scan {channel.scan!r}{nearest(channel.scan, file.scans)}"
        )
    return channel.scan


def _check_channel(
    name: str, channel: ChannelSection, file: AnalysisFile, scan_of: Mapping[str, str]
) -> None:
    key, scan = f"channels.{name}", scan_of[name]
    if (channel.events is None) == (channel.cross_section is None):
        raise InputError(f"{key}: give either events or cross_section")
    if channel.events is None:
        for quantity in (*COUNTED, "crossfeed"):
            if getattr(channel, quantity):
                raise InputError(
                    f"{key}.{quantity}: this goes with events, but the channel has a cross_section"
                )
    elif channel.includes_luminosity is not None:
        raise InputError(
            f"{key}.includes_luminosity: this goes with cross_section, but the channel has events"
        )
    elif file.scans[scan].luminosity is None:
        raise InputError(f"scans.{scan}.luminosity: required, because channel {name!r} has events")
    for other in channel.crossfeed:
        with about(f"{key}.crossfeed.{other}"):
            if other not in file.channels:
                raise InputError(f"there is no channel {other!r}{nearest(other, file.channels)}")
            if other == name:
                raise InputError("a channel's chance of being selected as itself is its efficiency")
            if scan_of[other] != scan or file.channels[other].events is None:
                raise InputError(f"channel {other!r} must have events, and in the same scan")


def _table(key: str, given: str | Mapping[str, Any], inputs: Inputs) -> Table:
    with about(f"{key}.table"):
        return inputs.table(given) if isinstance(given, str) else table_from_columns("the table", given)


def _scan_points(name: str, scan: ScanSection, inputs: Inputs) -> TableRows:
    if scan.table is not None:
        table = _table(f"scans.{name}", scan.table, inputs)
        return TableRows([table], table.rows)
    energy, rows = scan.energy.value, 1
    with about(f"scans.{name}.energy{scan.energy.value_key}"):
        if isinstance(energy, np.ndarray):
            rows = len(energy)
        elif isinstance(energy, str) and is_object_reference(energy) and not has_placeholder(energy):
            rows = len(inputs.values(energy, scan.energy.bin).values)
        elif isinstance(energy, str):
            read_values(energy, TableRows([], 1), inputs)
        if not rows:
            raise InputError("there are no points")
    return TableRows([], rows)


def _channel_points(name: str, channel: ChannelSection, scan: TableRows, inputs: Inputs) -> TableRows:
    if channel.table is None:
        return TableRows(scan.tables, scan.rows)
    table = _table(f"channels.{name}", channel.table, inputs)
    if table.rows != scan.rows:
        raise InputError(
            f"channels.{name}.table: {table.name} has {table.rows} rows, "
            f"but the scan has {scan.rows} (before select)"
        )
    return TableRows([table, *scan.tables], scan.rows)


def _energy_to_select_by(scan: ScanSection, points: TableRows, inputs: Inputs, units: Units) -> Array:
    lenient = TableRows(points.tables, points.rows)
    lenient.needed = np.full(
        points.rows, isinstance(scan.energy.value, str) and has_placeholder(scan.energy.value)
    )
    values = read_values(scan.energy.value, lenient, inputs, scan.energy.bin).values
    return values * units.factor("energy", scan.energy.unit)


def _energies(scan: ScanSection, points: TableRows, inputs: Inputs, units: Units) -> Array:
    """The energy of each row, once the needed rows are known. Another row may have none, and is then NaN."""
    values = read_values(scan.energy.value, points, inputs, scan.energy.bin).values
    return values * units.factor("energy", scan.energy.unit)


def _selected(
    key: str, select: str | None, points: TableRows, among: Mask, energy: Callable[[], Array]
) -> Mask:
    with about(f"{key}.select"):
        return among if select is None else points.select(select, among, energy)


def _slots(
    file: AnalysisFile,
    points: Mapping[str, TableRows],
    scan_of: Mapping[str, str],
    inputs: Inputs,
    units: Units,
) -> Iterator[Slot]:
    energies = {
        name: partial(_energies, scan, points[name], inputs, units)
        for name, scan in file.scans.items()
        if name in points
    }
    for owner, scan in file.scans.items():
        for name in "energy", "luminosity":
            if owner in points and getattr(scan, name) is not None:
                yield Slot("scans", owner, name, getattr(scan, name), points[owner], energies[owner])
    for owner, channel in file.channels.items():
        given = {name: getattr(channel, name) for name in (*COUNTED, "cross_section")}
        given |= {CROSSFEED + other: quantity for other, quantity in channel.crossfeed.items()}
        for name, quantity in given.items():
            if quantity is not None:
                yield Slot("channels", owner, name, quantity, points[owner], energies[scan_of[owner]])
