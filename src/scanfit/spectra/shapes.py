"""The shapes, as integrals over bins, in any normalisation.

Each takes `edges`, (..., bins + 1), which span the fit's range, and arguments of the shape (..., 1).
It returns (..., bins), with NaN where the arguments have no meaning.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from scanfit.arrays import Array
from scanfit.expressions import Expression

Shape = Callable[..., Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_ROOT_TWO_PI = np.sqrt(2 * np.pi)
# Three Gauss nodes integrate a Voigtian to 1e-7 over this step in asinh(distance / width).
_VOIGTIAN_STEP = 0.3
# Nothing is known of a formula, so its bins are cut into pieces of at most this share of the range.
_FORMULA_STEP = 1 / 256
_MOST_PIECES = 256


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _growth(rate: Array, length: Array) -> Array:
    """The integral of exp(rate t) from 0 to `length`, also at a rate of 0."""
    integral: Array = length * special.exprel(rate * length)
    return integral


def _quadrature(edges: Array, longest: float) -> tuple[Array, Array]:
    """Nodes and weights, (..., bins, nodes), with each bin cut into pieces no longer than `longest`."""
    widths = np.diff(edges)[..., None]
    pieces = int(np.clip(np.ceil(np.nan_to_num(widths).max() / longest), 1, _MOST_PIECES))
    places = (np.arange(pieces)[:, None] + (_NODES + 1) / 2).ravel() / pieces
    return edges[..., :-1, None] + widths * places, widths * np.tile(_WEIGHTS, pieces) / (2 * pieces)


def gaussian(edges: Array, mean: Array, sigma: Array) -> Array:
    distance = (edges - mean) / _positive(sigma)
    # Mirrored if most of the range lies above the mean, where differences of values near 1 lose digits.
    side = np.where(distance[..., :1] + distance[..., -1:] > 0, -1.0, 1.0)
    integrals: Array = side * np.diff(special.ndtr(side * distance))
    return integrals


def _tail(distance: Array, alpha: Array, n: Array) -> Array:
    """The integral of a power-law tail from its start at `alpha` out to `distance`."""
    scale = _positive(n) / alpha
    logarithm = np.log1p(np.maximum(distance - alpha, 0) / scale)
    return np.exp(-(alpha**2) / 2) * scale * _growth(1 - n, logarithm)


def crystal_ball(edges: Array, mean: Array, sigma: Array, alpha: Array, n: Array) -> Array:
    """As in RooCBShape, a negative `alpha` puts the tail on the high side."""
    side, alpha = np.sign(alpha), _positive(np.abs(alpha))
    distance = side * (edges - mean) / _positive(sigma)
    core = _ROOT_TWO_PI * special.ndtr(np.maximum(distance, -alpha))
    integrals: Array = side * np.diff(core - _tail(-distance, alpha, n))
    return integrals


def double_crystal_ball(
    edges: Array, mean: Array, sigma: Array, alpha: Array, n: Array, alpha_high: Array, n_high: Array
) -> Array:
    alpha, alpha_high = _positive(alpha), _positive(alpha_high)
    distance = (edges - mean) / _positive(sigma)
    core = _ROOT_TWO_PI * special.ndtr(np.clip(distance, -alpha, alpha_high))
    below: Array = core - _tail(-distance, alpha, n) + _tail(distance, alpha_high, n_high)
    return np.diff(below)


def voigtian(edges: Array, mean: Array, width: Array, sigma: Array) -> Array:
    """`width` is the full width of the Breit–Wigner. As in RooVoigtian, the signs of the widths are lost."""
    half_width, sigma = np.abs(width) / 2, np.abs(sigma)
    scale = _positive(half_width + sigma)
    # In this variable the core and the tails are equally smooth, however narrow the peak is.
    nodes, weights = _quadrature(np.arcsinh((edges - mean) / scale), _VOIGTIAN_STEP)
    density = special.voigt_profile(
        np.sinh(nodes), (sigma / scale)[..., None], (half_width / scale)[..., None]
    )
    integrals: Array = (density * np.cosh(nodes) * weights).sum(axis=-1)
    return integrals


def chebyshev(edges: Array, *coefficients: Array) -> Array:
    low, high = edges[..., :1], edges[..., -1:]
    scaled = (2 * edges - low - high) / (high - low)
    order = len(coefficients)
    primitives = np.polynomial.chebyshev.chebvander(scaled, order + 1) @ np.polynomial.chebyshev.chebint(
        np.eye(order + 1)
    )
    integrals = np.diff(primitives[..., 0])
    for degree, coefficient in enumerate(coefficients, 1):
        integrals = integrals + coefficient * np.diff(primitives[..., degree])
    return integrals


def exponential(edges: Array, slope: Array) -> Array:
    # Measured from the higher end of the range and of each bin, so that nothing overflows.
    exponents = slope * (edges - np.where(slope > 0, edges[..., -1:], edges[..., :1]))
    highest = np.maximum(exponents[..., :-1], exponents[..., 1:])
    return np.exp(highest) * _growth(-np.abs(slope), np.diff(edges))


def argus(edges: Array, end: Array, slope: Array, power: Array) -> Array:
    """x u^power exp(slope u), with u = 1 − (x/end)², and 0 above `end`."""
    u = np.maximum(1 - (np.maximum(edges, 0) / _positive(end)) ** 2, 0)
    order = _positive(power + 1)
    # The library's series takes very long where its sum would overflow.
    exponent = np.where(np.abs(slope * u) < 700, slope * u, np.nan)
    integrals: Array = -np.diff(u**order * special.hyp1f1(order, order + 1, exponent))
    return integrals


@dataclass(frozen=True)
class Formula:
    """A density written in `x`. Its arguments are the values of `names`."""

    expression: Expression
    names: tuple[str, ...]

    def __call__(self, edges: Array, *arguments: Array) -> Array:
        nodes, weights = _quadrature(edges, _FORMULA_STEP * np.ptp(edges))
        values = {name: value[..., None] for name, value in zip(self.names, arguments, strict=True)}
        density = self.expression.evaluate(values | {"x": nodes})
        integrals: Array = np.where(weights > 0, density * weights, 0).sum(axis=-1)
        return integrals
