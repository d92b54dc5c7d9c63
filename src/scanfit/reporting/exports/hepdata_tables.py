"""The paper's tables for HEPData: those of the points, of their yields and of the variations."""

import math
import re
from collections.abc import Iterator

from scanfit.reporting.exports.hepdata_format import DataTable, Node, value_node, values_with_errors, variable
from scanfit.reporting.tables.paper import Column, about_the_errors, paper_columns
from scanfit.reporting.tables.published import step_tables
from scanfit.reporting.tables.solutions import (
    about_the_solutions,
    quoted_errors,
    quoted_names,
    solution_remarks,
)
from scanfit.reporting.tables.summaries import solution_name
from scanfit.reporting.tables.table import Cell, Table
from scanfit.reporting.tables.variations import variation_tables
from scanfit.results.contents import estimates_of
from scanfit.results.fit import Result
from scanfit.results.labels import printable
from scanfit.results.names import file_stems
from scanfit.results.studies import Solutions
from scanfit.results.variations import Variations

ERROR_LABELS = {"statistical": "stat", "systematic": "sys", "external": "ext"}  # HEPData's usual words
_HEADS = {
    "energy": "SQRT(S)",
    "luminosity": "LUMINOSITY",
    "events": "YIELD",
    "significance": "SIGNIFICANCE",
    "efficiency": "EFFICIENCY",
    "factor": "FACTOR",
    "correction": "CORRECTION",
    "vacuum_factor": "VACUUM_FACTOR",
    "measured": "SIG",
    "born": "SIG_BORN",
    "bare": "SIG_BARE",
    "limit": "UPPER_LIMIT",
}
_LIKE_A_RANGE = re.compile(r"[-+]?\d[\d.eE+-]*\s*-\s*[-+]?\d[\d.eE+-]*")  # which the validator refuses


def paper_tables(result: Result, variations: Variations | None) -> Iterator[DataTable]:
    """The tables of each channel, and then those of the variations."""
    for name, stem in file_stems(result.channels).items():
        channel = result.channels[name]
        energy, *others = (
            _variable(it, bool(channel.observable)) for it in paper_columns(result, name, variations)
        )
        description = f"The points of {channel.label or name}. {about_the_errors(result, name, variations)}"
        yield DataTable(f"paper-{stem}", description, [energy], others)
        for kind, table in step_tables(result, name, variations).items():
            yield _as_it_is(f"{kind}-{stem}", table)
    for stem, table in variation_tables(variations).items() if variations else ():
        yield _as_it_is(stem, table)


def solutions_table(found: Solutions, result: Result) -> DataTable:
    """A row for each parameter. Each solution has a variable, and another for its remarks if it has any."""
    names, dependent = quoted_names(found), []
    for index, solution in enumerate(found.solutions):
        head, values = solution_name(found, index).upper(), []
        for name in names:
            errors = quoted_errors(found, solution, name)
            labelled = {ERROR_LABELS.get(kind, kind): error for kind, error in errors.items()}
            values.append(value_node(estimates_of(solution)[name].value, labelled))
        goodness = [{"name": "CHI2"} | value_node(solution.chi2), {"name": "NDF", "value": int(solution.ndf)}]
        dependent.append(variable(head, "", values) | {"qualifiers": goodness})
        if any(remarks := [solution_remarks(solution, name) for name in names]):
            dependent.append(variable(f"NOTE ON {head}", "", (value_node(it or "-") for it in remarks)))
    description = (
        f"The solutions of the fit, with energies in {result.units.energy} and cross sections in "
        f"{result.units.cross_section}. {about_the_solutions(found, result)}"
    )
    return DataTable("solutions", description, [variable("PARAMETER", "", map(value_node, names))], dependent)


def _variable(column: Column, is_observable: bool) -> Node:
    has_own_name = is_observable and column.role in ("measured", "born", "bare")
    errors = {ERROR_LABELS[kind]: error for kind, error in column.errors.items()}
    values = map(_number_node, column.values) if not errors else values_with_errors(column.values, errors)
    return variable(
        printable(column.head) if has_own_name else _HEADS[column.role], printable(column.unit), values
    )


def _number_node(number: float) -> Node:
    return value_node("infinite" if number == math.inf else number)


def _cell_node(cell: Cell) -> Node:
    if cell.number is not None:
        return _number_node(cell.number)
    text = printable(cell.text).strip() or "-"
    return value_node(f"'{text}'" if _LIKE_A_RANGE.fullmatch(text) else text)


def _as_it_is(stem: str, table: Table) -> DataTable:
    """A variable for each column."""
    shown = table.without_empty_columns()
    variables = []
    for head, *column in zip(shown.header, *shown.rows, strict=True):
        name, _, unit = printable(head.text).partition(" [")
        variables.append(variable(name, unit.removesuffix("]"), map(_cell_node, column)))
    about = f" of {table.about.label or table.about.text}" if table.about else ""
    description = " ".join(filter(None, [f"{table.title}{about}.", table.caveat, table.note]))
    return DataTable(stem, description, variables[:1], variables[1:])
