"""Radiation and spread applied to a component, with the work that components and calls can share."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import ModelError
from scanfit.models.born import ENERGY, Scope, Value, require
from scanfit.models.builtin_terms import pole_terms
from scanfit.models.component import Component
from scanfit.models.convolution import FINEST, Setting, difference_rule, direct_rule, nested_rule
from scanfit.models.quadrature import LEVELS, Resolution, Rule
from scanfit.models.roughness import hidden_features, sign_changes

Stored = TypeVar("Stored")

_CACHE_BYTES = 32 * 2**20
_ENTRY_BYTES = 4096
_WIDEST_SPREAD = 0.05


@dataclass(frozen=True)
class Plan:
    """How a component is integrated. It changes only when a check asks for it, never during a minimisation.

    With `direct_slope`, the slope comes from the Gaussian's derivative. That halves the work, but loses
    digits where the shape varies over far more than the spread. `hidden` are sharp features found by search.
    """

    level: int = 0
    direct_slope: bool = False
    hidden: tuple[tuple[float, float], ...] = ()


def fingerprint(value: Value) -> Hashable:
    if type(value) is np.ndarray:
        return tuple(value.tolist()) if value.dtype.kind in "OT" else value.tobytes()
    hashable: Hashable = value
    return hashable


class Cache:
    """Forgets what was used longest ago, to stay within a fixed memory."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Any, int]] = {}
        self._bytes = 0

    def get(self, key: Hashable, compute: Callable[[], Stored], size: Callable[[Stored], int]) -> Stored:
        entry = self._entries.pop(key, None)
        if entry is None:
            computed = compute()
            entry = computed, size(computed) + _ENTRY_BYTES
            self._bytes += entry[1]
            while self._bytes > _CACHE_BYTES and self._entries:
                self._bytes -= self._entries.pop(next(iter(self._entries)))[1]
        self._entries[key] = entry
        stored: Stored = entry[0]
        return stored


def _array_size(array: Array) -> int:
    return 2 * array.nbytes  # its key holds the energies


def _rule_size(rule: Rule) -> int:
    return rule.energy.nbytes + rule.weights.nbytes


def _rows(component: Component, scope: Scope, index: Indices | slice, energy: Array) -> Scope:
    return {**scope, **{name: scope[name][index] for name in component.columns}, ENERGY: energy}


def _column(value: Value) -> Value:
    return value[:, None] if type(value) is np.ndarray else value


def _stages(component: Component, scope: Scope) -> tuple[Value, Value, Value]:
    return component.spread(scope), *component.cut(scope)


def _setting(
    component: Component, scope: Scope, peaks: list[tuple[Value, Value]], thresholds: list[Value]
) -> Setting:
    """The spread and the cut at the scope's energies, checked."""
    key, radiator, energy = component.key, component.radiator, scope[ENERGY][:, None]
    spread, x_max, w_min = map(_column, _stages(component, scope))
    lowest = 0.0 if radiator is None else 20 * radiator.electron_mass
    if not lowest < energy.min() <= energy.max() < 1e100:
        demand = f"above {lowest:.3g}" + (", far above the electron's mass" if lowest else "")
        require((energy > lowest) & (energy < 1e100), f"{key}: the energy", energy, demand)
    if spread is not None:
        require(spread <= _WIDEST_SPREAD * energy, f"{key}.spread", spread, "at most 5% of the energy")
        spread = np.maximum(spread, FINEST * energy)
    if x_max is not None:
        x_max = np.full(energy.shape, x_max)
    if w_min is not None:
        w_min = np.full(energy.shape, w_min)
        require(w_min > 1e-6 * energy, f"{key}.w_min", w_min, "more than a millionth of the energy")
    return Setting(energy, spread, radiator, x_max, w_min, peaks, thresholds)


def _extent(setting: Setting) -> tuple[float, float]:
    """The range of energies at which any level of refinement may need the Born term."""
    reach = 0.0 if setting.spread is None else LEVELS[-1].reach * setting.spread
    low = setting.energy - reach
    if setting.x_max is not None:
        low = low * np.sqrt(1 - setting.x_max)
    return float((low if setting.w_min is None else setting.w_min).min()), float(
        (setting.energy + reach).max()
    )


