"""The Gaussian folded with the radiator: the weight K(W, E) of the Born term at E in the observed one at W.

K = ∫ dW′ G(W′ − W) F(1 − E²/W′², W′) 2E/W′², over the W′ above E that the cut allows. It is a function
of the depth W − E, with three zones. In the core, the Gaussian covers F's singularity. At the edge,
it covers the cut x_max. In the tail between them, it only blurs a smooth function.
An efficiency ε(x) multiplies F.
"""

import math

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.models.efficiency.curves import Efficiency
from scanfit.models.integration.quadrature import Panels, Resolution, hermite, legendre, singular_rule
from scanfit.models.integration.radiators import Radiator

_GAUSSIAN_HEIGHT = 1 / math.sqrt(2 * math.pi)
# F follows W′ so slowly that a parabola through three values describes its logarithm.
_PROBES = hermite(3)[0]
_PARABOLA = np.linalg.inv(np.vander(_PROBES, increasing=True))
# The edge is about a dozen spreads wide, and four panels follow the Gaussian's fall across it.
_EDGE_PANELS = np.linspace(0, 1, 5)[:-1]
# The share of the core's range of photon energies over which it takes in an approaching edge.
_TAKEOVER = 0.05


def gaussian_kernel(depth: Array, spread: Array) -> Array:
    """K and ∂K/∂W without radiation, from `depth` (order, panels) to (2, order, panels)."""
    pull = depth / spread
    value = np.exp(-0.5 * pull * pull) * (_GAUSSIAN_HEIGHT / spread)
    return np.stack([value, value * pull / -spread])


