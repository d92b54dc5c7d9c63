"""The parameters of an analysis, and the quantities derived from them."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.expressions import Expression


@dataclass(frozen=True)
class Parameter:
    """A parameter as it was declared. `constraint` is the error of an outside measurement of `value`."""

    value: float
    fixed: bool = False
    lower: float = -np.inf
    upper: float = np.inf
    step: float | None = None
    constraint: float | None = None


class Parameters:
    """θ is the vector of the n free parameters, in the order of `free`.

    Attributes
    ----------
    start, lower, upper : array, shape (n,)
        The starting values and the limits.
    typical : array, shape (n,)
        A first idea of each parameter's size, until the data give a better one.
    weights, centres : array, shape (n,)
        The constraints add Σ weight (θ − centre)² to every cost. Without a constraint the weight is 0.
    """

    def __init__(self, declared: Mapping[str, Parameter], derived: Mapping[str, Expression]) -> None:
        self.declared, self.derived = declared, derived
        free = {name: parameter for name, parameter in declared.items() if not parameter.fixed}
        self.free = tuple(free)
        self._fixed = {name: parameter.value for name, parameter in declared.items() if parameter.fixed}
        self.start = np.array([p.value for p in free.values()], dtype=float)
        self.lower = np.array([p.lower for p in free.values()], dtype=float)
        self.upper = np.array([p.upper for p in free.values()], dtype=float)
        self.typical = np.array([p.step or p.constraint or abs(p.value) or 1.0 for p in free.values()])
        self.weights = np.array([p.constraint**-2 if p.constraint else 0.0 for p in free.values()])
        self.centres = self.start

    def with_centres(self, centres: Array) -> Self:
        """The same parameters, had the outside measurements given other values."""
        other = copy(self)
        other.centres = centres
        return other

    def values(self, theta: Array) -> dict[str, float]:
        """Every parameter and derived quantity by name."""
        values = dict(zip(self.free, theta.tolist(), strict=True), **self._fixed)
        if self.derived:
            with np.errstate(all="ignore"):
                for name, expression in self.derived.items():
                    values[name] = float(expression.evaluate(values))
        return values

    def outside(self, theta: Array) -> Mask:
        return (theta < self.lower) | (theta > self.upper)

    def room(self, theta: Array) -> Array:
        """The distance to the nearer limit."""
        distance: Array = np.minimum(theta - self.lower, self.upper - theta)
        return distance

    def clip(self, theta: Array) -> Array:
        return np.clip(theta, self.lower, self.upper)

    def size(self, theta: Array) -> Array:
        """Each parameter's order of magnitude, even at a value of 0."""
        size: Array = np.maximum(np.abs(theta), self.typical)
        return size

    def penalty(self, theta: Array) -> float:
        return float(self.weights @ (theta - self.centres) ** 2)

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and all from which they are derived."""
        found = set(names)
        for name, expression in reversed(list(self.derived.items())):
            if name in found:
                found |= expression.names | expression.optional_names
        return found
