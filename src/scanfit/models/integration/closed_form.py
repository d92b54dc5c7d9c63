"""The pole terms of lepton pairs under the three-term radiator and a spread, with no integral over x.

With a = 1 − (M² − iMΓ)/s and F = x^(v−1) C(x), C(x) = c₀ + c₁x + c₂x², for |a| < X:

    ∫₀^X F/(a − x) dx = C(a) [X^(v−1) Σ (a/X)^j/(j + 1 − v) − (−a)^(v−1) π/sin πv] − X^v T(a)
    ∫₀^X F/(1 − x) dx = C(1) X^v Σ X^j/(j + v) − X^v T(1),      T(a) = (c₁ + c₂a)/v + c₂X/(1 + v)

Only (−a)^(v−1) is sharp. It is analytic above the real axis of W, so the Gaussian is folded with it along
a raised line, where a few even steps are enough. Four Gauss-Hermite nodes take all the rest.
"""

import math

import numpy as np

from scanfit.arrays import Array
from scanfit.models.born.base import Value
from scanfit.models.integration.quadrature import NARROWEST_DIRECT_SPREAD, hermite
from scanfit.models.integration.radiators import V_PER_LOG_ENERGY, Radiator, three_term_factors

# The raised line, in spreads. A higher one is further from the pole, but the Gaussian grows on it as
# exp(height²/2) and costs digits. The step is small beside the height, as the trapezoid rule needs.
_LINE_HEIGHT, _LINE_STEP = 2.7, 0.62
_LINE = _LINE_STEP * np.arange(-12, 13) + 1j * _LINE_HEIGHT
_ON_LINE = len(_LINE)
# In spreads, how far the series must reach beyond the points for four nodes to be enough.
_CLEARANCE = 40
# The photon term is a series in x_max, which would need many hundreds of terms beyond this.
_LARGEST_CUT = 0.9
# Points at once: the series hold (terms, nodes, points) complex numbers.
_BATCH = 256
# The series end where a term is this small.
_LOG_PRECISION = math.log(1e-13)


def _folding() -> tuple[Array, Array, Array]:
    """All nodes in spreads, the line's first, as (nodes, 1); then the weights on each kind of node.

    The weights have the shape (2, nodes of that kind): one row for the value and one for the slope.
    """
    line = np.exp(-0.5 * _LINE**2)
    line /= line.sum()
    nodes, weights = hermite(4)
    on_line = np.array([line, line * (_LINE - line @ _LINE)])
    return np.concatenate([_LINE, nodes])[:, None], on_line, np.array([weights, weights * nodes])


_PULLS, _LINE_WEIGHTS, _HERMITE_WEIGHTS = _folding()


def convergence(energy: Array, mass: float, width: float, spread: Value, x_max: Value, w_min: Value) -> float:
    """A bound on |a|/X near the points, or infinity where the closed form is not to be used."""
    low, high = float(energy.min()), float(energy.max())
    narrowest, widest = _range(spread)
    if x_max is None:
        lowest, highest = _range(w_min)
        tightest, loosest = 1 - (highest / low) ** 2, 1 - (lowest / high) ** 2
    else:
        tightest, loosest = _range(x_max)
    if not (narrowest > NARROWEST_DIRECT_SPREAD * high and low > 0):
        return math.inf
    if not (tightest > 0 and loosest <= _LARGEST_CUT):
        return math.inf
    pole = mass * complex(mass, -width)
    farthest = max(abs(1 - pole / low / low), abs(1 - pole / high / high))
    return float((farthest + 2 * _CLEARANCE * widest / low) / tightest)


def _range(value: Value) -> tuple[Value, Value]:
    return (value.min(), value.max()) if type(value) is np.ndarray else (value, value)


def observed_pole_terms(
    radiator: Radiator, energy: Array, mass: float, width: float, spread: Value, x_max: Value, w_min: Value
) -> Array:
    """The value and slope of each of the three pole terms, with shape (3, 2, points)."""
    if len(energy) > _BATCH:
        halves = []
        for half in (slice(len(energy) // 2), slice(len(energy) // 2, None)):
            stages = (part[half] if np.ndim(part) else part for part in (spread, x_max, w_min))
            halves.append(observed_pole_terms(radiator, energy[half], mass, width, *stages))
        return np.concatenate(halves, axis=-1)
    shift = _PULLS * spread  # from here on, arrays are (nodes, points)
    beam = energy + shift
    per_s = 1 / (beam * beam)
    a = ((energy - mass + shift) * (beam + mass) + 1j * mass * width) * per_s
    # The quotient is ln(W′/W), to far better than the mean over the Gaussian needs.
    v = radiator.exponent(energy) + 2 * V_PER_LOG_ENERGY * shift / (beam + energy)
    c0, c1, c2 = three_term_factors(v)  # each divided by v
    linear = c1 + c2 * a
    polynomial = c0 + linear * a

    line, rest = slice(_ON_LINE), slice(_ON_LINE, None)
    angle = math.pi * v[line]
    power = np.exp((v[line] - 1) * np.log(-a[line]))
    sharp = (polynomial * per_s)[line] * power * (angle / np.sin(angle))

    v, a, per_s, c0, c1, c2 = v[rest].real, a[rest], per_s[rest].real, c0[rest], c1[rest], c2[rest]
    cut = 1 - w_min * w_min * per_s if x_max is None else x_max
    ratio = a / cut
    last = c2 * (cut * v / (1 + v))
    pole = polynomial[rest] * (v / cut) * _series(ratio, 1 - v) - linear[rest] - last
    photon = (c0 + c1 + c2) * v * _series(cut, v) - c1 - c2 - last
    factor = cut**v * per_s

    observed = _HERMITE_WEIGHTS @ (pole * factor) - _LINE_WEIGHTS @ sharp
    terms = np.empty((3, 2, len(energy)))
    terms[0] = _HERMITE_WEIGHTS @ (photon.real * factor)
    terms[1] = observed.real
    terms[2] = observed.real - (mass / width) * observed.imag
    terms[:, 1] /= spread
    return terms


def _series(ratio: Value, offset: Array) -> Value:
    """Σ ratio^j / (j + offset) over j ≥ 0."""
    largest = np.abs(ratio).max() if type(ratio) is np.ndarray else ratio
    degrees = np.arange(2 + int(_LOG_PRECISION / math.log(largest)))[:, None, None]
    return (ratio**degrees / (degrees + offset)).sum(axis=0)
