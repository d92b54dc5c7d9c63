"""Physical constants (CODATA 2018, and the PDG 2026 for particles other than the electron)."""

from scanfit.units import Units

ALPHA = 1 / 137.035999084
ELECTRON_MASS_MEV = 0.51099895
HBAR_C_SQUARED_MEV2_NB = 3.893793721e11

MUON_MASS_MEV = 105.6583755
TAU_MASS_MEV = 1776.93
TOP_MASS_MEV = 172600.0
CHARGED_PION_MASS_MEV = 139.57039
NEUTRAL_PION_MASS_MEV = 134.9768


def hbar_c_squared(units: Units) -> float:
    """What turns 1/energy² into a cross section."""
    return HBAR_C_SQUARED_MEV2_NB / (units.mev**2 * units.nb)
