"""A value (a number, a list, an expression or an object in a file) as one value for each row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.expressions import Expression
from scanfit.loading.tables.rows import TableRows, has_placeholder, require_finite
from scanfit.readers.inputs import Inputs, Reading, is_object_reference
from scanfit.readers.references import shown
from scanfit.readers.sides import Sides, unequal_sides


@dataclass(frozen=True)
class Declared:
    """A column whose table gives its unit, and the typical size of an expression over that of the column."""

    name: str
    unit: str
    ratio: float
    is_object: bool = False  # a whole ROOT object, with the unit in the title of its axis

    @property
    def said(self) -> str:
        if self.is_object:
            return f"{self.name} is in {self.unit} by the title of its axis"
        return f"the column {self.name!r} is in {self.unit} by its table"


@dataclass(frozen=True, eq=False)
class Values:
    """What was read for one value. Each array has the shape (rows,)."""

    values: Array
    single: bool  # one measurement that serves all rows
    errors: Array | None = None  # those that came with the values
    counts: bool = False  # from a histogram of unweighted counts
    x: Array | None = None  # of a graph, or the centres of a histogram's bins
    half_widths: Array | None = None  # of those bins
    declared: tuple[Declared, ...] = ()
    shared: str | None = None  # an object that several rows, but not all, are read from
    sides: Sides | None = None  # of `errors`, if they differ
    error_warning: str | None = None  # for whoever uses `errors`
    # For values that come from a column of two-sided errors: the values with its mean side, and with each.
    as_errors: tuple[Array, Sides] | None = None

    @property
    def is_two_sided(self) -> bool:
        """Whether the values are themselves errors, whose two sides differ."""
        return self.as_errors is not None


def read_values(given: Any, points: TableRows, inputs: Inputs, bin: int | str | None = None) -> Values:
    """Read what the user gave as a value, an error or the size of a systematic.

    Parameters
    ----------
    given : float, ndarray or str
        A number, a list, an expression of columns, or "file:object".
    points : TableRows
        The rows and their columns.
    inputs : Inputs
        Reads the files.
    bin : int or str, optional
        One bin of a histogram, by ROOT's number or by its label.

    Returns
    -------
    Values
        One value for each row. It is finite in every needed row.
    """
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
        reading = reading.at(np.zeros(points.rows, dtype=int))
    elif reading.published is not None and reading.published.sum() == points.rows:
        reading = replace(reading.at(np.flatnonzero(reading.published)), published=None)
    is_graph = reading.x is not None and reading.half_widths is None
    hint = "" if is_graph else "; to take one bin of a histogram for all points, give bin"
    values = _one_a_row(reading.values, points, reference, hint)
    if reading.published is not None:
        for row in np.flatnonzero(points.needed & ~reading.published)[:1]:
            raise InputError(
                f"{shown(reference)}: bin {row + 1} is only a gap between the published points; "
                "leave it out with select"
            )
    return Values(
        values,
        reading.single,
        reading.errors,
        reading.counts,
        reading.x,
        reading.half_widths,
        declared=(Declared(shown(reference), reading.unit, 1.0, is_object=True),) if reading.unit else (),
        sides=reading.sides,
        error_warning=_error_warning(reference, reading),
    )


def _error_warning(reference: str, reading: Reading) -> str | None:
    return reading.error_warning and f"{shown(reference)}: {reading.error_warning}"


def _from_objects(pattern: str, points: TableRows, inputs: Inputs, bin: int | str | None) -> Values:
    rows = np.flatnonzero(points.needed)
    references = [points.fill(pattern, int(row)) for row in rows]
    readings = [inputs.values(reference, bin) for reference in references]
    values, errors, down, up = np.full((4, points.rows), np.nan)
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
        down[row], up[row] = (side[0] for side in reading.sides) if reading.sides else (errors[row],) * 2
    shared = next((reference for reference in references if references.count(reference) > 1), None)
    found = Values(values, False, errors if any(with_errors) else None, counts, shared=shared)
    warning = next(filter(None, map(_error_warning, references, readings)), None)
    return replace(found, sides=unequal_sides(down, up), error_warning=warning)


def _from_expression(expression: Expression, points: TableRows) -> Values:
    variables = points.variables(expression, points.needed)
    values = points.evaluate(expression, variables)
    columns = sorted(variables.keys() - expression.text_names)
    errors, sides = _carried_errors(expression, variables, points)
    return Values(
        values,
        single=not variables,
        errors=errors,
        x=_x_of_graph(points) if "y" in columns else None,
        declared=_declared_units(values, {name: variables[name] for name in columns}, points),
        sides=sides,
        as_errors=_as_errors(expression, variables, points),
    )


def _x_of_graph(points: TableRows) -> Array | None:
    """The x that goes with the column y, if that column is a graph's."""
    table = points.table_of("y")
    if tuple(table.names[:4]) != ("x", "ex", "y", "ey") or table.columns["x"].kind == "text":
        return None
    return table.numbers("x", points.needed)


def _declared_units(values: Array, columns: dict[str, Array], points: TableRows) -> tuple[Declared, ...]:
    declared = []
    for name, column in columns.items():
        filled = points.needed & np.isfinite(column)
        result_size, column_size = (float(np.abs(it[filled]).sum()) for it in (values, column))
        if (unit := points.table_of(name).unit(name)) and result_size > 0 and column_size > 0:
            declared.append(Declared(name, unit, result_size / column_size))
    return tuple(declared)


def _carried_errors(
    expression: Expression, variables: dict[str, Any], points: TableRows
) -> tuple[Array | None, Sides | None]:
    """The errors of cells such as "12.3 ± 0.4", and their two sides, propagated through the expression."""
    effects = []  # (columns, 3, rows): the mean, the downward and the upward effect of each column
    for name in sorted(variables.keys() - expression.text_names):
        table = points.table_of(name)
        if table.errors(name, np.zeros(points.rows, dtype=bool)) is None:
            continue
        derivative = expression.derivative(name)
        if derivative is None:
            raise InputError(
                f"the errors in the column {name!r} cannot be carried through {expression.text!r}"
            )
        slope = points.evaluate(derivative, variables)
        matters = (slope != 0) & ~table.empty(name)
        errors = np.asarray(table.errors(name, points.needed & matters))
        down, up = table.error_sides(name) or (errors, errors)
        # Where the result falls as the cell rises, the cell's upward error moves the result down.
        sizes = [errors, np.where(slope < 0, up, down), np.where(slope < 0, down, up)]
        effects.append(np.where(matters, slope * np.array(sizes), 0.0))
    if not effects:
        return None, None
    errors, down, up = np.linalg.norm(effects, axis=0)
    return errors, unequal_sides(down, up)


def _as_errors(
    expression: Expression, variables: dict[str, Any], points: TableRows
) -> tuple[Array, Sides] | None:
    """An expression of two-sided error columns with their mean side, and with each of their sides."""
    numeric = variables.keys() - expression.text_names
    two_sided = {name: sides for name in numeric if (sides := points.table_of(name).sides(name))}
    if not two_sided:
        return None
    down, up = (
        points.evaluate(expression, variables | {name: sides[index] for name, sides in two_sided.items()})
        for index in (0, 1)
    )
    means = {name: (sides[0] + sides[1]) / 2 for name, sides in two_sided.items()}
    return points.evaluate(expression, variables | means), (down, up)
