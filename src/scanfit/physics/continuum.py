"""The hadronic R without its narrow states, and its share of the vacuum polarisation. Energies are in GeV."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.physics.arguments import ComplexArray
from scanfit.physics.constants import ALPHA, CHARGED_PION_MASS_MEV

THRESHOLD = 2e-3 * CHARGED_PION_MASS_MEV
# W and R, fitted for scanfit to the Particle Data Group's 2018 compilation of R (χ² = 1297, 745 points).
# fmt: off
MEASURED_R = (
    (0.320, 0.044), (0.400, 0.194), (0.500, 0.480), (0.580, 1.030), (0.640, 2.082), (0.680, 3.585),
    (0.710, 5.470), (0.735, 7.362), (0.755, 8.508), (0.768, 8.629), (0.776, 8.974), (0.782, 7.491),
    (0.788, 6.240), (0.796, 6.153), (0.810, 5.329), (0.840, 3.650), (0.880, 2.172), (0.930, 1.310),
    (0.980, 0.861), (1.060, 0.955), (1.150, 0.813), (1.250, 1.002), (1.350, 1.296), (1.450, 1.777),
    (1.550, 2.232), (1.650, 2.496), (1.750, 2.594), (1.870, 2.006), (2.000, 2.149), (2.300, 2.303),
    (3.000, 2.232), (3.700, 2.169), (3.760, 2.137), (3.820, 2.231), (3.880, 2.596), (3.930, 2.904),
    (3.980, 3.181), (4.005, 3.415), (4.030, 4.592), (4.060, 4.282), (4.100, 4.011), (4.160, 4.132),
    (4.190, 4.003), (4.220, 3.327), (4.250, 2.978), (4.300, 3.087), (4.360, 3.483), (4.420, 3.907),
    (4.470, 3.693), (4.530, 3.354), (4.700, 3.600),
)
# fmt: on
# Where R is taken from perturbative QCD: W, and how much of its share the b quark has there.
BOTTOM_SHARE = (
    (5.2, 0.0),
    (6.5, 0.0),
    (8.0, 0.0),
    (10.0, 0.0),
    (10.58, 0.0),
    (10.62, 0.7),
    (11.2, 1.0),
    (12.0, 1.0),
)
Z_MASS = 91.188
STRONG_COUPLING_AT_Z = 0.118

# The tables end here, far above any collider.
HIGHEST_ENERGY = 1e6
# R goes on, in steps of a factor of 2, until the rest of the dispersion integral is below 1e-8.
DOUBLINGS = 26
# The tables are splines in asinh(W / TABLE_SCALE), in which Π is a straight line at high energies.
TABLE_SCALE = 0.1
# These three keep the tables within 1e-7 of the integral.
STEPS_BETWEEN_KNOTS = 32
SPACELIKE_STEPS = 200
GAUSS_NODES = 6
# Gauss's rule serves for a piece of R whose middle is more than this many of its lengths from the pole.
FAR = 2.0


def timelike(W: Array) -> ComplexArray:
    """The continuum's Π at s = W², for W ≥ 0."""
    ratio = smooth_r()(np.clip(W, THRESHOLD, HIGHEST_ENERGY))
    result: ComplexArray = _timelike_table()(W) - 1j * ALPHA / 3 * ratio
    return result


def spacelike(Q: Array) -> Array:
    """The continuum's Π at s = −Q², for Q ≥ 0."""
    return _spacelike_table()(Q)


@cache
def smooth_r() -> Any:
    """R(W) from the threshold up, as SciPy's monotone piecewise cubic."""
    from scipy.interpolate import PchipInterpolator

    doublings = [(BOTTOM_SHARE[-1][0] * 2.0**step, 1.0) for step in range(1, DOUBLINGS + 1)]
    calculated = [(W, _perturbative_r(W, share)) for W, share in (*BOTTOM_SHARE, *doublings)]
    return PchipInterpolator(*np.transpose([(THRESHOLD, 0.0), *MEASURED_R, *calculated]))


