"""From one solution of the built-in `resonances` to its neighbours, by algebra.

The amplitude is a ratio of polynomials in s. Reflecting one of its zeros in the real axis changes the
strengths and phases but not the modulus. That is exact without a continuum, and a good start with one.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from scanfit.arrays import Array
from scanfit.cost.parameters import Parameters
from scanfit.errors import InputError
from scanfit.expressions import Expression
from scanfit.fitting.problem import Problem
from scanfit.models import ComponentSpec, State
from scanfit.physics.constants import hbar_c_squared

Complex = NDArray[np.complex128]


def mirror_images(problem: Problem, theta: Array) -> list[Array]:
    """One θ for each zero of each amplitude."""
    images: list[Array] = []
    for spec in (spec for entry in problem.models.values() for spec in entry.specs if spec.states):
        # States that depend on W or on columns have no such zeros; the random starts serve them.
        with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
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
    values = problem.parameters.values(theta)
    parts = [(state.mass, state.width, state.strength, state.phase) for state in spec.states or ()]
    mass, width, strength, phase = np.array([[float(it.evaluate(values)) for it in row] for row in parts]).T

    def argument(name: str, default: float, energy: Array | float) -> Array:
        given = spec.arguments.get(name)
        return np.asarray(default if given is None else given.evaluate({**values, "W": energy}), dtype=float)

    middle = mass.mean()
    heights = 12 * np.pi * hbar_c_squared(problem.units) * strength * width / argument("phase_space", 1, mass)
    residues = np.exp(1j * phase) * mass * np.sqrt(heights)
    continuum = np.maximum(argument("continuum", 0, middle), 0)
    constant = middle * np.sqrt(continuum / argument("phase_space", 1, middle))
    poles = (mass**2 - 1j * mass * width) / middle**2 - 1
    numerator = constant * middle**2 * Polynomial.fromroots(poles)
    for number, residue in enumerate(residues):
        others = np.delete(poles, number)
        numerator += residue * (Polynomial.fromroots(others) if len(others) else 1)
    return poles, numerator.trim().roots(), bool(constant)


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
