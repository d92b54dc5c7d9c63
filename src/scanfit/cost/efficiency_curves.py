"""Predictions for channels whose efficiency or cross-feed is a curve ε(x).

The measured cross sections were found with a number ε₀ for each curve. What they are compared with is the
σ′ that gives the right events with that number: σ′ = ∫F ε Born / ε₀. With cross-feed, ε₀ is a matrix at each
point. Where ε₀ is the mean of the curve over the line shape, σ′ is the plain model.
"""

from collections.abc import Mapping

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import Warn
from scanfit.measurement.layout import Layout
from scanfit.measurement.parts import CROSSFEED
from scanfit.measurement.unfolding import Unfolding, groups_of
from scanfit.models import Evaluator, Model
from scanfit.models.efficiency.estimates import MeasuredCurves

# By the channel that selects, and by its input: "efficiency" or "crossfeed.OTHER".
Efficiencies = Mapping[tuple[str, str], MeasuredCurves]


def origin_of(channel: str, name: str) -> str:
    """The channel whose events the input `name` of `channel` selects."""
    return name.removeprefix(CROSSFEED) if name.startswith(CROSSFEED) else channel


class SelectedModel:
    """The model of a channel whose events are selected, here or in another channel, along a curve.

    `columns` are at the channel's cells. `group` holds it and the channels that cross-feed ties to it.
    """

    def __init__(
        self,
        layout: Layout,
        channel: str,
        model: Model,
        columns: Mapping[str, Array],
        efficiencies: Efficiencies,
    ) -> None:
        self.group = next(group for group in groups_of(layout) if channel in group)
        self._model, self._columns, self._layout = model, columns, layout
        self._cells, self._unfold = layout.cells[channel], Unfolding(layout)
        # For each channel that selects these events: its cells, and the curves or else the numbers.
        self._along_curves, self._constant = [], []
        for other in self.group:
            name, cells = "efficiency" if other == channel else CROSSFEED + channel, layout.cells[other]
            if (other, name) in efficiencies:
                self._along_curves.append((cells, efficiencies[other, name].curves.of_all_points()))
            elif other == channel or name in layout.channels[other].inputs:
                self._constant.append((cells, layout.inputs[name][cells]))
        inputs = layout.inputs
        self._exposure = (inputs["luminosity"] / layout.divided_by * inputs["factor"])[self._cells, None]

    def __call__(self, evaluator: Evaluator, energy: Array, values: Mapping[str, float]) -> Array:
        """What these events add to σ′ and to its slope, as (cells, 2). `energy` is that of all cells."""
        at = self._model, energy[self._cells], values, self._columns
        yields = np.zeros((len(energy), 2))
        for cells, efficiency in self._along_curves:
            yields[cells] = self._exposure * np.transpose(evaluator.evaluate(*at, efficiency))
        for cells, chance in self._constant:
            yields[cells] = self._exposure * chance[:, None] * np.transpose(evaluator.evaluate(*at))
        return self._unfold(yields)

    def verify(self, evaluator: Evaluator, values: Mapping[str, float], warn: Warn) -> bool:
        """As `Evaluator.verify`, with each curve and with none."""
        at = self._model, self._layout.inputs["energy"][self._cells], values, self._columns
        efficiencies = [None, *(efficiency for _, efficiency in self._along_curves)]
        refined = [evaluator.verify(*at, warn, efficiency) for efficiency in efficiencies]
        return any(refined)
