"""The built-in Born term of interfering resonances."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields
from typing import ClassVar

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, ModelError, Warn
from scanfit.expressions import Expression, compile_together
from scanfit.expressions.sharing import MEMORY
from scanfit.models.born.base import ENERGY, Born, Scope, Value, require_positive
from scanfit.models.integration.cache import fingerprint
from scanfit.models.spec import Peak, State
from scanfit.physics.constants import hbar_c_squared
from scanfit.units import Units

# A derivative moves one state at a time, so the amplitudes of the others are remembered. With more energies
# than this, they would only push other terms out of the memory.
_MOST_REMEMBERED = 4096


class Resonances(Born):
    ARGUMENTS: ClassVar[dict[str, float | None]] = {"continuum": 0.0, "phase_space": 1.0}

    def __init__(
        self, key: str, arguments: Mapping[str, Expression], states: Sequence[State], units: Units, warn: Warn
    ) -> None:
        continuum, phase_space = arguments["continuum"], arguments["phase_space"]
        self._poles = [_Pole(key, index, state, phase_space, units) for index, state in enumerate(states)]
        peaks = {pole.key: Peak(pole.state.mass, pole.state.width) for pole in self._poles}
        own_phase_spaces = [state.phase_space for state in states if state.phase_space is not None]
        super().__init__(key, peaks, [continuum, phase_space, *own_phase_spaces])
        self._arguments = compile_together([continuum, phase_space])
        for pole in self._poles:
            _check_widths(pole.key, pole.state, pole.phase_space, warn)

    def value(self, scope: Scope) -> Array:
        energy = scope[ENERGY]
        continuum, phase_space = self._arguments(scope)
        remembers = MEMORY in scope and energy.size <= _MOST_REMEMBERED
        energy_key = (energy.shape, energy.tobytes()) if remembers else None
        with_common: Value = 0.0  # the poles that take the channel's phase space
        with_own = []
        for pole in self._poles:
            term = pole.remembered_amplitude(scope, energy_key) if remembers else pole.amplitude(scope)
            if pole.state.phase_space is None:
                with_common = with_common + term
            else:
                with_own.append(term * (_clipped_root(pole.phase_space.evaluate(scope)) / energy))
        amplitude = sum(with_own, with_common * (_clipped_root(phase_space) / energy))
        real = amplitude.real + _clipped_root(continuum)
        value: Array = real * real + amplitude.imag * amplitude.imag
        return value

    def values_together(self, scope: Scope) -> Array:
        return self.value(scope)


class _Pole:
    """One state of the built-in at `key`, whose own phase space replaces the `common` one."""

    def __init__(self, key: str, index: int, state: State, common: Expression, units: Units) -> None:
        self.key, self.state = f"{key}.states[{index}]", state
        self.phase_space = state.phase_space or common
        self._arguments = compile_together([state.mass, state.width, state.strength, state.phase])
        parts = [self.phase_space, *(getattr(state, field.name) for field in fields(state))]
        read = (part.names | part.optional_names for part in parts if isinstance(part, Expression))
        self._names = sorted(frozenset().union(*read) - {ENERGY})
        self._peak_height = 12 * math.pi * hbar_c_squared(units)
        self._width_runs = ENERGY in state.width.names
        self._mass_key, self._width_key = f"{self.key}.mass", f"{self.key}.width"
        self._strength_key = f"{self.key}.strength"
        owner = key if state.phase_space is None else self.key
        place = "mass" if state.reference_energy is None else "reference_energy"
        self._reference_key = f"{owner}.phase_space, at the {place} of states[{index}]"

    def remembered_amplitude(self, scope: Scope, energy_key: Hashable) -> Value:
        """The `amplitude`, which must not be changed. `energy_key` stands for the scope's energies."""
        key = (self, energy_key, *[fingerprint(scope.get(name)) for name in self._names])
        amplitude = scope[MEMORY].find(key)
        if amplitude is None:
            amplitude = self.amplitude(scope)
            scope[MEMORY].keep(key, amplitude)
        return amplitude

    def amplitude(self, scope: Scope) -> Value:
        """Without the factor √Φ(W)/W."""
        energy = scope[ENERGY]
        mass, width, strength, phase = self._arguments(scope)
        require_positive(self._mass_key, mass, scope)
        require_positive(self._width_key, width, scope, or_zero=self._width_runs)
        require_positive(self._strength_key, strength, scope, or_zero=True)
        reference = self._reference_phase_space(scope, mass)
        residue = np.exp(1j * phase) * (mass * (self._peak_height * strength * width / reference) ** 0.5)
        if self.state.running_width is not None:
            width = self.state.running_width.evaluate(scope)
            require_positive(f"{self.key}.running_width", width.real, scope, or_zero=True)
        return residue / ((energy - mass) * (energy + mass) + 1j * (mass * width))

    def _reference_phase_space(self, scope: Scope, mass: Value) -> Value:
        """Φ at the energy to which the state's strength refers."""
        given = self.state.reference_energy
        value = self.phase_space.evaluate({**scope, ENERGY: mass if given is None else given.evaluate(scope)})
        try:
            require_positive(self._reference_key, value, scope)
        except ModelError as error:
            raise ModelError(
                f"{error}; a state below the threshold needs a reference_energy above it"
            ) from None
        return value


def _clipped_root(value: Value) -> Value:
    return np.sqrt(np.maximum(value, 0.0))


def _check_widths(key: str, state: State, phase_space: Expression, warn: Warn) -> None:
    if state.reference_energy is not None and ENERGY in state.reference_energy.names:
        raise InputError(f"{key}.reference_energy: this is one energy, so it cannot depend on W")
    if ENERGY not in state.width.names:
        return
    if state.running_width is not None:
        raise InputError(f"{key}.width: beside running_width, this is the width at the mass and has no W")
    if ENERGY in phase_space.names:
        warn(
            f"{key}.width depends on W, so it enters the numerator too, and together with phase_space the "
            "decay's dependence on the energy is counted twice. To run the width in the denominator alone, "
            "give it as running_width, with the width at the mass as width."
        )
