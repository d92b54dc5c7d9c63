"""Integration on shared grids, for work that evaluates a model very often at the same points."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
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
_WHEN_LAID, _WHEN_CHECKED = _Demand(1e-8, 12), _Demand(1e-7, 0)
TOLERANCE_IN_USE, _CUTS_IN_USE = 1e-5, 5
# Points × nodes. A larger matrix would take more than 16 MB.
_LARGEST_MATRIX = 2**20
# To see what depends on them, the varying names are moved by about this share of their values.
_TEST_MOVE = 1e-6


@dataclass(frozen=True, eq=False)
class _Laid:
    component: Component
    scope: Scope  # with the points, and with the parameters at which the grid was laid
    plan: Plan
    grid: Grid
    matrix: Matrix


class GridIntegrator:
    """`varying` are the parameters and derived names that change between calls. See `Evaluator.use_grids`.

    Only `lay` and `drop` change what later calls give, so no value depends on the calls before it.
    """

    def __init__(self, varying: Collection[str], tolerance: float) -> None:
        self._varying, self._in_use = sorted(varying), _Demand(tolerance, _CUTS_IN_USE)
        self._laid: dict[Hashable, _Laid] = {}
        self._dropped: set[Hashable] = set()
        self._finer: Cache[Matrix] = Cache(megabytes=48)
        self._foreseen: dict[Hashable, Array] = {}

    def observe(self, component: Component, scope: Scope) -> Array | None:
        """The value and the slope, unscaled, as (2, points). None if no grid can give them."""
        laid = self._laid.get(_key(component, scope))
        if laid is None:
            return None
        if self._foreseen and (known := self._foreseen.get(_key_of_call(laid, scope))) is not None:
            return known
        if component.spec.peaks:
            component.peaks(scope)  # refuses a mass or a width that is not positive, as a rule does
        found = _refined(laid.grid, component, scope, self._in_use)
        if found is None:
            return None
        grid, values = found
        return self._matrix_on(grid, laid).integrate(values)

    def _matrix_on(self, grid: Grid, laid: _Laid) -> Matrix:
        if grid is laid.grid:
            return laid.matrix
        compute = partial(_matrix, laid.component, laid.scope, laid.plan, grid)
        return self._finer.get((laid, grid.edges.tobytes()), compute)

    @contextmanager
    def foreseeing(
        self, centre: Mapping[str, float], nearby: Sequence[Mapping[str, float]]
    ) -> Iterator[None]:
        """As `Evaluator.foreseeing`."""
        try:
            for laid in self._laid.values():
                # Each call then finds out for itself whether it has a value.
                with suppress(ModelError), np.errstate(all="ignore"):
                    self._foresee(laid, centre, nearby)
            yield
        finally:
            self._foreseen.clear()

    def _foresee(
        self, laid: _Laid, centre: Mapping[str, float], nearby: Sequence[Mapping[str, float]]
    ) -> None:
        """All calls take the grid of the centre, so that their differences are smooth."""
        component, scope = laid.component, {**laid.scope, **centre}
        calls = {_key_of_call(laid, values): values for values in nearby}
        calls.pop(_key_of_call(laid, centre), None)  # where only other components change
        found = _refined(laid.grid, component, scope, self._in_use) if calls else None
        if found is None:
            return
        grid, at_centre = found
        rows = [centre, *calls.values()]
        for name in component.unscaled_names:
            column = [values[name] for values in rows]
            if column.count(centre[name]) < len(column):
                scope[name] = np.array(column)[:, None, None]
        together = component.born.values_together({**scope, ENERGY: grid.energy})
        if together is None or not np.isfinite(together.sum()):
            return
        matrix = self._matrix_on(grid, laid)
        together = np.broadcast_to(together, (len(rows), *grid.energy.shape))
        observed = self._foreseen[_key_of_call(laid, centre)] = matrix.integrate(at_centre)
        # As changes from the centre, so that a parameter with no effect does not get one from rounding.
        self._foreseen |= zip(calls, observed + matrix.integrate(together[1:] - together[0]), strict=True)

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
        self._laid[key] = _Laid(component, scope, plan, grid, _matrix(component, scope, plan, grid))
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


def _key_of_call(laid: _Laid, values: Mapping[str, float]) -> Hashable:
    return laid, *[values[name] for name in laid.component.unscaled_names]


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
