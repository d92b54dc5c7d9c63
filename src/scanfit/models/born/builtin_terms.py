"""The built-in Born terms: lepton pairs near a vector resonance, and interfering resonances."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from scanfit.arrays import Array
from scanfit.expressions import Expression, compile_together
from scanfit.models.born.base import ENERGY, Born, Scope, Value, require, require_positive
from scanfit.models.spec import Peak, State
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
        self._point_like = math.pi * ALPHA**2 * hbar_c_squared(units)

    def expansion(self, scope: Scope) -> tuple[Value, Value, tuple[Value, Value, Value]]:
        """The mass, the width, and the coefficients of the pole terms."""
        mass, width, width_ee, *others = self._arguments(scope)
        require_positive(f"{self.key}.mass", mass, scope)
        require_positive(f"{self.key}.width", width, scope, or_zero=self._running_width)
        require_positive(f"{self.key}.width_ee", width_ee, scope, or_zero=True)
        return mass, width, self._coefficients(scope, 3 / ALPHA / mass, width_ee, *others)

    @abstractmethod
    def _coefficients(self, scope: Scope, coupling: Value, *arguments: Value) -> tuple[Value, Value, Value]:
        """`coupling` times a leptonic width is the strength of the pole in the propagator."""

    def _s_channel(self, cosine: Value, vacuum: Value, pole: Value) -> tuple[Value, Value, Value]:
        size = self._point_like * (cosine + cosine**3 / 3)
        return size * vacuum * vacuum, 2 * size * vacuum * pole, size * pole * pole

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
        size = self._point_like * vacuum_t
        return (
            photon + size * (t_channel * vacuum_t - mixed * vacuum_s),
            interference - size * mixed * pole,
            resonance,
        )


class Resonances(Born):
    ARGUMENTS: ClassVar[dict[str, float | None]] = {"continuum": 0.0, "phase_space": 1.0}

    def __init__(
        self, key: str, arguments: Mapping[str, Expression], states: Sequence[State], units: Units
    ) -> None:
        keys = [f"{key}.states[{index}]" for index in range(len(states))]
        peaks = {key: Peak(state.mass, state.width) for key, state in zip(keys, states, strict=True)}
        continuum, self._phase_space = arguments["continuum"], arguments["phase_space"]
        super().__init__(key, peaks, [continuum, self._phase_space])
        of_states = [part for s in states for part in (s.mass, s.width, s.strength, s.phase)]
        self._arguments = compile_together([continuum, self._phase_space, *of_states])
        self._state_keys = keys
        self._running_widths = [ENERGY in state.width.names for state in states]
        self._peak_height = 12 * math.pi * hbar_c_squared(units)

    def value(self, scope: Scope) -> Array:
        energy = scope[ENERGY]
        continuum, phase_space, *of_states = self._arguments(scope)
        poles: Value = 0.0
        for index, key in enumerate(self._state_keys):
            mass, width, strength, phase = of_states[4 * index : 4 * index + 4]
            require_positive(f"{key}.mass", mass, scope)
            require_positive(f"{key}.width", width, scope, or_zero=self._running_widths[index])
            require_positive(f"{key}.strength", strength, scope, or_zero=True)
            at_mass = self._phase_space.evaluate({**scope, ENERGY: mass})
            require_positive(f"{self.key}.phase_space, at the mass of states[{index}]", at_mass, scope)
            residue = np.exp(1j * phase) * (mass * (self._peak_height * strength * width / at_mass) ** 0.5)
            poles = poles + residue / ((energy - mass) * (energy + mass) + 1j * (mass * width))
        amplitude = poles * (np.sqrt(np.maximum(phase_space, 0.0)) / energy)
        real = amplitude.real + np.sqrt(np.maximum(continuum, 0.0))
        value: Array = real * real + amplitude.imag * amplitude.imag
        return value
