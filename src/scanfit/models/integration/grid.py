"""Radiation and spread as one matrix, which acts on the Born term at energies that all points share.

The Born term is replaced by a polynomial on each panel of a grid. The integrals of these polynomials do not
depend on its parameters, so they are done once. An evaluation then needs the Born term at some hundred
energies, where a rule needs it at some hundred for each point.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from scanfit.arrays import Array, Mask
from scanfit.models.integration.quadrature import Rule

# The Born term at energies of any shape.
BornAt = Callable[[Array], Array]

_ORDER = 16
_NODES = chebpts1(_ORDER)  # between −1 and 1
_TO_SERIES = np.linalg.inv(chebvander(_NODES, _ORDER - 1))  # (terms, nodes)
# The last two terms of the Chebyshev series tell its error: by symmetry, one alone can vanish.
_LAST_TERMS = _TO_SERIES[-2:]
# Where the Born term fades away, it is judged against this share of its largest value.
_VALUE_FLOOR = 1e-6
# The first panels: even ones across the scan, where a state may move, and wider ones below it.
_PANELS_IN_SCAN, _PANELS_BELOW_SCAN = 32, 4
# A rough panel is cut into quarters, which reaches a narrow peak in few rounds.
_CUTS = np.array([0.25, 0.5, 0.75])
# No polynomial follows a root at its threshold. So a panel is left alone if it lies within this share of
# the energy from one; it then holds next to nothing of any integral.
_BESIDE_THRESHOLD = 1e-7
# With more panels, a grid saves no time.
_MOST_PANELS = 600


class Grid:
    """Panels between the rising `edges`. `energy` has their nodes, as (order, panels)."""

    def __init__(self, edges: Array, thresholds: Array) -> None:
        self.edges, self.thresholds, self.sizes = edges, thresholds, np.diff(edges)
        self.energy = edges[:-1] + self.sizes * (_NODES[:, None] + 1) / 2
        centres = edges[:-1] + self.sizes / 2
        beside = np.abs(centres - thresholds[:, None]) < _BESIDE_THRESHOLD * centres
        self._judged = ~beside.any(axis=0)

    @classmethod
    def across(cls, low: float, high: float, lowest_point: float, thresholds: Array, knots: Array) -> "Grid":
        """The first grid from `low` to `high`. It has an edge at each threshold and knot."""
        scan_start = max(low, lowest_point - (high - lowest_point) / _PANELS_IN_SCAN)
        in_scan = np.linspace(scan_start, high, _PANELS_IN_SCAN + 1)
        below = np.geomspace(low, scan_start, _PANELS_BELOW_SCAN + 1 if low < scan_start else 1)
        edges = np.concatenate([below, in_scan, thresholds, knots])
        return cls(np.unique(np.clip(edges, low, high)), thresholds)

    def rough(self, values: Array, tolerance: float) -> Mask:
        """The panels on which the polynomial through `values` (order, panels) is not accurate."""
        error = np.abs(_LAST_TERMS @ values).sum(axis=0)
        height = np.abs(values).max(axis=0)
        rough: Mask = (error > tolerance * (height + _VALUE_FLOOR * height.max())) & self._judged
        return rough

    def refined(self, born: BornAt, tolerance: float, most_cuts: int) -> tuple["Grid", Array] | None:
        """This grid or a finer one that follows `born`, and the values on it. None if there is none.

        The rough panels are cut up to `most_cuts` times.
        """
        grid = self
        for _ in range(most_cuts + 1):
            values = born(grid.energy)
            if len(grid.sizes) > _MOST_PANELS or not np.isfinite(values.sum()):
                break
            rough = grid.rough(values, tolerance)
            if not rough.any():
                return grid, values
            cuts = grid.edges[:-1][rough, None] + grid.sizes[rough, None] * _CUTS
            grid = Grid(np.union1d(grid.edges, cuts), grid.thresholds)
        return None

    def smooth_distance(self, energy: Array) -> Array:
        """For each of `energy` (points, 1), a distance over which the Born term changes little."""
        apart = np.maximum(self.edges[:-1] - energy, energy - self.edges[1:])  # (points, panels)
        distance: Array = np.maximum(self.sizes, apart).min(axis=1, keepdims=True)
        return distance

    def matrix(self, rules: Iterable[Rule]) -> "Matrix":
        """From the rules of all points, in their order. The rules must cut their panels at `edges`."""
        weights = np.concatenate([self._weights(rule) for rule in rules], axis=1)
        return Matrix(weights.reshape(-1, self.energy.size))

    def _weights(self, rule: Rule) -> Array:
        """The weight of each of the grid's nodes, as (2, points, order, panels)."""
        points, panels, energy = rule.owner[-1] + 1, len(self.sizes), rule.energy.ravel()
        panel = np.clip(self.edges.searchsorted(energy) - 1, 0, panels - 1)
        # A slope's difference reaches a little beyond the grid's ends, where the outer polynomials go on.
        position = 2 * (energy - self.edges[panel]) / self.sizes[panel] - 1
        terms = chebvander(position, _ORDER - 1).T  # (terms, the rule's nodes)
        cell = np.tile(rule.owner, len(rule.energy)) * panels + panel
        integrals = [
            [np.bincount(cell, weights.ravel() * term, points * panels) for term in terms]
            for weights in rule.weights
        ]
        of_nodes: Array = _TO_SERIES.T @ np.array(integrals)  # (2, order, points × panels)
        return of_nodes.reshape(2, _ORDER, points, panels).swapaxes(1, 2)


@dataclass(frozen=True)
class Matrix:
    """`weights` has the shape (2 × points, order × panels). The values' rows come before the slopes'."""

    weights: Array

    @property
    def nbytes(self) -> int:
        return self.weights.nbytes

    def integrate(self, born: Array) -> Array:
        """From the Born term on the grid, (..., order, panels), to value and slope, (..., 2, points)."""
        leading = born.shape[:-2]
        observed: Array = born.reshape(*leading, -1) @ self.weights.T
        return observed.reshape(*leading, 2, -1)
