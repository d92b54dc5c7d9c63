"""From a component's description to its Born term: arguments are bound and names looked up."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from scanfit.errors import InputError, about, nearest
from scanfit.expressions import Expression, constant
from scanfit.expressions.nodes import Name, Node, walk
from scanfit.models.born.base import ENERGY, Born
from scanfit.models.born.builtin_terms import Bhabha, Dimuon, Resonances
from scanfit.models.born.user_terms import Formula, Function
from scanfit.models.spec import ComponentSpec, Peak
from scanfit.units import Units

_BUILTINS: dict[str, type[Dimuon | Bhabha | Resonances]] = {
    "dimuon": Dimuon,
    "bhabha": Bhabha,
    "resonances": Resonances,
}


@dataclass(frozen=True)
class Namespace:
    """The names that a model may use. `column_names` serves only for suggestions."""

    parameters: Collection[str]
    is_column: Callable[[str], bool]
    column_names: Sequence[str]

    def variables(self, key: str, expression: Expression) -> set[str]:
        """The names that `expression` needs, W included. All must exist."""
        with about(key):
            expression.check_formula()
            for name in sorted(expression.names):
                if not self._has(name):
                    known = [ENERGY, *self.parameters, *self.column_names]
                    raise InputError(
                        f"{name!r} is not W, a parameter, a derived name or a column{nearest(name, known)}"
                    )
        return {*expression.names, *filter(self._has, expression.optional_names)}

    def _has(self, name: str) -> bool:
        return name == ENERGY or name in self.parameters or self.is_column(name)


@dataclass
class Binder:
    """Builds one component's Born term, and keeps the expressions in it by their keys."""

    spec: ComponentSpec
    namespace: Namespace
    units: Units
    expressions: dict[str, Expression] = field(default_factory=dict)

    def born(self) -> Born:
        spec = self.spec
        if spec.states is not None and spec.builtin != "resonances":
            raise InputError(f"{spec.key}.arguments.states: only the built-in 'resonances' has states")
        self._note(spec.arguments)
        if spec.builtin is not None:
            return self._builtin(spec.builtin)
        if spec.formula is not None:
            return self._formula(spec.formula)
        if spec.function is not None:
            return self._function(spec.function)
        raise InputError(f"{spec.key}: give one of formula, builtin and function")

    def _note(self, arguments: Mapping[str, Expression]) -> None:
        self.expressions |= {f"{self.spec.key}.arguments.{name}": part for name, part in arguments.items()}

    def _declared_peaks(self) -> dict[str, Peak]:
        return {f"{self.spec.key}.peaks[{i}]": peak for i, peak in enumerate(self.spec.peaks or ())}

    def _refuse_unknown(self, known: Collection[str], owner: str) -> None:
        for name in self.spec.arguments:
            if name not in known:
                raise InputError(
                    f"{self.spec.key}.arguments.{name}: {owner} has no such argument{nearest(name, known)}"
                )

    def _missing(self, name: str, owner: str) -> InputError:
        return InputError(
            f"{self.spec.key}.arguments: {owner} needs {name!r}, which is not given here and is not a "
            f"parameter or a derived name{nearest(name, self.namespace.parameters)}"
        )

    def _builtin(self, builtin: str) -> Born:
        spec, key = self.spec, f"{self.spec.key}.arguments"
        if builtin not in _BUILTINS:
            raise InputError(f"{spec.key}.builtin: there is no {builtin!r}{nearest(builtin, _BUILTINS)}")
        kind = _BUILTINS[builtin]
        self._refuse_unknown([*kind.ARGUMENTS, *["states"] * (kind is Resonances)], builtin)
        arguments = dict(spec.arguments)
        for name, default in kind.ARGUMENTS.items():
            if name in arguments:
                continue
            if default is None and name not in self.namespace.parameters:
                raise self._missing(name, builtin)
            arguments[name] = _variable(name) if default is None else constant(default)
        self._note(arguments)
        if issubclass(kind, Resonances):
            if spec.states is None:
                raise InputError(f"{key}: resonances needs states, a list of {{ mass, width, strength }}")
            for index, state in enumerate(spec.states):
                self._note({f"states[{index}].{f.name}": getattr(state, f.name) for f in fields(state)})
        self._check_expressions()
        if issubclass(kind, Resonances):
            born: Born = kind(key, arguments, spec.states or (), self.units)
        else:
            born = kind(key, arguments, self.units)
        born.peaks |= self._declared_peaks()
        return born

    def _check_expressions(self) -> None:
        for key, expression in self.expressions.items():
            self.namespace.variables(key, expression)

    def _formula(self, formula: Expression) -> Born:
        key, arguments = f"{self.spec.key}.formula", self.spec.arguments
        if ENERGY in arguments:
            raise InputError(f"{self.spec.key}.arguments.W: W is the energy, and cannot be redefined")
        with about(key):
            formula.check_formula()
        self._check_expressions()
        used = formula.names | formula.optional_names
        self._refuse_unknown(sorted(used - {ENERGY}), "the formula")
        self.expressions[key] = formula = _substituted(formula, arguments)
        peaks = {
            key: Peak(_substituted(peak.mass, arguments), _substituted(peak.width, arguments))
            for key, peak in self._declared_peaks().items()
        }
        return Formula(key, formula, peaks)

    def _function(self, function: Callable[..., Any]) -> Born:
        key = f"{self.spec.key}.function"
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            raise InputError(
                f"{key}: {function!r:.60} is not a function whose arguments can be read"
            ) from None
        if not parameters or parameters[0].kind > inspect.Parameter.VAR_POSITIONAL:
            raise InputError(f"{key}: the function must take the energies as its first argument")
        named = [p for p in parameters[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        if parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
            self._refuse_unknown([p.name for p in named], "the function")
        arguments: dict[str, Expression] = {}
        positional = 0
        for index, parameter in enumerate(named):
            name, required = parameter.name, parameter.default is parameter.empty
            if name in self.spec.arguments:
                arguments[name] = self.spec.arguments[name]
            elif name in self.namespace.parameters or (required and self.namespace.is_column(name)):
                arguments[name] = _variable(name)
            elif required:
                raise self._missing(name, "the function")
            positional += parameter.kind is parameter.POSITIONAL_ONLY and len(arguments) == index + 1
        arguments |= self.spec.arguments
        self._note(arguments)
        self._check_expressions()
        return Function(key, function, arguments, positional, self._declared_peaks())


def _variable(name: str) -> Expression:
    return Expression(name, Name(name))


def _substituted(expression: Expression, arguments: Mapping[str, Expression]) -> Expression:
    """`expression` with the arguments written out in place of their names."""
    replaced: dict[Node, Node] = {}
    for node in walk(expression.tree):
        if isinstance(node, Name) and node.name in arguments:
            replaced[node] = arguments[node.name].tree
        else:
            replaced[node] = node.with_operands([replaced[operand] for operand in node.operands])
    return Expression(expression.text, replaced[expression.tree])
