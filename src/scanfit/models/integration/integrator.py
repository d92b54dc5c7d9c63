"""Radiation and spread applied to a component, with the work that components and calls can share."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.models.born.base import ENERGY, Scope, Value
from scanfit.models.born.lepton_pairs import pole_terms
from scanfit.models.component import Component
from scanfit.models.efficiency.curves import EFFICIENCY
from scanfit.models.integration.cache import Cache, fingerprint
from scanfit.models.integration.closed_form import convergence, observed_pole_terms
from scanfit.models.integration.convolution import direct_rule
from scanfit.models.integration.grid import Grid
from scanfit.models.integration.nested import needs_nesting, nested_rule
from scanfit.models.integration.quadrature import (
    LEVELS,
    NARROWEST_DIRECT_SPREAD,
    SLOPE_FLOOR,
    Resolution,
    Rule,
)
from scanfit.models.integration.roughness import Features, hidden_features
from scanfit.models.integration.setting import FINEST, Setting, describe, stages

# The closed form is chosen with room to spare, so that a minimiser does not meet its limit.
_CLOSED_FORM_CHOICE, _CLOSED_FORM_LIMIT = 0.55, 0.75
# The least change of the value over one spread at which `direct_slope` keeps enough digits.
_STEEP = 3e-4
# A nested rule has about this many times the nodes of a direct one, so it takes fewer points at once.
_NESTED_COST = 16
# Below this many electron masses, the closed form leaves it to the quadrature to accept or refuse a mass.
_LIGHTEST_POLE = 100
# The most rows of one table that become edges of panels. Each costs a panel at every point.
_MOST_KNOTS = 400
# With no spread, a point within this share of w_min counts as on it, so that no slope straddles it.
_ON_THRESHOLD = 100 * FINEST


class Plan(NamedTuple):
    """How a component is integrated. Only a check changes it, so it is constant during a minimisation.

    With `direct_slope`, the slope comes from the Gaussian's derivative. That is half the work of a
    difference, but loses digits where the shape varies over far more than the spread.
    `hidden` are sharp features that a search has found. `nested` is for an efficiency that is too rough
    for the kernel.
    """

    level: int = 0
    direct_slope: bool = False
    closed_form: bool = False
    hidden: Features = ()
    nested: bool = False


def search(component: Component, scope: Scope) -> Features:
    """What is sharp in the Born term, as the first point sees it, and is not yet known."""
    if component.pair is not None:
        return ()
    setting = describe(component, scope)
    peaks = [(np.ravel(centre)[0], np.ravel(width)[0]) for centre, width in setting.peaks]
    thresholds = [np.ravel(threshold)[0] for threshold in setting.thresholds]

    def born(energy: Array) -> Array:
        values = component.born.value(component.rows(scope, slice(1), energy))
        return np.where(np.isfinite(values), values, 0.0)

    low, high = setting.extent()
    knots = [
        float(knot) for table in component.features.tables for knot in table.knots(low, high, _MOST_KNOTS)
    ]
    at_knots = tuple((knot, 0.0) for knot in knots)
    try:
        return hidden_features(born, low, high, peaks, thresholds, knots) + at_knots
    except ModelError:
        # The search also covers energies between the points' ranges, where nothing need be defined.
        return at_knots


class Integrator:
    def __init__(self) -> None:
        self._results: Cache[Array] = Cache(megabytes=4)
        self._rules: Cache[Rule] = Cache(megabytes=16)

    def first_plan(self, component: Component, scope: Scope) -> Plan:
        """The cheapest plan that is likely to pass the check."""
        spread, x_max, w_min = component.stages(scope)
        if spread is None or component.running_stages:
            return Plan()
        closed = False
        if component.pair is not None and component.spec.isr == "three-term" and EFFICIENCY not in scope:
            mass, width, _ = component.pair.expansion(scope)
            closed = convergence(scope[ENERGY], mass, width, spread, x_max, w_min) < _CLOSED_FORM_CHOICE
        plan = Plan(direct_slope=True, closed_form=closed)
        value, slope = np.abs(self.observe(component, scope, plan))
        change_over_spread = (slope + SLOPE_FLOOR * slope.max()) * spread
        return plan._replace(direct_slope=bool(np.all(change_over_spread >= _STEEP * value)))

    def observe(self, component: Component, scope: Scope, plan: Plan) -> Array:
        """The value and the slope, unscaled, as a new array of shape (2, points)."""
        points = scope[ENERGY].tobytes(), efficiency_key(scope)
        if component.pair is not None and not component.running_stages:
            mass, width, coefficients = component.pair.expansion(scope)
            spread_and_cut = component.stages(scope)
            terms = self._results.get(
                (points, mass, width, component.radiator, plan, *map(fingerprint, spread_and_cut)),
                lambda: self._pole_terms(component, scope, plan, mass, width, spread_and_cut),
            )
            observed: Array = np.dot(coefficients, terms.reshape(3, -1)).reshape(2, -1)
            return observed
        inputs = [fingerprint(scope[name]) for name in (*component.unscaled_names, *component.columns)]
        return self._results.get(
            (component, points, plan, *inputs),
            lambda: self._integrate(component, scope, plan, component.born.value),
        ).copy()

    def _pole_terms(
        self,
        component: Component,
        scope: Scope,
        plan: Plan,
        mass: float,
        width: float,
        spread_and_cut: tuple[Value, Value, Value],
    ) -> Array:
        """The value and slope of each of the three pole terms, with shape (3, 2, points)."""
        energy, radiator = scope[ENERGY], component.radiator
        if plan.closed_form and radiator is not None and spread_and_cut[0] is not None:
            resolved = width > FINEST * mass and mass > _LIGHTEST_POLE * radiator.electron_mass
            if resolved and convergence(energy, mass, width, *spread_and_cut) < _CLOSED_FORM_LIMIT:
                return observed_pole_terms(radiator, energy, mass, width, *spread_and_cut)
        return self._integrate(component, scope, plan, lambda at: pole_terms(at[ENERGY], mass, width))

    def _integrate(
        self, component: Component, scope: Scope, plan: Plan, born: Callable[[Scope], Array]
    ) -> Array:
        """`born` gives (..., order, panels) at a rule's nodes, and the result is (..., 2, points)."""
        pieces = []
        for _, rule, values in self._batches(component, scope, plan, born):
            pieces.append(rule.integrate(values))
            if not np.isfinite(pieces[-1]).all():
                raise _undefined(component, rule, values)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)

    def terms(self, component: Component, scope: Scope, plan: Plan) -> Iterator[tuple[Array, Array]]:
        """For each point, the energies of its nodes and what each adds to the unscaled value."""
        for points, rule, values in self._batches(component, scope, plan, component.born.value):
            shares = rule.weights[0] * values
            for point in range(points):
                own = rule.owner == point
                yield rule.energy[:, own].ravel(), shares[:, own].ravel()

    def _batches(
        self, component: Component, scope: Scope, plan: Plan, born: Callable[[Scope], Array]
    ) -> Iterator[tuple[int, Rule, Array]]:
        """For some points at a time: their number, their rule, and `born` at its nodes."""
        nested = plan.nested or needs_nesting(component, scope)
        for batch in _in_batches(component, scope, plan, nested):
            rule = self._shared_rule(component, batch, plan, nested)
            yield len(batch[ENERGY]), rule, born(component.rows(batch, rule.owner, rule.energy))

    def _shared_rule(self, component: Component, scope: Scope, plan: Plan, nested: bool) -> Rule:
        setting = describe(component, scope, plan.hidden)
        parts = [setting.energy, setting.spread, setting.x_max, setting.w_min, *setting.thresholds]
        parts += [part for peak in setting.peaks for part in peak]
        if component.running_stages:
            parts += [component, *(scope[name] for name in (*component.shape_names, *component.columns))]
        key = (
            setting.radiator,
            plan.level,
            plan.direct_slope,
            nested,
            len(setting.peaks),
            setting.knots,
            efficiency_key(scope),
            *map(fingerprint, parts),
        )
        return self._rules.get(key, lambda: _rule(component, scope, setting, plan, nested))


