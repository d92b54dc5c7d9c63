"""The built-in Born terms of lepton pairs near a vector resonance."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from scanfit.arrays import Array
from scanfit.expressions import Expression, compile_together
from scanfit.models.born.base import ENERGY, Born, Scope, Value, require, require_positive
from scanfit.models.spec import Peak
from scanfit.physics.constants import ALPHA, hbar_c_squared
from scanfit.units import Units


def pole_terms(energy: Array, mass: Value, width: Value) -> Array:
    """1/s, (s − M²)/D and s/D with D = (s − M²)² + M²Γ², along a new first axis."""
    terms = np.empty((3, *energy.shape))
    s = energy * energy
    off_shell = (energy - mass) * (energy + mass)
    denominator = off_shell * off_shell + (mass * width) ** 2
    np.divide(1.0, s, out=terms[0])
    np.divide(off_shell, denominator, out=terms[1])
    np.divide(s, denominator, out=terms[2])
    return terms


class LeptonPair(Born):
    """A sum of the three `pole_terms`. `ARGUMENTS` has each argument's default, or None."""

    ARGUMENTS: ClassVar[dict[str, float | None]]

    def __init__(self, key: str, arguments: Mapping[str, Expression], units: Units) -> None:
        super().__init__(key, {key: Peak(arguments["mass"], arguments["width"])})
        self._arguments = compile_together(arguments[name] for name in self.ARGUMENTS)
        self._running_width = ENERGY in arguments["width"].names
        self._is_complex = any(argument.is_complex for argument in arguments.values())
        self._point_like = math.pi * ALPHA**2 * hbar_c_squared(units)

    def expansion(self, scope: Scope) -> tuple[Value, Value, tuple[Value, Value, Value]]:
        """The mass, the width, and the coefficients of the pole terms."""
        mass, width, width_ee, *others = self._arguments(scope)
        require_positive(f"{self.key}.mass", mass, scope)
        require_positive(f"{self.key}.width", width, scope, or_zero=self._running_width)
        require_positive(f"{self.key}.width_ee", width_ee, scope, or_zero=True)
        photon, interference, resonance = self._coefficients(scope, 3 / ALPHA / mass, width_ee, *others)
        if self._is_complex:
            # Re[c/(s − M² + iMΓ)] has a term MΓ Im c/D, and M²/D is the third pole term less the second.
            absorptive = interference.imag * width / mass
            return mass, width, (photon.real, interference.real - absorptive, resonance + absorptive)
        return mass, width, (photon, interference, resonance)

    @abstractmethod
    def _coefficients(self, scope: Scope, coupling: Value, *arguments: Value) -> tuple[Value, Value, Value]:
        """The factors of 1/s, 1/(s − M² + iMΓ) and s/D in a sum whose real part is the cross section.

        `coupling` times a leptonic width is the strength of the pole in the propagator.
        """

    def _s_channel(self, cosine: Value, vacuum: Value, pole: Value) -> tuple[Value, Value, Value]:
        size = self._point_like * (cosine + cosine**3 / 3)
        # The pole carries twice the phase of `vacuum`, which leaves that phase once in the interference.
        return size * vacuum * vacuum.conjugate(), 2 * size * vacuum * pole, size * pole * pole

    def value(self, scope: Scope) -> Array:
        mass, width, (photon, interference, resonance) = self.expansion(scope)
        terms = pole_terms(scope[ENERGY], mass, width)
        value: Array = photon * terms[0] + interference * terms[1] + resonance * terms[2]
        return value


class Dimuon(LeptonPair):
    ARGUMENTS: ClassVar[dict[str, float | None]] = {
        **dict.fromkeys(("mass", "width", "width_ee", "width_mumu")),
        "cos_theta_max": 1.0,
        "vacuum_s": 1.0,
    }

    def _coefficients(self, scope: Scope, coupling: Value, *arguments: Value) -> tuple[Value, Value, Value]:
        width_ee, width_mumu, cosine, vacuum_s = arguments
        require_positive(f"{self.key}.width_mumu", width_mumu, scope, or_zero=True)
        require((cosine > 0) & (cosine <= 1), f"{self.key}.cos_theta_max", cosine, "above 0 and at most 1")
        return self._s_channel(cosine, vacuum_s, coupling * (width_ee * width_mumu) ** 0.5)


class Bhabha(LeptonPair):
    ARGUMENTS: ClassVar[dict[str, float | None]] = {
        **dict.fromkeys(("mass", "width", "width_ee", "cos_theta_max")),
        "vacuum_s": 1.0,
        "vacuum_t": 1.0,
    }

    def _coefficients(self, scope: Scope, coupling: Value, *arguments: Value) -> tuple[Value, Value, Value]:
        width_ee, cosine, vacuum_s, vacuum_t = arguments
        require((cosine > 0) & (cosine < 1), f"{self.key}.cos_theta_max", cosine, "above 0 and below 1")
        pole = coupling * width_ee
        photon, interference, resonance = self._s_channel(cosine, vacuum_s, pole)
        logarithm = 8 * np.arctanh(cosine)
        t_channel = 16 * cosine / (1 - cosine * cosine) - logarithm + 2 * cosine
        mixed = logarithm - 6 * cosine
        size = self._point_like * vacuum_t.conjugate()
        if self._is_complex:
            pole = pole * np.exp(2j * np.angle(vacuum_s))
        return (
            photon + size * (t_channel * vacuum_t - mixed * vacuum_s),
            interference - size * mixed * pole,
            resonance,
        )
