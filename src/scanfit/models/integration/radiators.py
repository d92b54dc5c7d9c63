"""The probability density F(x, s) that initial-state radiation takes the share x of s."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanfit.arrays import Array
from scanfit.physics.constants import ALPHA

V_PER_LOG_ENERGY = 4 * ALPHA / math.pi
_VERTEX = 1 + ALPHA / math.pi * (math.pi**2 / 3 - 0.5)


def _kuraev_fadin(x: Array, v: Array) -> Array:
    log_x = np.log(x)
    # With ℓ = ln(s/m²) = 1 + πv/2α, this is 1 + δ₁ − (v²/24)(ℓ/3 + 2π² − 37/4).
    soft = _VERTEX + v * (0.75 - v * ((1 / 3 + 2 * math.pi**2 - 37 / 4) / 24 + v / (36 * V_PER_LOG_ENERGY)))
    rest = 1 - x
    two_photons = (4 * x - 8) * log_x - (1 + 3 * rest * rest) * np.log1p(-x) / x + (x - 6)
    return v * (soft * np.exp((v - 1) * log_x) + (0.5 * x - 1) + (0.125 * v) * two_photons)


def three_term_factors(v: Array) -> tuple[Array, Array, Array]:
    """The factors of v x^(v−1), v x^v and v x^(v+1)."""
    return _VERTEX + v * (0.75 + (9 / 32 - math.pi**2 / 12) * v), -1 - 0.25 * v, 0.5 - 0.375 * v


def _three_term(x: Array, v: Array) -> Array:
    soft, flat, hard = three_term_factors(v)
    density = v * hard * x
    density += v * flat
    density += v * soft / x
    density *= np.exp(v * np.log(x))
    return density


RADIATORS: dict[str, Callable[[Array, Array], Array]] = {
    "kuraev-fadin": _kuraev_fadin,
    "three-term": _three_term,
}


class Radiator(NamedTuple):
    """F as a function of x and of the exponent v, which alone carries its dependence on the energy."""

    name: str
    electron_mass: float

    def exponent(self, energy: Array) -> Array:
        """v = (2α/π)(ln(s/m²) − 1). Near x = 0, F goes as v x^(v−1)."""
        return V_PER_LOG_ENERGY * np.log(energy / (self.electron_mass * math.sqrt(math.e)))

    def density(self, x: Array, exponent: Array) -> Array:
        return RADIATORS[self.name](x, exponent)