def _with_running_cut(component: Component, scope: Scope, setting: Setting, resolution: Resolution) -> Rule:
    """Spread over radiation, one after the other: a cut that follows W′ has no place in the kernel."""
    assert setting.spread is not None
    everyone = np.arange(len(setting.energy))

    def moved(index: Indices, energy: Array) -> Setting:
        x_max, w_min = map(_column, component.cut(_rows(component, scope, index, energy[:, 0])))
        if w_min is not None:
            w_min = np.minimum(w_min, energy * (1 - FINEST))
        return replace(setting.rows(index, energy), spread=None, x_max=x_max, w_min=w_min)

    def floor(energy: Array) -> Array:
        return energy - moved(everyone, energy).cut_depth()

    # The radiated shape is also sharp where the cut passes over a feature.
    spread, images = setting.spread, []
    rate = (floor(setting.energy + spread) - floor(setting.energy - spread)) / (2 * spread)
    rate = np.where(np.abs(rate) > 1e-6, rate, 1e-6)
    for centre, width in [*setting.peaks, *((threshold, 1e-3 * spread) for threshold in setting.thresholds)]:
        image = setting.energy
        for _ in range(3):
            shift = image - setting.energy + (centre - floor(image)) / rate
            image = setting.energy + np.clip(shift, -resolution.reach * spread, resolution.reach * spread)
        images.append((setting.energy + shift, width / np.abs(rate)))
    smearing = replace(setting, radiator=None, x_max=None, w_min=None, peaks=[*setting.peaks, *images])
    outer = direct_rule(smearing, resolution)
    beams = moved(outer.owner.repeat(resolution.order), outer.energy.T.reshape(-1, 1))
    return nested_rule(outer, direct_rule(beams, resolution))


def _rule(component: Component, scope: Scope, setting: Setting, plan: Plan) -> Rule:
    resolution = LEVELS[plan.level]
    if setting.w_min is not None:
        above = setting.energy > setting.w_min * (1 + 100 * FINEST)
        if not above.all():
            point = above.argmin()
            raise ModelError(
                f"{component.key}.w_min: the point at W = {setting.energy.flat[point]:.9g} is not above "
                f"w_min = {setting.w_min.flat[point]:.9g}; lower w_min, or leave the point out with select"
            )
    if plan.direct_slope and setting.spread is not None and (setting.spread / setting.energy).min() > 1e-6:
        return direct_rule(setting, resolution)
    step = resolution.step * setting.smooth_distance()
    ends = setting.energy + step * np.array([-1.0, 1.0])
    index = np.arange(len(ends)).repeat(2)
    pairs, scope = setting.rows(index, ends.reshape(-1, 1)), _rows(component, scope, index, ends.ravel())
    if component.running_cut or component.running_spread:
        pairs = _setting(component, scope, list(pairs.peaks), list(pairs.thresholds))
    if component.running_cut and pairs.spread is not None:
        rule = _with_running_cut(component, scope, pairs, resolution)
    else:
        rule = direct_rule(pairs, resolution)
    return difference_rule(rule, ends[:, 1] - ends[:, 0])


