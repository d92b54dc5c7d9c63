"""The rate of a vector meson's decay to π⁺π⁻π⁰ through ρπ. Energies are in MeV.

The rate is an integral over the Dalitz plot that depends on W alone, so it is interpolated. With T the
energy above the threshold, ln(rate / T⁴) is a smooth function of the *position* asinh √(T / SCALE). Each
panel of positions gets a Chebyshev series when it is first needed.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.physics.arguments import ComplexArray, in_mev, real_array
from scanfit.physics.constants import CHARGED_PION_MASS_MEV as CHARGED
from scanfit.physics.constants import NEUTRAL_PION_MASS_MEV as NEUTRAL
from scanfit.physics.kinematics import momentum
from scanfit.physics.propagators import propagator

RHO_MASS = 775.26
RHO_WIDTH = 147.4
OMEGA_MASS = 782.66
THRESHOLD = 2 * CHARGED + NEUTRAL

# These four give 5e-8 or better, also near 915 MeV, where the ρπ channel opens and the rate bends most.
SCALE = 400.0
PANEL_WIDTH = 0.1
PANEL_DEGREE = 13
DALITZ_NODES = 64
# At the threshold itself the rate over T⁴ is 0/0, so the first node lies this little way above it.
LOWEST_POSITION = 5e-4


def rho_pi(W: ArrayLike, *, unit: str) -> Array:
    """The rate of a vector meson's decay to π⁺π⁻π⁰ through ρπ, relative to that at 782.66 MeV.

    Parameters
    ----------
    W : array_like
        The energy, which is the mass of the three pions.
    unit : {"eV", "keV", "MeV", "GeV"}
        Its unit.

    Returns
    -------
    numpy.ndarray
        A pure number, which is 0 at and below the threshold. The partial width of a meson of mass M
        runs as ``rho_pi(W) / rho_pi(M)``.
    """
    excess = real_array(W, "W") * in_mev(unit) - THRESHOLD
    is_open = np.isfinite(excess) & (excess > 0)
    result = np.where(excess <= 0, 0.0, np.nan)
    result[is_open] = _interpolated_rate(excess[is_open]) / _rate_at_omega()
    return result[()]


@cache
def _rate_at_omega() -> float:
    return float(_interpolated_rate(np.array([OMEGA_MASS - THRESHOLD]))[0])


def _interpolated_rate(excess: Array) -> Array:
    """The rate at positive energies above the threshold, (energies,)."""
    within, panels = np.modf(np.arcsinh(np.sqrt(excess / SCALE)) / PANEL_WIDTH)
    panels = panels.astype(np.intp)
    counts = np.bincount(panels)
    coefficients = np.zeros((PANEL_DEGREE + 1, len(counts)))
    for panel in np.flatnonzero(counts):
        coefficients[:, panel] = _panel_polynomial(int(panel))
    x = 2 * within - 1
    logarithm = np.zeros(len(excess))
    for row in coefficients[::-1]:
        logarithm *= x
        logarithm += row[panels]
    result: Array = np.exp(logarithm) * (excess * excess) ** 2
    return result


@cache
def _panel_polynomial(panel: int) -> Array:
    """ln(rate / T⁴) in rising powers of x, which runs from −1 to 1 across the panel."""
    # The nodes include both ends, so that neighbouring panels meet.
    nodes = np.polynomial.chebyshev.chebpts2(PANEL_DEGREE + 1)
    positions = np.maximum(PANEL_WIDTH * (panel + (1 + nodes) / 2), LOWEST_POSITION)
    values = [np.log(_rate(THRESHOLD + excess) / excess**4) for excess in SCALE * np.sinh(positions) ** 2]
    x = 2 * (positions / PANEL_WIDTH - panel) - 1
    return np.linalg.solve(np.vander(x, increasing=True), values).astype(np.float64)


def _rate(W: float) -> float:
    """W ∫ dE₊ dE₋ |p₊ × p₋|² |A₊ + A₋ + A₀|², up to a constant factor; A is the amplitude of one ρ.

    The square is multiplied out, so that each product can be integrated in the masses of its own two ρ.
    Exchanging π⁺ and π⁻ shows which of the nine products are equal.
    """
    charged_squared, charged_with_charged = _products(W, CHARGED, NEUTRAL, CHARGED)
    neutral_squared, neutral_with_charged = _products(W, CHARGED, CHARGED, NEUTRAL)
    return 2 * charged_squared + neutral_squared + 2 * charged_with_charged + 4 * neutral_with_charged


def _products(W: float, m1: float, m2: float, m3: float) -> tuple[float, float]:
    """The integrals of |A₁₂|² and of Re(A₁₂ A₂₃*), over t = m₁₂² and u = m₂₃²."""
    t, t_weights = _rule_around_rho(np.array((m1 + m2) ** 2), np.array((W - m3) ** 2))  # (nodes,)
    pair = np.sqrt(t)
    # Pions 2 and 3 in the rest frame of pions 1 and 2.
    p2, p3 = momentum(pair, m1, m2), momentum(W, pair, m3) * W / pair
    middle = m2**2 + m3**2 + 2 * np.hypot(p2, m2) * np.hypot(p3, m3)
    lowest, highest = middle - 2 * p2 * p3, middle + 2 * p2 * p3
    u, u_weights = _rule_around_rho(lowest, highest)  # (nodes of u, nodes of t)
    # |p₊ × p₋|² is t (u − lowest)(highest − u) / 4W², and dE₊ dE₋ is dt du / 4W².
    weights = t_weights * u_weights * t * (u - lowest) * (highest - u) / W**3
    first, second = _rho(pair, m1, m2), _rho(np.sqrt(u), m2, m3)
    return float(np.sum(weights * np.abs(first) ** 2)), float(np.sum(weights * (first * second.conj()).real))


def _rho(pair: Array, m1: float, m2: float) -> ComplexArray:
    running = (momentum(pair, m1, m2) / momentum(RHO_MASS, m1, m2)) ** 3 * RHO_MASS / pair
    return propagator(pair, RHO_MASS, RHO_WIDTH * running)


def _rule_around_rho(lowest: Array, highest: Array) -> tuple[Array, Array]:
    """Nodes and weights in a squared mass, dense at the ρ. The nodes run along a new first axis."""
    fractions, weights = (it.reshape(-1, *[1] * lowest.ndim) for it in _unit_rule())
    centre, size = RHO_MASS**2, RHO_MASS * RHO_WIDTH
    start, stop = np.arcsinh((lowest - centre) / size), np.arcsinh((highest - centre) / size)
    angles = start + (stop - start) * fractions
    return centre + size * np.sinh(angles), size * np.cosh(angles) * (stop - start) * weights


@cache
def _unit_rule() -> tuple[Array, Array]:
    """A rule from 0 to 1 for a function with square roots at both ends."""
    nodes, weights = np.polynomial.legendre.leggauss(DALITZ_NODES)
    return (1 + np.sin(np.pi / 2 * nodes)) / 2, np.pi / 4 * np.cos(np.pi / 2 * nodes) * weights
