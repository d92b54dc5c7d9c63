"""Which lines of a text file are its title, its header and its rows.

A line is never left out of the rows on a guess: what follows the header is a row or an error, and
a header that is wrongly chosen shows as a name that cannot be found.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

from scanfit.errors import InputError
from scanfit.readers.limits import check_size
from scanfit.readers.text.cells import is_number
from scanfit.readers.text.splitting import SPACES, Line, is_label, split
from scanfit.readers.unit_names import own_unit

_BRACKETS = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")
# The shape of a table is learnt from this many rows. No title or header is longer.
_SAMPLE_ROWS = 200


class Row(NamedTuple):
    """A line, split into its cells."""

    line: Line
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells, without the empty ones at the end."""
        return next((count for count in range(len(self.cells), 0, -1) if self.cells[count - 1]), 0)

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


@dataclass
class Layout:
    """The rows of a table, and the lines above them that give names and units."""

    rows: list[Row]  # all of one width
    header: list[str] | None = None
    units: list[str] | None = None
    # The header is a comment, so perhaps no header at all, and col1, col2… name the columns too.
    may_be_numbered: bool = False
    # Words of lines that might have been meant as the header, each with the reason why it is not.
    doubts: dict[str, str] = field(default_factory=dict)


def find_layout(lines: Sequence[Line], separator: str) -> Layout:
    """Tell the rows of a table from its title, its header and its units.

    Parameters
    ----------
    lines : sequence of Line
        The lines of the file, comments included.
    separator : str
        What separates the cells.

    Returns
    -------
    Layout
        The rows, all of one width, with the header and the units if there are any.
    """
    data = [line for line in lines if not line.is_comment]
    if not data:
        raise InputError("it has only comments" if lines else "the file is empty")
    check_size(len(data) - _SAMPLE_ROWS, len(split(data[-1], separator)))  # before the work of splitting
    rows = [Row(line, split(line, separator)) for line in data]
    if separator == "\t":
        rows = _without_alignment_tabs(rows)
    elif separator == SPACES:
        rows = _with_sides_joined(rows, lines)
    return _Finder(lines, rows, separator).layout()


def _with_sides_joined(rows: list[Row], lines: Sequence[Line]) -> list[Row]:
    """The words "16.6 +12.8 -11.0" are one cell if the header has one name for them, and not three."""
    if not any("+" in row.line.text for row in rows):
        return rows
    joined = [Row(row.line, _join_sides(row.cells)) for row in rows]
    headers = [split(line, SPACES) for line in lines[:_SAMPLE_ROWS]]
    header_widths = {len(_with_units_joined(words)) for words in headers if not any(map(is_number, words))}
    widths_before, widths_after = ({len(row.cells) for row in it if row.has_number} for it in (rows, joined))
    fitted_before = len(widths_before) == 1 and widths_before <= header_widths
    fits_after = len(widths_after) == 1 and widths_after <= header_widths
    return joined if fits_after and not fitted_before else rows


def _join_sides(words: list[str]) -> list[str]:
    cells: list[str] = []
    index = 0
    while index < len(words):
        # The two sides are two words, or one such as "+12.8/-11.0".
        for count in (1, 2):
            sides = " ".join(words[index : index + count])
            if cells and sides.startswith(("+", "-")) and "+" in sides and is_number(f"{cells[-1]} {sides}"):
                cells[-1] += f" {sides}"
                index += count
                break
        else:
            cells.append(words[index])
            index += 1
    return cells


def _without_alignment_tabs(rows: list[Row]) -> list[Row]:
    """Runs of tabs only align the columns if every row then has as many cells as the header."""
    packed = [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]
    widths = {len(row.cells) for row in packed if row.has_number}
    has_header = any({len(row.cells)} == widths and not row.has_number for row in packed)
    uneven = len({len(row.cells) for row in rows if row.has_number}) > 1
    return packed if has_header or (len(widths) == 1 and uneven) else rows