def _perturbative_r(W: float, bottom_share: float) -> float:
    """R of massless quarks to third order in a = α_s/π, which runs at two loops with five flavours."""
    at_z = STRONG_COUPLING_AT_Z / np.pi
    one_loop = 1 + 23 / 12 * at_z * np.log((W / Z_MASS) ** 2)
    a = at_z / (one_loop + 29 / 23 * at_z * np.log(one_loop))
    return float((10 + bottom_share) / 3 * (1 + a + 1.409 * a**2 - 12.8 * a**3))


@cache
def _timelike_table() -> Callable[[Array], Array]:
    knots = np.concatenate([[0.0], smooth_r().x])
    knots = knots[: np.searchsorted(knots, HIGHEST_ENERGY) + 1]
    # The curvature of R jumps at its knots, so the steps are shortest there.
    even = np.arange(STEPS_BETWEEN_KNOTS) / STEPS_BETWEEN_KNOTS
    fractions = even - np.sin(2 * np.pi * even) / (2 * np.pi)
    energies = np.append(knots[:-1, None] + np.diff(knots)[:, None] * fractions, knots[-1])
    return _table(energies, _cauchy_integral(energies) + _cauchy_integral(-energies))


@cache
def _spacelike_table() -> Callable[[Array], Array]:
    momenta = TABLE_SCALE * np.sinh(np.linspace(0, np.arcsinh(HIGHEST_ENERGY / TABLE_SCALE), SPACELIKE_STEPS))
    return _table(momenta, 2 * _cauchy_integral(np.asarray(1j * momenta, np.complex128)))


def _table(energies: Array, integrals: Array) -> Callable[[Array], Array]:
    """Re Π from C(√s) + C(−√s), where C is `_cauchy_integral`. The energies start at 0.

    In partial fractions, −(αs/3π) ∫ R dt / (t (t − s)) is −(α/3π) [C(√s) + C(−√s) − 2 C(0)].
    """
    from scipy.interpolate import CubicSpline

    values = -ALPHA / (3 * np.pi) * (integrals - integrals[0])
    spline = CubicSpline(np.arcsinh(energies / TABLE_SCALE), values, bc_type=("clamped", "not-a-knot"))
    return lambda W: np.where(W <= HIGHEST_ENERGY, spline(np.arcsinh(W / TABLE_SCALE)), np.nan)


def _cauchy_integral(poles: Array | ComplexArray) -> Array:
    """The real part of ∫ R(w) dw / (w − z), for each z of `poles`."""
    ratio = smooth_r()
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
    total = np.zeros(len(poles))
    for start, length, cubic in zip(ratio.x[:-1], np.diff(ratio.x), ratio.c.T, strict=True):
        z = poles - start
        is_far = np.abs(z - length / 2) > FAR * length
        w = length * (1 + nodes) / 2
        total[is_far] += ((1 / (w - z[is_far, None])) @ (np.polyval(cubic, w) * weights * length / 2)).real
        total[~is_far] += _cubic_over_pole(cubic, length, z[~is_far])
    return total


def _cubic_over_pole(cubic: Array, length: float, z: Array | ComplexArray) -> Array:
    """The real part of ∫ cubic(w) dw / (w − z) from 0 to `length`. It loses its digits for a distant z."""
    # Horner's scheme divides the cubic by w − z, which leaves a quadratic and a remainder.
    square = cubic[0]
    linear = cubic[1] + z * square
    constant = cubic[2] + z * linear
    remainder = cubic[3] + z * constant
    # On a knot the infinite logarithms of the two neighbouring pieces cancel, so both are left out.
    upper, lower = (np.log(np.where(end == z, 1, end - z) + 0j) for end in (length, 0.0))
    polynomial = square * length**3 / 3 + linear * length**2 / 2 + constant * length
    result: Array = (polynomial + remainder * (upper - lower)).real
    return result
