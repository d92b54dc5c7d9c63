"""A HEPData table as a matrix."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.readers.columns import TextColumn
from scanfit.readers.hepdata.tables import Variable, central_cells, count_rows
from scanfit.readers.limits import check_size
from scanfit.readers.matrix import Labels, Matrix, numeric_labels
from scanfit.readers.text.cells import is_missing
from scanfit.readers.unit_names import has_power, split_unit, unit_of_covariance

# Where a name may hold its unit: in brackets, or at the end.
_UNIT_IN_NAME = (
    re.compile(r"\[([^\[\]]{1,60})\]"),
    re.compile(r"\(((?:[^()]|\([^()]{1,20}\)){1,60})\)"),
    re.compile(r"(?:\bin |[,/])([^,/]{1,60})$", re.IGNORECASE),
)


def hepdata_matrix(variables: Sequence[Variable]) -> Matrix:
    """Two variables name the row and the column, and a third holds the element. One triangle is enough."""
    if len(variables) != 3:
        raise InputError(
            "a HEPData matrix has two independent variables and one dependent variable, but this table has "
            + ", ".join(repr(variable.name) for variable in variables)
        )
    count_rows(variables)
    row_of_entry, column_of_entry = (_index_labels(variable) for variable in variables[:2])
    rows, columns = list(dict.fromkeys(row_of_entry)), list(dict.fromkeys(column_of_entry))
    check_size(len(rows), len(rows))
    if set(rows) == set(columns) and (indices := _as_indices(rows)):
        rows = columns = indices
    labels = _labels(rows, row_of_entry, variables[0])
    if set(rows) != set(columns) or (rows != columns and labels is None):
        raise InputError("its two independent variables do not run over the same points in the same order")
    elements = _elements(rows, list(zip(row_of_entry, column_of_entry, strict=True)), variables[2].values)
    return Matrix(elements, labels, _unit(variables[2]), has_order=rows == columns)


def _index_labels(variable: Variable) -> list[str]:
    """Labels in one spelling, so that 3.1 and 3.10 are the same row."""
    cells = central_cells(variable)
    distinct = list(dict.fromkeys(cells))
    numbers = TextColumn(distinct).numbers().values.tolist()
    spelt = {
        cell: cell if math.isnan(it) else f"{it:.15g}" for cell, it in zip(distinct, numbers, strict=True)
    }
    return [spelt[cell] for cell in cells]


def _as_indices(labels: Sequence[str]) -> list[str] | None:
    """The labels in rising order, if they count from 0 or from 1."""
    for start in (0, 1):
        indices = [str(start + index) for index in range(len(labels))]
        if set(labels) == set(indices):
            return indices
    return None


def _labels(rows: Sequence[str], row_of_entry: Sequence[str], variable: Variable) -> Labels | None:
    labels = numeric_labels(rows, variable.unit or split_unit(variable.name)[1] or "")
    if labels is None or len(variable.edges) < 2:
        return labels
    entry_of_row = {row: entry for entry, row in enumerate(row_of_entry)}
    low, high = (
        TextColumn([variable.edges[side][entry_of_row[row]] for row in rows]).numbers().values
        for side in ("low", "high")
    )
    return replace(labels, half_widths=np.nan_to_num(np.abs(high - low) / 2))


def _elements(rows: Sequence[str], places: Sequence[tuple[str, str]], cells: Sequence[str]) -> Array:
    position = {label: index for index, label in enumerate(rows)}
    numbers = TextColumn(cells).numbers()
    matrix = np.full((len(rows), len(rows)), np.nan)
    for entry, (row, column) in enumerate(places):
        if entry in numbers.faults:
            if is_missing(cells[entry]):
                continue
            raise InputError(f"the element ({row}, {column}): {numbers.faults[entry]}")
        if not math.isnan(matrix[position[row], position[column]]):
            raise InputError(f"the element ({row}, {column}) is given twice; repeated energies need an index")
        matrix[position[row], position[column]] = numbers.values[entry]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.isnan(matrix).any():
        row, column = (rows[index] for index in np.argwhere(np.isnan(matrix))[0])
        raise InputError(f"the element ({row}, {column}) is missing")
    return matrix


def _unit(variable: Variable) -> str:
    if variable.unit and has_power(variable.name):
        return f"{variable.name} [{variable.unit}]"
    return variable.unit or unit_in_name(variable.name)


def unit_in_name(name: str) -> str:
    """The unit in a name such as "Covariance (nb^2)", or nothing if it holds no known unit.

    A name with a power of ten outside its unit is returned whole, as a unit that is not known.
    """
    found = (text for pattern in _UNIT_IN_NAME for text in pattern.findall(name))
    unit = next(filter(unit_of_covariance, found), "")
    return name if has_power(name.replace(unit, "")) else unit
