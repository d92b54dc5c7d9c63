"""The share of the leptons and the top quark in the vacuum polarisation. Energies are in GeV."""

import numpy as np

from scanfit.arrays import Array
from scanfit.physics.arguments import ComplexArray
from scanfit.physics.constants import ALPHA, ELECTRON_MASS_MEV, MUON_MASS_MEV, TAU_MASS_MEV, TOP_MASS_MEV

LEPTON_MASSES = (ELECTRON_MASS_MEV / 1e3, MUON_MASS_MEV / 1e3, TAU_MASS_MEV / 1e3)
TOP_MASS = TOP_MASS_MEV / 1e3
TOP_COLOURS_TIMES_CHARGE_SQUARED = 4 / 3
ZETA_3 = 1.2020569031595942
# Below this |s|/4m² the closed form cancels to rounding noise, and three terms of its series give 1e-13.
SMALL_RATIO = 1e-3


def fermion_loops(s: Array) -> ComplexArray:
    """Π of the three leptons and the top quark, at real s of either sign, (energies,).

    A lepton's second order is (α/π)² [¼ ln(−s/m²) + ζ(3) − 5/24] for |s| ≫ m². Here its logarithm comes
    from a multiple of the first order, and its constant sets in around |s| = 4m², so that Π(0) stays 0.
    """
    first_order = np.zeros(len(s), complex)
    leptons_set_in = np.zeros(len(s))
    for mass in LEPTON_MASSES:
        ratio = s / (4 * mass**2)
        first_order += _loop(ratio)
        leptons_set_in += ratio**2 / (1 + ratio**2)
    a = ALPHA / np.pi
    leptons = (a / 3 + a**2 / 4) * first_order + a**2 * (ZETA_3 + 5 / 24) * leptons_set_in
    result: ComplexArray = leptons + a / 3 * TOP_COLOURS_TIMES_CHARGE_SQUARED * _loop(s / (4 * TOP_MASS**2))
    return result


def _loop(ratio: Array) -> ComplexArray:
    """One loop in units of α/3π, at s/4m² + i0. Real arithmetic in each region is several times faster."""
    result = np.full(len(ratio), np.nan, complex)
    for region, formula in (
        (np.abs(ratio) < SMALL_RATIO, _near_zero),
        (ratio <= -SMALL_RATIO, _spacelike),
        ((ratio >= SMALL_RATIO) & (ratio < 1), _below_threshold),
        (ratio >= 1, _above_threshold),
    ):
        if region.all():
            return formula(ratio).astype(complex, copy=False)
        if region.any():
            result[region] = formula(ratio[region])
    return result


def _near_zero(ratio: Array) -> Array:
    return -ratio * (4 / 5 + ratio * (12 / 35 + ratio * 64 / 315))


def _spacelike(ratio: Array) -> Array:
    x = 1 / ratio
    result: Array = -5 / 3 - x + (2 + x) * np.sqrt(1 - x) * np.arcsinh(np.sqrt(-ratio))
    return result


def _below_threshold(ratio: Array) -> Array:
    x = 1 / ratio
    result: Array = -5 / 3 - x + (2 + x) * np.sqrt(x - 1) * np.arcsin(np.sqrt(ratio))
    return result


def _above_threshold(ratio: Array) -> ComplexArray:
    x = 1 / ratio
    beta = np.sqrt(1 - x)
    pair_r = (1 + x / 2) * beta
    result = np.empty(len(ratio), complex)
    result.real = -5 / 3 - x + pair_r * np.log(ratio * (1 + beta) ** 2)
    result.imag = -np.pi * pair_r
    return result
