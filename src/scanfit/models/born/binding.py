"""From a component's description to its Born term: its arguments are bound."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from scanfit.errors import InputError, Warn, nearest
from scanfit.expressions import Expression, constant
from scanfit.expressions.nodes import Name
from scanfit.models.born.base import Born
from scanfit.models.born.lepton_pairs import Bhabha, Dimuon
from scanfit.models.born.resonances import Resonances
from scanfit.models.born.user_terms import Formula, Function
from scanfit.models.names import Namespace, formula_names
from scanfit.models.spec import ComponentSpec, Peak
from scanfit.units import Units

_BUILTINS: dict[str, type[Dimuon | Bhabha | Resonances]] = {
    "dimuon": Dimuon,
    "bhabha": Bhabha,
    "resonances": Resonances,
}


def takes_argument(spec: ComponentSpec, name: str) -> bool:
    """Whether the component's Born term has an argument called so."""
    if spec.builtin is not None:
        return name in _BUILTINS[spec.builtin].ARGUMENTS
    if spec.function is None:
        return name in formula_names(spec)
    _, *others = _signature(f"{spec.key}.function", spec.function)
    return any(it.name == name or it.kind is it.VAR_KEYWORD for it in others)


@dataclass
class Binder:
    """Builds the Born term of a written-out component, and keeps a list of the expressions in it."""

    spec: ComponentSpec
    namespace: Namespace
    units: Units
    warn: Warn
    expressions: list[Expression] = field(default_factory=list)

    def born(self) -> Born:
        spec = self.spec
        if spec.states is not None and spec.builtin != "resonances":
            raise InputError(f"{spec.key}.arguments.states: only the built-in 'resonances' has states")
        if spec.builtin is not None:
            return self._builtin(spec.builtin)
        if spec.formula is not None:
            self.expressions.append(spec.formula)
            return Formula(f"{spec.key}.formula", spec.formula, self._declared_peaks())
        if spec.function is not None:
            return self._function(spec.function)
        raise InputError(f"{spec.key}: give one of formula, builtin and function")

    def _namesake(self, name: str, *, may_be_complex: bool) -> Expression:
        """The parameter, definition or column that stands in for an argument that is left out."""
        key = f"{self.spec.key}.arguments.{name}"
        return self.namespace.resolve(key, Expression(name, Name(name)), may_be_complex=may_be_complex)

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
        arguments = self._with_defaults(builtin, kind.ARGUMENTS)
        self.expressions += arguments.values()
        born: Born
        if issubclass(kind, Resonances):
            if spec.states is None:
                raise InputError(f"{key}: resonances needs states, a list of {{ mass, width, strength }}")
            of_states = (getattr(state, it.name) for state in spec.states for it in fields(state))
            self.expressions += [part for part in of_states if isinstance(part, Expression)]
            born = kind(key, arguments, spec.states, self.units, self.warn)
        else:
            born = kind(key, arguments, self.units)
        born.peaks |= self._declared_peaks()
        return born

    def _with_defaults(self, builtin: str, defaults: Mapping[str, float | None]) -> dict[str, Expression]:
        arguments = dict(self.spec.arguments)
        for name, default in defaults.items():
            if name in arguments:
                continue
            if default is not None:
                arguments[name] = constant(default)
            elif name in self.namespace.parameters or self.namespace.is_defined(name):
                arguments[name] = self._namesake(name, may_be_complex=False)
            else:
                raise self._missing(name, builtin)
        return arguments

    def _function(self, function: Callable[..., Any]) -> Born:
        key, namespace = f"{self.spec.key}.function", self.namespace
        parameters = _signature(key, function)
        named = [p for p in parameters[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        if parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
            self._refuse_unknown([p.name for p in named], "the function")
        arguments: dict[str, Expression] = {}
        positional = 0
        for index, parameter in enumerate(named):
            name, required = parameter.name, parameter.default is parameter.empty
            is_named = name in namespace.parameters or namespace.is_defined(name)
            if name in self.spec.arguments:
                arguments[name] = self.spec.arguments[name]
            elif is_named or (required and namespace.is_column(name)):
                arguments[name] = self._namesake(name, may_be_complex=True)
            elif required:
                raise self._missing(name, "the function")
            positional += parameter.kind is parameter.POSITIONAL_ONLY and len(arguments) == index + 1
        arguments |= self.spec.arguments
        self.expressions += arguments.values()
        return Function(key, function, arguments, positional, self._declared_peaks())


def _signature(key: str, function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"{key}: {function!r:.60} is not a function whose arguments can be read") from None
    if not parameters or parameters[0].kind > inspect.Parameter.VAR_POSITIONAL:
        raise InputError(f"{key}: the function must take the energies as its first argument")
    return parameters
