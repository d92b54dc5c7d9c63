"""The [definitions] table."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.config.definitions import DefinitionSection
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.expressions import Expression, constant, parse_open
from scanfit.expressions.definitions import Definition
from scanfit.expressions.nodes import Applied, Name
from scanfit.loading.models.tabulated import read_tabulated
from scanfit.loading.tables.rows import TableRows, require_finite
from scanfit.models import Vocabulary
from scanfit.models.born.base import ENERGY
from scanfit.models.vocabulary import CONSTANT_NAMES, require_real
from scanfit.readers.inputs import Inputs
from scanfit.units import Units

_HEADING = re.compile(r"\s*([^\s(),]+)\s*(?:\(([^()]*)\))?\s*")
_KEYWORDS = ("and", "or", "not")


def open_formula(given: float | str) -> Expression:
    """An expression that may use definitions. `Vocabulary.write_out` makes it ready to evaluate."""
    return parse_open(given) if isinstance(given, str) else constant(given)


def read_definitions(
    sections: Mapping[str, DefinitionSection],
    parameters: Collection[str],
    inputs: Inputs,
    units: Units,
    warn: Warn,
) -> Vocabulary:
    """`parameters` has the names of the parameters and the derived quantities."""
    tables: list[Definition] = []
    formulas: list[Definition] = []
    taken: set[tuple[str, bool]] = set()
    for heading, section in sections.items():
        key = f"definitions.{heading}"
        with about(key):
            name, arguments = _name_and_arguments(heading)
            if arguments is None and name in parameters:
                raise InputError("a parameter or a derived quantity has this name too")
            if section.formula is not None:
                found = [_formula(name, arguments, section)]
            elif arguments is not None:
                raise InputError(f"a table is named without arguments; {name}(energy) then works too")
        if section.formula is None:
            at_energy = Applied(
                read_tabulated(key, name, section, inputs, units, warn), operands=(Name(ENERGY),)
            )
            found = [Definition(name, it, Expression(name, at_energy)) for it in (None, (ENERGY,))]
        for definition in found:
            if (name, definition.arguments is None) in taken:
                raise InputError(f"{key}: another definition is already called {name!r}")
            taken.add((name, definition.arguments is None))
        (tables if section.formula is None else formulas).extend(found)
    # A table uses no other definition, so it may stand anywhere in the file.
    return Vocabulary(units, [*tables, *formulas], parameters)


def check_names(vocabulary: Vocabulary, channels: Sequence[TableRows]) -> None:
    """Refuse a definition that uses a name which no channel has."""
    known = [*sorted(vocabulary.parameters), *(name for points in channels for name in points.names)]
    definitions = vocabulary.definitions
    for definition in definitions.listed:
        others = (definition.names & definition.body.names) - {ENERGY, *CONSTANT_NAMES, *definitions.named}
        with about(f"definitions.{definition.heading}"):
            for name in sorted(others):
                if name not in vocabulary.parameters and not any(points.has(name) for points in channels):
                    close = nearest(name, [*(definition.arguments or ()), *definitions.named, *known])
                    raise InputError(
                        f"{name!r} is not W, a parameter, a derived name, a definition or a column"
                        f"{definitions.hint(name) or close}"
                    )


def evaluate_at_points(
    text: str, vocabulary: Vocabulary, points: TableRows, energy: Array, needed: Mask | None = None
) -> Array:
    """The real value at each row of an expression of W, columns and definitions that need no parameter.

    Parameters
    ----------
    text : str
        An expression such as ``abs2(vacuum(W))``. As in a model, W is the energy even if a column has
        that name.
    vocabulary : Vocabulary
        That of the analysis.
    points : TableRows
        The channel's rows.
    energy : numpy.ndarray
        The energy of each row in the analysis' unit, (rows,).
    needed : numpy.ndarray, optional
        The rows that must have a finite value, (rows,). By default `points.needed`.

    Returns
    -------
    numpy.ndarray
        The values, (rows,).
    """
    needed = points.needed if needed is None else needed
    expression = vocabulary.write_out(
        points.parse(text) if text in points.names else parse_open(text), points.has
    )
    require_real(expression)
    variables = {ENERGY: np.where(needed, energy, np.nan)}
    for name in sorted((expression.names | {*filter(points.has, expression.optional_names)}) - {ENERGY}):
        if name in vocabulary.parameters:
            raise InputError(f"{name!r} is a parameter, but this value is an input and cannot depend on one")
        is_text = name in expression.text_names
        variables[name] = np.array(points.texts(name, needed)) if is_text else points.column(name, needed)
    values = points.evaluate(expression, variables)
    require_finite(values, needed)
    return values


def _name_and_arguments(heading: str) -> tuple[str, tuple[str, ...] | None]:
    match = _HEADING.fullmatch(heading)
    if match is None:
        raise InputError('a definition is written name = "..." or, with arguments, "name(a, b)" = "..."')
    name, listed = match.groups()
    arguments = tuple(part.strip() for part in listed.split(",")) if listed and listed.strip() else ()
    for word in name, *arguments:
        if not word.isidentifier() or word in _KEYWORDS:
            raise InputError(
                f"{word!r} cannot be a name: a name is letters, digits and _, starts with no digit and is "
                "not and, or or not"
            )
        if arguments.count(word) > 1:
            raise InputError(f"the argument {word!r} is listed twice")
    if name == ENERGY:
        raise InputError("W is the energy, and cannot be redefined")
    return name, None if listed is None else arguments


def _formula(name: str, arguments: tuple[str, ...] | None, section: DefinitionSection) -> Definition:
    assert section.formula is not None
    for other in sorted(section.model_fields_set - {"formula"}):
        raise InputError(f"{other} belongs to a table, so it does not go with a formula")
    return Definition(name, arguments, open_formula(section.formula))
