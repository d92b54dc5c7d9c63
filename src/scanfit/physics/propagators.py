"""The complex amplitudes of resonances."""

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.physics.arguments import ComplexArray, in_mev, real_array
from scanfit.physics.constants import CHARGED_PION_MASS_MEV
from scanfit.physics.kinematics import two_body


def propagator(W: ArrayLike, mass: ArrayLike, width: ArrayLike) -> ComplexArray:
    """The relativistic Breit-Wigner amplitude 1 / (mass² − W² − i · mass · width).

    Parameters
    ----------
    W, mass : array_like
        The energy and the resonance's mass, in one unit.
    width : array_like
        The width in that unit. It may differ from energy to energy, and it may be complex.

    Returns
    -------
    numpy.ndarray
        The complex amplitude, in the inverse square of the unit. Its phase is +90° at the mass.
    """
    energy, pole = real_array(W, "W"), real_array(mass, "mass")
    with np.errstate(invalid="ignore"):  # Complex division warns when it only passes a NaN on.
        result: ComplexArray = 1 / ((pole - energy) * (pole + energy) - 1j * pole * np.asarray(width))
    return result


def gounaris_sakurai(W: ArrayLike, mass: ArrayLike, width: ArrayLike, *, unit: str) -> ComplexArray:
    """The amplitude of Gounaris and Sakurai for a vector resonance that decays to π⁺π⁻.

    Parameters
    ----------
    W : array_like
        The energy.
    mass, width : array_like
        The resonance's mass, and its width at that mass.
    unit : {"eV", "keV", "MeV", "GeV"}
        The unit of the three.

    Returns
    -------
    numpy.ndarray
        The complex amplitude, a pure number. Below the threshold of two pions their momentum is taken
        as 0, and the amplitude is real. It is NaN for a `mass` that is not above that threshold.
    """
    pion = CHARGED_PION_MASS_MEV / in_mev(unit)
    energy, pole, gamma = real_array(W, "W"), real_array(mass, "mass"), real_array(width, "width")
    pole = np.where(pole > 2 * pion, pole, np.nan)
    beta, beta0 = two_body(energy, pion, pion), two_body(pole, pion, pion)
    q, q0 = beta * energy / 2, beta0 * pole / 2
    h, h0 = _pion_loop(energy, beta, pion), _pion_loop(pole, beta0, pion)
    h0_slope = h0 * (1 / (8 * q0**2) - 1 / (2 * pole**2)) + 1 / (2 * np.pi * pole**2)
    d = pole / q0 * (1.5 * h0 * (pion / q0) ** 2 + (0.5 - (pion / q0) ** 2) / np.pi)

    distance = (pole - energy) * (pole + energy)
    strength = gamma * pole**2 / q0**3
    f = strength * (q**2 * (h - h0) + distance * q0**2 * h0_slope)
    absorption = strength * q**2 * beta / 2  # MΓ (q/q₀)³ M/W, without a division by W
    denominator = np.asarray(distance + f - 1j * absorption, np.complex128)
    with np.errstate(invalid="ignore"):  # Complex division warns when it only passes a NaN on.
        result: ComplexArray = pole * (pole + d * gamma) / denominator
    return result


def _pion_loop(W: Array, beta: Array, pion: float) -> Array:
    """h(W) = (2q/πW) ln((W + 2q)/2m), and 0 below the threshold."""
    result: Array = beta / np.pi * np.log(np.maximum(W * (1 + beta) / (2 * pion), 1.0))
    return result
