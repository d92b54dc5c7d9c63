"""Integration rules for radiation and spread, on panels that follow the Born term's sharp features.

Ranges are measured as a depth W − E below the point, which keeps its digits however small the spread is.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from scanfit.arrays import Array
from scanfit.models.integration.kernel import Kernel, gaussian_kernel
from scanfit.models.integration.quadrature import LEVELS, Panels, Resolution, Rule, ladder, singular_rule
from scanfit.models.integration.radiators import Radiator
from scanfit.models.integration.setting import FINEST, Setting

# Cross sections rise as a power of 1/E, so no panel spans more than this factor in the energy.
_LARGEST_FALL = 2.0
# Without a spread, the first panel holds F's singularity. It ends at a small part of the distance to
# anything sharp, or of a hundredth of the energy, so that the Born term is nearly constant on it.
_SOFT_SHARE_OF_ENERGY = 100
_SOFT_SHARE_OF_DISTANCE = 128
# w_min often sits on a square root's threshold, which rounding must not take a node across.
_JUST_ABOVE = 1 + 1e-14


@cache
def _core_edges(core: tuple[float, ...]) -> Array:
    return np.union1d(np.negative(core[:-1]), core[:-1])


def _born_edges(setting: Setting, first: Array, last: Array, resolution: Resolution) -> list[Array]:
    """Where to cut the range so that the Born term and the efficiency are smooth on every panel.

    `first` and `last` are depths of shape (points, 1). Each array returned is (points, any).
    """
    energy, edges = setting.energy, []
    for depth, size in setting.features():
        span = (np.maximum(last - depth, depth - first) / size).max()
        edges.append(depth + size * ladder(resolution.ratio, span, mirrored=True))
    if setting.knots:
        edges.append(energy - np.array(setting.knots))
    if setting.efficiency is not None:
        edges.append(setting.efficiency.edge_depths(energy))
    fall = (energy / (energy - last)).max()
    if fall > _LARGEST_FALL:
        edges.append(energy - energy / ladder(_LARGEST_FALL, fall)[1:])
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
    kernel = Kernel(
        radiator, setting.energy, spread, setting.x_max, setting.w_min, resolution, setting.efficiency
    )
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
    soft = np.minimum(last, energy / _SOFT_SHARE_OF_ENERGY)
    for depth, size in setting.features():
        soft = np.minimum(soft, np.hypot(depth, size))
    if setting.smooth_within is not None:
        soft = np.minimum(soft, setting.smooth_within)
    soft = soft * (resolution.ratio / LEVELS[0].ratio) ** 3 / _SOFT_SHARE_OF_DISTANCE
    if setting.efficiency is not None:
        soft = np.minimum(soft, setting.efficiency.edge_depths(energy)[:, :1])
    edges = [soft * ladder(resolution.ratio, (last / soft).max())]
    edges += [np.maximum(edge, soft) for edge in _born_edges(setting, soft, last, resolution)]
    panels = Panels.between(edges, np.zeros(energy.shape), last)
    # Nodes are cheap without a kernel, and the slope, a difference, can use the extra digits.
    order = resolution.order + 2
    depth, weights = panels.nodes(order)
    exponent, singular, firsts = radiator.exponent(energy), singular_rule(order), panels.start == 0
    depth[:, firsts] = (soft * singular.nodes).T
    weights[:, firsts] = (soft * singular.weights(exponent)).T
    beam = energy[:, 0][panels.owner]
    loss = depth / beam
    x = loss * (2 - loss)
    weights *= radiator.density(x, exponent[:, 0][panels.owner]) * (1 - loss) * (2 / beam)
    if setting.efficiency is not None:
        weights *= setting.efficiency.at(x, panels.owner)
    return Rule(beam - depth, weights[None], panels.owner)


def direct_rule(setting: Setting, resolution: Resolution) -> Rule:
    """The rule for a spread and a cut that do not depend on W. Without a spread it gives no slope."""
    radiator, spread = setting.radiator, setting.spread
    if radiator is None:
        assert spread is not None
        return _smeared(setting, spread, resolution)
    if setting.w_min is None:
        return _with_radiation(setting, radiator, resolution)
    # A point that does not reach w_min moves to where a rule exists, and that rule loses its weights.
    lowest = setting.w_min * (1 + FINEST)
    reaches = setting.energy + (0.0 if spread is None else resolution.reach * spread) > lowest
    if reaches.all():
        rule = _with_radiation(setting, radiator, resolution)
    else:
        moved = replace(setting, energy=np.where(reaches, setting.energy, lowest))
        rule = _with_radiation(moved, radiator, resolution)
        rule = replace(rule, weights=np.where(reaches[:, 0][rule.owner], rule.weights, 0.0))
    np.maximum(rule.energy, _JUST_ABOVE * setting.w_min[:, 0][rule.owner], out=rule.energy)
    return rule


def _with_radiation(setting: Setting, radiator: Radiator, resolution: Resolution) -> Rule:
    if setting.spread is None:
        return _radiated(setting, radiator, resolution)
    return _radiated_and_smeared(setting, radiator, setting.spread, resolution)
