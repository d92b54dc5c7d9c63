"""Values and slopes of models, and the check of their numerical accuracy."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError, Warn
from scanfit.expressions.sharing import MEMORY
from scanfit.models.born.base import ENERGY, SLOPE_STEP, Born, Scope
from scanfit.models.component import Component
from scanfit.models.efficiency.curves import EFFICIENCY, Curves, Efficiency
from scanfit.models.efficiency.radiated_share import radiated_share
from scanfit.models.integration.cache import Cache
from scanfit.models.integration.gridded import TOLERANCE_IN_USE, GridIntegrator
from scanfit.models.integration.integrator import Integrator, Plan, search
from scanfit.models.integration.quadrature import LEVELS, SLOPE_FLOOR
from scanfit.models.integration.roughness import Features
from scanfit.models.model import Model

Outcome = TypeVar("Outcome")
Curve = tuple[Array, Array]

VALUE_TOLERANCE = 1e-5
SLOPE_TOLERANCE = 1e-4
# An interpolated table has a kink or a change of curvature at each row, so it has no slope to more digits.
TABLE_SLOPE_TOLERANCE = 1e-2
# The share of the tolerances beyond which a finer rule is taken.
_MARGIN = 0.2
# A smaller step suits a narrower peak, and a larger one a function with few good digits.
_SLOPE_STEPS = tuple(SLOPE_STEP * factor for factor in (1, 1 / 8, 1 / 64, 16, 256, 4096, 65536))
# A slope is checked with this multiple of its step: no power of two, so that the rounding differs too.
_OTHER_STEP = 0.37
# A change of the energy that survives rounding to single precision.
_COARSE_MOVE = 1.000001
# Beside its zeros, a value is judged against this share of its largest. The slope of a flat shape is
# judged against _FLAT_SLOPE times value/W.
_VALUE_FLOOR, _FLAT_SLOPE = 1e-5, 0.1


class Evaluator:
    """Make one for each fit. It holds what calls can share, and how finely each component is integrated.

    `energy`, each of the `columns` and every array returned have the shape (points,). `values` has the
    parameters and derived names. Where a model has no value, `ModelError` says why.
    With an `efficiency`, each event counts with ε(x); in a component without radiation, that is ε(0).
    """

    def __init__(self) -> None:
        self._integrator = Integrator()
        self._plans: dict[tuple[Component, Curves | None], Plan] = {}
        self._steps: dict[Component, float] = {}
        # The values of definitions and physics functions. Each key holds a copy of the energies as well.
        self._terms: Cache[Array] = Cache(megabytes=12)
        self._grids: GridIntegrator | None = None

    def use_grids(self, varying: Collection[str], tolerance: float = TOLERANCE_IN_USE) -> None:
        """From now on, `verify` also prepares a much faster integration at the points that it checks.

        That pays for some hundred evaluations. It meets the same accuracy, but its last digits differ.

        Parameters
        ----------
        varying : collection of str
            The parameters and derived names whose values will change. All others must stay as they are.
        tolerance : float
            Away from the values that were checked, a grid may miss the Born term by this share. A larger one
            than the default gives up accuracy there.
        """
        self._grids = GridIntegrator(varying, tolerance)

    def foreseeing(
        self, centre: Mapping[str, float], nearby: Sequence[Mapping[str, float]]
    ) -> AbstractContextManager[None]:
        """For a `with` block that takes derivatives. What lies on grids is computed at once, beforehand.

        Parameters
        ----------
        centre : mapping of name to float
            The values at which the derivatives are taken.
        nearby : sequence of such mappings
            The values, each a small step from `centre`, that the block will pass to `evaluate`.
        """
        return nullcontext() if self._grids is None else self._grids.foreseeing(centre, nearby)

    def evaluate(
        self,
        model: Model,
        energy: Array,
        values: Mapping[str, float],
        columns: Mapping[str, Array],
        efficiency: Efficiency | None = None,
    ) -> Curve:
        """The observed cross section and its slope d/dW."""
        (value, slope), *others = self._for_each(self._observed, model, energy, values, columns, efficiency)
        for other_value, other_slope in others:
            value, slope = value + other_value, slope + other_slope
        return value, slope

    def born(
        self, model: Model, energy: Array, values: Mapping[str, float], columns: Mapping[str, Array]
    ) -> Array:
        """The cross section without radiation and spread, but with the scale. It is 0 below `w_min`."""
        total: Array = np.sum(self._for_each(_scaled_born, model, energy, values, columns), axis=0)
        return total

    def components(
        self, model: Model, energy: Array, values: Mapping[str, float], columns: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The observed cross section of each of the model's `component_names`, for drawing."""

        def curves(component: Component, scope: Scope) -> dict[str, Array]:
            whole = self._observed(component, scope)[0]
            found = {} if component.spec.name is None else {component.spec.name: whole}
            for own_name, name in model.piece_names[component].items():
                piece = component.pieces[own_name]
                # A piece is never checked itself, so it takes what the check has chosen for the whole.
                if (component, None) in self._plans:
                    self._plans[piece, None] = self._plans[component, None]
                found[name] = self._observed(piece, scope)[0]
            return found

        by_component = self._for_each(curves, model, energy, values, columns)
        return {name: curve for found in by_component for name, curve in found.items()}

    def radiated(
        self,
        model: Model,
        energy: Array,
        values: Mapping[str, float],
        columns: Mapping[str, Array],
        efficiency: Efficiency,
    ) -> list[tuple[Array, Array]]:
        """For each point, values of x and the observed cross section that each stands for.

        With a spread, each x is the mean of a range about that wide. Of `efficiency`, the edges matter too.
        """

        def terms(component: Component, scope: Scope) -> list[tuple[Array, Array]]:
            if component.radiator is None:
                return [(np.zeros(1), value) for value in self._observed(component, scope)[0][:, None]]
            scale = np.ones(len(energy)) * (1.0 if component.scale is None else component.scale.value(scope))
            plan = self._plans.get((component, None)) or self._integrator.first_plan(component, scope)
            spread = component.stages(scope)[0]
            spread = np.ones(len(energy)) * (0.0 if spread is None else spread)
            return [
                (radiated_share(nodes, energy[point], spread[point]), scale[point] * shares)
                for point, (nodes, shares) in enumerate(self._integrator.terms(component, scope, plan))
            ]

        by_component = self._for_each(terms, model, energy, values, columns, efficiency)
        return [
            (np.concatenate([x for x, _ in of_point]), np.concatenate([shares for _, shares in of_point]))
            for of_point in zip(*by_component, strict=True)
        ]

    def verify(
        self,
        model: Model,
        energy: Array,
        values: Mapping[str, float],
        columns: Mapping[str, Array],
        warn: Warn,
        efficiency: Efficiency | None = None,
    ) -> bool:
        """Compare with a finer rule, and refine or warn. True if later evaluations will differ."""

        def check(component: Component, scope: Scope) -> bool:
            if not len(energy):
                return False
            self._observed(component, scope)
            if _is_bare(component, scope):
                return self._verify_slope(component, scope, warn)
            refined = self._verify_integral(component, scope, warn)
            return self._verify_grid(component, scope) or refined

        return any(self._for_each(check, model, energy, values, columns, efficiency))

    def _for_each(
        self,
        work: Callable[[Component, Scope], Outcome],
        model: Model,
        energy: Array,
        values: Mapping[str, float],
        columns: Mapping[str, Array],
        efficiency: Efficiency | None = None,
    ) -> list[Outcome]:
        scope: Scope = {**values, ENERGY: energy, MEMORY: self._terms}
        for name in model.columns:
            scope[name] = columns[name]
        if efficiency is not None:
            scope[EFFICIENCY] = efficiency
        outcomes = []
        with np.errstate(all="ignore"):
            for part in model.parts:
                try:
                    outcomes.append(work(part, scope))
                except ModelError as error:
                    error.args = (f"{error}{_context(part, scope, error)}",)
                    raise
        return outcomes

    def _observed(self, component: Component, scope: Scope) -> Curve:
        if _is_bare(component, scope):
            value, slope = component.born.with_slope(scope, self._steps.get(component, SLOPE_STEP))
        else:
            observed = self._integrated(component, scope)
            value, slope = observed[0], observed[1]
        if component.radiator is None and EFFICIENCY in scope:
            selected = scope[EFFICIENCY].without_radiation()
            value, slope = selected * value, selected * slope
        if component.scale is not None and component.running_scale:
            scale, scale_slope = component.scale.with_slope(scope)
            value, slope = scale * value, scale * slope + scale_slope * value
        elif component.spec.scale is not None:
            scale = component.spec.scale.evaluate(scope)
            value, slope = scale * value, scale * slope
        # One product finds a NaN or an infinity in either.
        if not math.isfinite(value.dot(slope)):
            raise _not_finite(component, scope, value, slope)
        return value, slope

    def _integrated(self, component: Component, scope: Scope) -> Array:
        """The value and the slope, unscaled, as (2, points)."""
        if self._grids is not None and (on_grid := self._grids.observe(component, scope)) is not None:
            return on_grid
        key = _plan_key(component, scope)
        plan = self._plans.get(key)
        if plan is None:
            plan = self._plans[key] = self._integrator.first_plan(component, scope)
        return self._integrator.observe(component, scope, plan)

    def _verify_grid(self, component: Component, scope: Scope) -> bool:
        """Lay a grid, and keep it only if it agrees with the rule that has just been checked."""
        if self._grids is None:
            return False
        plan = self._plans[_plan_key(component, scope)]
        changed = self._grids.lay(component, scope, plan)
        on_grid = self._grids.observe(component, scope)
        if on_grid is None:
            return changed
        by_rule = self._integrator.observe(component, scope, plan)
        curves = (on_grid[0], on_grid[1]), (by_rule[0], by_rule[1])
        if _mismatch(scope[ENERGY], *curves, _slope_tolerance(component))[0] <= _MARGIN:
            return changed
        return self._grids.drop(component, scope)

    def _verify_slope(self, component: Component, scope: Scope, warn: Warn) -> bool:
        if component.born.exact_slope:
            return False
        before = self._steps.get(component, SLOPE_STEP)
        misses: dict[float, tuple[float, str]] = {}
        for step in dict.fromkeys((before, *_SLOPE_STEPS)):
            try:
                misses[step] = _slope_mismatch(component.born, scope, step)
            except ModelError:
                continue
            if misses[step][0] <= _MARGIN:
                break
        best = self._steps[component] = min(misses, key=lambda step: misses[step][0], default=before)
        if best in misses and misses[best][0] > 1:
            warn(
                f"{component.key}: the numerical slope is not accurate: with another step, "
                f"{misses[best][1]}; the model must be smooth in W and computed in double precision"
            )
        return best != before

    def _verify_integral(self, component: Component, scope: Scope, warn: Warn) -> bool:
        integrator = self._integrator
        plan = before = self._plans[_plan_key(component, scope)]
        may_nest = (
            EFFICIENCY in scope and component.radiator is not None and component.spec.spread is not None
        )
        hidden = search(component, scope)
        tolerance = _slope_tolerance(component)

        def compare(level: int) -> tuple[float, str]:
            used = integrator.observe(component, scope, plan)
            other = integrator.observe(
                component, scope, plan._replace(level=level, closed_form=False, hidden=hidden)
            )
            return _mismatch(scope[ENERGY], (used[0], used[1]), (other[0], other[1]), tolerance)

        # The closed form shares nothing with quadrature, so even the coarsest rule can confirm it.
        if plan.closed_form and compare(0)[0] <= _MARGIN:
            return False
        while True:
            miss, description = compare(plan.level + 1)
            if miss <= _MARGIN:
                break
            finer = _finer_plan(plan, hidden, may_nest=may_nest)
            if finer is None:
                if miss > 1:
                    warn(
                        f"{component.key}: the integration over radiation and spread has not converged: "
                        f"with a finer rule, {description}; {_advice(component, scope)}"
                    )
                break
            plan = finer
        self._plans[_plan_key(component, scope)] = plan
        return plan != before


