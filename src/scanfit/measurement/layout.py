"""The inputs of all channels and their shifts, stacked channel after channel."""

from collections.abc import Iterator, Mapping

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.measurement.parts import CROSSFEED, Channel, Scan, Source
from scanfit.measurement.shifts import InputShifts, ShiftIndex
from scanfit.measurement.sites import Sites

# What an input is in a channel that does not give it. A cross-feed is 0.
DEFAULTS = {"energy": 0.0, "luminosity": 1.0, "background": 0.0, "efficiency": 1.0, "factor": 1.0}


class Layout:
    """The experiment without its outcome.

    A *site* is one point of one scan. A *cell* is one channel at one site where it is needed. The
    *data points* are the cells that `select` keeps; cross-feed can need more.

    Attributes
    ----------
    cells, points : channel -> slice
        Where each channel lies among all cells, and among the data points.
    site, channel_number, used : arrays, shape (cells,)
        Each cell's site and channel, and whether it is a data point.
    inputs : input -> array, shape (cells,)
        The quoted energy, luminosity, background, efficiency, factor and cross-feeds.
    shifts : input -> InputShifts
        How the sources move each input.
    """

    def __init__(
        self, scans: Mapping[str, Scan], channels: Mapping[str, Channel], sources: Mapping[str, Source]
    ) -> None:
        self.scans, self.channels, self.sources = scans, channels, sources
        self.index = ShiftIndex(channels, sources)
        self.scan_sites = dict(_spans({name: len(scan.rows) for name, scan in scans.items()}))
        self.cells = dict(_spans({name: int(c.needed.sum()) for name, c in channels.items()}))
        self.points = dict(_spans({name: int(c.used.sum()) for name, c in channels.items()}))
        self.site = np.concatenate(
            [self.scan_sites[c.scan].start + np.flatnonzero(c.needed) for c in channels.values()]
        )
        self.used: Mask = np.concatenate([c.used[c.needed] for c in channels.values()])
        self.sites = Sites(self.site[self.used], sum(len(scan.rows) for scan in scans.values()))
        self.channel_number = np.repeat(np.arange(len(channels)), [c.needed.sum() for c in channels.values()])
        self.inputs = self._stack_inputs()
        self.shifts = self._stack_shifts()
        # For each cross-feed, the cell that feeds each cell.
        self.partners = {
            name: self._partner_cells(name) for name in self.inputs if name.startswith(CROSSFEED)
        }
        # Events are proportional to L. A given cross section was divided by the quoted L already.
        observes_events = np.array([c.observes_events for c in channels.values()])[self.channel_number]
        self.divided_by = np.where(observes_events, 1.0, self.inputs["luminosity"])

    def at_points(self, of_cells: Array) -> Array:
        """From (cells, ...) to (data points, ...). It is not copied if all cells are data points."""
        return of_cells if len(self.sites.site) == len(self.site) else of_cells[self.used]

    def all_shifts_of(self, name: str) -> Array:
        """The shifts of one input as (cells, shifts)."""
        shifts = np.zeros((len(self.site), self.index.count))
        if name in self.shifts:
            shifts[:, self.shifts[name].places] = self.shifts[name].sizes
        return shifts

    def noise_shifts(self, variances: Array, cells: Mask | None = None) -> Array:
        """The noise as (cells, noise shifts), from its `variances` (2, cells): own, and of the sideband."""
        own = self.channel_number if cells is None else self.channel_number[cells]
        shifts = np.zeros((len(own), self.index.noise_count))
        shifts[np.arange(len(own)), own] = np.sqrt(variances[0])
        for name, source in self.sources.items():
            if source.sideband:
                here = own == list(self.channels).index(str(source.own_to))
                shifts[here, self.index.local[name]] = -np.sqrt(variances[1, here])
        return shifts

    def channel_of(self, cell: int) -> str:
        return str(list(self.channels)[self.channel_number[cell]])

    def describe(self, cell: int) -> str:
        """A cell in the user's words, for messages."""
        name = self.channel_of(cell)
        scan = self.channels[name].scan
        row = self.scans[scan].rows[self.site[cell] - self.scan_sites[scan].start]
        return f"channel {name!r} at row {row + 1} (W = {self.inputs['energy'][cell]:.8g})"

    def describe_point(self, point: int) -> str:
        return self.describe(np.flatnonzero(self.used)[point])

    def _stack_inputs(self) -> dict[str, Array]:
        names = [*DEFAULTS, *(name for channel in self.channels.values() for name in channel.inputs)]
        inputs = {name: np.full(len(self.site), DEFAULTS.get(name, 0.0)) for name in names}
        for name, channel in self.channels.items():
            scan = self.scans[channel.scan]
            given = {"energy": scan.energy, "luminosity": scan.luminosity, **channel.inputs}
            for quantity, values in given.items():
                if values is not None:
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
        by_input: dict[str, dict[int, Array]] = {}
        for owner, quantity, place, vector in self._shift_vectors():
            by_place = by_input.setdefault(quantity, {})
            if place not in by_place:
                by_place[place] = np.zeros(len(self.site))
            for name, channel in self.channels.items():
                if owner in (name, channel.scan):
                    by_place[place][self.cells[name]] += vector[channel.needed]
        return {
            quantity: InputShifts(np.array(list(it)), np.array(list(it.values())).T, self.index, self.site)
            for quantity, it in by_input.items()
        }

    def _shift_vectors(self) -> Iterator[tuple[str, str, int, Array]]:
        """Each shift but the noise: its scan or channel, its input, its place and its size at each point."""
        for name, source in self.sources.items():
            for (owner, quantity), shift in source.shifts.items():
                for place, vector in enumerate(shift.common.T, self.index.common[name].start):
                    yield owner, quantity, place, vector
                if source.own_to is None and name in self.index.local:
                    yield owner, quantity, self.index.local[name], shift.local


def _spans(sizes: Mapping[str, int]) -> Iterator[tuple[str, slice]]:
    start = 0
    for name, size in sizes.items():
        yield name, slice(start, start + size)
        start += size
