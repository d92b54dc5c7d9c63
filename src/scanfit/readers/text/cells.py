"""Numbers as people type them: either decimal mark, Fortran exponents, and errors of one or two sides."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from scanfit.errors import InputError
from scanfit.readers.text.markup import without_markup

# The ± of Chinese, Korean and Japanese code pages comes out as two other signs.
_GARBLED_PLUS_MINUS = "\u00a1\u00c0|\u00a1\u00be|\x81}"
PLUS_MINUS = rf"(?:±|{_GARBLED_PLUS_MINUS}|\+/-|\+-|\$?\\pm\$?)"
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
_HAS_MARKUP = re.compile(r"[\\{]|\$.*\$")
_POWER_OF_TEN = re.compile(r"(\(.*\)|[^\s±]*?)\s*[×x·*]\s*10\s*(?:\^|\*\*)\s*\(?([+-]?[0-9]{1,4})\)?")
_ERROR_NAME = re.compile(r"_?\(\s*(?:stat|sys|lumi|tot)[a-z]*\.?\s*\)|_(?:stat|sys|lumi|tot)[a-z]*\.?", re.I)
# Papers print a limit after a value that is not significant, as in "2.0 ± 1.5 (< 4.1)".
_UPPER_LIMIT = re.compile(r"(?<=[0-9])\s*\(\s*<\s*[0-9.]+\s*\)$")
_UNSIGNED = rf"[.,]?[0-9]+(?:[.,{_GROUP_MARKS}][0-9]+)*\.?(?:[eEdD][+-]?[0-9]{{1,4}})?"
_FIRST_NUMBER = re.compile(rf"[+-]?{_UNSIGNED}")
# One error with its sign, and whatever people put around it: ^+1.2, _-0.8, /-0.8, (+1.2, -0.8).
_SIGNED_ERROR = re.compile(rf"[\s^_/(,;]*([±+-])\s*(?:(?<=±)\+|(?<=± )\+)?({_UNSIGNED})\s*\)?")
_SCALED = re.compile(r"\((.*)\)(?:[eEdD]([+-]?[0-9]{1,4}))?")
# Errors in parentheses after the value. Whole numbers count its last digits, as in 12.34(5)(12).
_CONCISE = re.compile(
    r"([+-]?[0-9]+(?:[.,]([0-9]+))?)((?:\([0-9]+(?:\.[0-9]+)?\))+)(?:[eEdD]([+-]?[0-9]{1,4}))?"
)
_WHOLE_SIDES_IN_PARENTHESES = re.compile(
    r"[.,][0-9]+[\s^_]*\([\s^_]*[+-]\s*[0-9]+[\s^_/(),;]*[+-]\s*[0-9]+\s*\)"
)
_RAISED_POWER = re.compile("(?<=10)[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
_MISSING = re.compile(
    rf"-*|—|\?|\.+|[+-]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|{SPREADSHEET_ERROR}", re.I
)
# A number with several errors is shorter than this. The limit keeps the patterns above fast.
_LONGEST_NUMBER = 200
_SHOWN_CHARACTERS = 40


class Cell(NamedTuple):
    """A number, with its downward and its upward error if it has any."""

    value: float
    sides: tuple[float, float] | None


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
    """Whether a cell is a number, with or without errors, under either decimal mark."""
    return _PLAIN.fullmatch(cell) is not None or bool(_spellings(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways of writing that there is no value."""
    return _MISSING.fullmatch(cell.translate(TO_ASCII)) is not None


