"""The stacked arrays of a measurement: cells down the rows, unit-Gaussian shifts along the columns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.measurement.parts import CROSSFEED, Channel, Scan, Source
from scanfit.measurement.sites import Sites
from scanfit.results.points import Uncertainty


class ShiftIndex:
    """Numbers the shifts: one for each channel's own noise, then the per-point ones, then the common ones.

    A noise or per-point column stands for an independent draw at every scan point.
    """

    def __init__(self, channels: Mapping[str, Channel], sources: Mapping[str, Source]) -> None:
        own = {source.own_to: name for name, source in sources.items()}
        owners: list[str | None] = [own.get(channel) for channel in channels]
        self.noise_count = len(owners)
        owners += [
            name
            for name, source in sources.items()
            if source.own_to is None and any(shift.local.any() for shift in source.shifts.values())
        ]
        self.local_count = len(owners)
        self.local = {name: column for column, name in enumerate(owners) if name is not None}
        self.common: dict[str, slice] = {}
        self.count = self.local_count
        for name, source in sources.items():
            self.common[name] = slice(self.count, self.count + source.common_count)
            self.count += source.common_count

    def of(self, source: str) -> Indices:
        common = self.common[source]
        local = [self.local[source]] if source in self.local else []
        return np.array([*local, *range(common.start, common.stop)], dtype=np.intp)

    def by_source(self, shifts: Array) -> dict[str, Uncertainty]:
        """Split (points, columns) into the sources that move any of these points."""
        moving = np.asarray(shifts.any(axis=0))
        return {
            name: Uncertainty(
                shifts[:, self.local[name]].copy() if name in self.local else np.zeros(len(shifts)),
                shifts[:, common].copy(),
            )
            for name, common in self.common.items()
            if moving[common].any() or (name in self.local and moving[self.local[name]])
        }


@dataclass(frozen=True, eq=False)
class Draw:
    """A value for every shift."""

    local: Array  # (sites, noise and per-point columns)
    common: Array

    def at(self, site: Indices) -> Array:
        """(len(site), columns)"""
        values = np.empty((len(site), self.local.shape[1] + len(self.common)))
        values[:, : self.local.shape[1]] = self.local[site]
        values[:, self.local.shape[1] :] = self.common
        return values

    def total(self, shifts: Array, site: Indices) -> Array:
        """How far `shifts` (len(site), columns) move each point, all together."""
        moved: Array = np.sum(shifts * self.at(site), axis=1)
        return moved


@dataclass(frozen=True, eq=False)
class InputShifts:
    """How the few columns that touch one input shift it, at every cell."""

    columns: Indices
    sizes: Array

    def moved_by(self, values: Array) -> Array:
        moved: Array = np.einsum("ck,ck->c", self.sizes, values[:, self.columns])
        return moved


class Layout:
    """A cell is one channel at one point where it is needed; the data points are the cells in use."""

    def __init__(
        self, scans: Mapping[str, Scan], channels: Mapping[str, Channel], sources: Mapping[str, Source]
    ) -> None:
        self.scans, self.channels, self.sources = scans, channels, sources
        self.columns = ShiftIndex(channels, sources)
        self.scan_sites = dict(_spans({name: len(scan.rows) for name, scan in scans.items()}))
        self.cells = dict(_spans({name: int(c.needed.sum()) for name, c in channels.items()}))
        self.points = dict(_spans({name: int(c.used.sum()) for name, c in channels.items()}))
        self.site = np.concatenate(
            [self.scan_sites[c.scan].start + np.flatnonzero(c.needed) for c in channels.values()]
        )
        self.used: Mask = np.concatenate([c.used[c.needed] for c in channels.values()])
        self.sites = Sites(self.site[self.used], sum(len(scan.rows) for scan in scans.values()))
        self.channel_number = np.repeat(np.arange(len(channels)), [c.needed.sum() for c in channels.values()])
        self.poisson: Mask = np.array([c.poisson for c in channels.values()])[self.channel_number]
        self.counted: Mask = np.array([c.counted for c in channels.values()])[self.channel_number]
        self.inputs = self._stack_inputs()
        self.partners = {
            name: self._partner_cells(name) for name in self.inputs if name.startswith(CROSSFEED)
        }
        self.noise = np.zeros(len(self.site))
        self.shifts = self._stack_shifts()

    def full(self, name: str) -> Array:
        """The shifts of one input as (cells, columns)."""
        full = np.zeros((len(self.site), self.columns.count))
        if name in self.shifts:
            full[:, self.shifts[name].columns] = self.shifts[name].sizes
        return full

    def describe(self, cell: int) -> str:
        name = list(self.channels)[self.channel_number[cell]]
        scan = self.channels[name].scan
        row = self.scans[scan].rows[self.site[cell] - self.scan_sites[scan].start]
        return f"channel {name!r} at row {row + 1} (W = {self.inputs['energy'][cell]:.8g})"

    def _stack_inputs(self) -> dict[str, Array]:
        names = ["energy", "luminosity", "background", "efficiency", "factor"]
        names += [name for channel in self.channels.values() for name in channel.inputs]
        inputs = {name: np.full(len(self.site), 1.0 * (name in ("efficiency", "factor"))) for name in names}
        for name, channel in self.channels.items():
            scan = self.scans[channel.scan]
            luminosity = np.ones(len(scan.rows)) if scan.luminosity is None else scan.luminosity
            given = {"energy": scan.energy, "luminosity": luminosity, **channel.inputs}
            if not channel.counted:
                # A cross section then behaves as a yield, and follows the luminosity as one does.
                given["efficiency"] = 1 / luminosity
            for quantity, values in given.items():
                inputs[quantity][self.cells[name]] = values[channel.needed]
        return inputs

    def _partner_cells(self, crossfeed: str) -> Indices:
        partners = np.arange(len(self.site))
        origin = self.cells[crossfeed.removeprefix(CROSSFEED)]
        for name, channel in self.channels.items():
            if crossfeed in channel.inputs:
                partners[self.cells[name]] = np.arange(origin.start, origin.stop)
        return partners

    def _stack_shifts(self) -> dict[str, InputShifts]:
        pieces: dict[str, dict[int, Array]] = {}
        for source_name, source in self.sources.items():
            for (owner, quantity), shift in source.shifts.items():
                vectors = dict(enumerate(shift.common.T, self.columns.common[source_name].start))
                if source.own_to is not None:
                    self.noise[self.cells[owner]] = shift.local[self.channels[owner].needed]
                elif source_name in self.columns.local:
                    vectors[self.columns.local[source_name]] = shift.local
                touched = [name for name, c in self.channels.items() if owner in (name, c.scan)]
                for column, vector in vectors.items():
                    sizes = pieces.setdefault(quantity, {}).setdefault(column, np.zeros(len(self.site)))
                    for name in touched:
                        sizes[self.cells[name]] += vector[self.channels[name].needed]
        return {
            quantity: InputShifts(np.array(list(columns)), np.column_stack(list(columns.values())))
            for quantity, columns in pieces.items()
        }


def _spans(sizes: Mapping[str, int]) -> Iterator[tuple[str, slice]]:
    start = 0
    for name, size in sizes.items():
        yield name, slice(start, start := start + size)
