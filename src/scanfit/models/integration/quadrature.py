"""One-dimensional integration rules, and how fine each level of refinement makes them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from scanfit.arrays import Array, Indices

# A slope from the Gaussian's derivative divides by the spread. Below this share of the energy, that
# leaves too few digits.
NARROWEST_DIRECT_SPREAD = 1e-6
# Beside its zeros, a slope is judged against this share of its largest value.
SLOPE_FLOOR = 1e-2
# The radiator's exponent v at the J/ψ. It runs from 0.07 at the φ to 0.11 at the Z.
_TYPICAL_EXPONENT = 0.077
# Stands for zero, where the logarithm must exist.
_ALMOST_ZERO = 1e-30


@dataclass(frozen=True)
class Resolution:
    """How finely to integrate. Distances are in spreads."""

    order: int  # nodes on a panel
    ratio: float  # by which panels grow away from a sharp feature
    even_panels: int  # across the whole range, for a Born term with structure everywhere
    core: tuple[float, ...]  # the edges of the panels under the Gaussian; the last is its reach
    overlap: float  # beyond this, the Gaussian adds nothing that matters beside a radiative tail
    photon_nodes: int  # on the radiator, under the Gaussian
    tail_nodes: int  # on the Gaussian, in the radiative tail
    step: float  # of the slope's difference, as a share of the distance over which the shape changes
    batch: int  # points integrated at once, which bounds the memory

    @property
    def reach(self) -> float:
        return self.core[-1]


# The first level meets the accuracy on the random shapes of the tests. Each later one
# differs in every number, so that two levels do not share an error and agree by accident.
LEVELS = (
    Resolution(8, 4.0, 1, (1.3, 3.9, 7.0), 5.7, 21, 6, 2e-4, 64),
    Resolution(10, 3.3, 3, (1.4, 4.4, 8.0), 6.5, 28, 7, 1.3e-4, 32),
    Resolution(14, 2.2, 16, (1.1, 3.4, 6.0, 8.5), 7.0, 38, 8, 9e-5, 16),
    Resolution(20, 1.7, 96, (1.0, 3.0, 5.0, 7.0, 9.0), 7.5, 46, 9, 6e-5, 4),
)


@cache
def legendre(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def hermite(order: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean over a unit Gaussian."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


def _jacobi_nodes(order: int, power: float) -> Array:
    """The nodes of the Gauss rule for the weight u^power on [0, 1], from its recurrence."""
    degree = np.arange(order)
    twice = 2 * degree + power
    beside = (2 * degree * (degree + power) / twice)[1:] / np.sqrt(twice[1:] ** 2 - 1)
    roots = np.linalg.eigvalsh(np.diag(power**2 / (twice * (twice + 2))) + np.diag(beside, -1))
    nodes: Array = (roots + 1) / 2
    return nodes


class SingularRule:
    """Fixed nodes on [0, 1] that integrate u^(v−1) times a polynomial exactly, for any v."""

    def __init__(self, order: int) -> None:
        # The first node stands for u = 0, where most of the integral is when v is small.
        # The others make this a Gauss-Radau rule at the J/ψ's v, and nearly one from the φ to the Z.
        self.nodes = np.concatenate([[_ALMOST_ZERO], _jacobi_nodes(order - 1, _TYPICAL_EXPONENT)])
        self._log_nodes = np.log(self.nodes)
        self._degrees = np.arange(float(order))
        self._from_moments = np.linalg.inv(np.polynomial.legendre.legvander(2 * self.nodes - 1, order - 1))

    def weights(self, exponent: Array) -> Array:
        """Weights for the whole integrand, power included. From `exponent` (..., 1) to (..., order)."""
        # v ∫ u^(v−1) P_j(2u − 1) du is the product of (v − i)/(v + i) over i ≤ j.
        moments = np.multiply.accumulate((exponent - self._degrees) / (exponent + self._degrees), axis=-1)
        weights: Array = moments @ self._from_moments
        weights *= np.exp((1 - exponent) * self._log_nodes) / exponent
        return weights


singular_rule = cache(SingularRule)


@cache
def _powers(ratio: float, count: int, mirrored: bool) -> Array:
    powers = ratio ** np.arange(float(count))
    return np.concatenate([-powers, [0.0], powers]) if mirrored else powers


def ladder(ratio: float, span: float, *, mirrored: bool = False) -> Array:
    """1, ratio, ratio², … as far as `span`; if `mirrored`, zero and their negatives too."""
    return _powers(ratio, int(math.log(max(span, 1.0), ratio)) + 1, mirrored)


@dataclass(frozen=True)
class Panels:
    """The intervals that cover each point's range, point after point. Each array is (panels,)."""

    start: Array
    size: Array
    owner: Indices

    @classmethod
    def between(cls, edges: list[Array], first: Array, last: Array) -> "Panels":
        """Cut [first, last] at `edges`. `first` and `last` are (points, 1), each of `edges` (points, any).

        An edge that crosses another, or leaves the range, does so through a panel of no length.
        Integrals are therefore continuous in whatever moves the edges.
        """
        cuts = np.concatenate([first, last, *edges], axis=1)
        np.maximum(cuts, first, out=cuts)
        np.minimum(cuts, last, out=cuts)
        cuts.sort(axis=1)
        start = cuts[:, :-1]
        size = cuts[:, 1:] - start
        kept = size > 0
        return cls(start[kept], size[kept], kept.nonzero()[0])

    def nodes(self, order: int) -> tuple[Array, Array]:
        """Gauss-Legendre nodes and weights, each of shape (order, panels)."""
        nodes, weights = legendre(order)
        return self.start + nodes[:, None] * self.size, weights[:, None] * self.size


@dataclass(frozen=True)
class Rule:
    """Observed values and slopes as weighted sums of a Born term.

    `energy` has shape (order, panels), and `weights` (2, order, panels), the value's first.
    `owner` is the point that each panel belongs to, in ascending order; every point has one.
    """

    energy: Array
    weights: Array
    owner: Indices

    @property
    def nbytes(self) -> int:
        return self.energy.nbytes + self.weights.nbytes

    def integrate(self, born: Array) -> Array:
        """From the Born term at `energy`, with any leading axes, to shape (..., 2, points)."""
        firsts = self.owner.searchsorted(np.arange(self.owner[-1] + 1))
        return np.add.reduceat(np.einsum("wop,...op->...wp", self.weights, born), firsts, axis=-1)