class Integrator:
    """Computes observed values and slopes, as arrays of shape (2, points) that must not be changed."""

    def __init__(self) -> None:
        self._cache = Cache()

    def first_plan(self, component: Component, scope: Scope) -> Plan:
        """The cheapest plan that is likely to pass the check."""
        spread = component.spread(scope)
        if spread is None or component.running_cut or component.running_spread:
            return Plan()
        distances = (np.hypot(scope[ENERGY] - mass, width) for mass, width in component.peaks(scope))
        return Plan(direct_slope=any(np.any(distance < 60 * spread) for distance in distances))

    def observe(self, component: Component, scope: Scope, plan: Plan) -> Array:
        points = scope[ENERGY].tobytes(), *[fingerprint(scope[name]) for name in component.columns]
        if component.pair is not None and not (component.running_cut or component.running_spread):
            mass, width, coefficients = component.pair.expansion(scope)
            stages = map(fingerprint, _stages(component, scope))
            terms = self._cache.get(
                (points[0], mass, width, component.radiator, plan, *stages),
                lambda: self._integrate(
                    component, scope, plan, lambda at: pole_terms(at[ENERGY], mass, width)
                ),
                _array_size,
            )
            observed: Array = np.dot(coefficients, terms.reshape(3, -1)).reshape(2, -1)
            return observed
        return self._cache.get(
            (component, points, plan, *[scope[name] for name in component.unscaled_names]),
            lambda: self._integrate(component, scope, plan, component.born.value),
            _array_size,
        )

    def hidden_features(
        self, component: Component, scope: Scope, plan: Plan
    ) -> tuple[tuple[float, float], ...]:
        """Search the Born term, as the first point sees it, for what the integration does not know of."""
        if component.pair is not None:
            return ()
        setting = self._described(component, scope, Plan())
        first = setting.rows(np.zeros(1, dtype=np.intp), setting.energy[:1])
        peaks = [(np.ravel(centre)[0], np.ravel(width)[0]) for centre, width in first.peaks]
        thresholds = [np.ravel(threshold)[0] for threshold in first.thresholds]

        def born(energy: Array) -> Array:
            values = component.born.value(_rows(component, scope, slice(1), energy))
            return np.where(np.isfinite(values), values, 0.0)

        try:
            return hidden_features(born, *_extent(setting), peaks, thresholds)
        except ModelError:
            # The search also covers energies between the points' ranges, where nothing need be defined.
            return plan.hidden

    def _described(self, component: Component, scope: Scope, plan: Plan) -> Setting:
        peaks = [(_column(mass), _column(width)) for mass, width in component.peaks(scope)]
        for key, (mass, width) in zip(component.born.peaks, peaks, strict=True):
            require(width >= FINEST * mass, f"{key}.width", width, f"at least {FINEST:g} of the mass")
        thresholds: list[Value] = []
        setting = _setting(component, scope, [*peaks, *plan.hidden], thresholds)
        if setting.w_min is not None and component.pair is None and not component.running_cut:
            thresholds.append(setting.w_min)
        if component.switches:
            thresholds += self._thresholds(component, scope, *_extent(setting))
        return setting

    def _thresholds(self, component: Component, scope: Scope, low: float, high: float) -> list[Value]:
        found: list[Value] = []
        for switch, _ in component.switches:
            columns = [name for name in component.columns if name in switch.names]
            if columns:
                continue
            found += sign_changes(lambda energy: switch.evaluate({**scope, ENERGY: energy}), low, high)  # noqa: B023
        return list(dict.fromkeys(found))

    def _batches(self, component: Component, scope: Scope, plan: Plan) -> Iterator[Scope]:
        energy, size = scope[ENERGY], LEVELS[plan.level].batch
        if component.running_cut:
            size = max(size // 16, 1)
        for start in range(0, len(energy), size):
            yield _rows(component, scope, slice(start, start + size), energy[start : start + size])

    def _integrate(
        self, component: Component, scope: Scope, plan: Plan, born: Callable[[Scope], Array]
    ) -> Array:
        pieces = []
        for batch in self._batches(component, scope, plan):
            setting = self._described(component, batch, plan)
            if setting.spread is None and setting.radiator is None:
                raise AssertionError
            rule = self._shared_rule(component, batch, setting, plan)
            values = born(_rows(component, batch, rule.owner, rule.energy))
            pieces.append(rule.integrate(values))
            if not np.isfinite(pieces[-1]).all():
                raise _undefined(component, rule, values)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)

    def _shared_rule(self, component: Component, scope: Scope, setting: Setting, plan: Plan) -> Rule:
        parts = [setting.energy, setting.spread, setting.x_max, setting.w_min, *setting.thresholds]
        parts += [part for peak in setting.peaks for part in peak]
        if component.running_cut or component.running_spread:
            parts += [component, *(scope[name] for name in (*component.shape_names, *component.columns))]
        key = (setting.radiator, plan, len(setting.peaks), tuple(map(fingerprint, parts)))
        return self._cache.get(key, lambda: _rule(component, scope, setting, plan), _rule_size)


def _undefined(component: Component, rule: Rule, values: Array) -> ModelError:
    bad = ~np.isfinite(values).reshape(-1, *rule.energy.shape).all(axis=0)
    if not bad.any():
        return ModelError(f"{component.key}: the model is too large to be a number")
    where = rule.energy[bad]
    message = f"{component.key}: the Born term is NaN or infinite between W = {where.min():.9g} and {where.max():.9g}"
    if component.radiator is None or where.max() > rule.energy[~bad].min(initial=np.inf):
        return ModelError(f"{message}; it must be a number wherever radiation or the spread takes the energy")
    remedy = "raise w_min to the threshold" if component.spec.x_max is None else "use w_min in place of x_max"
    return ModelError(f"{message}, which radiation reaches; {remedy}")
