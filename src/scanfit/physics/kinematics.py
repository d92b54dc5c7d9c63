"""Momenta, phase space and barrier factors. They work in any one unit of energy."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.physics.arguments import real_array

# The coefficients of Blatt and Weisskopf's D_L(z), from the highest power of z down.
BARRIER_POLYNOMIALS = ((1,), (1, 1), (1, 3, 9), (1, 6, 45, 225), (1, 10, 135, 1575, 11025))
# Enough for 5e-8 with any masses. The hardest case is a pair that is light but not massless.
THREE_BODY_NODES = 32
# So many energies are integrated at once, which keeps the work arrays in the processor's cache.
THREE_BODY_BLOCK = 512


def momentum(W: ArrayLike, m1: ArrayLike, m2: ArrayLike) -> Array:
    """The momentum of either daughter of a two-body decay at rest, √λ(W², m1², m2²) / 2W.

    Parameters
    ----------
    W : array_like
        The total energy.
    m1, m2 : array_like
        The daughters' masses, in the unit of `W`.

    Returns
    -------
    numpy.ndarray
        The momentum, in the unit of `W`. It is 0 at and below the threshold.

    Examples
    --------
    >>> float(momentum(10, 3, 3))
    4.0
    """
    return two_body(W, m1, m2) * np.abs(real_array(W, "W")) / 2


def two_body(W: ArrayLike, m1: ArrayLike, m2: ArrayLike) -> Array:
    """Two-body phase space as 2q/W, which for equal masses is the daughters' velocity.

    Parameters
    ----------
    W : array_like
        The total energy.
    m1, m2 : array_like
        The daughters' masses, in the unit of `W`.

    Returns
    -------
    numpy.ndarray
        A number from 0, at and below the threshold, to 1.
    """
    energy = real_array(W, "W")
    first, second = np.abs(real_array(m1, "m1")), np.abs(real_array(m2, "m2"))
    total, difference = first + second, first - second
    # As a product of differences, Källén's function keeps its digits at the threshold.
    kallen = (energy - total) * (energy + total) * (energy - difference) * (energy + difference)
    closed = energy <= total
    result: Array = np.sqrt(np.where(closed, 0.0, kallen)) / np.where(closed, 1.0, energy * energy)
    return result


def three_body(W: ArrayLike, m1: ArrayLike, m2: ArrayLike, m3: ArrayLike) -> Array:
    """Lorentz-invariant three-body phase space: the area of the Dalitz plot, divided by 128π³W².

    Parameters
    ----------
    W : array_like
        The total energy.
    m1, m2, m3 : array_like
        The daughters' masses, in the unit of `W`.

    Returns
    -------
    numpy.ndarray
        The phase space, in the unit of `W` squared. It is 0 at and below the threshold, and W²/256π³
        for massless daughters.
    """
    masses = (np.abs(real_array(mass, name)) for mass, name in ((m1, "m1"), (m2, "m2"), (m3, "m3")))
    energy, first, second, third = np.broadcast_arrays(real_array(W, "W"), *masses)
    is_open = ~(energy <= first + second + third)  # A NaN counts as open, and so stays NaN.
    arguments = np.stack([it[is_open] for it in (energy, first, second, third)])  # (4, open energies)
    values = np.empty(arguments.shape[1])
    for start in range(0, len(values), THREE_BODY_BLOCK):
        block = slice(start, start + THREE_BODY_BLOCK)
        values[block] = _open_three_body(*arguments[:, block])
    result = np.zeros(energy.shape)
    result[is_open] = values
    return result[()]


def _open_three_body(W: Array, m1: Array, m2: Array, m3: Array) -> Array:
    """The integral over t, the squared mass of the first two daughters. Every argument is (energies,)."""
    fractions, weights = _three_body_rule()
    span = (W - (m1 + m2 + m3)) * (W - m3 + m1 + m2)
    above_lowest = fractions[:, None] * span  # (nodes, energies)
    below_highest = above_lowest[::-1]
    # Each λ has two factors. The one that vanishes at an end of the range is in the weights.
    roots = np.sqrt((above_lowest + 4 * m1 * m2) * (below_highest + 4 * W * m3))
    integral = weights @ (roots / (above_lowest + (m1 + m2) ** 2))
    result: Array = integral * (span / W) ** 2 / (128 * np.pi**3)
    return result


@cache
def _three_body_rule() -> tuple[Array, Array]:
    """Nodes x and weights for ∫ √(x (1 − x)) f(x) dx from 0 to 1.

    The nodes crowd at both ends, because light daughters put singularities of f just outside them.
    """
    nodes, weights = np.polynomial.legendre.leggauss(THREE_BODY_NODES)
    rising, falling = (1 + nodes) ** 3, (1 - nodes) ** 3
    total = rising + falling
    slope = 6 * (1 - nodes**2) ** 2 / total**2
    return rising / total, weights * slope * np.sqrt(rising * falling) / total


def barrier(q: ArrayLike, L: ArrayLike, radius: ArrayLike) -> Array:
    """The square of the Blatt-Weisskopf barrier factor, z^L / D_L(z) with z = (q · radius)².

    Parameters
    ----------
    q : array_like
        The daughters' momentum.
    L : array_like
        Their orbital angular momentum: 0, 1, 2, 3 or 4.
    radius : array_like
        The range of the force, in the inverse of the unit of `q`. 1 fm is 5.068/GeV.

    Returns
    -------
    numpy.ndarray
        A factor that rises as q^2L and tends to 1. For L = 0 it is 1 everywhere.
    """
    z, waves = np.broadcast_arrays((real_array(q, "q") * real_array(radius, "radius")) ** 2, L)
    result = np.empty(z.shape)
    for wave in np.unique(real_array(L, "L")):
        if wave not in range(len(BARRIER_POLYNOMIALS)):
            raise InputError(f"the angular momentum L of a barrier must be 0, 1, 2, 3 or 4, not {wave:g}")
        chosen = waves == wave
        result[chosen] = z[chosen] ** int(wave) / np.polyval(BARRIER_POLYNOMIALS[int(wave)], z[chosen])
    return result[()]