def rules_on_grid(component: Component, scope: Scope, plan: Plan, grid: Grid) -> Iterator[Rule]:
    """For some points at a time, a rule for any Born term that is a polynomial on each panel of `grid`."""
    nested = plan.nested or needs_nesting(component, scope)
    for batch in _in_batches(component, scope, plan, nested):
        setting = stages(component, batch)
        setting = replace(
            setting, knots=tuple(grid.edges.tolist()), smooth_within=grid.smooth_distance(setting.energy)
        )
        yield _rule(component, batch, setting, plan, nested)


def _in_batches(component: Component, scope: Scope, plan: Plan, nested: bool) -> Iterator[Scope]:
    energy, size = scope[ENERGY], LEVELS[plan.level].batch
    if nested:
        size = max(size // _NESTED_COST, 1)
    for start in range(0, len(energy), size):
        yield component.rows(scope, slice(start, start + size), energy[start : start + size])


def efficiency_key(scope: Scope) -> Hashable:
    return scope[EFFICIENCY].key if EFFICIENCY in scope else None


def _rule(component: Component, scope: Scope, setting: Setting, plan: Plan, nested: bool) -> Rule:
    resolution = LEVELS[plan.level]
    spread = 0.0 if setting.spread is None else setting.spread
    if plan.direct_slope and not nested and (spread / setting.energy).min() > NARROWEST_DIRECT_SPREAD:
        return direct_rule(setting, resolution)
    return _difference_rule(component, scope, setting, resolution, nested)


def _difference_rule(
    component: Component, scope: Scope, setting: Setting, resolution: Resolution, nested: bool
) -> Rule:
    """The value is the mean, and the slope the difference, of two points close on either side."""
    ends = setting.energy + setting.smooth_distance() * np.array([-resolution.step, resolution.step])
    index = np.arange(len(ends)).repeat(2)
    pairs, scope = setting.rows(index, ends.reshape(-1, 1)), component.rows(scope, index, ends.ravel())
    if component.running_stages:
        pairs = replace(
            stages(component, scope),
            peaks=pairs.peaks,
            thresholds=pairs.thresholds,
            knots=pairs.knots,
            smooth_within=pairs.smooth_within,
        )
    if nested and pairs.spread is not None:
        rule = nested_rule(component, scope, pairs, resolution)
    else:
        rule = direct_rule(pairs, resolution)
    owner, upper = np.divmod(rule.owner, 2)
    per_gap = (2 * upper - 1) / (ends[:, 1] - ends[:, 0])[owner]
    weights = np.array([0.5 * rule.weights[0], per_gap * rule.weights[0]])
    if setting.w_min is not None and setting.spread is None:
        weights *= (setting.energy > setting.w_min * (1 + _ON_THRESHOLD))[:, 0][owner]
    return Rule(rule.energy, weights, owner)


def _undefined(component: Component, rule: Rule, values: Array) -> ModelError:
    bad = ~np.isfinite(values).reshape(-1, *rule.energy.shape).all(axis=0)
    if not bad.any():
        return ModelError(f"{component.key}: the model is too large to compute with")
    low, high = rule.energy[bad].min(), rule.energy[bad].max()
    message = f"{component.key}: the Born term is NaN or infinite between W = {low:.9g} and {high:.9g}"
    if bad.all() or high > rule.energy[~bad].min():
        return ModelError(f"{message}; it must be a number wherever radiation or the spread takes the energy")
    if component.radiator is None:
        return ModelError(f"{message}, which the spread reaches; make it zero below its threshold, with max")
    remedy = "raise w_min" if component.spec.x_max is None else "replace x_max by w_min, and raise w_min"
    return ModelError(f"{message}, which radiation reaches; {remedy} to the threshold")
