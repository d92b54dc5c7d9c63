"""Numbers the unit-Gaussian shifts of all sources, and holds values for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.measurement.parts import Source
from scanfit.uncertainty import Uncertainty


class ShiftIndex:
    """Gives each shift its place along the second axis of a matrix of shape (points, shifts).

    First comes one place for each channel's own noise and for each sideband's, then the other local
    shifts, then the common ones. A local shift stands for an independent draw at every scan point.
    """

    def __init__(self, channels: Iterable[str], sources: Mapping[str, Source]) -> None:
        own_source = {source.own_to: name for name, source in sources.items() if not source.sideband}
        owners: list[str | None] = [own_source.get(channel) for channel in channels]
        owners += [name for name, source in sources.items() if source.sideband]
        self.noise_count = len(owners)
        owners += [name for name, source in sources.items() if _has_local_shift(source)]
        self.local_count = len(owners)
        self.local = {name: place for place, name in enumerate(owners) if name is not None}
        self.common: dict[str, slice] = {}
        self.count = self.local_count
        for name, source in sources.items():
            self.common[name] = slice(self.count, self.count + source.common_count)
            self.count += source.common_count

    @property
    def common_count(self) -> int:
        return self.count - self.local_count

    def of(self, source: str) -> Indices:
        """The places of one source's shifts."""
        common = self.common[source]
        local = [self.local[source]] if source in self.local else []
        return np.array([*local, *range(common.start, common.stop)], dtype=np.intp)

    def by_source(self, shifts: Array) -> dict[str, Uncertainty]:
        """Split (points, shifts) into the sources that move any of these points."""
        moving = np.asarray(shifts.any(axis=0)).tolist()
        return {
            name: Uncertainty(
                shifts[:, self.local[name]].copy() if name in self.local else np.zeros(len(shifts)),
                shifts[:, common].copy(),
            )
            for name, common in self.common.items()
            if any(moving[common]) or (name in self.local and moving[self.local[name]])
        }


def _has_local_shift(source: Source) -> bool:
    return source.own_to is None and any(shift.local.any() for shift in source.shifts.values())


@dataclass(frozen=True, eq=False)
class Draw:
    """A value for every shift, in standard deviations: a toy's random numbers, or the fitted nuisances."""

    local: Array  # (sites, local shifts)
    common: Array  # (common shifts,)

    def total(self, shifts: Array, site: Indices) -> Array:
        """How far `shifts` (len(site), shifts) move each point, all together."""
        split = self.local.shape[1]
        moved: Array = np.einsum("ps,ps->p", shifts[:, :split], self.local[site])
        moved += shifts[:, split:] @ self.common
        return moved

    def moved(self, step: "Draw", size: float) -> "Draw":
        return Draw(self.local + size * step.local, self.common + size * step.common)


class InputShifts:
    """The shifts that touch one input, such as the luminosity.

    `places` (k,) are theirs in the `index`, and `sizes` has the shape (cells, k). `site` is each cell's.
    """

    def __init__(self, places: Indices, sizes: Array, index: ShiftIndex, site: Indices) -> None:
        self.places, self.sizes = places, sizes
        # Most sources touch a few channels only, so the work is done on the entries that are not zero.
        self._cell, number = np.nonzero(sizes)
        self._size, place = sizes[self._cell, number], places[number]
        self._in_matrix = self._cell * index.count + place
        # Where each entry's value stands in a draw, if its common values are followed by its local ones.
        if_local = index.common_count + site[self._cell] * index.local_count + place
        self._in_draw = np.where(place < index.local_count, if_local, place - index.local_count)

    def moved_by(self, draw: Draw) -> Array:
        """How far the input moves in each cell."""
        values = np.concatenate([draw.common, draw.local.ravel()])[self._in_draw]
        return np.bincount(self._cell, self._size * values, len(self.sizes)).astype(float, copy=False)

    def add_to(self, shifts: Array, derivative: Array) -> None:
        """Add to the `shifts` (cells, shifts) of something that has this `derivative` by the input."""
        shifts.reshape(-1)[self._in_matrix] += derivative[self._cell] * self._size
