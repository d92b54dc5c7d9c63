"""The models of all channels, evaluated on the stacked points."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.differences import derivatives_along
from scanfit.cost.efficiency_curves import Efficiencies, SelectedModel, origin_of
from scanfit.cost.parameters import Parameters
from scanfit.cost.periods import Periods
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
        self.periods = Periods(parameters, self._values, self._updated_values)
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
        # For each free parameter, the channels to evaluate again when it changes.
        self.channels_of = [self._channels_of(index) for index in range(len(parameters.free))]

    def _channels_of(self, index: int) -> frozenset[str]:
        users = frozenset(name for name, part in self.parts.items() if index in part.depends_on)
        return users if users.isdisjoint(self._mixed) else users | self._mixed

    def __call__(self, theta: Array, energy: Array | None = None) -> Prediction:
        energy = self.energy if energy is None else energy
        prediction = Prediction(np.empty(len(energy)), np.empty(len(energy)))
        self.renew(prediction, theta, self.parts, energy)
        return prediction

    def _values(self, theta: Array) -> Array:
        return self(theta).value

    def _updated_values(self, theta: Array, before: Array, moved: Indices) -> Array:
        """The values at θ, from those `before` the parameters `moved` had changed."""
        prediction = Prediction(before.copy(), np.zeros(len(before)))
        self.renew(prediction, theta, {name for index in moved for name in self.channels_of[index]})
        return prediction.value

    def renew(
        self, prediction: Prediction, theta: Array, outdated: Collection[str], energy: Array | None = None
    ) -> None:
        """Evaluate the `outdated` channels in place. Of the mixed ones, they must hold all or none."""
        energy = self.energy if energy is None else energy
        values = self.parameters.values(theta)
        for name, part in self.parts.items():
            if name in outdated and name in self._selected:
                prediction.value[part.span] = prediction.slope[part.span] = 0.0
            elif name in outdated:
                prediction.value[part.span], prediction.slope[part.span] = self.evaluator.evaluate(
                    part.model, energy[part.span], values, part.columns
                )
        if not self._mixed.isdisjoint(outdated):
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
                self.renew(Prediction(values[row], slopes[row]), moved, self.channels_of[index], energy)
            except ModelError:
                moved[index] = theta[index] - step
                self.renew(Prediction(values[row], slopes[row]), moved, self.channels_of[index], energy)
            taken[row] = moved[index] - theta[index]
        for moved_values, at_theta in (values, base.value), (slopes, base.slope):
            moved_values -= at_theta
            moved_values /= taken[:, None]
        return Prediction(values.T, slopes.T)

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
