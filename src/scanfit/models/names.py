"""Gives the names in a component's expressions their meaning."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

from scanfit.errors import InputError, Warn, about, nearest
from scanfit.expressions import Expression
from scanfit.models.born.base import ENERGY
from scanfit.models.spec import ComponentSpec, Peak, State
from scanfit.models.vocabulary import Vocabulary, require_real

Keyed = TypeVar("Keyed", ComponentSpec, Peak, State)

# The keys of a built-in and of its states that may be complex.
_MAY_BE_COMPLEX = ("vacuum_s", "vacuum_t", "running_width")


@dataclass(frozen=True)
class Namespace:
    """The names that a model may use. `column_names` serves only for suggestions."""

    parameters: Collection[str]
    is_column: Callable[[str], bool]
    column_names: Sequence[str]
    vocabulary: Vocabulary

    def is_variable(self, name: str) -> bool:
        return name == ENERGY or name in self.parameters or self.is_column(name)

    def is_defined(self, name: str) -> bool:
        return name in self.vocabulary.definitions.named

    def variables(self, *expressions: Expression | None) -> set[str]:
        """The names that these written-out expressions read, W included."""
        given = [expression for expression in expressions if expression is not None]
        optional = {name for expression in given for name in expression.optional_names}
        return {name for expression in given for name in expression.names} | {
            *filter(self.is_variable, optional)
        }

    def resolve(
        self,
        key: str,
        expression: Expression,
        local: Mapping[str, Expression] | None = None,
        *,
        may_be_complex: bool = False,
    ) -> Expression:
        """`expression` with its definitions written out. Every name that is left is a variable."""
        with about(key):
            written = self.vocabulary.write_out(expression, self.is_variable, local)
            for name in sorted(written.names):
                if not self.is_variable(name):
                    raise self._unknown(name, expression)
            if not may_be_complex:
                require_real(written)
        return written

    def _unknown(self, name: str, expression: Expression) -> InputError:
        definitions = self.vocabulary.definitions
        users = [it.heading for it in definitions.behind(expression) if name in it.names]
        where = f", in the definition {users[0]}," if users and name not in expression.names else ""
        known = [ENERGY, *self.parameters, *definitions.named, *self.column_names]
        hint = definitions.hint(name) or nearest(name, known)
        return InputError(f"{name!r}{where} is not W, a parameter, a derived name or a column{hint}")


def written_out(spec: ComponentSpec, namespace: Namespace, warn: Warn) -> ComponentSpec:
    """`spec` with every definition written out, and also the arguments of a formula."""
    key = spec.key
    arguments = {
        name: namespace.resolve(
            f"{key}.arguments.{name}", given, may_be_complex=spec.builtin is None or name in _MAY_BE_COMPLEX
        )
        for name, given in spec.arguments.items()
    }
    local: dict[str, Expression] = {}
    formula = spec.formula
    if formula is not None:
        _check_local_names(spec, namespace, warn)
        local, arguments = arguments, {}
        formula = namespace.resolve(f"{key}.formula", formula, local)
    elif spec.parts:
        raise InputError(f"{key}.parts: only a formula has parts; the states of resonances each take a name")
    states, peaks, thresholds = spec.states, spec.peaks, spec.thresholds
    if states is not None:
        states = tuple(
            _resolved(f"{key}.arguments.states[{i}]", it, namespace) for i, it in enumerate(states)
        )
    if peaks is not None:
        peaks = tuple(_resolved(f"{key}.peaks[{i}]", it, namespace, local) for i, it in enumerate(peaks))
    if thresholds is not None:
        thresholds = tuple(
            namespace.resolve(f"{key}.thresholds[{i}]", it, local) for i, it in enumerate(thresholds)
        )
    parts = {name: namespace.resolve(f"{key}.parts.{name}", it, local) for name, it in spec.parts.items()}
    return replace(
        _resolved(key, replace(spec, formula=None), namespace),
        formula=formula,
        arguments=arguments,
        states=states,
        peaks=peaks,
        thresholds=thresholds,
        parts=parts,
    )


def formula_names(spec: ComponentSpec) -> set[str]:
    """The names in the text of a formula and of its parts: those that `arguments` can give a meaning."""
    texts = [text for text in (spec.formula, *spec.parts.values()) if text is not None]
    return {name for text in texts for name in text.names | text.optional_names} - {ENERGY}


def _resolved(
    key: str, record: Keyed, namespace: Namespace, local: Mapping[str, Expression] | None = None
) -> Keyed:
    """The record with each field that is an expression written out."""
    changes = {
        field.name: namespace.resolve(
            f"{key}.{field.name}", given, local, may_be_complex=field.name in _MAY_BE_COMPLEX
        )
        for field in fields(record)
        if isinstance(given := getattr(record, field.name), Expression)
    }
    return replace(record, **changes)  # type: ignore[arg-type]


def _check_local_names(spec: ComponentSpec, namespace: Namespace, warn: Warn) -> None:
    assert spec.formula is not None
    if ENERGY in spec.arguments:
        raise InputError(f"{spec.key}.arguments.W: W is the energy, and cannot be redefined")
    used = formula_names(spec)
    behind = namespace.vocabulary.definitions.behind(spec.formula, spec.arguments)
    for name in spec.arguments:
        key = f"{spec.key}.arguments.{name}"
        users = [definition.heading for definition in behind if name in definition.names]
        if users:
            reach = (
                f"an argument holds only in the formula's own text, and not in the definition {users[0]}; "
                f"to change {name!r} there, make it an argument of that definition"
            )
            if name not in used:
                raise InputError(f"{key}: {reach}")
            warn(f"{key}: {reach}.")
        elif name not in used:
            raise InputError(f"{key}: the formula has no such argument{nearest(name, sorted(used))}")
