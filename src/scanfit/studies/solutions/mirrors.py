"""From one solution of the built-in `resonances` to its neighbours, by algebra.

The amplitude is a ratio of polynomials in s. Reflecting one of its zeros in the real axis changes the
strengths and phases but not the modulus. That is exact without a continuum, and a good start with one.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from numpy.polynomial import Polynomial

from scanfit.arrays import Array
from scanfit.cost.parameters import Parameters
from scanfit.errors import InputError
from scanfit.expressions import Expression
from scanfit.fitting.problem import Problem
from scanfit.models import ComponentSpec, State
from scanfit.physics.constants import hbar_c_squared


def mirror_images(problem: Problem, theta: Array) -> list[Array]:
    images: list[Array] = []
    for spec in (spec for entry in problem.models.values() for spec in entry.specs if spec.states):
        # States that depend on W or on columns have no such zeros; the random starts serve them.
        with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            images += _images(problem, spec, theta)
    return [image for image in images if np.isfinite(image).all()]


def _images(problem: Problem, spec: ComponentSpec, theta: Array) -> Iterator[Array]:
    parameters, states = problem.parameters, spec.states or ()
    values = parameters.values(theta)
    mass, width, strength, phase = np.array(
        [[float(it.evaluate(values)) for it in (s.mass, s.width, s.strength, s.phase)] for s in states]
    ).T

    def argument(name: str, default: float, energy: Array | float) -> Array:
        given = spec.arguments.get(name)
        return np.asarray(default if given is None else given.evaluate({**values, "W": energy}), dtype=float)

    middle = mass.mean()
    to_cross_section = hbar_c_squared(problem.units)
    residues = (
        np.exp(1j * phase)
        * mass
        * np.sqrt(12 * np.pi * to_cross_section * strength * width / argument("phase_space", 1, mass))
    )
    constant = middle * np.sqrt(
        np.maximum(argument("continuum", 0, middle), 0) / argument("phase_space", 1, middle)
    )
    poles = (mass**2 - 1j * mass * width) / middle**2 - 1
    numerator = constant * middle**2 * Polynomial.fromroots(poles)
    for number, residue in enumerate(residues):
        others = np.delete(poles, number)
        numerator += residue * (Polynomial.fromroots(others) if len(others) else 1)

    knobs = [_knobs(parameters, state, states) for state in states]
    for zero in numerator.trim().roots():
        factors = (poles - np.conj(zero)) / (poles - zero)
        turns = np.angle(factors)
        if not constant:
            turns -= next((turns[k] for k, (_, knob) in enumerate(knobs) if knob is None), 0)
        image = theta.copy()
        for state, (strength_knob, phase_knob), factor, turn in zip(
            states, knobs, factors, turns, strict=True
        ):
            if strength_knob is not None:
                power = (
                    _response(parameters, state.strength, theta, strength_knob, np.log) * theta[strength_knob]
                )
                image[strength_knob] *= abs(factor) ** (2 / power)
            if phase_knob is not None:
                image[phase_knob] += turn / _response(parameters, state.phase, theta, phase_knob, np.real)
        yield image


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
    moved = theta.copy()
    moved[index] += 1e-6 * (abs(theta[index]) or 1)
    before, after = (scale(expression.evaluate(parameters.values(at))) for at in (theta, moved))
    return np.float64(after - before) / np.float64(moved[index] - theta[index])
