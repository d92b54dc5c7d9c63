"""Physical constants (CODATA 2018)."""

from scanfit.units import Units

ALPHA = 1 / 137.035999084
ELECTRON_MASS_MEV = 0.51099895
HBAR_C_SQUARED_MEV2_NB = 3.893793721e11


def hbar_c_squared(units: Units) -> float:
    """What turns 1/energy² into a cross section."""
    return HBAR_C_SQUARED_MEV2_NB / (units.mev**2 * units.nb)
