"""From one solution of the built-in `resonances` to its neighbours, by algebra.

The amplitude is a ratio of polynomials in s. Reflecting one of its zeros in the real axis changes the
strengths and phases but not the modulus. That is exact if there is no continuum, all states have the same
phase space, and no width runs other than in proportion to s. Otherwise it is a good start.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from scanfit.arrays import Array
from scanfit.cost.parameters import Parameters
from scanfit.errors import InputError, ModelError
from scanfit.expressions import Expression, constant
from scanfit.fitting.problem import Problem
from scanfit.models import ComponentSpec, State
from scanfit.models.born.base import ENERGY, Value
from scanfit.physics.constants import hbar_c_squared

Complex = NDArray[np.complex128]

# The step for the slope of a running width, as a share of the mass.
RUNNING_STEP = 1e-6


def mirror_images(problem: Problem, theta: Array) -> list[Array]:
    """One θ for each zero of each amplitude."""
    images: list[Array] = []
    for spec in (spec for entry in problem.models.values() for spec in entry.specs if spec.states):
        # States that depend on W or on columns have no such zeros; the random starts serve them.
        with suppress(InputError, ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            images += _images(problem, spec, theta)
    return [image for image in images if np.isfinite(image).all()]


def _images(problem: Problem, spec: ComponentSpec, theta: Array) -> Iterator[Array]:
    parameters, states = problem.parameters, spec.states or ()
    poles, zeros, has_continuum = _poles_and_zeros(problem, spec, theta)
    knobs = [_knobs(parameters, state, states) for state in states]
    for zero in zeros:
        factors = (poles - np.conj(zero)) / (poles - zero)  # (states,): what the reflection does to each
        turns = np.angle(factors)
        if not has_continuum:
            # The state with no free phase sets the convention, and must not turn.
            turns -= next((turns[k] for k, (_, phase_knob) in enumerate(knobs) if phase_knob is None), 0)
        image = theta.copy()
        for number, (state, (strength_knob, phase_knob)) in enumerate(zip(states, knobs, strict=True)):
            if strength_knob is not None:
                growth = _response(parameters, state.strength, theta, strength_knob, np.log)
                power = growth * theta[strength_knob]  # the strength goes as this power of its knob
                image[strength_knob] *= abs(factors[number]) ** (2 / power)
            if phase_knob is not None:
                turning = _response(parameters, state.phase, theta, phase_knob, np.real)
                image[phase_knob] += turns[number] / turning
        yield image


def _poles_and_zeros(problem: Problem, spec: ComponentSpec, theta: Array) -> tuple[Complex, Complex, bool]:
    """Of the amplitude, in s / (mean mass)² − 1, and whether it has a continuum. That is taken as flat."""
    values, states = problem.parameters.values(theta), spec.states or ()
    common = spec.arguments.get("phase_space", constant(1))
    phase_spaces = [state.phase_space or common for state in states]
    # One phase space is taken out of the whole amplitude. Others count as multiples of it.
    shared = common if common in phase_spaces else phase_spaces[0]
    pairs = zip(states, phase_spaces, strict=True)
    poles, residues = np.array([_pole_and_residue(state, own, shared, values) for state, own in pairs]).T
    residues *= np.sqrt(12 * np.pi * hbar_c_squared(problem.units))
    middle = float(np.mean([state.mass.evaluate(values) for state in states]))
    continuum = np.maximum(_at(spec.arguments.get("continuum", constant(0)), values, middle), 0)
    level = middle * np.sqrt(continuum / _at(shared, values, middle)) if continuum else 0.0
    poles = poles / middle**2 - 1
    numerator = level * middle**2 * Polynomial.fromroots(poles)
    for number, residue in enumerate(residues):
        others = np.delete(poles, number)
        numerator += residue * (Polynomial.fromroots(others) if len(others) else 1)
    return poles, numerator.trim().roots().astype(complex), bool(level)


def _pole_and_residue(
    state: State, phase_space: Expression, shared: Expression, values: Mapping[str, float]
) -> tuple[complex, complex]:
    """In s. The residue lacks the factor √(12π ħ²c² Φ(W))/W, where Φ is the `shared` phase space."""
    mass, width, strength, phase = (
        np.float64(part.evaluate(values)) for part in (state.mass, state.width, state.strength, state.phase)
    )
    reference = mass if state.reference_energy is None else state.reference_energy.evaluate(values)
    is_open = _at(phase_space, values, mass) > 0 and _at(shared, values, mass) > 0
    matched_at = mass if is_open else reference
    multiple = _at(phase_space, values, matched_at) / _at(shared, values, matched_at)
    height = strength * width * multiple / _at(phase_space, values, reference)
    # A running width is taken as straight in s. The denominator is then tilt × (s − M²) + iMΓ.
    tilt = 1.0 + 0j
    if state.running_width is not None:
        beside = mass * (1 + RUNNING_STEP)
        width = _at(state.running_width, values, mass)
        tilt += 1j * mass * (_at(state.running_width, values, beside) - width) / (beside**2 - mass**2)
    return mass**2 - 1j * mass * width / tilt, np.exp(1j * phase) * mass * np.sqrt(height) / tilt


def _at(expression: Expression, values: Mapping[str, float], energy: float) -> Value:
    return expression.evaluate({**values, ENERGY: energy})


def _knobs(parameters: Parameters, state: State, states: tuple[State, ...]) -> tuple[int | None, int | None]:
    """A free parameter that moves only this state's strength, and one that moves only its phase."""
    elsewhere = parameters.behind(
        name
        for other in states
        for it in (other.mass, other.width, *(() if other is state else (other.strength, other.phase)))
        for name in it.names
    )

    def knob(expression: Expression) -> int | None:
        own = parameters.behind(expression.names) - elsewhere
        loose = [i for i, name in enumerate(parameters.free) if name in own and not parameters.weights[i]]
        return loose[-1] if loose else None

    return knob(state.strength), knob(state.phase)


def _response(
    parameters: Parameters, expression: Expression, theta: Array, index: int, scale: Callable[[float], float]
) -> np.float64:
    """The derivative of scale(expression) by θ[index]."""
    moved = theta.copy()
    moved[index] += 1e-6 * (abs(theta[index]) or 1)
    before, after = (scale(expression.evaluate(parameters.values(at))) for at in (theta, moved))
    return np.float64(after - before) / np.float64(moved[index] - theta[index])
