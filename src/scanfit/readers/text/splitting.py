"""Text into lines and cells, with the separator that makes the most sense of them."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from scanfit.errors import InputError
from scanfit.readers.limits import MAX_CELL_LENGTH, MAX_COLUMNS
from scanfit.readers.text.cells import PLUS_MINUS, SPREADSHEET_ERROR, TO_ASCII, is_missing, is_number

SPACES = " "
AMPERSAND = "&"  # only between the cells of a LaTeX table
SEPARATORS = ("\t", ";", "|", ",", SPACES)

_COMMENT = re.compile(rf"\s*\"?(?!{SPREADSHEET_ERROR})(?:#+|//+|%+|!+)")
_REMARK = re.compile(rf"(?<=[ \t])(?:#|//)(?=\s|$)|(?<=[0-9] )(?!{SPREADSHEET_ERROR})#")
_BLANK = re.compile(r"[\s,;|\"]*")
_RULE = re.compile(r"[-=_*+:|~\s]*")
_QUOTED_START = re.compile(r"(?:^|[,;\t])\"[^\"]*$")
_WORD = re.compile(r"\"[^\"]*\"(?!\S)|(?:\S|(?<=[0-9])[\u00a0\u2009\u202f](?=[0-9]{3}(?![0-9])))+")
_ENDS_IN_SIGN = re.compile(rf"{PLUS_MINUS}$")
# A word that goes on with the errors of the number before it.
_STARTS_WITH_SIGN = re.compile(rf"{PLUS_MINUS}|\$?[_^]\{{?[+-][0-9.]|/-[0-9.]|\(\+[0-9.]|-[0-9.,]+\)$")
_SIGNED_WORDS = re.compile(r"[0-9] +[+-][0-9.,]+ +[+-][0-9]")
_PLAIN_LABEL = re.compile(r"[^\W\d][^,;|\t]*")
# The separator is chosen from this many lines at each end of the file, and cells at the start of a line.
_SAMPLE_LINES = 20
_SAMPLE_CELLS = 50
_SAMPLE_CHARACTERS = 1000
# A quote that is still open after this many lines is a stray one.
_MOST_LINES_IN_A_CELL = 10
# Blank lines and comments may outnumber the rows, but not by more than this.
_MOST_LINES_FOR_A_ROW = 5

# A separator scores the share of the digits that it turns into numbers, times a weight. Any header
# that fits outweighs any evenness of the rows. Spaces can line up by chance and commas can be decimal
# marks, so they gain less than the other separators.
_WEIGHT_OF_HEADER = 2
_BONUS_FOR_EVEN_ROWS_UNDER_HEADER = {SPACES: 1, "other": 3}
_BONUS_FOR_EVEN_ROWS = {SPACES: 0.3, ",": 0.3, "other": 0.9}


class Line(NamedTuple):
    """One line that says something, with its number in the file."""

    number: int
    text: str
    is_comment: bool = False


def lines_of(text: str, limit: int) -> list[Line]:
    """The lines that say something, comments without their mark. Over `limit` rows are an error."""
    too_long = InputError(f"it has more than {limit:,} rows, which is the limit for a table")
    if text.count("\n") > _MOST_LINES_FOR_A_ROW * limit:
        raise too_long
    raw = text.split("\n")
    lines: list[Line] = []
    end = 0
    for index, line in enumerate(raw):
        if index < end or _BLANK.fullmatch(line) or _is_rule(line):
            continue
        if comment := _COMMENT.match(line):
            lines.append(Line(index + 1, line[comment.end() :].strip(" "), is_comment=True))
            continue
        if '"' in line:
            end = _end_of_quotes(raw, index)
            line = " ".join(raw[index:end])
        lines.append(Line(index + 1, _without_remark(line)))
        if len(lines) > limit + _SAMPLE_LINES:  # room for a title and a header
            raise too_long
    return lines


def _is_rule(line: str) -> bool:
    """Whether a line only draws a rule, or fences a block in Markdown."""
    return line.startswith("```") or bool(_RULE.fullmatch(line) and re.search(r"[-=_*~]{3}", line))


def _end_of_quotes(raw: Sequence[str], start: int) -> int:
    """Where a row ends: a spreadsheet's quoted cell may run over several lines."""
    if raw[start].count('"') % 2 and _QUOTED_START.search(raw[start].replace('""', "")):
        for index in range(start + 1, min(start + _MOST_LINES_IN_A_CELL, len(raw))):
            if raw[index].count('"') % 2:
                return index + 1
    return start + 1