class Kernel:
    """K for several points. `energy`, `spread`, `x_max` and `w_min` have the shape (points, 1)."""

    def __init__(
        self,
        radiator: Radiator,
        energy: Array,
        spread: Array,
        x_max: Array | None,
        w_min: Array | None,
        resolution: Resolution,
        efficiency: Efficiency | None = None,
    ) -> None:
        self._efficiency = efficiency
        self._radiator, self._energy, self._spread, self._resolution = radiator, energy, spread, resolution
        reach, overlap = resolution.reach * spread, resolution.overlap * spread
        # Photon energies are counted as p = W′/E − 1, which x_max limits alike at every E.
        self._core_span = (reach + overlap) / (energy - reach)
        self._core_end = reach
        self._cut: Array | None = None
        self.edges: list[Array] = []
        if x_max is None:
            assert w_min is not None
            self.deepest = energy - w_min
            return
        self._cut = cut = np.expm1(-0.5 * np.log1p(-x_max))
        self._cut_depth = energy * cut / (1 + cut)
        self.deepest = self._cut_depth + reach / (1 + cut)
        self._edge_start = self._cut_depth - overlap / (1 + cut)
        taken = np.minimum(np.maximum(1 - cut / self._core_span, 0) / _TAKEOVER, 1)
        self._core_end = reach + taken * (self.deepest - reach)
        self._core_span = np.minimum(self._core_span, cut)
        edge_start = np.maximum(self._edge_start, self._core_end)
        self.edges = [edge_start + (self.deepest - edge_start) * _EDGE_PANELS]
        self.edges.append(reach + (self._core_end - reach) * _EDGE_PANELS[1:])

    def at(self, depth: Array, panels: Panels) -> Array:
        """K and ∂K/∂W, from `depth` (order, panels) to (2, order, panels). A panel lies in one zone."""
        owner = panels.owner
        middle = panels.start + 0.5 * panels.size
        covered = middle < self._core_end[:, 0][owner]
        row = owner
        if self._cut is not None:
            edge = (middle > self._edge_start[:, 0][owner]) & ~covered
            covered |= edge
            row = owner + edge * len(self._energy)
        kernel = np.empty((2, *depth.shape))
        inside, outside = covered.nonzero()[0], (~covered).nonzero()[0]
        kernel[:, :, inside] = self._under_gaussian(depth.take(inside, axis=1), row[inside])
        kernel[:, :, outside] = self._in_tail(depth.take(outside, axis=1), owner[outside])
        return kernel

    def _in_tail(self, depth: Array, owner: Indices) -> Array:
        pulls, weights = hermite(self._resolution.tail_nodes)
        spread = self._spread[:, 0][owner]
        shift = pulls[:, None, None] * spread  # (Gaussian nodes, 1, panels)
        nominal = self._energy[:, 0][owner]
        beam = nominal + shift
        loss = depth + shift
        loss /= beam
        x = loss * (2 - loss)
        density = self._radiator.density(x, self._radiator.exponent(beam))
        if self._efficiency is not None:
            density *= self._efficiency.at(x, owner)
        density *= 2 / (beam * beam)
        means = np.array([weights, weights * pulls]) @ density.reshape(len(pulls), -1)
        kernel: Array = means.reshape(2, *depth.shape) * (nominal - depth)
        kernel[1] /= spread
        return kernel

    def _photons(self) -> tuple[Array, Array, Array, Array]:
        """The rules in p: a row for each point's core, then one for each point's edge.

        Returns p; p less its value at the zone's origin; that origin's depth; and the weights,
        F included, at each of the probes of W′. The first two are (rows, photon nodes), the third is
        (rows, 1), and the weights are (3 probes, rows, photon nodes).
        """
        energy, resolution = self._energy, self._resolution
        exponent = self._radiator.exponent(energy + _PROBES[:, None, None] * self._spread)
        soft = singular_rule(resolution.photon_nodes)
        p = offset = self._core_span * soft.nodes
        weights = self._core_span * soft.weights(exponent)
        origin = np.zeros(energy.shape)
        if self._cut is not None:
            nodes, plain = legendre(resolution.photon_nodes)
            overlap = resolution.overlap * self._spread
            span = np.minimum((1 + self._cut) * 2 * overlap / (energy + overlap), self._cut)
            below_cut = -span * nodes
            p, offset = np.concatenate([p, self._cut + below_cut]), np.concatenate([p, below_cut])
            weights = np.concatenate([weights, np.ones((3, 1, 1)) * (span * plain)], axis=1)
            exponent = np.concatenate([exponent, exponent], axis=1)
            origin = np.concatenate([origin, self._cut_depth])
        kept = 1 / np.square(1 + p)
        weights *= self._radiator.density(p * (2 + p) * kept, exponent)
        return p, offset, origin, weights * (2 * kept)

    def _under_gaussian(self, depth: Array, row: Indices) -> Array:
        p, offset, origin, weights = self._photons()
        energy, spread = self._energy, self._spread
        if self._cut is not None:
            energy, spread = np.concatenate([energy, energy]), np.concatenate([spread, spread])
        # With z the depth below the origin, W′ lies a − bz from W, both in spreads. Each term of the
        # sum over p is then the exponential of a parabola in z, and matrix products do the work.
        a, b = offset * ((energy - origin) / spread), 1 + p
        constant, linear, square = (_PARABOLA @ np.log(weights).reshape(3, -1)).reshape(weights.shape)
        square -= 0.5
        at_a = square * a
        linear += at_a
        parabolas = np.empty((len(p), 3, p.shape[1]))
        parabolas[:, 0] = constant + a * linear
        parabolas[:, 1] = (linear + at_a) * b
        parabolas[:, 2] = square * b * b
        factors = np.ones((*p.shape, 3))
        factors[:, :, 1], factors[:, :, 2] = a, b
        if self._efficiency is not None:
            point = np.arange(len(p))[:, None] % len(self._energy)
            factors *= self._efficiency.at(p * (2 + p) / (b * b), point)[:, :, None]

        spread = spread[:, 0][row]
        minus_z = (origin[:, 0][row] - depth) / spread
        powers = np.ones((*depth.shape[::-1], 3))
        powers[:, :, 1], powers[:, :, 2] = minus_z.T, (minus_z * minus_z).T
        terms = powers @ parabolas.take(row, axis=0)  # (panels, order, photon nodes)
        sums = (np.exp(terms, out=terms) @ factors.take(row, axis=0)).T
        kernel = np.empty((2, *depth.shape))
        kernel[0] = sums[0]
        kernel[1] = (sums[1] + minus_z * sums[2]) / spread
        kernel *= _GAUSSIAN_HEIGHT / spread
        return kernel
