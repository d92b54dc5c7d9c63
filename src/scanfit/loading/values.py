"""A value (a number, a list, an expression or a ROOT object) as one value for each row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.expressions import Expression
from scanfit.loading.table_rows import TableRows, has_placeholder, require_finite
from scanfit.readers.inputs import Inputs, Reading, is_object_reference


@dataclass(frozen=True)
class Declared:
    """A column whose table gives its unit, and the typical size of an expression over that of the column."""

    name: str
    unit: str
    ratio: float


@dataclass(frozen=True, eq=False)
class Values:
    values: Array
    single: bool  # one measurement that serves all rows
    errors: Array | None = None  # those that came with the values
    counts: bool = False  # from a histogram of unweighted counts
    x: Array | None = None  # of a graph, or the centres of a histogram's bins
    half_widths: Array | None = None  # of those bins
    declared: tuple[Declared, ...] = ()
    shared: str | None = None  # an object that several rows, but not all, are read from


def read_values(given: Any, points: TableRows, inputs: Inputs, bin: int | str | None = None) -> Values:
    is_object = isinstance(given, str) and given not in points.names and is_object_reference(given)
    if bin is not None and not is_object:
        raise InputError("bin picks from a histogram, so the value must be 'file.root:histogram'")
    if isinstance(given, float):
        found = Values(np.full(points.rows, given), single=True)
    elif not isinstance(given, str):
        found = Values(_one_a_row(given, points, "the list"), single=False)
    elif not is_object:
        found = _from_expression(points.parse(given), points)
    elif has_placeholder(given):
        found = _from_objects(given, points, inputs, bin)
    else:
        found = _from_object(given, inputs.values(given, bin), points)
    require_finite(found.values, points.needed)
    return found


def _one_a_row(values: Array, points: TableRows, what: str, hint: str = "") -> Array:
    if len(values) != points.rows:
        rows = (
            f"{points.tables[-1].name} has {points.rows} rows"
            if points.tables
            else f"the scan has {points.rows} points"
        )
        raise InputError(f"{what} has {len(values)} entries, but {rows} (counted before select){hint}")
    return values.copy()


def _from_object(reference: str, reading: Reading, points: TableRows) -> Values:
    if reading.single:
        errors = None if reading.errors is None else np.repeat(reading.errors, points.rows)
        return Values(np.repeat(reading.values, points.rows), True, errors, reading.counts)
    is_graph = reading.x is not None and reading.half_widths is None
    hint = "" if is_graph else "; to take one bin of a histogram for all points, give bin"
    values = _one_a_row(reading.values, points, reference, hint)
    return Values(values, False, reading.errors, reading.counts, reading.x, reading.half_widths)


def _from_objects(pattern: str, points: TableRows, inputs: Inputs, bin: int | str | None) -> Values:
    rows = np.flatnonzero(points.needed)
    references = [points.fill(pattern, int(row)) for row in rows]
    readings = [inputs.values(reference, bin) for reference in references]
    values, errors = np.full((2, points.rows), np.nan)
    counts = all(reading.counts for reading in readings)
    with_errors = [reading.errors is not None for reading in readings]
    for row, reference, reading in zip(rows, references, readings, strict=True):
        if len(reading.values) != 1:
            raise InputError(
                f"{reference} has {len(reading.values)} entries, but is one point's; pick one with bin"
            )
        values[row] = reading.values[0]
        if reading.errors is not None:
            errors[row] = reading.errors[0]
        elif reading.counts:
            errors[row] = reading.values[0] ** 0.5
        elif any(with_errors):
            raise InputError(
                f"{reference} has no error, though {references[with_errors.index(True)]} has one"
            )
    shared = next((reference for reference in references if references.count(reference) > 1), None)
    return Values(values, False, errors if any(with_errors) else None, counts, shared=shared)


def _from_expression(expression: Expression, points: TableRows) -> Values:
    variables = points.variables(expression, points.needed)
    values = points.evaluate(expression, variables)
    declared, x = [], None
    for name in sorted(variables.keys() - expression.text_names):
        table = points.table_of(name)
        sizes = [float(np.abs(it[points.needed]).sum()) for it in (values, variables[name])]
        if (unit := table.unit(name)) and all(size > 0 for size in sizes):
            declared.append(Declared(name, unit, sizes[0] / sizes[1]))
        if name == "y" and tuple(table.names) == ("x", "ex", "y", "ey"):
            x = table.numbers("x", points.needed)
    errors = _carried_errors(expression, variables, points)
    return Values(values, not variables, errors, x=x, declared=tuple(declared))


def _carried_errors(expression: Expression, variables: dict[str, Any], points: TableRows) -> Array | None:
    """The errors of cells such as "12.3 ± 0.4", propagated through the expression."""
    effects = []
    for name in variables.keys() - expression.text_names:
        errors = points.table_of(name).errors(name, points.needed)
        if errors is None:
            continue
        derivative = expression.derivative(name)
        if derivative is None:
            raise InputError(
                f"the errors in the column {name!r} cannot be carried through {expression.text!r}"
            )
        effects.append(points.evaluate(derivative, variables) * errors)
    return np.linalg.norm(effects, axis=0) if effects else None