def _plan_key(component: Component, scope: Scope) -> tuple[Component, Curves | None]:
    return component, scope[EFFICIENCY].curves if EFFICIENCY in scope else None


def _slope_tolerance(component: Component) -> float:
    return TABLE_SLOPE_TOLERANCE if component.features.tables else SLOPE_TOLERANCE


def _finer_plan(plan: Plan, hidden: Features, *, may_nest: bool) -> Plan | None:
    """What to try after `plan`, the cheapest change first. None if nothing is left."""
    if plan.closed_form or plan.hidden != hidden:
        return plan._replace(closed_form=False, hidden=hidden)
    # The last level is kept for checking the one before it.
    if plan.level + 2 < len(LEVELS):
        return plan._replace(level=plan.level + 1)
    if may_nest and not plan.nested:
        return Plan(hidden=hidden, nested=True)
    return plan._replace(direct_slope=False) if plan.direct_slope else None


def _advice(component: Component, scope: Scope) -> str:
    advice = "list every narrow peak under peaks, and every step and kink under thresholds"
    for table in component.features.tables:
        advice += f"; the table definitions.{table.name} may need more rows, or smoother values"
    if EFFICIENCY in scope:
        advice += "; the efficiency curve may need to be smoother"
    return advice


def _slope_mismatch(born: Born, scope: Scope, step: float) -> tuple[float, str]:
    """How far the numerical slope moves with another step, as `_mismatch` gives it."""
    energy = scope[ENERGY]
    value, slope = born.with_slope(scope, step)
    # A function that rounds its input looks flat to small steps, and consistently so.
    if not slope.any() and (born.value({**scope, ENERGY: energy * _COARSE_MOVE}) != value).any():
        return math.inf, "the slope is lost in rounding"
    return _mismatch(energy, (value, slope), born.with_slope(scope, _OTHER_STEP * step))