def parse(cell: str, column: Marks, file: Marks) -> Cell:
    """Read the number in a cell.

    Parameters
    ----------
    cell : str
        The text of the cell.
    column, file : Marks
        The decimal marks of its column and of its file. They settle what 1,234 and 1.234 mean.

    Returns
    -------
    Cell
        The value, and its errors if it has any. Several errors add in quadrature, side by side.
    """
    if not (column.comma or file.comma) and _PLAIN.fullmatch(cell):
        numbers = [float(cell)]
    else:
        numbers = [_settle(spelling, cell, column, file) for spelling in _spellings(cell)]
    if not numbers:
        raise InputError(_why_no_number(cell))
    if "(" in cell and _WHOLE_SIDES_IN_PARENTHESES.search(_plain(cell)):
        raise InputError(
            f"{_excerpt(cell)} is ambiguous: its errors may count the last digits of the value; "
            "write them in full and without parentheses, as in 1.23+0.04-0.05"
        )
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{_excerpt(cell)} is too large a number")
    value, downs, ups = numbers[0], numbers[1::2], numbers[2::2]
    return Cell(value, (math.hypot(*downs), math.hypot(*ups)) if downs else None)


def parse_alone(text: str) -> Cell:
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
    """The value and then the downward and upward side of each error, or nothing if the cell is no number."""
    if len(cell) > _LONGEST_NUMBER:
        return []
    text, exponent = _without_exponent(_plain(cell))
    found = [_spelling(part, exponent) for part in _value_and_errors(text)]
    return [] if None in found else [spelling for spelling in found if spelling]


def with_plain_powers(text: str) -> str:
    """A text with 10^-3 in place of 10⁻³."""
    return _RAISED_POWER.sub(lambda power: "^" + power[0].translate(_LOWERED), text)


def _plain(cell: str) -> str:
    text = with_plain_powers(cell.translate(TO_ASCII))
    if _HAS_MARKUP.search(text):
        text = without_markup(text)
    text = _UPPER_LIMIT.sub("", text)
    return _PLUS_MINUS.sub("±", _ERROR_NAME.sub("", text)).strip()


def _without_exponent(text: str) -> tuple[str, int]:
    """A cell without the power of ten that its value and its errors share, and that power."""
    if (power := _POWER_OF_TEN.fullmatch(text)) and not _has_bare_errors(power[1]):
        text = f"{power[1]}e{power[2]}"
    if concise := _CONCISE.fullmatch(text):
        value, decimals, errors, exponent = concise.groups("")
        sizes = [f"{it}e-{0 if '.' in it else len(decimals)}" for it in errors[1:-1].split(")(")]
        return "±".join([f"{value}e0", *sizes]), int(exponent or 0)
    # Parentheses around a number alone may mean that it is negative, or uncertain.
    if (scaled := _SCALED.fullmatch(text)) and len(_value_and_errors(scaled[1].strip())) > 1:
        return scaled[1].strip(), int(scaled[2] or 0)
    return text, 0


def _has_bare_errors(text: str) -> bool:
    """Without parentheses, a power of ten could belong to the last error only."""
    return not text.startswith("(") and len(_value_and_errors(text)) > 1


def _value_and_errors(text: str) -> list[str]:
    """The value, then the downward and the upward side of each error. Other text gives nothing."""
    value = _FIRST_NUMBER.match(text)
    # A comma right after the value separates cells, as in "3.1, +2, -1".
    if value is None or text[value.end() :].lstrip().startswith((",", ";")):
        return []
    downs, ups, position = [], [], value.end()
    while error := _SIGNED_ERROR.match(text, position):
        sign, size, position = error[1], error[2], error.end()
        downs += [size] if sign in "±-" else []
        ups += [size] if sign in "±+" else []
    if position < len(text) or len(downs) != len(ups) or text.count("(") != text.count(")"):
        return []
    return [value[0], *(side for pair in zip(downs, ups, strict=True) for side in pair)]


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
    if len(cell) <= _LONGEST_NUMBER and re.search(r"[0-9]\s*±\s*-\.?[0-9]", _plain(cell)):
        return f"{_excerpt(cell)} has a negative error"
    if cell.endswith("%") and is_number(cell[:-1].strip()):
        return f"{cell!r} is a percentage: write the number alone, and divide the column by 100 if need be"
    return f"{_excerpt(cell)} is not a number"


def _excerpt(cell: str) -> str:
    return repr(cell if len(cell) <= _SHOWN_CHARACTERS else cell[:_SHOWN_CHARACTERS] + "…")
