"""Which data points share a scan point."""

import numpy as np

from scanfit.arrays import Array, Indices


class Sites:
    """Moves values between the stacked order and a grid of scan points by channels."""

    def __init__(self, site: Indices, count: int) -> None:
        self.site = site
        self.count = count
        order = np.argsort(site, kind="stable")
        slot = np.empty_like(site)
        slot[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
        self.width = int(slot.max()) + 1
        self._place = site * self.width + slot
        # If every channel has every site, the grid is only another view of the stacked order.
        self._is_full = np.array_equal(site, np.tile(np.arange(count), self.width))

    def to_grid(self, values: Array) -> Array:
        """(points, ...) to (sites, width, ...), with zeros where a site has fewer channels.

        The grid may share its memory with `values`, so it is only for reading.
        """
        if self._is_full:
            return values.reshape(self.width, self.count, *values.shape[1:]).swapaxes(0, 1)
        grid = np.zeros((self.count * self.width, *values.shape[1:]))
        grid[self._place] = values
        return grid.reshape(self.count, self.width, *values.shape[1:])

    def from_grid(self, grid: Array) -> Array:
        return np.take(grid.reshape(self.count * self.width, *grid.shape[2:]), self._place, axis=0)

    def total(self, values: Array) -> Array:
        """The sum over each site's channels."""
        total: Array = self.to_grid(values).sum(axis=1)
        return total
