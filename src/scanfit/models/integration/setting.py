"""A component's spread, cut and sharp features at some points: all that an integration rule depends on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.expressions import Expression
from scanfit.models.born.base import ENERGY, Scope, Value, require
from scanfit.models.component import Component
from scanfit.models.efficiency.curves import EFFICIENCY, Efficiency
from scanfit.models.integration.quadrature import LEVELS
from scanfit.models.integration.radiators import Radiator
from scanfit.models.integration.roughness import MOST_FEATURES, sign_changes

# The smallest width or spread that is resolved, as a share of the energy.
FINEST = 1e-11
# Nine such spreads below a point, the energy is still well above zero.
_WIDEST_SPREAD = 0.05
# The radiator's exponent vanishes near the electron's mass, and its formula needs far more than that.
_LEAST_ELECTRON_MASSES = 20
# The cube of an energy must fit a float.
_HIGHEST_ENERGY = 1e100
# With w_min further below the energy, 1 − x has too few digits left; further above, the spread has.
_W_MIN_FACTOR = 1e6
# The observed shape changes little over a fiftieth of the energy, and over an eighth of the distance to a
# feature. No such distance is taken to be below _LEAST_BLUR of the energy, where rounding would win.
_SMOOTH_PARTS_OF_ENERGY, _SMOOTH_PARTS_OF_DISTANCE, _LEAST_BLUR = 50, 8, 1e-7
# The panels beside a peak's centre, in widths; and beside a threshold, as a share of its distance.
_FIRST_AT_PEAK = 0.75
_FIRST_AT_THRESHOLD = 4e-4
# Further from the range than this many times its length, a pole leaves it smooth to rounding.
_NEAR = 2.0


@dataclass(frozen=True)
class Setting:
    """Each array has the shape (points, 1). With a radiator there is `x_max` or `w_min`.

    `peaks` are pairs of a centre and a width, and `thresholds` are where the Born term has a step, a kink
    or a root-like rise. `knots` are the energies of a table's rows, between which it is a polynomial.
    `efficiency` multiplies the radiator. Where knots stand in for the peaks, `smooth_within` is a distance
    from each point over which the Born term changes little.
    """

    energy: Array
    spread: Array | None
    radiator: Radiator | None
    x_max: Array | None
    w_min: Array | None
    peaks: Sequence[tuple[Value, Value]] = ()
    thresholds: Sequence[Value] = ()
    knots: tuple[float, ...] = ()
    efficiency: Efficiency | None = None
    smooth_within: Array | None = None

    def rows(self, index: Indices, energy: Array) -> "Setting":
        """The setting of the points at `index`, moved to `energy`."""

        def pick(value: Value) -> Value:
            return value[index] if type(value) is np.ndarray else value

        return Setting(
            energy,
            pick(self.spread),
            self.radiator,
            pick(self.x_max),
            pick(self.w_min),
            [(pick(centre), pick(width)) for centre, width in self.peaks],
            [pick(threshold) for threshold in self.thresholds],
            self.knots,
            None if self.efficiency is None else self.efficiency[index],
            pick(self.smooth_within),
        )

    def cut_depth(self) -> Array:
        """How far below each point radiation reaches."""
        if self.x_max is not None:
            return self.energy * -np.expm1(0.5 * np.log1p(-self.x_max))
        assert self.w_min is not None
        return self.energy - self.w_min

    def extent(self) -> tuple[float, float]:
        """The range of energies in which any level of refinement may need the Born term."""
        reach = 0.0 if self.spread is None else LEVELS[-1].reach * self.spread
        low = self.energy - reach if self.w_min is None else self.w_min
        if self.x_max is not None:
            low = low * np.sqrt(1 - self.x_max)
        # A point that lies below w_min still has a rule, just above it.
        return float(low.min()), float(np.maximum(self.energy + reach, low).max())

    def features(self) -> list[tuple[Array, Value]]:
        """The depth of each sharp feature below each point, and the size of the panels beside it."""
        energy = self.energy
        features = [(energy - centre, _FIRST_AT_PEAK * width) for centre, width in self.peaks]
        for threshold in self.thresholds:
            depth = energy - threshold
            distance = np.hypot(depth, 0.0 if self.spread is None else self.spread)
            features.append((depth, _FIRST_AT_THRESHOLD * distance + FINEST * energy))
        return features

    def smooth_distance(self) -> Array:
        """For each point, a distance over which the observed shape changes little."""
        blur = _LEAST_BLUR * self.energy + (0.0 if self.spread is None else self.spread)
        # A feature shows where it passes the point, and again where it passes the cut.
        lookouts = [self.energy] if self.radiator is None else [self.energy, self.energy - self.cut_depth()]
        distance = self.energy / _SMOOTH_PARTS_OF_ENERGY
        if self.smooth_within is not None:
            distance = np.minimum(distance, blur + self.smooth_within)
        for centre, width in [*self.peaks, *((threshold, 0.0) for threshold in self.thresholds)]:
            for lookout in lookouts if self.w_min is None else lookouts[:1]:
                apart = (lookout - centre) / _SMOOTH_PARTS_OF_DISTANCE
                distance = np.minimum(distance, np.hypot(apart, blur + width / 2))
        if self.w_min is not None:
            distance = np.minimum(distance, np.hypot(self.cut_depth() / _SMOOTH_PARTS_OF_DISTANCE, blur))
        return distance


def as_column(value: Value) -> Value:
    return value[:, None] if type(value) is np.ndarray else value


def stages(component: Component, scope: Scope) -> Setting:
    """The spread and the cut at the scope's energies, checked."""
    key, radiator, energy = component.key, component.radiator, scope[ENERGY][:, None]
    spread, x_max, w_min = map(as_column, component.stages(scope))
    lowest = 0.0 if radiator is None else _LEAST_ELECTRON_MASSES * radiator.electron_mass
    if not lowest < energy.min() <= energy.max() < _HIGHEST_ENERGY:
        demand = "positive"
        if lowest:
            demand = f"above {lowest:.3g}, {_LEAST_ELECTRON_MASSES} electron masses (see units.energy)"
        require((energy > lowest) & (energy < _HIGHEST_ENERGY), f"{key}, the energy", energy, demand)
    if spread is None and radiator is None:
        spread = 0.0
    if spread is not None:
        require(spread <= _WIDEST_SPREAD * energy, f"{key}.spread", spread, "at most 5% of the energy")
        spread = np.maximum(spread, FINEST * energy)
    if x_max is not None:
        x_max = np.full(energy.shape, x_max)
    if w_min is not None:
        w_min = np.full(energy.shape, w_min)
        comparable = (w_min > energy / _W_MIN_FACTOR) & (w_min < energy * _W_MIN_FACTOR)
        require(comparable, f"{key}.w_min", w_min, "within a factor of a million of the energy")
    efficiency = None if radiator is None else scope.get(EFFICIENCY)
    return Setting(energy, spread, radiator, x_max, w_min, efficiency=efficiency)


