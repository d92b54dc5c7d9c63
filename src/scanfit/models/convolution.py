"""Integration rules for radiation and spread, on panels that follow the Born term's sharp features.

Ranges are measured as a depth W − E below the point, which keeps its digits however small the spread is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.models.born import Value
from scanfit.models.kernel import Kernel, gaussian_kernel
from scanfit.models.quadrature import Panels, Resolution, Rule, ladder, singular_rule
from scanfit.models.radiators import Radiator

# The smallest width or spread that is resolved, as a share of the energy.
FINEST = 1e-11
# The panels beside a peak's centre, in widths; and beside a threshold, as a share of its distance.
_FIRST_AT_PEAK = 0.75
_FIRST_AT_THRESHOLD = 4e-4


@dataclass(frozen=True)
class Setting:
    """All that a rule depends on. Each array is a column with a row for each point.

    `peaks` are pairs of a centre and a width, and `thresholds` are where the Born term has a step, a kink
    or a root-like rise. With a radiator there is either `x_max` or `w_min`.
    """

    energy: Array
    spread: Array | None
    radiator: Radiator | None
    x_max: Array | None
    w_min: Array | None
    peaks: Sequence[tuple[Value, Value]]
    thresholds: Sequence[Value]

    def rows(self, index: Indices, energy: Array) -> "Setting":
        """The setting of the points at `index`, moved to `energy`."""

        def pick(value: Value) -> Value:
            return value[index] if np.ndim(value) else value

        return Setting(
            energy,
            pick(self.spread),
            self.radiator,
            pick(self.x_max),
            pick(self.w_min),
            [(pick(centre), pick(width)) for centre, width in self.peaks],
            [pick(threshold) for threshold in self.thresholds],
        )

    def cut_depth(self) -> Array:
        """How far below each point radiation reaches."""
        if self.x_max is not None:
            return self.energy * self.x_max / (1 + np.sqrt(1 - self.x_max))
        assert self.w_min is not None
        return self.energy - self.w_min

    def features(self) -> list[tuple[Array, Value]]:
        """The depth of each sharp feature, and the size of the panels beside it."""
        energy = self.energy
        features = [(energy - centre, _FIRST_AT_PEAK * width) for centre, width in self.peaks]
        for threshold in self.thresholds:
            depth = energy - threshold
            distance = np.hypot(depth, 0.0 if self.spread is None else self.spread)
            features.append((depth, _FIRST_AT_THRESHOLD * distance + FINEST * energy))
        return features

    def smooth_distance(self) -> Array:
        """For each point, a distance over which the observed shape is nearly a parabola."""
        origins = [self.energy] if self.radiator is None else [self.energy, self.energy - self.cut_depth()]
        blur = 1e4 * FINEST * self.energy if self.spread is None else self.spread + 1e4 * FINEST * self.energy
        distance = self.energy / 50
        for centre, width in [*self.peaks, *((threshold, 0.0) for threshold in self.thresholds)]:
            for origin in origins[: 1 if self.w_min is not None else 2]:
                distance = np.minimum(distance, np.hypot((origin - centre) / 8, blur + width / 2))
        if self.w_min is not None:
            distance = np.minimum(distance, np.hypot(self.cut_depth() / 8, blur))
        return distance


@cache
def _core_edges(core: tuple[float, ...]) -> Array:
    return np.concatenate([np.negative(core[:-1]), core[:-1]])


def _born_edges(setting: Setting, first: Array, last: Array, resolution: Resolution) -> list[Array]:
    """Where to cut the range so that the Born term is smooth on every panel."""
    energy, edges = setting.energy, []
    for depth, size in setting.features():
        span = (np.maximum(last - depth, depth - first) / size).max()
        edges.append(depth + size * ladder(resolution.ratio, span, mirrored=True))
    # Cross sections rise as a power of 1/E.
    fall = (energy / (energy - last)).max()
    if fall > 2:
        edges.append(energy - energy / ladder(2.0, fall)[1:])
    if resolution.even_panels > 1:
        edges.append(first + (last - first) * (np.arange(1, resolution.even_panels) / resolution.even_panels))
    return edges


def _smeared(setting: Setting, spread: Array, resolution: Resolution) -> Rule:
    reach = resolution.reach * spread
    edges = [spread * _core_edges(resolution.core), *_born_edges(setting, -reach, reach, resolution)]
    panels = Panels.between(edges, -reach, reach)
    depth, weights = panels.nodes(resolution.order)
    kernel = gaussian_kernel(depth, spread[:, 0][panels.owner])
    return Rule(setting.energy[:, 0][panels.owner] - depth, kernel * weights, panels.owner)


def _radiated_and_smeared(
    setting: Setting, radiator: Radiator, spread: Array, resolution: Resolution
) -> Rule:
    kernel = Kernel(radiator, setting.energy, spread, setting.x_max, setting.w_min, resolution)
    reach, last = resolution.reach * spread, kernel.deepest
    edges = [
        spread * _core_edges(resolution.core),
        reach * ladder(resolution.ratio, (last / reach).max()),
        *kernel.edges,
        *_born_edges(setting, -reach, last, resolution),
    ]
    panels = Panels.between(edges, -reach, last)
    depth, weights = panels.nodes(resolution.order)
    energy = setting.energy[:, 0][panels.owner] - depth
    return Rule(energy, kernel.at(depth, panels) * weights, panels.owner)


def _radiated(setting: Setting, radiator: Radiator, resolution: Resolution) -> Rule:
    """Its weights are those of the value alone."""
    energy, last = setting.energy, setting.cut_depth()
    # The first panel holds F's singularity, and stays well clear of every other.
    soft = np.minimum(last / 4, 5e-4 * energy)
    for depth, size in setting.features():
        soft = np.minimum(soft, np.hypot(depth, size) / 6)
    soft = soft * (resolution.ratio / 4)
    edges = [soft * ladder(resolution.ratio, (last / soft).max())]
    edges += [np.maximum(edge, soft) for edge in _born_edges(setting, soft, last, resolution)]
    panels = Panels.between(edges, np.zeros(energy.shape), last)
    depth, weights = panels.nodes(resolution.order)
    exponent, singular, firsts = radiator.exponent(energy), singular_rule(resolution.order), panels.start == 0
    depth[:, firsts] = (soft * singular.nodes).T
    weights[:, firsts] = (soft * singular.weights(exponent)).T
    beam = energy[:, 0][panels.owner]
    loss = depth / beam
    weights *= radiator.density(loss * (2 - loss), exponent[:, 0][panels.owner]) * (1 - loss) * (2 / beam)
    return Rule(beam - depth, weights[None], panels.owner)


def direct_rule(setting: Setting, resolution: Resolution) -> Rule:
    """The rule for a spread and a cut that do not depend on W. Without a spread it gives no slope."""
    if setting.spread is None:
        assert setting.radiator is not None
        return _radiated(setting, setting.radiator, resolution)
    if setting.radiator is None:
        return _smeared(setting, setting.spread, resolution)
    return _radiated_and_smeared(setting, setting.radiator, setting.spread, resolution)


def nested_rule(outer: Rule, inner: Rule) -> Rule:
    """The rule for `outer` applied to what `inner` gives at its nodes, taken panel after panel."""
    weights = inner.weights[:1] * outer.weights[0].T.ravel()[inner.owner]
    return Rule(inner.energy, weights, outer.owner[inner.owner // len(outer.energy)])


def difference_rule(pairs: Rule, gap: Array) -> Rule:
    """Value and slope from a rule for pairs of points, each `gap` apart, the lower one first."""
    owner, upper = np.divmod(pairs.owner, 2)
    value = pairs.weights[0]
    return Rule(pairs.energy, np.stack([0.5 * value, value * ((2 * upper - 1) / gap[owner])]), owner)
