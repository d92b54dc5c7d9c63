"""Cells that hold a number: rounded for the eye, and at full precision for CSV."""

import math
from collections.abc import Iterable

from scanfit.arrays import Array
from scanfit.reporting.rounding import UNDEFINED, Rounding, fixed, plain
from scanfit.reporting.tables.table import EMPTY, Cell

_ROUNDING_NOISE = 1e-6  # a significance of 3 may come out as 2.9999999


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


def digits_cell(value: float, digits: int) -> Cell:
    """A number without an error, such as a correction, to so many digits."""
    rounding = Rounding.to_digits(value, digits)
    return Cell(plain(value, digits), float(value)) if rounding.place is None else value_cell(value, rounding)


def limit_cell(limit: float, rounding: Rounding) -> Cell:
    """An upper limit, rounded up, with `<` in front."""
    return Cell(UNDEFINED if math.isnan(limit) else f"< {rounding.upper_limit(limit)}", float(limit))


def significance_cell(significance: float) -> Cell:
    """A significance in standard deviations. It is rounded down, so that 2.96 does not pass for 3."""
    if not math.isfinite(significance):
        return Cell("∞" if significance > 0 else UNDEFINED, float(significance))
    return Cell(fixed(math.floor(10 * significance + _ROUNDING_NOISE) / 10, 1), float(significance))


def measured_cell(value: float, errors: Iterable[Array], rounding: Rounding) -> Cell:
    """A value with its errors, each a pair (down, up). Sides that look alike are written once."""
    if not math.isfinite(value):
        return value_cell(value, rounding)

    def digits(text: str) -> str:
        return text.removesuffix(f"e{rounding.exponent}")

    sides = (tuple(dict.fromkeys(digits(rounding.error(side)) for side in (up, down))) for down, up in errors)
    return Cell(digits(rounding.value(value)), float(value), errors=tuple(sides), power=rounding.exponent)