def describe(component: Component, scope: Scope, hidden: Sequence[tuple[float, float]] = ()) -> Setting:
    """The whole setting. `hidden` are peaks and knots beyond what the component knows."""
    peaks = [(as_column(mass), as_column(width)) for mass, width in component.peaks(scope)]
    for key, (mass, width) in zip(component.born.peaks, peaks, strict=True):
        require(width >= FINEST * mass, f"{key}.width", width, f"at least {FINEST:g} of the mass")
    setting = stages(component, scope)
    thresholds: list[Value] = []
    if component.switches:
        low, high = setting.extent()
        thresholds += _thresholds(component, scope, low * (1 + FINEST), high)
    if component.features:
        located = component.features.locate(scope)
        extent = setting.extent()
        peaks += [
            (as_column(mass), as_column(width)) for mass, width in located.peaks if _is_near(mass, *extent)
        ]
        thresholds += [
            as_column(threshold) for threshold in located.thresholds if _is_near(threshold, *extent)
        ]
    if setting.w_min is not None and component.pair is None and not component.running_cut:
        thresholds.append(setting.w_min)
    peaks += [(centre, width) for centre, width in hidden if width]
    knots = tuple(centre for centre, width in hidden if not width)
    return replace(setting, peaks=peaks, thresholds=thresholds, knots=knots)


def _is_near(centre: Value, low: float, high: float) -> bool:
    """Whether a feature at `centre` can make the Born term sharp between `low` and `high`."""
    margin = _NEAR * (high - low)
    return type(centre) is np.ndarray or bool(low - margin <= centre <= high + margin)


def _thresholds(component: Component, scope: Scope, low: float, high: float) -> list[float]:
    def evaluate(switch: Expression, cells: Scope, energy: Array) -> Array:
        values: Array = switch.evaluate({**scope, **cells, ENERGY: energy})
        return values

    found: list[float] = []
    for switch in component.switches:
        names = [name for name in component.columns if name in switch.names]
        rows = dict.fromkeys(zip(*(scope[name] for name in names), strict=True)) or [()]
        for row in rows:
            found += sign_changes(partial(evaluate, switch, dict(zip(names, row, strict=True))), low, high)
    return list(dict.fromkeys(found))[: 4 * MOST_FEATURES]
