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
        moving = np.asarray(shifts.any(axis=0))
        return {
            name: Uncertainty(
                shifts[:, self.local[name]].copy() if name in self.local else np.zeros(len(shifts)),
                shifts[:, common].copy(),
            )
            for name, common in self.common.items()
            if moving[common].any() or (name in self.local and moving[self.local[name]])
        }


def _has_local_shift(source: Source) -> bool:
    return source.own_to is None and any(shift.local.any() for shift in source.shifts.values())


@dataclass(frozen=True, eq=False)
class Draw:
    """A value for every shift, in standard deviations: a toy's random numbers, or the fitted nuisances."""

    local: Array  # (sites, local shifts)
    common: Array  # (common shifts,)

    def at(self, site: Indices) -> Array:
        """The values that act at these sites, shape (len(site), shifts)."""
        values = np.empty((len(site), self.local.shape[1] + len(self.common)))
        values[:, : self.local.shape[1]] = self.local[site]
        values[:, self.local.shape[1] :] = self.common
        return values

    def total(self, shifts: Array, site: Indices) -> Array:
        """How far `shifts` (len(site), shifts) move each point, all together."""
        moved: Array = np.sum(shifts * self.at(site), axis=1)
        return moved

    def moved(self, step: "Draw", size: float) -> "Draw":
        return Draw(self.local + size * step.local, self.common + size * step.common)


@dataclass(frozen=True, eq=False)
class InputShifts:
    """The few shifts that touch one input, such as the luminosity."""

    places: Indices  # (k,), in the ShiftIndex
    sizes: Array  # (cells, k)

    def moved_by(self, values: Array) -> Array:
        """How far the input moves in each cell, for `values` of shape (cells, shifts)."""
        moved: Array = np.einsum("ck,ck->c", self.sizes, values[:, self.places])
        return moved
