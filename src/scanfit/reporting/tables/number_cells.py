"""Cells that hold a number: rounded for the eye, and at full precision for CSV."""

import math

from scanfit.reporting.rounding import UNDEFINED, Rounding, fixed
from scanfit.reporting.tables.table import EMPTY, Cell


def value_cell(value: float, rounding: Rounding) -> Cell:
    """A value, to the digit that `rounding` sets."""
    return Cell(rounding.value(value), float(value))


def error_cell(error: float, rounding: Rounding) -> Cell:
    """An error, with `±` in front."""
    return Cell(UNDEFINED if math.isnan(error) else f"± {rounding.error(error)}", float(error))


def signed_cell(shift: float | None, rounding: Rounding) -> Cell:
    """A shift with its sign, rounded like an error. None gives an empty cell."""
    return EMPTY if shift is None else Cell("+" * int(shift > 0) + rounding.error(shift), float(shift))


def sigma_cell(deviation: float) -> Cell:
    """A number of standard deviations, with its sign."""
    return Cell(fixed(deviation, 2, signed=True), float(deviation))


def count_cell(count: int) -> Cell:
    """A whole number."""
    return Cell(str(count), int(count))


def approximate(cell: Cell) -> Cell:
    """The same cell with `≈` in front of its number, in the place of any `±`."""
    if cell.number is None or not math.isfinite(cell.number):
        return cell
    return Cell(f"≈ {cell.text.removeprefix('± ')}", cell.number)
