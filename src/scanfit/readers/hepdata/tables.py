"""A HEPData table as columns."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.readers.breakdown import LabelledError, combine
from scanfit.readers.columns import Column, ComputedColumn, Numbers, TextColumn
from scanfit.readers.limits import check_size
from scanfit.readers.matrix import bin_middles
from scanfit.readers.sides import unequal_sides
from scanfit.readers.table import Table
from scanfit.readers.text.cells import parse_alone
from scanfit.readers.unit_names import own_unit

UNLABELLED = "error"


@dataclass
class Variable:
    """One variable of a table, in the file's own words."""

    name: str
    unit: str
    values: list[str]
    qualifiers: str = ""
    # The edges of its bins, under "low" and "high".
    edges: dict[str, list[str]] = field(default_factory=dict)
    # By label and row, the upward and the downward shift, or one shift for a symmetric error.
    errors: dict[str, dict[int, tuple[str, ...]]] = field(default_factory=dict)


def unused_label(label: str, taken: Sequence[str]) -> str:
    """The second error of one label is LABEL_2."""
    candidates = (f"{label}_{count}" for count in range(2, len(taken) + 2))
    return label if label not in taken else next(name for name in candidates if name not in taken)


def hepdata_table(name: str, variables: Sequence[Variable]) -> Table:
    """Turn HEPData variables into columns.

    Parameters
    ----------
    name : str
        What messages call the table.
    variables : sequence of Variable
        The variables, in the order of the file.

    Returns
    -------
    Table
        A column for each variable, and for each of its bin edges and errors, as in SIG.stat.
    """
    rows = count_rows(variables)
    check_size(rows, sum(1 + len(each.edges) + len(each.errors) for each in variables))
    columns: dict[str, Column] = {}
    units: dict[str, str] = {}
    meanings: dict[str, list[str]] = {}
    repeats, seen = Counter(each.name for each in variables), Counter[str]()
    notes = {}
    for variable in variables:
        seen[variable.name] += 1
        own = variable.name if repeats[variable.name] == 1 else f"{variable.name}_{seen[variable.name]}"
        notes[own] = f" ({variable.qualifiers})" if variable.qualifiers else ""
        for part, column in _columns_of(variable).items():
            full = f"{own}.{part}" if part else own
            if full in columns:
                raise InputError(f"two of its columns would both be named {full!r}")
            columns[full] = column
            if variable.unit:
                units[full] = own_unit(variable.unit) or variable.unit
            for short in _short_names(variable, part):
                meanings.setdefault(short, []).append(full)
    aliases = {short: names[0] for short, names in meanings.items() if len(names) == 1}
    unclear = {short: names for short, names in meanings.items() if len(names) > 1 and short not in columns}
    doubts = {short: _choices(names, notes) for short, names in unclear.items()}
    return Table(name, rows, columns, units=units, aliases=aliases, doubts=doubts)


def _short_names(variable: Variable, part: str) -> list[str]:
    """What a column may also be called, if no other column can be called so."""
    if part:
        return [part, f"{variable.name}.{part}"]
    return [variable.name, f"{variable.name} [{variable.unit}]"]


def _choices(names: Sequence[str], notes: dict[str, str]) -> str:
    return "write " + " or ".join(f"{name!r}{notes.get(name, '')}" for name in names)


def count_rows(variables: Sequence[Variable]) -> int:
    """The number of values, which all variables must share."""
    lengths = {len(variable.values) for variable in variables}
    if len(lengths) > 1:
        listed = ", ".join(f"{variable.name!r} has {len(variable.values)}" for variable in variables)
        raise InputError(f"its variables differ in their number of values: {listed}")
    if not any(lengths):
        raise InputError("it has no rows")
    return lengths.pop()


def _columns_of(variable: Variable) -> dict[str, Column]:
    """The variable itself under an empty name, then its bin edges and its errors."""
    cells = central_cells(variable)
    values = TextColumn(cells).numbers().values
    errors, faults = {}, {}
    for label, shifts in variable.errors.items():
        errors[label], faults[label] = _labelled_error(label, shifts, values)
    total = _total(variable, errors, faults) if errors else None
    columns: dict[str, Column] = {"": ComputedColumn(cells, bin_middles(cells), total)}
    columns |= {side: TextColumn(edges) for side, edges in variable.edges.items()}
    for label, error in errors.items():
        numbers = Numbers(error.size, faults[label], error.doubt, unequal_sides(*error.sides))
        texts = ["" if math.isnan(value) else repr(value) for value in numbers.values.tolist()]
        columns[unused_label(label, list(columns))] = ComputedColumn(texts, numbers, None)
    return columns


def central_cells(variable: Variable) -> list[str]:
    """A bin with no central value stands for its middle."""
    if len(variable.edges) < 2:
        return variable.values
    low, high = (TextColumn(variable.edges[side]).numbers().values for side in ("low", "high"))
    middles = (low / 2 + high / 2).tolist()
    return [
        cell or ("" if math.isnan(middle) else f"{middle:.15g}")
        for cell, middle in zip(variable.values, middles, strict=True)
    ]


def _labelled_error(
    label: str, shifts: dict[int, tuple[str, ...]], values: Array
) -> tuple[LabelledError, dict[int, str]]:
    """One error as numbers, and by row the reason why it has none."""
    plus, minus = np.full((2, len(values)), np.nan)
    faults = {}
    for row, value in enumerate(values.tolist()):
        try:
            if not _is_given(shifts.get(row, ())):
                raise InputError(f"the value has no error {label!r}")
            moves = [_shift(text, value) for text in shifts[row]]
        except InputError as fault:
            faults[row] = str(fault)
            continue
        plus[row], minus[row] = moves if len(moves) == 2 else (moves[0], -moves[0])
    return LabelledError(plus, minus), faults


def _is_given(shift: Sequence[str]) -> bool:
    return any(side.strip("-") for side in shift)


def _shift(text: str, value: float) -> float:
    if not text.strip("-"):
        return 0.0  # the other side of a one-sided error
    if not text.endswith("%"):
        return parse_alone(text).value
    size = parse_alone(text[:-1]).value / 100 * abs(value)
    if not math.isfinite(size):
        raise InputError(f"its error is {text} of a value that is not a number")
    return size


def _total(
    variable: Variable, errors: dict[str, LabelledError], faults: dict[str, dict[int, str]]
) -> Numbers:
    """In each row, the errors that it has, in quadrature."""
    combined = combine(errors)
    without_error = np.flatnonzero(np.isnan(combined.averaged)).tolist()
    row_faults = dict.fromkeys(without_error, "the value has no error, though others in the column do")
    for label, shifts in variable.errors.items():
        row_faults |= {row: fault for row, fault in faults[label].items() if _is_given(shifts.get(row, ()))}
    total = combined.averaged.copy()
    total[list(row_faults)] = np.nan
    return Numbers(total, dict(sorted(row_faults.items())), combined.doubt, combined.sides)
