"""What a model's expressions can use beyond plain arithmetic: physics functions, constants, definitions."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit import physics
from scanfit.errors import InputError, ModelError
from scanfit.expressions import Expression
from scanfit.expressions.definitions import Definition, Definitions, refuse_text, replaced
from scanfit.expressions.functions import wrong_count
from scanfit.expressions.nodes import Applied, Name, Node, Number, Supplied, Text
from scanfit.models.tabulated import Tabulated
from scanfit.physics.constants import ALPHA, hbar_c_squared
from scanfit.physics.vacuum import sharp_features
from scanfit.units import Units

CONSTANT_NAMES = ("alpha", "hbarc2")


@dataclass(frozen=True)
class _Kind:
    """`gives_complex` is None if the result is complex exactly when an argument is."""

    compute: Callable[..., Any]
    arguments: tuple[str, ...]
    gives_complex: bool | None = False
    complex_arguments: tuple[int, ...] = ()
    unit_keywords: tuple[str, ...] = ()


def _abs2(z: Any) -> Any:
    return z.real * z.real + z.imag * z.imag


def _real(z: Any) -> Any:
    return np.array(z.real)  # a copy, since the result may be remembered


def _imag(z: Any) -> Any:
    return np.array(z.imag)


_OF_COMPLEX_NUMBERS = {
    "abs2": _Kind(_abs2, ("z",), False, (0,)),
    "real": _Kind(_real, ("z",), False, (0,)),
    "imag": _Kind(_imag, ("z",), False, (0,)),
    "arg": _Kind(np.angle, ("z",), False, (0,)),
    "conj": _Kind(np.conj, ("z",), None, (0,)),
}
_OF_PHYSICS = {
    "momentum": _Kind(physics.momentum, ("W", "m1", "m2")),
    "two_body": _Kind(physics.two_body, ("W", "m1", "m2")),
    "three_body": _Kind(physics.three_body, ("W", "m1", "m2", "m3")),
    "barrier": _Kind(physics.barrier, ("q", "L", "radius")),
    "coulomb": _Kind(physics.coulomb, ("beta",)),
    "propagator": _Kind(physics.propagator, ("W", "mass", "width"), True, (2,)),
    "gounaris_sakurai": _Kind(physics.gounaris_sakurai, ("W", "mass", "width"), True, (), ("unit",)),
    "rho_pi": _Kind(physics.rho_pi, ("W",), unit_keywords=("unit",)),
    "fermion_pair": _Kind(physics.fermion_pair, ("W", "mass"), unit_keywords=("unit", "cross_section_unit")),
    "dilog": _Kind(physics.dilog, ("x",), None, (0,)),
    "vacuum": _Kind(physics.vacuum, ("W",), True, (), ("unit",)),
    "vacuum_spacelike": _Kind(physics.vacuum_spacelike, ("Q",), unit_keywords=("unit",)),
}
_KINDS = _OF_COMPLEX_NUMBERS | _OF_PHYSICS
_OF_PARTICLES = {"mass_of": physics.mass_of, "width_of": physics.width_of}


class BuiltIn(Supplied):
    """One of the functions above, in the analysis' units. `without` are the states that `vacuum` omits."""

    def __init__(self, name: str, units: Units, without: Sequence[str] = ()) -> None:
        kind = _KINDS[name]
        self.name, self.units, self.without = name, units, tuple(without)
        self.gives_complex, self.complex_arguments = kind.gives_complex, kind.complex_arguments
        self.is_costly = name in _OF_PHYSICS
        self._compute = kind.compute
        keywords = {"unit": units.energy, "cross_section_unit": units.cross_section}
        self._keywords = {keyword: keywords[keyword] for keyword in kind.unit_keywords}

    def __repr__(self) -> str:
        return repr((self.name, self.without, self._keywords))

    def __call__(self, *values: Any) -> Any:
        try:
            result = self._compute(*values, *self.without, **self._keywords)
        except InputError as error:
            raise ModelError(str(error)) from None
        return result if type(result) is np.ndarray and result.ndim else np.asarray(result)[()]

    def check(self, operands: Sequence[Node]) -> None:
        if self.name == "barrier" and not operands[1].is_complex:
            wave = Expression("L", operands[1])
            if not wave.names:
                physics.barrier(1.0, wave.evaluate({}), 1.0)


