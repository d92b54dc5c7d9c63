"""Integration on shared grids, for work that evaluates a model very often at the same points."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.models.born.base import ENERGY, Scope
from scanfit.models.component import Component
from scanfit.models.integration.cache import Cache, fingerprint
from scanfit.models.integration.grid import Grid, Matrix
from scanfit.models.integration.integrator import Plan, efficiency_key, rules_on_grid
from scanfit.models.integration.setting import Setting, describe


class _Demand(NamedTuple):
    tolerance: float  # the error of the polynomials, as a share of the Born term
    most_cuts: int  # how often the rough panels may be cut to meet it


# The tolerances grow from one use to the next, so that a grid stays as it is around a minimum. An evaluation
# cuts often enough for a state that narrows a thousandfold; at a new kink, a rule is faster.
_WHEN_LAID, _WHEN_CHECKED, _WHEN_USED = _Demand(1e-8, 12), _Demand(1e-7, 0), _Demand(1e-5, 5)
# Points × nodes. A larger matrix would take more than 16 MB.
_LARGEST_MATRIX = 2**20
# To see what depends on them, the varying names are moved by about this share of their values.
_TEST_MOVE = 1e-6


@dataclass(frozen=True, eq=False)
class _Laid:
    plan: Plan
    grid: Grid
    matrix: Matrix


class GridIntegrator:
    """`varying` are the parameters and derived names that change between calls.

    Only `lay` and `drop` change what later calls give, so no value depends on the calls before it.
    """

    def __init__(self, varying: Collection[str]) -> None:
        self._varying = sorted(varying)
        self._laid: dict[Hashable, _Laid] = {}
        self._dropped: set[Hashable] = set()
        self._finer: Cache[Matrix] = Cache(megabytes=48)

    def observe(self, component: Component, scope: Scope) -> Array | None:
        """The value and the slope, unscaled, as (2, points). None if no grid can give them."""
        laid = self._laid.get(_key(component, scope))
        if laid is None:
            return None
        if component.spec.peaks:
            component.peaks(scope)  # refuses a mass or a width that is not positive, as a rule does
        found = _refined(laid.grid, component, scope, _WHEN_USED)
        if found is None:
            return None
        grid, values = found
        if grid is laid.grid:
            return laid.matrix.integrate(values)
        compute = partial(_matrix, component, scope, laid.plan, grid)
        return self._finer.get((laid, grid.edges.tobytes()), compute).integrate(values)

    def lay(self, component: Component, scope: Scope, plan: Plan) -> bool:
        """Choose the grid for these points and parameters. True if later evaluations will differ."""
        key = _key(component, scope)
        before = self._laid.get(key)
        if key in self._dropped:
            return False
        if before and before.plan == plan and _refined(before.grid, component, scope, _WHEN_CHECKED):
            return False
        grid = self._new_grid(component, scope, plan)
        if grid is None:
            return self.drop(component, scope)
        self._laid[key] = _Laid(plan, grid, _matrix(component, scope, plan, grid))
        return True

    def drop(self, component: Component, scope: Scope) -> bool:
        """Use no grid at these points any more. True if there was one."""
        key = _key(component, scope)
        self._dropped.add(key)
        return self._laid.pop(key, None) is not None

    def _new_grid(self, component: Component, scope: Scope, plan: Plan) -> Grid | None:
        # Lepton pairs have faster ways, and a Born term that reads a column differs from point to point.
        if component.pair is not None or component.born_reads_columns:
            return None
        setting = describe(component, scope, plan.hidden)
        if not self._stands_still(component, scope, setting):
            return None
        low, high = setting.extent()
        if not low < high:
            return None
        first = Grid.across(low, high, scope[ENERGY].min(), _thresholds(setting), np.array(setting.knots))
        found = _refined(first, component, scope, _WHEN_LAID)
        return None if found is None else found[0]

    def _stands_still(self, component: Component, scope: Scope, setting: Setting) -> bool:
        """Whether the spread, the cut and the thresholds are the same for other parameters."""
        # Each name moves by another amount, so that no difference or ratio of two stays as it is.
        moves = _TEST_MOVE * np.sqrt(np.arange(len(self._varying)) + 2)
        moved = {
            name: scope[name] + move * (scope[name] or 1.0)
            for name, move in zip(self._varying, moves.tolist(), strict=True)
        }
        try:
            other = describe(component, scope | moved)
        except ModelError:
            return False
        before, after = (
            [fingerprint(part) for part in (it.spread, it.x_max, it.w_min, _thresholds(it))]
            for it in (setting, other)
        )
        return before == after


def _key(component: Component, scope: Scope) -> Hashable:
    columns = [fingerprint(scope[name]) for name in component.columns]
    return component, scope[ENERGY].tobytes(), efficiency_key(scope), *columns


def _thresholds(setting: Setting) -> Array:
    return np.unique(np.concatenate([[], *map(np.ravel, setting.thresholds)]))


def _refined(grid: Grid, component: Component, scope: Scope, demand: _Demand) -> tuple[Grid, Array] | None:
    """As `Grid.refined`, for the component's Born term."""

    def born(energy: Array) -> Array:
        return component.born.value({**scope, ENERGY: energy})

    try:
        found = grid.refined(born, *demand)
    except ModelError:
        # The grid also covers energies between the points' ranges, where nothing need be defined. So the
        # error stands only if it comes at the highest point too, as that of a negative width does.
        born(scope[ENERGY].max(keepdims=True))
        return None
    if found is None or found[1].size * len(scope[ENERGY]) > _LARGEST_MATRIX:
        return None
    return found


def _matrix(component: Component, scope: Scope, plan: Plan, grid: Grid) -> Matrix:
    return grid.matrix(rules_on_grid(component, scope, plan, grid))