def _context(component: Component, scope: Scope, error: ModelError) -> str:
    """What the user needs to know beside the error's own message."""
    context = ""
    if re.search(r"\bnan\b", str(error), re.IGNORECASE):
        for table in component.tables:
            low, high = table.energies[[0, -1]]
            context += (
                f"; the table definitions.{table.name} has values only from W = {low:.9g} to {high:.9g}, "
                "and is never extrapolated"
            )
    if component.names:
        context += f" (with {', '.join(f'{name} = {scope[name]:.9g}' for name in component.names)})"
    return context


def _is_bare(component: Component, scope: Scope) -> bool:
    """Whether there is nothing to integrate."""
    if not component.convolved or not len(scope[ENERGY]):
        return True
    return component.radiator is None and component.stages(scope)[0] is None


def _scaled_born(component: Component, scope: Scope) -> Array:
    if component.spec.w_min is None:
        return _scaled_born_where_open(component, scope)
    energy = scope[ENERGY]
    value = np.zeros(len(energy))
    above = np.flatnonzero(energy > component.stages(scope)[2])
    if len(above):
        value[above] = _scaled_born_where_open(component, component.rows(scope, above, energy[above]))
    return value


def _scaled_born_where_open(component: Component, scope: Scope) -> Array:
    value = component.born.value(scope)
    if component.scale is not None:
        value = value * component.scale.value(scope)
    if not np.isfinite(value).all():
        raise _not_finite(component, scope, value, value)
    return value