class _Library:
    names: Collection[str] = (*_KINDS, *_OF_PARTICLES)

    def __init__(self, units: Units) -> None:
        self._units = units
        self.particles: dict[str, float] = {}

    def call(self, name: str, operands: Sequence[Node]) -> Node:
        if name in _OF_PARTICLES:
            return self._particle(name, operands)
        without: list[str] = []
        if name == "vacuum":
            operands, without = operands[:1], self._states(operands[1:])
        arguments = _KINDS[name].arguments
        if len(operands) != len(arguments):
            raise InputError(wrong_count(f"{name}({', '.join(arguments)})", [len(arguments)], len(operands)))
        refuse_text(name, operands)
        return Applied(BuiltIn(name, self._units, without), operands=tuple(operands))

    def _particle(self, function: str, operands: Sequence[Node]) -> Node:
        if len(operands) != 1 or not isinstance(operands[0], Text):
            raise InputError(f'{function} takes the name of one particle in quotes, as in {function}("K+")')
        value = _OF_PARTICLES[function](operands[0].value, unit=self._units.energy)
        self.particles[f'{function}("{operands[0].value}")'] = value
        return Number(float(value))

    def _states(self, operands: Sequence[Node]) -> list[str]:
        names = [operand.value for operand in operands if isinstance(operand, Text)]
        if len(names) != len(operands):
            raise InputError('after the energy, vacuum takes names in quotes, as in vacuum(W, "J/psi")')
        sharp_features(names, self._units.energy)  # refuses an unknown state
        return sorted(set(names))


class Vocabulary:
    """The functions, constants and definitions of one analysis, and the names of its parameters."""

    def __init__(
        self, units: Units, definitions: Sequence[Definition] = (), parameters: Collection[str] = ()
    ) -> None:
        self._library, self.parameters = _Library(units), frozenset(parameters)
        self._constants = dict(zip(CONSTANT_NAMES, (ALPHA, hbar_c_squared(units)), strict=True))
        self.definitions = Definitions(self._library, definitions)

    @property
    def particles(self) -> dict[str, float]:
        """Every mass and width that has been looked up, as 'mass_of("K+")' -> value."""
        return dict(sorted(self._library.particles.items()))

    @property
    def tables(self) -> list[Tabulated]:
        """The definitions that are tables."""
        trees = (definition.body.tree for definition in self.definitions.named.values())
        functions = (tree.function for tree in trees if isinstance(tree, Applied))
        return [function for function in functions if isinstance(function, Tabulated)]

    def write_out(
        self,
        expression: Expression,
        is_variable: Callable[[str], bool],
        local: Mapping[str, Expression] | None = None,
    ) -> Expression:
        """`expression`, ready to evaluate: only variables are left as names.

        `local` gives names a meaning in this expression's own text. A constant yields to a variable.
        """
        trees = {name: meaning.tree for name, meaning in (local or {}).items()}
        written = self.definitions.write_out(expression, trees)
        constants: dict[Node, Node] = {
            Name(name): Number(value)
            for name, value in self._constants.items()
            if name in written.names and not is_variable(name)
        }
        if not constants:
            return written
        return Expression(written.text, replaced(written.tree, constants)[written.tree])


def require_real(expression: Expression) -> None:
    if expression.is_complex:
        raise InputError(
            "this must be a real number, but it is complex; a cross section is abs2(amplitude), "
            "and abs, real, imag and arg give real numbers too"
        )
