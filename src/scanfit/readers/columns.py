"""The kinds of column that a table is made of."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError
from scanfit.readers.sides import Sides, mean_of_sides, unequal_sides
from scanfit.readers.text.cells import Marks, parse

ASYMMETRIC = "its errors are asymmetric, and the average of the two sides is used"
# A run number or a time stamp is shorter than this. A longer row of digits is read as a float.
_MOST_DIGITS = 30


@dataclass(frozen=True)
class Numbers:
    """A column as numbers: NaN where a cell has none, with the reason in `faults`, by row."""

    values: Array
    faults: Mapping[int, str] = field(default_factory=dict)
    warning: str | None = None  # for whoever uses them
    sides: Sides | None = None  # if the numbers are errors whose two sides differ
    warned_rows: Mask | None = None  # if the warning is only for whoever needs one of these rows


class Column(Protocol):
    """What a table needs from each of its columns."""

    @property
    def kind(self) -> str: ...

    def numbers(self) -> Numbers: ...

    def errors(self) -> Numbers | None: ...

    def text(self, row: int) -> str: ...

    def value(self, row: int) -> int | float | str:
        """The cell for a format to work on: a number if it is one."""
        ...


class TextColumn:
    """Cells as they were typed. They are parsed only if they are used as numbers."""

    def __init__(self, cells: Sequence[str], file_marks: Marks | None = None) -> None:
        self._cells = cells
        self._file_marks = file_marks
        self._parsed: tuple[Numbers, Numbers | None] | None = None

    @property
    def kind(self) -> str:
        if len(self.numbers().faults) == len(self._cells):
            return "text"
        return "number" if self.errors() is None else "number ± error"

    def numbers(self) -> Numbers:
        return self._parse()[0]

    def errors(self) -> Numbers | None:
        return self._parse()[1]

    def text(self, row: int) -> str:
        # A no-break space looks like any other, and must not start a group of its own.
        return self._cells[row].replace("\u00a0", " ")

    def value(self, row: int) -> int | float | str:
        cell, numbers = self._cells[row], self.numbers()
        if row in numbers.faults:
            return cell
        # A run number may have more digits than a float keeps.
        return int(cell) if cell.isdecimal() and len(cell) < _MOST_DIGITS else float(numbers.values[row])

    def _parse(self) -> tuple[Numbers, Numbers | None]:
        if self._parsed is None:
            marks = Marks.of(self._cells)
            values, down, up = np.full((3, len(self._cells)), np.nan)
            faults, error_faults = {}, {}
            for row, cell in enumerate(self._cells):
                try:
                    values[row], sides = parse(cell, marks, self._file_marks or marks)
                except InputError as fault:
                    faults[row] = error_faults[row] = str(fault)
                    continue
                if sides is None:
                    error_faults[row] = f"{cell!r} has no error, though other cells of the column have one"
                else:
                    down[row], up[row] = sides
            has_errors = len(error_faults) < len(self._cells)
            errors = Numbers(mean_of_sides(down, up), error_faults, sides=unequal_sides(down, up))
            self._parsed = Numbers(values, faults), errors if has_errors else None
        return self._parsed


class ComputedColumn(TextColumn):
    """Cells whose numbers or errors, if they are given, do not come from parsing each cell."""

    def __init__(self, cells: Sequence[str], numbers: Numbers | None, errors: Numbers | None) -> None:
        super().__init__(cells)
        self._numbers, self._errors = numbers, errors

    def numbers(self) -> Numbers:
        return self._numbers or super().numbers()

    def errors(self) -> Numbers | None:
        return self._errors or super().errors()


@dataclass(frozen=True)
class StoredColumn:
    """Numbers in the type that they were stored in."""

    cells: NDArray[Any]
    warning: str | None = None
    sides: Sides | None = None
    warned_rows: Mask | None = None

    @property
    def kind(self) -> str:
        return str(self.cells.dtype.name)

    def numbers(self) -> Numbers:
        values = self.cells.astype(np.float64)
        bad = np.flatnonzero(~np.isfinite(values))
        faults = {int(row): f"the value is {'NaN' if np.isnan(values[row]) else 'infinite'}" for row in bad}
        values[bad] = np.nan
        return Numbers(values, faults, self.warning, self.sides, self.warned_rows)

    def errors(self) -> None:
        return None

    def text(self, row: int) -> str:
        cell = self.cells[row]
        if self.cells.dtype.kind != "f":
            return str(int(cell))
        self.value(row)
        return np.format_float_positional(cell + 0, trim="-")  # adding zero turns -0 into 0

    def value(self, row: int) -> int | float:
        if self.cells.dtype.kind != "f":
            return int(self.cells[row])
        if not math.isfinite(self.cells[row]):
            raise InputError(self.numbers().faults[row])
        return float(self.cells[row])


@dataclass(frozen=True)
class UnusableColumn:
    """A column that exists but has no value for each row. It does no harm until it is used."""

    kind: str
    reason: str

    def numbers(self) -> Numbers:
        raise InputError(self.reason)

    def errors(self) -> None:
        return None

    def text(self, row: int) -> str:
        raise InputError(self.reason)

    def value(self, row: int) -> str:
        raise InputError(self.reason)
