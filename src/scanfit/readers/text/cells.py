"""Numbers as people type them: either decimal mark, Fortran exponents, and errors after a ±."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from scanfit.errors import InputError

PLUS_MINUS = r"(?:±|\+/-|\+-|\$?\\pm\$?)"
SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z][A-Z/0]+[!?])"
# Dashes that stand for a minus, and the full-width forms of East Asian keyboards.
TO_ASCII = {ord(dash): "-" for dash in "\u2212\u2010\u2011\u2012\u2013\ufe63"} | {
    ord(plain) + 0xFEE0: plain for plain in "0123456789.+-eE"
}

_GROUP_MARKS = "'\u2019\u00a0\u2009\u202f"
_NUMBER = re.compile(rf"([+-]?)([.,]?[0-9]+(?:[.,{_GROUP_MARKS}][0-9]+)*\.?)(?:[eEdD]([+-]?[0-9]{{1,4}}))?")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(
    rf"[1-9][0-9]{{0,2}}([.,{_GROUP_MARKS}])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)([.,])[0-9]+)?"
)
_SIMPLE = re.compile(r"[0-9]*(?:([.,])[0-9]*)?")
_PLUS_MINUS = re.compile(PLUS_MINUS)
_SCALED = re.compile(r"\((.*)\)(?:[eEdD]([+-]?[0-9]{1,4}))?")
_CONCISE = re.compile(r"([+-]?[0-9]+(?:[.,]([0-9]+))?)\(([0-9]+)\)(?:[eEdD]([+-]?[0-9]{1,4}))?")
_MISSING = re.compile(
    rf"-*|—|\?|\.+|[+-]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|{SPREADSHEET_ERROR}", re.I
)
_LONGEST_NUMBER = 200


class _Spelling(NamedTuple):
    """One number's value with a decimal point and with a decimal comma; None where it cannot be meant."""

    with_point: float | None
    with_comma: float | None
    grouped: bool  # it separates thousands beyond doubt, as 1,234.5 does


@dataclass(frozen=True)
class Marks:
    """The decimal marks that some cells prove: 12,5 or 1.234,5 proves a comma, while 1,234 proves nothing."""

    point: bool = False
    comma: bool = False
    grouped: bool = False

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Marks":
        point = comma = grouped = False
        for cell in cells:
            if "," in cell or cell.count(".") > point:
                for spelling in _spellings(cell):
                    point |= spelling.with_comma is None
                    comma |= spelling.with_point is None
                    grouped |= spelling.grouped
        return cls(point, comma, grouped)


def is_number(cell: str) -> bool:
    return _PLAIN.fullmatch(cell) is not None or bool(_spellings(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways of writing that there is no value."""
    return _MISSING.fullmatch(cell.translate(TO_ASCII)) is not None


def parse(cell: str, column: Marks, file: Marks) -> tuple[float, float | None]:
    """A cell's value, and its errors in quadrature if it has any.

    The marks of its column and of its file settle what 1,234 and 1.234 mean.
    """
    if not (column.comma or file.comma) and _PLAIN.fullmatch(cell):
        numbers = [float(cell)]
    else:
        numbers = [_settle(spelling, cell, column, file) for spelling in _spellings(cell)]
    if not numbers:
        raise InputError(_why_no_number(cell))
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{_excerpt(cell)} is too large a number")
    if any(error < 0 for error in numbers[1:]):
        raise InputError(f"{_excerpt(cell)} has a negative error")
    return numbers[0], math.hypot(*numbers[1:]) if numbers[1:] else None


def parse_alone(text: str) -> tuple[float, float | None]:
    """As `parse`, for a number that has no neighbours."""
    marks = Marks.of([text.strip()])
    return parse(text.strip(), marks, marks)


def _settle(spelling: _Spelling, cell: str, column: Marks, file: Marks) -> float:
    with_point, with_comma, _ = spelling
    if with_point is None or with_comma is None or with_point == with_comma:
        return next(value for value in (with_point, with_comma) if value is not None)
    has_point = abs(with_point) < abs(with_comma)
    if has_point and not column.comma and (file.point or not file.comma):
        return with_point
    if not has_point and not column.point and (column.comma or (file.comma and not file.point)):
        return with_comma
    if column.grouped and column.point != column.comma:
        return with_comma if has_point else with_point
    small, large = sorted((with_point, with_comma), key=abs)
    raise InputError(
        f"{_excerpt(cell)} is ambiguous: the {'point' if has_point else 'comma'} may be a decimal mark or "
        f"separate thousands, and the other cells do not settle it; write {large:.0f}, or add a zero "
        f"for the decimal number ({small:.4f})"
    )


def _spellings(cell: str) -> list[_Spelling]:
    """The value and then each error of a cell, or nothing if it is no number."""
    if len(cell) > _LONGEST_NUMBER:
        return []
    text, exponent = cell.translate(TO_ASCII), 0
    if concise := _CONCISE.fullmatch(text):
        value, decimals, error, power = concise.groups("")
        text, exponent = f"{value}e0±{error}e-{len(decimals)}", int(power or 0)
    elif (scaled := _SCALED.fullmatch(text)) and _PLUS_MINUS.search(text):
        text, exponent = scaled[1], int(scaled[2] or 0)
    found = [_spelling(part.strip(), exponent) for part in _PLUS_MINUS.split(text)]
    return [] if None in found else [spelling for spelling in found if spelling]


def _spelling(text: str, exponent: int) -> _Spelling | None:
    number = _NUMBER.fullmatch(text)
    if number is None:
        return None
    sign, digits, power = number.groups("")

    def value(decimal_mark: str) -> float:
        kept = re.sub(f"[^0-9{decimal_mark}]", "", digits).replace(",", ".")
        return float(f"{sign}{kept}e{int(power or 0) + exponent}")

    possible = set()
    if simple := _SIMPLE.fullmatch(digits):
        possible |= set(simple[1] or ".,")
    grouped = None if power else _GROUPED.fullmatch(digits)
    if grouped:
        possible |= set(grouped[2] or ".,") - {grouped[1]}
    if not possible:
        return None
    with_point, with_comma = (value(mark) if mark in possible else None for mark in ".,")
    return _Spelling(
        with_point, with_comma, grouped=simple is None and grouped is not None and grouped[1] in ".,"
    )


def _why_no_number(cell: str) -> str:
    if not cell:
        return "the cell is empty"
    if cell.endswith("%") and is_number(cell[:-1].strip()):
        return f"{cell!r} is a percentage: write the number alone, and divide the column by 100 if need be"
    return f"{_excerpt(cell)} is not a number"


def _excerpt(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")
