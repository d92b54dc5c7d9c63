"""A table of scan points, whatever it was read from."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.readers.columns import Column, Numbers, StoredColumn, TextColumn
from scanfit.readers.limits import check_size
from scanfit.readers.sides import Sides
from scanfit.readers.text.cells import is_missing

# The length of a format bounds its width, which could otherwise ask for gigabytes.
_LONGEST_FORMAT = 8


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns with one row for each point. A bad cell is an error only in a row that is needed."""

    name: str
    rows: int
    columns: Mapping[str, Column]
    # Where each row is in the file, as "line 7" or "entry 4".
    places: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    # Other spellings of a column's name, such as W for "W [MeV]".
    aliases: Mapping[str, str] = field(default_factory=dict)
    # Names that the file holds but that name no single column, each with the reason.
    doubts: Mapping[str, str] = field(default_factory=dict)
    warn: Warn | None = None

    @property
    def names(self) -> Sequence[str]:
        return tuple(self.columns)

    def find(self, name: str) -> str | None:
        """The column's real name: the exact one, or else the only one in another letter case."""
        if name in self.columns and name not in self.doubts:
            return name
        spellings = {**self.aliases, **{real: real for real in self.columns}}
        for spell in (str, _caseless):
            for doubtful, reason in self.doubts.items():
                if spell(doubtful) == spell(name):
                    raise InputError(f"{self.name}: cannot tell which column {name!r} is: {reason}")
            found = list(dict.fromkeys(real for it, real in spellings.items() if spell(it) == spell(name)))
            if len(found) > 1:
                choices = " or ".join(map(repr, found))
                raise InputError(f"{self.name}: {name!r} is ambiguous: it could be the column {choices}")
            if found:
                return found[0]
        return None

    def numbers(self, name: str, needed: Mask) -> Array:
        """A column as numbers.

        Parameters
        ----------
        name : str
            The column, in any spelling that `find` accepts.
        needed : ndarray of bool, shape (rows,)
            The rows that must hold a number. A bad cell in one of them raises an InputError.

        Returns
        -------
        ndarray, shape (rows,)
            NaN in a row that is not needed and has no number.
        """
        real = self._real(name)
        with about(f"{self.name}, column {real!r}"):
            numbers = self.columns[real].numbers()
        return self._where_needed(real, numbers, needed)

    def errors(self, name: str, needed: Mask) -> Array | None:
        """The errors that a column's cells carry, as "12.3 ± 0.4" does, or None if they carry none."""
        real = self._real(name)
        errors = self.columns[real].errors()
        return None if errors is None else self._where_needed(real, errors, needed)

    def sides(self, name: str) -> Sides | None:
        """The two sides of a column of errors, such as a graph's `ey`, or None if they do not differ."""
        return self.columns[self._real(name)].numbers().sides

    def error_sides(self, name: str) -> Sides | None:
        """The two sides of the errors that a column's cells carry, or None if they do not differ."""
        errors = self.columns[self._real(name)].errors()
        return None if errors is None else errors.sides

    def empty(self, name: str) -> Mask:
        """The rows whose cell says that there is no value. A mistyped number is not among them."""
        real = self._real(name)
        column, empty = self.columns[real], np.zeros(self.rows, dtype=bool)
        with about(f"{self.name}, column {real!r}"):
            faults = column.numbers().faults
        for row in faults:
            empty[row] = isinstance(column, StoredColumn) or is_missing(column.text(row))
        return empty

    def text(self, name: str, row: int, format_spec: str = "") -> str:
        """A text cell as typed, a stored number in its shortest form, or either as a format asks."""
        real = self._real(name)
        column = self.columns[real]
        with about(self._cell(real, row)):
            text = column.text(row)
            if not text:
                raise InputError("the cell is empty")
            return _formatted(column.value(row), text, format_spec) if format_spec else text

    def unit(self, name: str) -> str | None:
        """The unit that the file declares for a column."""
        return self.units.get(self._real(name))

    def _real(self, name: str) -> str:
        real = self.find(name)
        if real is None:
            raise InputError(f"{self.name} has no column {name!r}{nearest(name, self.names)}")
        return real

    def _cell(self, name: str, row: int) -> str:
        place = f" ({self.places[row]})" if self.places else ""
        return f"{self.name}, row {row + 1}{place}, column {name!r}"

    def _where_needed(self, name: str, numbers: Numbers, needed: Mask) -> Array:
        for row, fault in numbers.faults.items():
            if needed[row]:
                raise InputError(f"{self._cell(name, row)}: {fault}")
        concerns_us = numbers.warned_rows is None or (numbers.warned_rows & needed).any()
        if numbers.warning and concerns_us and self.warn:
            self.warn(f"{self.name}, column {name!r}: {numbers.warning}")
        return numbers.values.copy()


def _caseless(name: str) -> str:
    """One spelling for both letter cases, and for both ways in which Unicode can write an accent."""
    return unicodedata.normalize("NFC", name).casefold()


def _formatted(value: int | float | str, text: str, format_spec: str) -> str:
    if format_spec.endswith("s"):
        value = text
    elif isinstance(value, float) and value.is_integer() and format_spec[-1] in "dxXob0123456789":
        value = value if "." in format_spec else int(value)
    try:
        if len(format_spec) <= _LONGEST_FORMAT:
            return format(value, format_spec)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"the format {format_spec!r} does not suit {text!r}; .3f and 04d are examples")


def table_from_columns(name: str, columns: Mapping[str, ArrayLike]) -> Table:
    """Make a table from arrays or lists.

    Parameters
    ----------
    name : str
        What messages call the table.
    columns : mapping of str to array_like
        The cells of each column: numbers or strings, and equally many in each.

    Returns
    -------
    Table
        The table.
    """
    built: dict[str, Column] = {}
    lengths: dict[str, int] = {}
    for key, cells in columns.items():
        with about(f"{name}, column {key!r}"):
            built[str(key)], lengths[str(key)] = _column_of(cells)
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key!r} has {length}" for key, length in lengths.items())
        raise InputError(f"{name}: the columns differ in length: {listed}")
    rows = max(lengths.values(), default=0)
    with about(name):
        if rows == 0:
            raise InputError("it has no rows")
        check_size(rows, len(built))
    return Table(name, rows, built)


def _column_of(cells: ArrayLike) -> tuple[Column, int]:
    try:
        array = np.array(cells)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.ndim != 1 or array.dtype.kind not in "biufUSOT":
        raise InputError("it must be a flat list of numbers or of strings")
    if isinstance(cells, np.ma.MaskedArray) and np.ma.is_masked(cells):
        array = np.where(np.ma.getmaskarray(cells), np.array(None), array)
    if array.dtype.kind in "biuf":
        return StoredColumn(array), len(array)
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in array.tolist()]
    return TextColumn(["" if text is None else str(text).strip() for text in texts]), len(array)
