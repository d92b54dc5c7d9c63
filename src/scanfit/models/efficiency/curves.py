"""The efficiency curves of a channel's points, in the form that the integration needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import factorial

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.expressions import Expression

# Where a scope holds its Efficiency. No expression can have this name.
EFFICIENCY = "`efficiency`"
# What a curve can be given against.
AXES = ("x", "photon_energy", "true_energy")

# An expression counts as smooth on a panel if a polynomial of this degree follows it this closely.
# That leaves a panel's Gauss rule some degrees for the radiator and the Born term.
_SMOOTH_DEGREE, _SMOOTH_TOLERANCE = 9, 1e-6
# The nodes of that test include both ends of the panel, so that no step hides beside an end.
_TEST_NODES = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _TEST_NODES - 1, len(_TEST_NODES) - 1))
# A narrow dip could lie between the nodes of a wider panel.
_WIDEST_PANEL = 0.125
# These place a step to 1e-10.
_BISECTIONS = 30
_MOST_EDGES = 100


class Curves(ABC):
    """One ε(x) for each point.

    `edges` has the shape (curves, any). Between these values of x, a curve is smooth. Each row rises from
    above 0, and is filled up with 1.
    """

    edges: Array

    @abstractmethod
    def at(self, x: Array, curve: Indices) -> Array:
        """ε at x between 0 and 1. `curve` says which curve is meant, and broadcasts against `x`."""

    def of_all_points(self) -> "Efficiency":
        return Efficiency(self, np.arange(len(self.edges)))


@dataclass(frozen=True, eq=False)
class Efficiency:
    """The curves of the points that are being integrated. It is indexed as a column is."""

    curves: Curves
    index: Indices  # (points,), into the curves

    def __getitem__(self, points: Indices | slice) -> "Efficiency":
        return Efficiency(self.curves, self.index[points])

    @property
    def key(self) -> Hashable:
        return self.curves, self.index.tobytes()

    @property
    def edges(self) -> Array:
        return self.curves.edges[self.index]

    def at(self, x: Array, point: Indices) -> Array:
        return self.curves.at(x, self.index[point])

    def without_radiation(self) -> Array:
        """ε(0) of each point."""
        return self.curves.at(np.zeros(len(self.index)), self.index)

    def edge_depths(self, energy: Array) -> Array:
        """How far the edges lie below `energy` (points, 1), as (points, any)."""
        edges = self.edges
        depths: Array = energy * edges / (1 + np.sqrt(1 - edges))
        return depths


class Subset(Curves):
    """Some of the `curves`."""

    def __init__(self, curves: Curves, index: Indices) -> None:
        self._chosen = Efficiency(curves, index)
        self.edges = self._chosen.edges

    def at(self, x: Array, curve: Indices) -> Array:
        return self._chosen.at(x, curve)


class Flat(Curves):
    """ε = 1. It only makes the integration cut its panels at `edges`."""

    def __init__(self, edges: Sequence[Array]) -> None:
        self.edges = padded_edges(edges)

    def at(self, x: Array, curve: Indices) -> Array:
        return np.ones(x.shape)


@dataclass(frozen=True, eq=False)
class Pieces:
    """One curve, as a polynomial in x − start on each interval."""

    starts: Array  # (intervals,), rising from 0
    coefficients: Array  # (degree + 1, intervals), the highest power first


def pieces_of(cubic: Callable[[Array, int], Array], starts: Array) -> Pieces:
    """From a SciPy spline, which gives any derivative at x, and is one cubic from each start to the next."""
    return Pieces(starts, np.array([cubic(starts, order) / factorial(order) for order in (3, 2, 1, 0)]))


class Piecewise(Curves):
    """Polynomials of one degree. With `logistic`, they describe ln(ε/(1 − ε)) in place of ε."""

    def __init__(self, pieces: Sequence[Pieces], *, logistic: bool) -> None:
        self.edges, self._logistic = padded_edges([it.starts for it in pieces]), logistic
        self._starts = np.concatenate([it.starts for it in pieces])
        self._coefficients = np.hstack([it.coefficients for it in pieces])
        # With curve n moved to x + 2n, one search finds the intervals of all curves.
        self._moved_starts = np.concatenate([it.starts + 2 * number for number, it in enumerate(pieces)])

    def at(self, x: Array, curve: Indices) -> Array:
        interval = self._moved_starts.searchsorted(x + 2 * curve, side="right") - 1
        offset = x - self._starts.take(interval)
        value: Array = self._coefficients[0].take(interval)
        for coefficient in self._coefficients[1:]:
            value *= offset
            value += coefficient.take(interval)
        return logistic(value) if self._logistic else value


class FormulaCurves(Curves):
    """An expression of the `AXES` and of `variables`, which have an entry for each point and include W."""

    def __init__(self, expression: Expression, variables: Mapping[str, Array]) -> None:
        self.expression, self.variables = expression, variables
        self.edges = self._smooth_panels()

    def as_written(self, x: Array, curve: Indices) -> Array:
        """The expression's value, even where that is no efficiency."""
        scope = {name: values[curve] for name, values in self.variables.items()}
        energy = scope["W"]
        with np.errstate(all="ignore"):
            scope |= {"x": x, "photon_energy": x * energy / 2, "true_energy": energy * np.sqrt(1 - x)}
            return np.broadcast_to(self.expression.evaluate(scope), x.shape).astype(float)

    def at(self, x: Array, curve: Indices) -> Array:
        # The expression is checked as far as the model radiates, and may be anything beyond that.
        return np.fmin(np.fmax(self.as_written(x, curve), 0.0), 1.0)

    def _smooth_panels(self) -> Array:
        """From x = 0 on, each panel is made as wide as it can be. It then ends just behind any step."""
        start = np.zeros(len(self.variables["W"]))
        edges: list[Array] = []
        while start.min() < 1 and len(edges) < _MOST_EDGES:
            smooth_to, end = start, np.minimum(start + _WIDEST_PANEL, 1.0)
            if not self._is_smooth(start, end).all():
                for _ in range(_BISECTIONS):
                    middle = (smooth_to + end) / 2
                    is_smooth = self._is_smooth(start, middle)
                    smooth_to, end = np.where(is_smooth, middle, smooth_to), np.where(is_smooth, end, middle)
            edges.append(end)
            start = end
        return np.column_stack(edges)

    def _is_smooth(self, start: Array, end: Array) -> Array:
        values = self.at(start + _TEST_NODES[:, None] * (end - start), np.arange(len(start)))
        rest = np.abs(_TO_CHEBYSHEV[_SMOOTH_DEGREE + 1 :] @ values).max(axis=0)
        # The floor keeps a curve that fades away from being followed to ever more digits.
        is_smooth: Array = rest <= _SMOOTH_TOLERANCE * (values.max(axis=0) + _SMOOTH_TOLERANCE)
        return is_smooth


def logistic(value: Array) -> Array:
    with np.errstate(over="ignore"):
        chance: Array = 1 / (1 + np.exp(-value))
    return chance


def padded_edges(edges: Sequence[Array]) -> Array:
    """Values of x for each curve, in the form of `Curves.edges`."""
    inside = [np.unique(row[(row > 0) & (row < 1)]) for row in edges]
    padded = np.ones((len(inside), max(map(len, inside)) + 1))
    for number, row in enumerate(inside):
        padded[number, : len(row)] = row
    return padded