def _not_finite(component: Component, scope: Scope, value: Array, slope: Array) -> ModelError:
    suspects = [(component.key, "the model", value), (component.key, "the model's slope", slope)]
    if component.scale is not None:
        suspects.insert(0, (component.scale.key, "the scale", component.scale.value(scope)))
    for key, what, numbers in suspects:
        bad = (~np.isfinite(numbers)).nonzero()[0]
        if len(bad):
            state = "NaN" if np.isnan(numbers[bad[0]]) else "infinite"
            others = f" and at {len(bad) - 1} more of the {len(numbers)} points" if len(bad) > 1 else ""
            hint = "; is that at or below a threshold?" if state == "NaN" and len(bad) < len(numbers) else ""
            return ModelError(f"{key}: {what} is {state} at W = {scope[ENERGY][bad[0]]:.9g}{others}{hint}")
    return ModelError(f"{component.key}: the model is too large to compute with")


def _mismatch(
    energy: Array, used: Curve, finer: Curve, slope_tolerance: float = SLOPE_TOLERANCE
) -> tuple[float, str]:
    """The largest difference between two curves, in tolerances, and where it is."""
    value, slope = np.abs(finer[0]), np.abs(finer[1])
    slope_size = slope + SLOPE_FLOOR * slope.max() + _FLAT_SLOPE * value / energy
    sizes = np.array([value + _VALUE_FLOOR * value.max(), slope_size])  # (2, points)
    shares = np.nan_to_num(np.abs(np.subtract(used, finer)) / (sizes + np.finfo(float).tiny), nan=np.inf)
    misses = shares / np.array([[VALUE_TOLERANCE], [slope_tolerance]])
    row, point = np.unravel_index(misses.argmax(), misses.shape)
    what = "the slope" if row else "the value"
    description = f"{what} at W = {energy[point]:.9g} changes by {shares[row, point]:.1e} of itself"
    return float(misses[row, point]), description
