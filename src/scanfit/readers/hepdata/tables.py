"""A HEPData table as columns, or as a matrix."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.readers.columns import ASYMMETRIC, Column, Numbers, TextColumn
from scanfit.readers.limits import MAX_COLUMNS, check_size
from scanfit.readers.table import Table
from scanfit.readers.text.cells import is_missing, parse_alone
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


class _Measured(TextColumn):
    """Cells whose numbers or errors come from elsewhere in the file."""

    def __init__(self, cells: Sequence[str], numbers: Numbers | None, errors: Numbers | None) -> None:
        super().__init__(cells)
        self._numbers, self._errors = numbers, errors

    def numbers(self) -> Numbers:
        return self._numbers or super().numbers()

    def errors(self) -> Numbers | None:
        return self._errors or super().errors()


def hepdata_table(name: str, variables: Sequence[Variable]) -> Table:
    rows = _rows(variables)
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
            shorter = (
                [part, f"{variable.name}.{part}"]
                if part
                else [variable.name, f"{variable.name} [{variable.unit}]"]
            )
            for short in shorter:
                meanings.setdefault(short, []).append(full)
    aliases = {short: names[0] for short, names in meanings.items() if len(names) == 1}
    doubts = {
        short: "write " + " or ".join(f"{full!r}{notes.get(full, '')}" for full in names)
        for short, names in meanings.items()
        if len(names) > 1 and short not in columns
    }
    return Table(name, rows, columns, units=units, aliases=aliases, doubts=doubts)


def _rows(variables: Sequence[Variable]) -> int:
    lengths = {len(variable.values) for variable in variables}
    if len(lengths) > 1:
        listed = ", ".join(f"{variable.name!r} has {len(variable.values)}" for variable in variables)
        raise InputError(f"its variables differ in their number of values: {listed}")
    if not any(lengths):
        raise InputError("it has no rows")
    return lengths.pop()


def _columns_of(variable: Variable) -> dict[str, Column]:
    """The variable itself under an empty name, then its bin edges and its errors."""
    cells = _central_cells(variable)
    values = TextColumn(cells).numbers().values
    errors = {label: _error_numbers(label, shifts, values) for label, shifts in variable.errors.items()}
    columns: dict[str, Column] = {"": _Measured(cells, None, _total(variable, errors) if errors else None)}
    columns |= {side: TextColumn(edges) for side, edges in variable.edges.items()}
    for label, numbers in errors.items():
        texts = ["" if math.isnan(value) else repr(value) for value in numbers.values.tolist()]
        columns[unused_label(label, list(columns))] = _Measured(texts, numbers, None)
    return columns


def _central_cells(variable: Variable) -> list[str]:
    """A bin with no central value stands for its middle."""
    if len(variable.edges) < 2:
        return variable.values
    low, high = (TextColumn(variable.edges[side]).numbers().values for side in ("low", "high"))
    middles = (low / 2 + high / 2).tolist()
    return [
        cell or ("" if math.isnan(middle) else f"{middle:.15g}")
        for cell, middle in zip(variable.values, middles, strict=True)
    ]


def _error_numbers(label: str, shifts: dict[int, tuple[str, ...]], values: Array) -> Numbers:
    sizes = np.full(len(values), np.nan)
    faults = {}
    asymmetric = False
    for row, value in enumerate(values.tolist()):
        try:
            if not _is_given(shifts.get(row, ())):
                raise InputError(f"the value has no error {label!r}")
            sides = [_shift(text, value) for text in shifts[row]]
        except InputError as fault:
            faults[row] = str(fault)
            continue
        up, down = sides if len(sides) == 2 else (sides[0], -sides[0])
        # A source that lowers this value when it goes up keeps its sign.
        sizes[row] = (abs(up) / 2 + abs(down) / 2) * (-1 if up < 0 < down else 1)
        asymmetric |= abs(up) != abs(down)
    return Numbers(sizes, faults, ASYMMETRIC if asymmetric else None)


def _is_given(shift: Sequence[str]) -> bool:
    return any(side.strip("-") for side in shift)


def _shift(text: str, value: float) -> float:
    if not text.strip("-"):
        return 0.0  # the other side of a one-sided error
    if not text.endswith("%"):
        return parse_alone(text)[0]
    size = parse_alone(text[:-1])[0] / 100 * abs(value)
    if not math.isfinite(size):
        raise InputError(f"its error is {text} of a value that is not a number")
    return size


def _total(variable: Variable, errors: dict[str, Numbers]) -> Numbers:
    """In each row, the errors that it has, in quadrature."""
    total = np.full(len(variable.values), np.nan)
    faults = {}
    for row in range(len(total)):
        given = [errors[label] for label, shifts in variable.errors.items() if _is_given(shifts.get(row, ()))]
        broken = [numbers.faults[row] for numbers in given if row in numbers.faults]
        if broken or not given:
            faults[row] = broken[0] if broken else "the value has no error, though others in the column do"
        else:
            total[row] = math.hypot(*(numbers.values[row] for numbers in given))
    asymmetric = any(numbers.warning for numbers in errors.values())
    return Numbers(total, faults, ASYMMETRIC if asymmetric else None)


def hepdata_matrix(variables: Sequence[Variable]) -> Array:
    """Two variables name the row and the column, and a third holds the element. One triangle is enough."""
    if len(variables) != 3:
        raise InputError(
            "a HEPData matrix has two independent variables and one dependent variable, but this table has "
            + ", ".join(repr(variable.name) for variable in variables)
        )
    _rows(variables)
    first, second = (_index_labels(variable) for variable in variables[:2])
    positions = _positions(first, second)
    check_size(len(positions), len(positions))
    elements = TextColumn(variables[2].values).numbers()
    matrix = np.full((len(positions), len(positions)), np.nan)
    for entry, (row, column) in enumerate(zip(first, second, strict=True)):
        if entry in elements.faults:
            if is_missing(variables[2].values[entry]):
                continue
            raise InputError(f"the element ({row}, {column}): {elements.faults[entry]}")
        if not math.isnan(matrix[positions[row], positions[column]]):
            raise InputError(f"the element ({row}, {column}) is given twice; repeated energies need an index")
        matrix[positions[row], positions[column]] = elements.values[entry]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.isnan(matrix).any():
        row, column = (list(positions)[index] for index in np.argwhere(np.isnan(matrix))[0])
        raise InputError(f"the element ({row}, {column}) is missing")
    return matrix


def _index_labels(variable: Variable) -> list[str]:
    """Labels in one spelling, so that 3.1 and 3.10 are the same row."""
    cells = _central_cells(variable)
    distinct = list(dict.fromkeys(cells))
    numbers = TextColumn(distinct).numbers().values.tolist()
    spelt = {
        cell: cell if math.isnan(it) else f"{it:.15g}" for cell, it in zip(distinct, numbers, strict=True)
    }
    return [spelt[cell] for cell in cells]


def _positions(first: Sequence[str], second: Sequence[str]) -> dict[str, int]:
    """Consecutive indices count in order; other labels come in the order of the file."""
    rows, columns = list(dict.fromkeys(first)), list(dict.fromkeys(second))
    for start in (0, 1):
        indices = [str(index + start) for index in range(min(len(rows), MAX_COLUMNS))]
        if set(rows) == set(columns) == set(indices):
            rows = columns = indices
    if rows != columns:
        raise InputError("its two independent variables do not run over the same points in the same order")
    return {label: index for index, label in enumerate(rows)}
