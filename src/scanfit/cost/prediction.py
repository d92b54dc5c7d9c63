"""The models of all channels, evaluated on the stacked points."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.differences import derivatives_along
from scanfit.cost.parameters import Parameters
from scanfit.cost.periods import Periods
from scanfit.cost.selection import Efficiencies, SelectedModel, origin_of
from scanfit.errors import ModelError, Warn
from scanfit.measurement.layout import Layout
from scanfit.models import ComponentSpec, Evaluator, Model


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """A channel's model with the columns that it reads, at the channel's cells."""

    model: Model
    columns: Mapping[str, Array]
    specs: tuple[ComponentSpec, ...]


@dataclass(frozen=True, eq=False)
class Prediction:
    value: Array  # (points,): the cross section after radiation and spread
    slope: Array  # (points,): its derivative by W


@dataclass(frozen=True, eq=False)
class Part:
    """One channel's share of the stacked points."""

    model: Model
    columns: Mapping[str, Array]
    span: slice
    depends_on: frozenset[int]  # indices into θ


class Predictor:
    """Predicts the data points, or with `all_cells` also the cells that only feed other channels.

    With `efficiencies`, it predicts what the layout's own efficiencies make of the events: see `selection`.
    """

    def __init__(
        self,
        layout: Layout,
        models: Mapping[str, ChannelModel],
        parameters: Parameters,
        evaluator: Evaluator,
        *,
        all_cells: bool,
        efficiencies: Efficiencies,
    ) -> None:
        self.parameters, self.evaluator = parameters, evaluator
        self._wanted = wanted = layout.used | all_cells
        self._cell_energy = layout.inputs["energy"]
        self.energy = layout.inputs["energy"][wanted]
        shapes = parameters.behind(name for entry in models.values() for name in entry.model.shape_names)
        # (n,): whether a change of this parameter needs a new convolution
        self.reshapes = np.array([name in shapes for name in parameters.free], dtype=bool)
        self.runs_user_code = any(spec.function for entry in models.values() for spec in entry.specs)
        self.periods = Periods(parameters, self._values)
        self.parts: dict[str, Part] = {}
        for name, entry in models.items():
            names = parameters.behind(entry.model.names)
            self.parts[name] = Part(
                entry.model,
                {column: values[wanted[layout.cells[name]]] for column, values in entry.columns.items()},
                (layout.cells if all_cells else layout.points)[name],
                frozenset(index for index, free in enumerate(parameters.free) if free in names),
            )
        self._selected = {
            name: SelectedModel(layout, name, models[name].model, models[name].columns, efficiencies)
            for name in dict.fromkeys(origin_of(*target) for target in efficiencies)
        }
        # The channels whose predictions a curve mixes, so that they are evaluated together.
        self._mixed = {channel for selected in self._selected.values() for channel in selected.group}

    def __call__(self, theta: Array, energy: Array | None = None) -> Prediction:
        energy = self.energy if energy is None else energy
        prediction = Prediction(np.empty(len(energy)), np.empty(len(energy)))
        self._fill(prediction, theta, energy, None)
        return prediction

    def _values(self, theta: Array) -> Array:
        return self(theta).value

    def _fill(self, prediction: Prediction, theta: Array, energy: Array, changed: int | None) -> None:
        """Evaluate the channels that depend on the parameter `changed`, or with None all of them."""
        values = self.parameters.values(theta)
        outdated = {
            name for name, part in self.parts.items() if changed is None or changed in part.depends_on
        }
        has_curves = not outdated.isdisjoint(self._mixed)
        if has_curves:
            outdated |= self._mixed
        for name, part in self.parts.items():
            if name in outdated and name in self._selected:
                prediction.value[part.span] = prediction.slope[part.span] = 0.0
            elif name in outdated:
                prediction.value[part.span], prediction.slope[part.span] = self.evaluator.evaluate(
                    part.model, energy[part.span], values, part.columns
                )
        if has_curves:
            self._add_selected(prediction, energy, values)

    def _add_selected(self, prediction: Prediction, energy: Array, values: Mapping[str, float]) -> None:
        of_cells = self._cell_energy.copy()
        of_cells[self._wanted] = energy
        for selected in self._selected.values():
            value, slope = selected(self.evaluator, of_cells, values)[self._wanted].T
            prediction.value[:] += value
            prediction.slope[:] += slope

    def jacobian(
        self, theta: Array, base: Prediction, vary: Indices, steps: Array, energy: Array | None = None
    ) -> Prediction:
        """∂/∂θ[vary] of the value and of the slope, each as (points, k). `base` is the prediction at θ.

        `steps` is (k,) for a step forward in one parameter at a time, or backward where that is barred.
        For strongly correlated parameters it is (n, k), and holds k moves of the whole of θ.
        """
        energy = self.energy if energy is None else energy
        if steps.ndim == 2:
            return self._jacobian_along(theta, vary, steps, energy)
        values, slopes = np.tile(base.value, (len(vary), 1)), np.tile(base.slope, (len(vary), 1))
        taken = np.empty(len(vary))
        for row, index in enumerate(vary.tolist()):
            moved = theta.copy()
            step = steps[row]
            if not self.parameters.lower[index] <= theta[index] + step <= self.parameters.upper[index]:
                step = -step
            try:
                moved[index] = theta[index] + step
                self._fill(Prediction(values[row], slopes[row]), moved, energy, index)
            except ModelError:
                moved[index] = theta[index] - step
                self._fill(Prediction(values[row], slopes[row]), moved, energy, index)
            taken[row] = moved[index] - theta[index]
        return Prediction((values - base.value).T / taken, (slopes - base.slope).T / taken)

    def _jacobian_along(self, theta: Array, vary: Indices, moves: Array, energy: Array) -> Prediction:
        def value_and_slope(at: Array) -> Array:
            prediction = self(at, energy)
            return np.concatenate([prediction.value, prediction.slope])

        both = derivatives_along(value_and_slope, self.parameters, theta, vary, moves)
        return Prediction(both[: len(energy)], both[len(energy) :])

    def verify(self, theta: Array, warn: Warn) -> bool:
        """Have every integration check itself. True if one was refined, which outdates earlier values."""
        values = self.parameters.values(theta)
        refined = [
            self.evaluator.verify(part.model, self.energy[part.span], values, part.columns, warn)
            for name, part in self.parts.items()
            if name not in self._selected
        ]
        refined += [selected.verify(self.evaluator, values, warn) for selected in self._selected.values()]
        return any(refined)
