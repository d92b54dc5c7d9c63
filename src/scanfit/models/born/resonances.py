"""The built-in Born term of interfering resonances."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, ModelError, Warn
from scanfit.expressions import Expression, compile_together
from scanfit.models.born.base import ENERGY, Born, Scope, Value, require_positive
from scanfit.models.spec import Peak, State
from scanfit.physics.constants import hbar_c_squared
from scanfit.units import Units


class Resonances(Born):
    ARGUMENTS: ClassVar[dict[str, float | None]] = {"continuum": 0.0, "phase_space": 1.0}

    def __init__(
        self, key: str, arguments: Mapping[str, Expression], states: Sequence[State], units: Units, warn: Warn
    ) -> None:
        self._states = tuple(states)
        self._state_keys = [f"{key}.states[{index}]" for index in range(len(states))]
        peaks = {key: Peak(it.mass, it.width) for key, it in zip(self._state_keys, states, strict=True)}
        continuum, self._phase_space = arguments["continuum"], arguments["phase_space"]
        own_phase_spaces = [state.phase_space for state in states if state.phase_space is not None]
        super().__init__(key, peaks, [continuum, self._phase_space, *own_phase_spaces])
        of_states = [part for s in states for part in (s.mass, s.width, s.strength, s.phase)]
        self._arguments = compile_together([continuum, self._phase_space, *of_states])
        self._peak_height = 12 * math.pi * hbar_c_squared(units)
        for state_key, state in zip(self._state_keys, states, strict=True):
            _check_widths(state_key, state, state.phase_space or self._phase_space, warn)

    def value(self, scope: Scope) -> Array:
        energy = scope[ENERGY]
        continuum, phase_space, *of_states = self._arguments(scope)
        with_common: Value = 0.0  # the poles that take the channel's phase space
        with_own = []
        for index, state in enumerate(self._states):
            pole = self._pole(index, scope, *of_states[4 * index : 4 * index + 4])
            if state.phase_space is None:
                with_common = with_common + pole
            else:
                with_own.append(pole * (_clipped_root(state.phase_space.evaluate(scope)) / energy))
        amplitude = sum(with_own, with_common * (_clipped_root(phase_space) / energy))
        real = amplitude.real + _clipped_root(continuum)
        value: Array = real * real + amplitude.imag * amplitude.imag
        return value

    def _pole(
        self, index: int, scope: Scope, mass: Value, width: Value, strength: Value, phase: Value
    ) -> Value:
        """One state's amplitude, without the factor √Φ(W)/W."""
        key, state, energy = self._state_keys[index], self._states[index], scope[ENERGY]
        require_positive(f"{key}.mass", mass, scope)
        require_positive(f"{key}.width", width, scope, or_zero=ENERGY in state.width.names)
        require_positive(f"{key}.strength", strength, scope, or_zero=True)
        reference = self._reference_phase_space(index, scope, mass)
        residue = np.exp(1j * phase) * (mass * (self._peak_height * strength * width / reference) ** 0.5)
        if state.running_width is not None:
            width = state.running_width.evaluate(scope)
            require_positive(f"{key}.running_width", width.real, scope, or_zero=True)
        return residue / ((energy - mass) * (energy + mass) + 1j * (mass * width))

    def _reference_phase_space(self, index: int, scope: Scope, mass: Value) -> Value:
        """Φ at the energy to which the state's strength refers."""
        state = self._states[index]
        phase_space = state.phase_space or self._phase_space
        key = f"{self.key if state.phase_space is None else self._state_keys[index]}.phase_space"
        if state.reference_energy is not None:
            value = phase_space.evaluate({**scope, ENERGY: state.reference_energy.evaluate(scope)})
            require_positive(f"{key}, at the reference_energy of states[{index}]", value, scope)
            return value
        value = phase_space.evaluate({**scope, ENERGY: mass})
        try:
            require_positive(f"{key}, at the mass of states[{index}]", value, scope)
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