class _Finder:
    """Learns the shape of the rows of numbers, then looks above them for their names."""

    def __init__(self, lines: Sequence[Line], rows: list[Row], separator: str) -> None:
        self.lines, self.rows, self.separator = lines, rows, separator
        self.numeric = [row for row in rows[-_SAMPLE_ROWS:] if row.has_number]
        typical = self.numeric or rows
        self.cells = _most_common([len(row.cells) for row in typical])
        self.filled = _most_common([row.filled for row in typical if len(row.cells) == self.cells])
        self.labels = median_low(sum(map(is_label, row.cells)) for row in typical)

    def layout(self) -> Layout:
        start = self._first_data_row()
        above = self.rows[:start]
        first_line = self.rows[start].line.number
        comments = [line for line in self.lines if line.is_comment and line.number < first_line]
        layout = (
            self._under_header(above, numbers_allowed=False)
            or self._under_comment(comments, above)
            # Names such as 2012 are rare, and a title with a year in it is not.
            or self._under_header(above, numbers_allowed=True)
            or self._bare(comments, above)
        )
        width = len(layout.header) if layout.header else self._width(layout.rows)
        # Files joined with `cat` repeat their header.
        repeats = (layout.header, layout.units)
        layout.rows = [self._fitted(row, width, layout) for row in layout.rows if row.cells not in repeats]
        if not layout.rows:
            raise InputError("it has no rows")
        check_size(len(layout.rows), width)
        return layout

    def _first_data_row(self) -> int:
        if not self.numeric:
            if len(self.rows) == 1:
                raise InputError(f"it has no rows below line {self.rows[0].line.number}")
            return 1
        whole = [
            row
            for row in self.rows[:_SAMPLE_ROWS]
            if len(row.cells) >= self.filled and row.filled <= self.cells
        ]
        first = next((row for row in whole if self._is_data(row)), self.numeric[0])
        return self.rows.index(first)

    def _is_data(self, row: Row) -> bool:
        if self.filled > 1 and row.filled == 1:
            return False
        return row.has_number and sum(map(is_label, row.cells)) <= self.labels

    def _under_header(self, above: list[Row], *, numbers_allowed: bool) -> Layout | None:
        fitting = self._possible_headers(above, numbers_allowed=numbers_allowed)
        if not fitting:
            return None
        units = fitting.pop()[1] if len(fitting) > 1 and is_units(fitting[-1][1]) else None
        header, names = fitting[-1]
        rows = self.rows[self.rows.index(header) + 1 :]
        if units is None and is_units(rows[0].cells):
            units = rows[0].cells
        return Layout(rows[units is not None :], names, units)

    def _under_comment(self, comments: list[Line], above: list[Row]) -> Layout | None:
        candidates = [
            Row(line, split(line, self.separator)) for line in comments[-_SAMPLE_ROWS:] if line.text
        ]
        fitting = self._possible_headers(candidates, numbers_allowed=False)
        if not fitting:
            return None
        units = fitting.pop()[1] if len(fitting) > 1 and is_units(fitting[-1][1]) else None
        header, names = fitting.pop()
        layout = Layout(self._without_title(above, header.line.number), names, units, may_be_numbered=True)
        for other, words in fitting:
            reason = (
                f"the comments on lines {other.line.number} and {header.line.number} could both be the "
                "header; remove the comment mark from the one that is"
            )
            for index, word in enumerate(words):
                if word not in names[index : index + 1]:
                    layout.doubts[word] = reason
        return layout

    def _bare(self, comments: list[Line], above: list[Row]) -> Layout:
        layout = Layout(self._without_title(above))
        titles = [row.line for row in self.rows[: len(self.rows) - len(layout.rows)]]
        for line in (titles or comments)[-1:]:
            words = [word for word in split(line, self.separator) if word]
            reason = (
                f"line {line.number} is not taken as the header, as it has {len(words)} names and the rows "
                f"have {self.cells} cells{self._advice()}"
            )
            layout.doubts = {word: reason for word in words if not re.fullmatch("col[0-9]+", word)}
        return layout

    def _without_title(self, above: list[Row], header_line: int = 0) -> list[Row]:
        """The rows, from the first line that is more like a row than a title."""
        for index, row in enumerate(above):
            labels, numbers = sum(map(is_label, row.cells)), sum(map(is_number, row.cells))
            if row.line.number < header_line and labels >= numbers:
                continue
            is_whole = numbers > 0 and row.filled == self.filled
            extra_labels = max(0, labels - self.labels)
            is_mostly_numbers = labels == 0 or numbers > extra_labels
            if is_whole or is_mostly_numbers or is_number(row.cells[0]):
                return self.rows[index:]
        return self.rows[len(above) :]

    def _possible_headers(self, rows: list[Row], *, numbers_allowed: bool) -> list[tuple[Row, list[str]]]:
        return [
            (row, names)
            for row in rows
            if (names := self._names_in(row))
            and sum(map(is_number, names)) <= (sum(map(is_label, names)) if numbers_allowed else 0)
        ]

    def _names_in(self, row: Row) -> list[str] | None:
        """The names in a line, if it has one for each column."""
        if not any(map(is_label, row.cells)) or is_number(row.cells[0]):
            return None
        for cells in self._readings(row):
            count = Row(row.line, cells).filled
            if self.filled <= count <= self.cells:
                return cells[:count]
            if len(cells) == self.cells and 2 * sum(map(bool, cells)) > self.filled > count:
                return cells[: self.filled]
        return None

    def _readings(self, row: Row) -> Iterator[list[str]]:
        """A header need not be separated as the rows are."""
        yield row.cells
        if row.filled > 1 and self.separator != SPACES:
            return
        text = row.line.text.strip()
        if self.separator == SPACES or row.line.is_comment:
            text = re.sub(r"^\w+: ", "", text)
            for mark in ",;\t":
                if mark in text:
                    yield split(Line(row.line.number, text), mark)
            yield _with_units_joined(split(Line(row.line.number, text), SPACES))
            yield re.split(r"\s{2,}", text)

    def _width(self, rows: list[Row]) -> int:
        return min(self.cells, max(row.filled for row in rows))

    def _fitted(self, row: Row, width: int, layout: Layout) -> Row:
        if len(row.cells) >= width >= row.filled:
            return Row(row.line, row.cells[:width])
        count = max(row.filled, min(len(row.cells), width))
        others = "the header has" if layout.header else "the other rows have"
        advice = self._advice() if count > width else "; mark an empty cell with -, and a comment with #"
        raise InputError(
            f"line {row.line.number} has {count} cell{'s' * (count != 1)}, but {others} {width}{advice}"
        )

    def _advice(self) -> str:
        if self.separator == ",":
            return " (commas cannot both separate the cells and be in the numbers)"
        return " (a name or cell with a space in it needs quotes)" if self.separator == SPACES else ""


def _most_common(sizes: Sequence[int]) -> int:
    counts = Counter(sizes)
    return max(reversed(sizes), key=counts.__getitem__)


def is_units(cells: Sequence[str]) -> bool:
    """Whether these are units under a header, as "MeV, 1/pb, -" or "[MeV] [1/pb]" are."""
    labels = [cell for cell in cells if is_label(cell)]
    known = [cell for cell in labels if _BRACKETS.fullmatch(cell) or own_unit(cell) or cell == "%"]
    return 2 * len(known) > len(labels) and not any(is_number(cell) and cell != "1" for cell in cells)


def _with_units_joined(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        if names and _BRACKETS.fullmatch(word):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
