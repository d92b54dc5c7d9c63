"""What the fit asks of every kind of observation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import ModelError


@dataclass(frozen=True, eq=False)
class Terms:
    """−2 ln L of each value against the best possible prediction; all arrays have the shape (values,).

    `force` is −½ of its first derivative by the expected value, and `curvature` is ½ of the second.
    """

    deviance: Array
    force: Array
    curvature: Array


class ImpossibleError(ModelError):
    """The prediction gives the value at `place` no chance. `complaint` has a {where} to fill in."""

    def __init__(self, place: int, complaint: str) -> None:
        super().__init__(complaint)
        self.place, self.complaint = place, complaint


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """Observed values with their own, independent noise. Every array has the shape (values,)."""

    # Whether several channels of this kind can be evaluated as one, by joining their arrays.
    JOINS: ClassVar[bool] = True
    # Whether the likelihood has a skew that both χ² methods ignore.
    SKEWED: ClassVar[bool] = False

    values: Array

    @abstractmethod
    def variance(self) -> Array:
        """Of each value, judged from the observation itself. The method `chi2` uses this."""

    @abstractmethod
    def variance_at(self, expected: Array) -> Array:
        """Of each value, if its mean is `expected`."""

    @abstractmethod
    def terms(self, expected: Array) -> Terms:
        """This observation's part of the likelihood."""

    @abstractmethod
    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        """The outcome of a toy experiment. `gaussians` are unit-Gaussian numbers, one for each value."""

    def likelihood_variance(self, expected: Array) -> Array:
        """The variance of the Gaussian that is most like the likelihood near `expected`."""
        return self.variance_at(expected)

    def sideband_variance(self, expected: Array | None) -> Array:
        """What a counted background adds to the variance: at `expected`, or as observed for None."""
        return np.zeros(len(self.values))

    def without_corners(self, expected: Array) -> "Observation":
        """What HESSE should see near `expected`: a corner's curvature says nothing about an error."""
        return self

    def shape_shifts(self) -> dict[str, Array]:
        """Common shifts (values, k) that belong to this outcome, by the input that they move."""
        return {}

    def has_few_events(self) -> bool:
        """Whether a χ² is a poor guide to the likelihood's minimum."""
        return False

    def at_zero(self, expected: Array) -> Mask:
        """Where `expected` is as low as it can go."""
        return np.zeros(len(self.values), dtype=bool)

    def with_some_noise(self, other_variance: Array) -> Self:
        """The same, but fit for a likelihood even where all the uncertainty comes from other sources."""
        return self

    def at(self, where: Mask) -> Self:
        """Only the values that `where` marks."""
        return type(self)(*(getattr(self, field.name)[where] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """One observation with the values of all `parts` in turn."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
