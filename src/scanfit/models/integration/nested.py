"""Spread over radiation, one integral inside the other: slow, but with none of the kernel's assumptions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.models.born.base import ENERGY, Scope
from scanfit.models.component import Component
from scanfit.models.integration.convolution import direct_rule
from scanfit.models.integration.quadrature import Resolution, Rule
from scanfit.models.integration.setting import Setting, as_column

# The share of the energy beyond which F changes too much within a spread for the kernel.
_WIDE_SPREAD = 0.01
# The cut is nearly linear in the energy within a spread, so Newton's method needs few steps.
_NEWTON_STEPS = 3
# A threshold has no width of its own; its image is resolved to this share of the spread.
_THRESHOLD_WIDTH = 1e-3
# These keep two quotients finite, for a cut that stands still and for one that keeps pace with W.
_SLOWEST_CUT, _SLOWEST_APPROACH = 1e-9, 1e-6


def needs_nesting(component: Component, scope: Scope) -> bool:
    """Whether the spread is very wide, or the cut follows the energy within it."""
    spread = component.stages(scope)[0]
    if component.radiator is None or spread is None:
        return False
    return component.running_cut or bool((spread > _WIDE_SPREAD * scope[ENERGY]).any())


def nested_rule(component: Component, scope: Scope, setting: Setting, resolution: Resolution) -> Rule:
    """Its weights are those of the value alone."""
    spread = setting.spread
    assert spread is not None

    def radiation(index: Indices, beam: Array) -> Setting:
        _, *cuts = component.stages(component.rows(scope, index, beam[:, 0]))
        x_max, w_min = (cut if cut is None else np.full(beam.shape, as_column(cut)) for cut in cuts)
        return replace(setting.rows(index, beam), spread=None, x_max=x_max, w_min=w_min)

    def lowest(beam: Array) -> Array:
        return beam - radiation(np.arange(len(beam)), beam).cut_depth()

    outer = direct_rule(_smearing(setting, spread, lowest, resolution), resolution)
    owner = outer.owner.repeat(resolution.order)
    beams, weights = radiation(owner, outer.energy.T.reshape(-1, 1)), outer.weights[0].T.ravel()
    inner = direct_rule(beams, resolution)
    return Rule(inner.energy, inner.weights * weights[inner.owner], owner[inner.owner])


def _smearing(
    setting: Setting, spread: Array, lowest: Callable[[Array], Array], resolution: Resolution
) -> Setting:
    """The setting of the outer integral. `lowest` gives the energy at the cut, for beams (points, 1)."""
    energy = setting.energy
    # The radiated shape is also sharp where the cut passes over a feature. Newton's method finds where.
    rate = (lowest(energy + spread) - lowest(energy - spread)) / (2 * spread)
    rate = np.where(np.abs(rate) > _SLOWEST_CUT, rate, _SLOWEST_CUT)
    reach, images = resolution.reach * spread, []
    steps = [(threshold, _THRESHOLD_WIDTH * spread) for threshold in setting.thresholds]
    for centre, width in [*setting.peaks, *steps]:
        image = energy
        for _ in range(_NEWTON_STEPS):
            image = np.clip(image, energy - reach, energy + reach)
            image = image + (centre - lowest(image)) / rate
        images.append((image, width / np.abs(rate)))

    if setting.efficiency is not None:
        images += _images_in_efficiency(setting, setting.efficiency.edges, reach)

    thresholds = list(setting.thresholds)
    if setting.w_min is not None:
        # Where the energy within the spread meets w_min, which may itself move with it.
        thresholds.append(energy - setting.cut_depth() / np.maximum(1 - rate, _SLOWEST_APPROACH))
    return Setting(energy, spread, None, None, None, [*setting.peaks, *images], thresholds)


def _images_in_efficiency(setting: Setting, edges: Array, reach: Array) -> list[tuple[Array, Array]]:
    """The beam energies, within `reach`, at which an edge of the efficiency passes over a peak."""
    kept = np.sqrt(np.maximum(1 - edges, np.finfo(float).eps))  # (points, edges): E/W′
    images = []
    for centre, width in setting.peaks:
        distance = np.abs(centre / kept - setting.energy)
        # Broad peaks leave the radiated shape smooth within a spread.
        most_in_reach = ((distance < reach) & (width < reach)).sum(axis=1).max()
        nearest = np.take_along_axis(kept, distance.argsort(axis=1)[:, :most_in_reach], axis=1)
        images += [(centre / share[:, None], width / share[:, None]) for share in nearest.T]
    return images
