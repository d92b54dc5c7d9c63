"""What a model can compute, but is unlikely to be meant."""

from collections.abc import Iterator, Mapping

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.models.born.base import ENERGY, Scope
from scanfit.models.born.features import supplied_calls
from scanfit.models.born.lepton_pairs import LeptonPair
from scanfit.models.component import Component
from scanfit.models.model import Model
from scanfit.models.vocabulary import BuiltIn
from scanfit.physics.vacuum import STATES, sharp_features

# A starting mass within this share of a state's is that state. No two states are as close as twice this.
_SAME_MASS = 4e-3


def doubts(
    model: Model, energy: Array, values: Mapping[str, float], columns: Mapping[str, Array]
) -> list[str]:
    """Warnings about the model at these points and parameters."""
    scope = {**values, **columns, ENERGY: energy}
    found: list[str] = []
    with np.errstate(all="ignore"):
        for component in model.parts:
            try:
                found += [*_never_open(component, scope), *_pole_counted_twice(component, scope)]
            except ModelError:
                continue  # Evaluating the model reports it.
    return found


def _never_open(component: Component, scope: Scope) -> Iterator[str]:
    w_min = component.stages(scope)[2]
    if w_min is not None and np.all(scope[ENERGY] <= w_min):
        yield (
            f"{component.key}.w_min: no point lies above w_min = {np.min(w_min):.9g}, so the Born term is 0 "
            "at all of them. Check the units, and that the energy is that of both beams together."
        )


def _pole_counted_twice(component: Component, scope: Scope) -> Iterator[str]:
    if not isinstance(component.born, LeptonPair) or "vacuum_s" not in component.spec.arguments:
        return
    mass = np.mean(component.peaks(scope)[0][0])
    for node in supplied_calls([component.spec.arguments["vacuum_s"]]):
        function = node.function
        if not isinstance(function, BuiltIn) or function.name != "vacuum":
            continue
        kept = sharp_features(function.without, function.units.energy)
        for name, pole in zip(STATES, sharp_features((), function.units.energy), strict=True):
            if pole in kept and abs(mass - pole[0]) < _SAME_MASS * pole[0]:
                yield (
                    f"{component.key}.arguments.vacuum_s: vacuum holds the {name}, which "
                    f"{component.spec.builtin} adds itself, so it is counted twice; "
                    f'write vacuum(W, "{name}").'
                )
