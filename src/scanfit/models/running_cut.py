"""Spread over radiation, one integral inside the other, for a cut that is an expression of W.

Such a cut follows the energy within the spread, which the folded kernel has no place for.
"""

from dataclasses import replace

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.models.born import Scope
from scanfit.models.component import Component
from scanfit.models.convolution import direct_rule
from scanfit.models.quadrature import Resolution, Rule
from scanfit.models.setting import FINEST, Setting, as_column


def nested_rule(component: Component, scope: Scope, setting: Setting, resolution: Resolution) -> Rule:
    """Its weights are those of the value alone."""
    energy, spread = setting.energy, setting.spread
    assert spread is not None

    def radiation(index: Indices, beam: Array) -> Setting:
        _, x_max, w_min = map(as_column, component.stages(component.rows(scope, index, beam[:, 0])))
        if w_min is not None:
            w_min = np.minimum(w_min, beam * (1 - FINEST))
        return replace(setting.rows(index, beam), spread=None, x_max=x_max, w_min=w_min)

    def lowest(beam: Array) -> Array:
        return beam - radiation(np.arange(len(beam)), beam).cut_depth()

    # The radiated shape is also sharp where the cut passes over a feature. Newton's method finds where.
    rate = (lowest(energy + spread) - lowest(energy - spread)) / (2 * spread)
    rate = np.where(np.abs(rate) > 1e-6, rate, 1e-6)
    reach, images = resolution.reach * spread, []
    for centre, width in [*setting.peaks, *((threshold, 1e-3 * spread) for threshold in setting.thresholds)]:
        image = energy
        for _ in range(3):
            image = np.clip(image, energy - reach, energy + reach)
            image = image + (centre - lowest(image)) / rate
        images.append((image, width / np.abs(rate)))

    smearing = replace(setting, radiator=None, x_max=None, w_min=None, peaks=[*setting.peaks, *images])
    outer = direct_rule(smearing, resolution)
    owner = outer.owner.repeat(resolution.order)
    inner = direct_rule(radiation(owner, outer.energy.T.reshape(-1, 1)), resolution)
    return Rule(inner.energy, inner.weights * outer.weights[0].T.ravel()[inner.owner], owner[inner.owner])
