"""A definition that is a table."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Array
from scanfit.config.definitions import DefinitionSection
from scanfit.errors import InputError, Warn, about
from scanfit.loading.tables.declared_units import check_declared_units
from scanfit.loading.tables.rows import TableRows
from scanfit.loading.tables.values import Values, read_values
from scanfit.models.tabulated import Tabulated
from scanfit.readers.inputs import Inputs
from scanfit.readers.table import table_from_columns
from scanfit.units import Units

# As in GeV^2, GeV**2, GeV2, GeV² and GeV$^{2}$.
_SQUARED_UNIT = re.compile(r"\b([kMG]?eV)\W*[2²]")


def read_tabulated(
    key: str, name: str, section: DefinitionSection, inputs: Inputs, units: Units, warn: Warn
) -> Tabulated:
    if (section.energy is None) == (section.s is None) or section.value is None:
        raise InputError(f"{key}: give an expression, or a table with value and with either energy or s")
    in_s = section.s is not None
    axis = "s" if in_s else "energy"
    rows = _rows(key, section, getattr(section, axis), inputs)

    def read(part: str) -> Values:
        with about(f"{key}.{part}"):
            return read_values(getattr(section, part), rows, inputs)

    given, factor = read(axis), units.factor("energy", section.unit)
    if in_s:
        _check_squared_unit(f"{key}.s", section.s, rows, section.unit or units.energy)
    else:
        check_declared_units(f"{key}.energy", given, "energy", section.unit, units, warn, has_unit_key=True)
    real = read("value")
    check_declared_units(f"{key}.value", real, "cross_section", None, units, warn)
    values = real.values if section.imaginary is None else real.values + 1j * read("imaginary").values
    with about(f"{key}.{axis}"):
        positions, values = _in_order(given.values, values)
    positions = positions * (factor**2 if in_s else factor)
    return Tabulated(name, positions, values, in_s=in_s, cubic=section.interpolation == "cubic")


def _rows(key: str, section: DefinitionSection, positions: object, inputs: Inputs) -> TableRows:
    if section.table is None:
        if not isinstance(positions, np.ndarray):
            raise InputError(f"{key}.table: required, unless the rows are given as lists")
        return TableRows([], len(positions))
    with about(f"{key}.table"):
        given = section.table
        table = inputs.table(given) if isinstance(given, str) else table_from_columns("the table", given)
    return TableRows([table], table.rows)


def _check_squared_unit(key: str, given: object, rows: TableRows, unit: str) -> None:
    """A column of s whose header names its unit, as in "s [GeV^2]", must be read in that unit."""
    if not isinstance(given, str) or not rows.has(given):
        return
    header = rows.table_of(given).find(given) or given
    declared = _SQUARED_UNIT.search(header)
    if declared and declared[1] != unit:
        raise InputError(f'{key}: the column {header!r} is read as {unit}²; write unit = "{declared[1]}"')


def _in_order(positions: Array, values: NDArray[Any]) -> tuple[Array, NDArray[Any]]:
    """The rows sorted, and without those that only repeat another."""
    distinct, first, which = np.unique(positions, return_index=True, return_inverse=True)
    for row in np.flatnonzero(values != values[first][which])[:1]:
        raise InputError(
            f"rows {first[which[row]] + 1} and {row + 1} are both at {positions[row]:.9g}, "
            "but have different values"
        )
    if len(distinct) < 2:
        raise InputError("a table needs at least two different rows to interpolate between")
    return distinct, values[first]
