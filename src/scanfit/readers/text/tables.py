"""Tables and matrices in text files."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from scanfit.errors import InputError
from scanfit.readers.columns import Column, ComputedColumn, TextColumn
from scanfit.readers.limits import MAX_ROWS
from scanfit.readers.matrix import Matrix, bin_middles, numeric_labels
from scanfit.readers.table import Table
from scanfit.readers.text.cells import PLUS_MINUS, Marks, is_number, parse
from scanfit.readers.text.latex import is_latex, latex_lines
from scanfit.readers.text.splitting import AMPERSAND, Line, choose_separator, is_label, lines_of
from scanfit.readers.text.structure import Layout, Row, find_layout
from scanfit.readers.unit_names import declared_unit, split_heading

# With fewer numbers beside an empty corner, that corner is more likely a missing element.
_FEWEST_ENERGIES = 3
_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum:?", re.IGNORECASE)


def text_table(name: str, text: str) -> Table:
    """The table in a text of separated cells, or in a table pasted from LaTeX."""
    layout = _latex_layout(text) if is_latex(text) else _table_layout(lines_of(text, MAX_ROWS))
    rows = layout.rows
    _refuse_total(rows)
    numbered = [f"col{index + 1}" for index in range(len(rows[0].cells))]
    labels = [" ".join(label.split()) for label in layout.header or numbered]
    names, doubts = _distinct_names(labels, numbered)
    marks = Marks.of(chain.from_iterable(row.cells for row in rows))
    cells = zip(*(row.cells for row in rows), strict=True)
    columns = {name: _column(column, marks) for name, column in zip(names, cells, strict=True)}
    table = Table(name, len(rows), columns, [f"line {row.line.number}" for row in rows])
    return _with_short_names(replace(table, doubts=layout.doubts | doubts), labels, layout)


def _column(cells: Sequence[str], marks: Marks) -> Column:
    middles = bin_middles(cells)
    return TextColumn(cells, marks) if middles is None else ComputedColumn(cells, middles, None)


def _latex_layout(text: str) -> Layout:
    return find_layout(latex_lines(text), AMPERSAND)


def _table_layout(lines: Sequence[Line]) -> Layout:
    separator = choose_separator(lines)
    above = list(takewhile(lambda line: line.is_comment or not is_number(line.text.strip()), lines))
    below = [line for line in lines[len(above) :] if not line.is_comment]
    if separator != "," or not below or not all(is_number(line.text.strip()) for line in below):
        return find_layout(lines, separator)
    # Every row is like "3,097", and only a header can say whether that is one number or two.
    headers = [line for line in above if not line.is_comment][-1:] or above
    layout = find_layout(lines, "," if any("," in line.text for line in headers) else ";")
    if layout.header is None and all(is_number(row.line.text.strip()) for row in layout.rows):
        raise InputError(
            f"it is ambiguous: {below[0].text.strip()!r} on line {below[0].number} may be two columns, "
            "or one number with a decimal comma; add a header line"
        )
    return replace(layout, may_be_numbered=False)


def _refuse_total(rows: Sequence[Row]) -> None:
    """A spreadsheet's last line of sums would be fitted as one more point."""
    totals = [row for row in rows if _TOTAL.fullmatch(row.cells[0])]
    if len(rows) > 2 and totals == [rows[-1]]:
        raise InputError(
            f"line {rows[-1].line.number} is a total, not a point; delete it, or start it with #"
        )


def _distinct_names(labels: Sequence[str], numbered: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """A column whose label is empty or repeated goes by its number."""
    counts = Counter(labels)
    names = [
        label if label and counts[label] == 1 else number
        for label, number in zip(labels, numbered, strict=True)
    ]
    if len(set(names)) < len(names):
        raise InputError(
            "its header has an empty or repeated name, and a name like col2 that is out of place"
        )
    doubts = {}
    for label in (label for label, count in counts.items() if label and count > 1):
        same = [name for name, other in zip(names, labels, strict=True) if other == label]
        doubts[label] = (
            f"the header has that name {len(same)} times; rename them, or write {' or '.join(same)}"
        )
    return names, doubts


def _with_short_names(table: Table, labels: Sequence[str], layout: Layout) -> Table:
    """Let "W [MeV]" and "sigma ± error" be called W and sigma, and note the unit."""
    meanings: dict[str, list[str]] = {}
    units = {}
    for index, (name, label) in enumerate(zip(table.names, labels, strict=True)):
        short, unit = split_heading(label)
        meanings.setdefault(re.split(PLUS_MINUS, short)[0].strip(), []).append(name)
        if layout.may_be_numbered:
            meanings.setdefault(f"col{index + 1}", []).append(name)
        if layout.units and index < len(layout.units):
            unit = unit or layout.units[index].strip("[]()")
        if unit and (ours := declared_unit(unit)):
            units[name] = ours
    aliases = {short: names[0] for short, names in meanings.items() if short and len(set(names)) == 1}
    doubts = {
        short: f"it could be {' or '.join(map(repr, names))}"
        for short, names in meanings.items()
        if short and short not in aliases and short not in table.columns
    }
    return replace(table, units=units, aliases=aliases, doubts={**doubts, **table.doubts})


def text_matrix(text: str) -> Matrix:
    """Rows of numbers, which may have labels above and beside them."""
    if is_latex(text):
        layout = _latex_layout(text)
    else:
        lines = lines_of(text, MAX_ROWS)
        layout = find_layout(lines, choose_separator(lines))
    rows, labels = _without_labels(layout)
    marks = Marks.of(chain.from_iterable(row.cells for row in rows))
    matrix = np.empty((len(rows), len(rows[0].cells)))
    for index, row in enumerate(rows):
        for column, cell in enumerate(row.cells):
            try:
                matrix[index, column], sides = parse(cell, marks, marks)
                if sides is not None:
                    raise InputError(f"{cell!r} is a value with an error, not one number")
            except InputError as fault:
                raise InputError(
                    f"row {index + 1} (line {row.line.number}), column {column + 1}: {fault}"
                ) from None
    return Matrix(matrix, numeric_labels(labels))


def _without_labels(layout: Layout) -> tuple[list[Row], list[str]]:
    """The rows of elements, and the labels beside or above them, if there are any."""
    rows, header = layout.rows, layout.header
    if header is None and len(rows) > 2 and _is_header_of_numbers(rows):
        rows, header = rows[1:], rows[0].cells
    first = [row.cells[0] for row in rows]
    has_extra_column = len(rows[0].cells) == len(rows) + 1
    header_shows_labels = header is not None and (not header[0] or header[1:] == first)
    if has_extra_column and (header_shows_labels or all(map(is_label, first))):
        return [Row(row.line, row.cells[1:]) for row in rows], first
    return rows, header or []


def _is_header_of_numbers(rows: Sequence[Row]) -> bool:
    """Whether indices or energies label the rows and columns. The corner tells them from elements."""
    corner, *above = rows[0].cells
    if above != [row.cells[0] for row in rows[1:]]:
        return False
    if corner:
        return is_label(corner) and not any(map(str.isdigit, corner))
    are_indices = any(set(above) == {str(start + index) for index in range(len(above))} for start in (0, 1))
    return are_indices or len(set(above)) == len(above) >= _FEWEST_ENERGIES