def _without_remark(line: str) -> str:
    """A row of numbers without the comment at its end. In a header, "# events" is a name."""
    remark = _REMARK.search(line) if "#" in line or "//" in line else None
    if remark is None:
        return line
    before = line[: remark.start()]
    has_number = any(map(is_number, re.split(r"[\s,;|]", before)))
    is_header_remark = remark[0] == "#" and not re.search(r"[,;|\t]", before[-2:] + line[remark.end() :])
    return before[:-1] if before.count('"') % 2 == 0 and (has_number or is_header_remark) else line


def split(line: Line, separator: str) -> list[str]:
    """The cells of a line, without quotes and padding."""
    text = line.text
    if separator == SPACES:
        cells = _words(text)
    elif '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError(
                f"line {line.number} has a cell of over {MAX_CELL_LENGTH:,} characters"
            ) from None
    else:
        cells = (text.strip().strip("|") if separator == "|" else text).split(separator, MAX_COLUMNS + 1)
    if len(cells) > MAX_COLUMNS + 1:
        raise InputError(f"line {line.number} has more than {MAX_COLUMNS:,} columns, the limit for a table")
    return [cell.strip().strip("\u200b") for cell in cells]


def _words(text: str) -> list[str]:
    if text.isascii() and not re.search(r'"|\+/?-|\\pm|[_^/(][{+-]', text):
        return text.split(maxsplit=MAX_COLUMNS + 1)
    cells: list[list[str]] = []
    joins = False
    for match in _WORD.finditer(text):
        word = match[0][1:-1] if match[0][0] == match[0][-1] == '"' else match[0]
        signs = word.translate(TO_ASCII)
        if cells and (joins or _STARTS_WITH_SIGN.match(signs)):
            cells[-1].append(word)
        else:
            cells.append([word])
        joins = _ENDS_IN_SIGN.search(signs) is not None
        if len(cells) > MAX_COLUMNS + 1:
            break
    return [" ".join(words) for words in cells]


def is_label(cell: str) -> bool:
    """Whether a cell is text: neither a number nor a mark for a missing one."""
    return not is_number(cell) and not is_missing(cell)


def choose_separator(lines: Sequence[Line]) -> str:
    """The separator that turns the most digits into numbers, and that the header agrees with."""
    sample = [line for line in lines if not line.is_comment]
    if len(sample) > 2 * _SAMPLE_LINES:
        sample = sample[:_SAMPLE_LINES] + sample[-_SAMPLE_LINES:]
    present = [mark for mark in SEPARATORS[:-1] if any(mark in line.text for line in sample)]
    if not present:
        return SPACES
    # The first of equal scores wins. In "3,097 +4 -3" the comma is a decimal mark, and 097 has no errors.
    has_signed_words = any(_SIGNED_WORDS.search(line.text) for line in sample)
    candidates = [SPACES, *present] if present == [","] and has_signed_words else [*present, SPACES]
    return max(candidates, key=lambda mark: _score([split(line, mark) for line in sample], mark))


def _score(rows: Sequence[Sequence[str]], separator: str) -> float:
    numbers = [[cell for cell in row[:_SAMPLE_CELLS] if is_number(cell)] for row in rows]
    cells = [cell for row in rows for cell in row[:_SAMPLE_CELLS]]
    if separator not in (SPACES, ","):
        # Between marks that no number holds, the digits of a label such as "run 12" are no evidence.
        cells = [cell for cell in cells if not _PLAIN_LABEL.fullmatch(cell)]
    digits = _digits(cells)
    explained = _digits(chain.from_iterable(numbers)) / max(1, digits)
    width = len(rows[-1])
    if width == 1:
        return explained
    fits = [len(row) == width for row in rows]
    header = next((index for index, found in enumerate(numbers[:-1]) if fits[index] and not found), None)
    if header is not None:
        bonus = _bonus(_BONUS_FOR_EVEN_ROWS_UNDER_HEADER, separator) if all(fits[header:]) else 0
        return explained * (_WEIGHT_OF_HEADER + bonus)
    evenness = sum(fits) / len(fits)
    return explained * (1 + evenness * _bonus(_BONUS_FOR_EVEN_ROWS, separator))


def _bonus(by_separator: Mapping[str, float], separator: str) -> float:
    return by_separator.get(separator, by_separator["other"])


def _digits(cells: Iterable[str]) -> int:
    return sum(sum(map(str.isdigit, cell[:_SAMPLE_CHARACTERS])) for cell in cells)
