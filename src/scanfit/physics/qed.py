"""Pairs of point-like charges: their attraction, and their cross section with radiation from the pair."""

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.physics.arguments import checked_units, real_array
from scanfit.physics.constants import ALPHA, hbar_c_squared
from scanfit.physics.kinematics import two_body

# Below this velocity the terms of Schwinger's formula cancel to rounding noise, and its series takes over.
SMALL_VELOCITY = 1e-5
# A fermion with 2m/W below this is massless to rounding; the limit keeps its logarithms finite.
SMALLEST_MASS_RATIO = 1e-12


def coulomb(beta: ArrayLike) -> Array:
    """The Sommerfeld-Gamow-Sakharov factor of two opposite unit charges, y / (1 − e^−y) with y = πα/β.

    Parameters
    ----------
    beta : array_like
        The velocity of either particle in the pair's rest frame, as `two_body` gives it.

    Returns
    -------
    numpy.ndarray
        The factor. It grows as πα/β towards the threshold. At β = 0, where there is no pair, it is 0,
        so that its product with a phase space is 0 below the threshold and not NaN.
    """
    velocity = real_array(beta, "beta")
    closed = velocity == 0
    y = np.pi * ALPHA / np.where(closed, 1.0, velocity)
    with np.errstate(over="ignore"):  # A small negative velocity rightly gives 0.
        return np.where(closed, 0.0, -y / np.expm1(-y))[()]


def fermion_pair(W: ArrayLike, mass: ArrayLike, *, unit: str, cross_section_unit: str) -> Array:
    """The cross section of e⁺e⁻ → γ* → a pair of point-like fermions of unit charge.

    It includes the pair's Coulomb attraction and its radiation to first order in α. It includes neither
    initial-state radiation nor vacuum polarisation.

    Parameters
    ----------
    W, mass : array_like
        The energy and the fermion's mass.
    unit : {"eV", "keV", "MeV", "GeV"}
        The unit of both.
    cross_section_unit : {"fb", "pb", "nb", "ub", "mb"}
        The unit of the result.

    Returns
    -------
    numpy.ndarray
        The cross section. It is 0 at and below the threshold, and starts with a step just above it.

    Examples
    --------
    >>> round(float(fermion_pair(3.686, 1.77693, unit="GeV", cross_section_unit="nb")), 1)
    2.6
    """
    conversion = hbar_c_squared(checked_units(unit, cross_section_unit))
    energy, fermion = real_array(W, "W"), real_array(mass, "mass")
    beta = two_body(energy, fermion, fermion)
    s = np.where(beta == 0, 1.0, energy * energy)
    point_like = 4 * np.pi * ALPHA**2 / 3 * conversion / s
    radiation = 1 + ALPHA / np.pi * _schwinger(beta, 4 * fermion**2 / s)
    result: Array = (
        point_like * beta * (3 - beta**2) / 2 * coulomb(beta) * np.where(beta == 0, 1.0, radiation)
    )
    return result


def _schwinger(velocity: Array, mass_ratio_squared: Array) -> Array:
    """Schwinger's correction less its Coulomb term. (2m/W)² is 1 − β² with all of its digits."""
    from scipy.special import spence

    beta = np.maximum(velocity, SMALL_VELOCITY)
    squared = beta * beta
    ratio = np.clip(mass_ratio_squared, SMALLEST_MASS_RATIO**2, 1.0)
    p = ratio / (1 + beta) ** 2
    log_p, log_beta, log_mean = np.log(p), np.log(beta), np.log((1 + beta) / 2)
    dilogs = 4 * spence(2 * beta / (1 + beta)) + 2 * spence(1 + p)  # spence(1 − x) is Li₂(x).
    times_beta = (
        (1 + squared) * (dilogs + log_p * (2 * log_beta - 3 * log_mean))
        - beta * (3 * np.log(4 / ratio) + 4 * log_beta)
        + (0.75 * beta * (5 - 3 * squared) - (33 + squared * (22 - 7 * squared)) * log_p / 8) / (3 - squared)
        - np.pi**2 / 2
    )
    return np.where(velocity < SMALL_VELOCITY, -4 + np.pi**2 / 2 * velocity, times_beta / beta)
