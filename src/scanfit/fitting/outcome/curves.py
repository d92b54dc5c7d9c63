"""The fitted line shapes on grids fine enough to draw."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.deferred import DeferredMapping
from scanfit.results.points import Curve
from scanfit.results.radiation import BornShape

MOST_POINTS = 1500
# How far a straight line between neighbours may miss the curve, relative to the curve.
SAG = 2e-3
# Below this share of the highest value, the curve is judged against that share instead.
FLOOR = 1e-4
MOST_HALVINGS = 12
# The first grid: even steps, a little beyond the points, plus a fan of nodes out to ten widths of each peak.
EVEN_NODES = 161
MARGIN, MARGIN_OF_ONE_POINT = 0.02, 1e-3  # of the range; of the energy
AROUND_A_PEAK = np.sinh(np.linspace(-3, 3, 41))
# Up to this many data points are nodes too, so that the curve passes through their model values.
MOST_DATA_NODES = 200
# For a generator: a first grid, a sag and a limit that are all finer. It reaches this many spreads further.
SHAPE_NODES, SHAPE_SAG, MOST_SHAPE_POINTS, SHAPE_SPREADS = 1001, 2e-4, 20000, 7


def curves(minimum: Minimum, energies: Mapping[str, Array]) -> Mapping[str, Curve]:
    """Computed when first asked for: a curve costs more than the fit, and most fits are never drawn."""

    def curve(channel: str) -> Curve:
        return _Tracer(minimum, channel, energies[channel]).curve()

    return DeferredMapping({channel: partial(curve, channel) for channel in energies})


def born_shapes(minimum: Minimum, energies: Mapping[str, Array]) -> Mapping[str, BornShape]:
    """Of each channel with radiation or spread, computed when first asked for."""

    def shape(channel: str) -> BornShape:
        return _Tracer(minimum, channel, energies[channel]).born_shape()

    parts = minimum.cost.predictor.parts
    return DeferredMapping({name: partial(shape, name) for name in energies if parts[name].model.convolved})


class _Tracer:
    def __init__(self, minimum: Minimum, channel: str, energies: Array) -> None:
        self._minimum, self._energies = minimum, np.unique(energies)
        predictor = minimum.cost.predictor
        self._part, self._evaluator = predictor.parts[channel], predictor.evaluator
        self._values = minimum.cost.parameters.values(minimum.theta)
        self._knots, which = np.unique(predictor.energy[self._part.span], return_inverse=True)
        self._columns = {
            name: np.bincount(which, column) / np.bincount(which)
            for name, column in self._part.columns.items()
        }

    def curve(self) -> Curve:
        energy, value = self._first_grid()
        if self._part.model.convolved:
            # A peak of the Born term can be far narrower than the one that is observed.
            energy = _refined(self._born, energy, self._born(energy), MOST_POINTS // 2)[0]
            value = self._value(energy, self._values)
        energy, value = _refined(partial(self._value, values=self._values), energy, value, MOST_POINTS)
        born = self._born(energy) if self._part.model.convolved else None
        return Curve(energy, value, self._error(energy, value), self._components(energy), born)

    def born_shape(self) -> BornShape:
        model, points, columns = self._part.model, self._knots, self._columns
        largest_x, spread = model.reach(points, self._values, columns)
        lowest = ((points - SHAPE_SPREADS * spread) * np.sqrt(1 - largest_x)).min()
        highest = (points + SHAPE_SPREADS * spread).max()
        nodes = [np.linspace(lowest, highest, SHAPE_NODES), points]
        nodes.append(np.array(model.thresholds(self._values, columns)))
        nodes += [centre + width * AROUND_A_PEAK for centre, width in model.born_peaks(self._values, columns)]
        energy = np.unique(np.clip(np.concatenate(nodes), lowest, highest))
        energy, value = _refined(self._born, energy, self._born(energy), MOST_SHAPE_POINTS, SHAPE_SAG)
        return BornShape(energy[np.isfinite(value)], value[np.isfinite(value)])

    def _error(self, energy: Array, value: Array) -> Array:
        minimum, parameters = self._minimum, self._minimum.cost.parameters
        if minimum.rounding is not None:
            gradient = minimum.gradients(lambda theta: self._value(energy, parameters.values(theta)))
            return np.sqrt(np.maximum(minimum.variances(gradient), 0))
        # Half the evaluations of that, and none for a parameter that this channel does not use.
        gradient = np.zeros((len(energy), len(minimum.theta)))
        for index in self._part.depends_on:
            theta, step = minimum.theta.copy(), minimum.steps[index]
            theta[index] += step if theta[index] + step <= parameters.upper[index] else -step
            moved = self._value(energy, parameters.values(theta))
            gradient[:, index] = (moved - value) / (theta - minimum.theta)[index]
        return np.sqrt(np.maximum(minimum.variances(gradient), 0))

    def _components(self, energy: Array) -> dict[str, Array]:
        model, names = self._part.model, self._part.model.component_names

        def evaluate(at: Array) -> Array:
            found = self._evaluator.components(model, at, self._values, self._columns_at(at))
            return np.array([found[name] for name in names])

        return dict(zip(names, _where_defined(evaluate, energy, (len(names),)), strict=True)) if names else {}

    def _born(self, energy: Array) -> Array:
        model = self._part.model
        return _where_defined(
            lambda at: self._evaluator.born(model, at, self._values, self._columns_at(at)), energy
        )

    def _first_grid(self) -> tuple[Array, Array]:
        first, last = self._energies[[0, -1]]
        margin = MARGIN * (last - first) or MARGIN_OF_ONE_POINT * last
        low, high = first - margin, last + margin
        nodes = [np.linspace(low, high, EVEN_NODES), np.array([first, last])]
        if len(self._energies) <= MOST_DATA_NODES:
            nodes.append(self._energies)
        for centre, width in self._part.model.features(self._values, self._part.columns):
            nodes.append(centre + width * AROUND_A_PEAK)
        energy = np.unique(np.concatenate(nodes))
        energy = energy[(energy >= low) & (energy <= high)]
        value = self._value(energy, self._values)
        kept = np.isfinite(value) | ((energy >= first) & (energy <= last))
        return energy[kept], value[kept]

    def _columns_at(self, energy: Array) -> dict[str, Array]:
        """A column is known at the points only; between them it is drawn smooth, without overshoot."""
        if not self._columns or len(self._knots) < 3:
            return {name: np.interp(energy, self._knots, column) for name, column in self._columns.items()}
        from scipy.interpolate import pchip_interpolate

        inside = np.clip(energy, self._knots[0], self._knots[-1])
        return {
            name: pchip_interpolate(self._knots, column, inside) for name, column in self._columns.items()
        }

    def _value(self, energy: Array, values: Mapping[str, float]) -> Array:
        return _where_defined(
            lambda at: self._evaluator.evaluate(self._part.model, at, values, self._columns_at(at))[0], energy
        )


def _refined(
    function: Callable[[Array], Array], energy: Array, value: Array, most_points: int, sag: float = SAG
) -> tuple[Array, Array]:
    """Halve each interval across which a straight line misses the curve."""
    coarse = np.arange(len(energy) - 1)
    for _ in range(MOST_HALVINGS):
        if not len(coarse) or len(energy) + len(coarse) > most_points:
            break
        middle = (energy[coarse] + energy[coarse + 1]) / 2
        found = function(middle)
        floor = FLOOR * np.max(np.abs(np.nan_to_num(value)))
        sags = np.abs(found - (value[coarse] + value[coarse + 1]) / 2) > sag * (np.abs(found) + floor)
        split = coarse[sags]
        energy = np.insert(energy, split + 1, middle[sags])
        value = np.insert(value, split + 1, found[sags])
        left = split + np.arange(len(split))
        coarse = np.sort(np.concatenate([left, left + 1]))
    return energy, value


def _where_defined(function: Callable[[Array], Array], energy: Array, rows: tuple[int, ...] = ()) -> Array:
    """`function` at all energies, as (*rows, energies), with NaN where the model has no value."""
    try:
        return function(energy)
    except ModelError:
        if len(energy) == 1:
            return np.full((*rows, 1), np.nan)
        return np.concatenate(
            [_where_defined(function, half, rows) for half in np.array_split(energy, 2)], -1
        )
