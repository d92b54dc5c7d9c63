"""The signal and the backgrounds of a spectrum, as functions of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.expressions import Expression
from scanfit.spectra.binned import Binned
from scanfit.spectra.shapes import Shape
from scanfit.spectra.templates import Template

# The step of finite differences, in scales. Their error, 1e-5, only ever multiplies a residual.
_DIFFERENCE = 0.01
# A parameter's scale is found from the step that changes a shape by this much.
_PROBED_CHANGE = 0.05
_MOST_PROBES = 14


@dataclass(frozen=True)
class ShapeParameter:
    """A parameter of the shapes. `constraint` is the error of an outside measurement at `value`."""

    name: str
    value: float
    fixed: bool = False
    lower: float = -np.inf
    upper: float = np.inf
    step: float | None = None
    constraint: float | None = None
    per_point: bool = False


@dataclass(frozen=True, eq=False)
class Component:
    """The signal or one background: a shape, and an expression for each of its arguments."""

    shape: Shape
    arguments: tuple[Expression, ...]

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(it.names | it.optional_names for it in self.arguments))

    @property
    def has_steps(self) -> bool:
        return isinstance(self.shape, Template) and not self.shape.smeared


@dataclass(frozen=True, eq=False)
class SpectrumModel:
    """`components` has the signal first. `columns` holds (points,) values of the other names.

    The methods take `values`, (fits, members, parameters), and `points`, (fits, members): several fits
    at once, each of which has some of the points as its members.
    """

    components: tuple[Component, ...]
    parameters: tuple[ShapeParameter, ...]
    columns: Mapping[str, Array]

    @cached_property
    def lower(self) -> Array:
        return np.array([it.lower for it in self.parameters], dtype=float)

    @cached_property
    def upper(self) -> Array:
        return np.array([it.upper for it in self.parameters], dtype=float)

    @cached_property
    def per_point(self) -> Mask:
        return np.array([it.per_point for it in self.parameters], dtype=bool)

    @cached_property
    def floating(self) -> Mask:
        return np.array([not it.fixed for it in self.parameters], dtype=bool)

    @cached_property
    def constraints(self) -> Array:
        """Infinite where there is none."""
        return np.array([it.constraint or np.inf for it in self.parameters], dtype=float)

    @cached_property
    def uses(self) -> Mask:
        """(components, parameters)"""
        return np.array([[it.name in part.names for it in self.parameters] for part in self.components], bool)

    def starts(self, points: int) -> Array:
        """(points, parameters)"""
        return np.tile(np.array([it.value for it in self.parameters], dtype=float), (points, 1))

    def integrals(self, number: int, values: Array, points: Indices, edges: Array) -> Array:
        """One component's integral over each bin, as its shape gives it. Axes that change nothing are 1."""
        component = self.components[number]
        named = {name: self.columns[name][points] for name in component.names & self.columns.keys()}
        for place in np.flatnonzero(self.uses[number]):
            named[self.parameters[place].name] = values[..., place]
        named = {name: _collapsed(value)[..., None] for name, value in named.items()}
        with np.errstate(all="ignore"):
            arguments = [np.atleast_1d(it.evaluate(named)) for it in component.arguments]
            return component.shape(_rows(edges, points), *arguments)

    def share(self, number: int, values: Array, points: Indices, bins: Binned) -> Array:
        """The share of one component's yield that is expected in each bin that is used."""
        with np.errstate(all="ignore"):
            integrals = np.maximum(self.integrals(number, values, points, bins.edges), 0)
            shares: Array = integrals / integrals.sum(axis=-1, keepdims=True) * _rows(bins.used, points)
        return shares

    def shares(self, values: Array, points: Indices, bins: Binned) -> Array:
        """(fits, members, components, bins)"""
        shares = np.empty((*points.shape, len(self.components), bins.used.shape[1]))
        for number in range(len(self.components)):
            shares[:, :, number] = self.share(number, values, points, bins)
        return shares

    def slopes(
        self, number: int, moving: Indices, values: Array, points: Indices, bins: Binned, scales: Array
    ) -> tuple[Array, Array]:
        """Derivatives of a component's shares by the `moving` parameters, in units of their scales.

        Returns
        -------
        first : (moving, fits or 1, members or 1, bins)
        second : (moving, moving, fits or 1, members or 1, bins)
        """
        count = len(moving)
        steps = np.minimum(_DIFFERENCE * scales, (self.upper - self.lower) / 2)
        moves = np.eye(len(scales))[moving] * steps
        centre = values.copy()
        centre[..., moving] = np.clip(values, self.lower + steps, self.upper - steps)[..., moving]
        pairs = list(combinations(range(count), 2))
        offsets = np.array([0 * steps, *moves, *-moves, *(moves[a] + moves[b] for a, b in pairs)])
        shares = np.nan_to_num(self.share(number, centre + offsets[:, None, None], points, bins))
        middle, up, down = shares[0], shares[1 : count + 1], shares[count + 1 : 2 * count + 1]
        sizes = (steps / scales)[moving]
        first = (up - down) / (2 * sizes[:, None, None, None])
        second = np.empty((count, *first.shape))
        for a in range(count):
            second[a, a] = (up[a] + down[a] - 2 * middle) / sizes[a] ** 2
        for (a, b), both in zip(pairs, shares[2 * count + 1 :], strict=True):
            second[a, b] = second[b, a] = (both - up[a] - up[b] + middle) / (sizes[a] * sizes[b])
        # Near a limit the differences were taken a little further inside.
        for a, place in enumerate(moving):
            back = (values - centre)[..., place, None] / scales[place]
            if back.any():
                first = first + second[a] * back
        return first, second

    def scales(self, values: Array, bins: Binned, guesses: Array | None = None) -> Array:
        """For each parameter, the error that one event would give it: σ for the mean of a Gaussian.

        `values` is (points, parameters).
        """
        scales = np.ones(len(self.parameters))
        for place in np.flatnonzero(self.floating):
            given = self.parameters[place]
            guess = (given.step or abs(given.value) or 1.0) if guesses is None else guesses[place]
            scales[place] = self._scale(int(place), values, bins, guess)
        return scales

    def _scale(self, place: int, values: Array, bins: Binned, guess: float) -> float:
        too_small, too_large, step = 0.0, np.inf, _PROBED_CHANGE * guess
        for _ in range(_MOST_PROBES):
            ratio = self._change(place, values, bins, step) / _PROBED_CHANGE
            if 0.7 < ratio < 1.4:
                return float(step / ratio / _PROBED_CHANGE)
            too_small, too_large = (step, too_large) if ratio < 1 else (too_small, step)
            step /= np.clip(np.nan_to_num(ratio, nan=np.inf), 0.03, 30)
            if not too_small < step < too_large:
                step = np.sqrt(too_small * too_large)
        return float(min(too_small or guess, self.upper[place] - self.lower[place]) / _PROBED_CHANGE)

    def _change(self, place: int, values: Array, bins: Binned, step: float) -> float:
        """How far a step either way moves the shapes: the root of one event's Fisher information."""
        offsets = np.outer([0, step, -step], np.eye(len(self.parameters))[place])
        moved = np.clip(values + offsets[:, None, None], self.lower, self.upper)
        changes = [0.0]
        for number in np.flatnonzero(self.uses[:, place]):
            roots = np.sqrt(self.share(int(number), moved, np.arange(len(values))[None], bins))
            changes.append(2 * np.sqrt(((roots[1:] - roots[0]) ** 2).sum(axis=-1).mean(axis=-1).max()))
        return float(np.max(changes))


def _rows(table: Array | Mask, points: Indices) -> Array:
    """The rows of `points`, from a table that has one row for each point or one for all."""
    return np.asarray(table[None] if len(table) == 1 else table[points])


def _collapsed(values: Array) -> Array:
    """With a length of 1 on the axes of members and of fits, where the values do not differ along them."""
    if (values == values[..., :1]).all():
        values = values[..., :1]
    if (values == values[..., :1, :]).all():
        values = values[..., :1, :]
    return values
