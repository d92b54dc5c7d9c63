"""The columns of a LaTeX table: those that make one number together, and the headings above them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import takewhile

from scanfit.readers.text.cells import is_number
from scanfit.readers.text.structure import is_units

# The cells of a row. None stands in each further column that a \multicolumn covers.
Cells = list[str | None]

# Text that can only be the rest of the number before it.
_REST_OF_A_NUMBER = re.compile(r"[±^_×]")
_DECIMALS = re.compile(r"\.[0-9]")


def plain_rows(rows: Sequence[Cells], joints: Mapping[int, str]) -> list[list[str]]:
    """The rows with one cell for each number, and with a full name above each column.

    Parameters
    ----------
    rows : sequence of list
        The rows, the header included. As many are returned.
    joints : mapping of int to str
        By column, what LaTeX prints between it and the column before, in place of the usual space.
    """
    header = list(takewhile(lambda cells: not any(is_number(cell or "") for cell in cells), rows))
    width = max(map(len, rows), default=0)
    whole_header = [cells for cells in header if len(cells) == width]
    body = [cells for cells in rows[len(header) :] if len(cells) == width]
    joined = {column: text for column, text in joints.items() if text}
    for column in range(1, width):
        touches = column in joints
        may_join = touches or _shares_heading(column, whole_header)
        if may_join and column not in joined and _continues_number(column, body, touches=touches):
            joined[column] = ""
    rows = [_joined(cells, joined) for cells in rows]
    headings = _with_full_names([_under_each_column(cells) for cells in rows[: len(header)]])
    return headings + [[cell or "" for cell in cells] for cells in rows[len(header) :]]


def _shares_heading(column: int, header: Sequence[Cells]) -> bool:
    cells = [cells[column] for cells in header]
    return None in cells and not any(cells)


def _continues_number(column: int, body: Sequence[Cells], *, touches: bool) -> bool:
    """Whether a column holds only the errors or the decimals of the numbers on its left."""

    def continues(left: str, cell: str) -> bool:
        has_decimals = touches and _DECIMALS.match(cell) is not None
        return has_decimals or left.endswith("±") or _REST_OF_A_NUMBER.match(cell) is not None

    pairs = [(cells[column - 1] or "", cell) for cells in body if (cell := cells[column])]
    return bool(pairs) and all(continues(left, cell) for left, cell in pairs)


def _joined(cells: Cells, joints: Mapping[int, str]) -> Cells:
    joined: Cells = []
    for column, cell in enumerate(cells):
        if column not in joints:
            joined.append(cell)
        elif cell:
            joined[-1] = (joined[-1] or "") + joints[column] + cell
    return joined


def _under_each_column(cells: Cells) -> list[str]:
    """A heading names all the columns that it covers, so it never stands for just the first of them."""
    names: list[str] = []
    for cell in cells:
        names.append(names[-1] if cell is None else cell)
    return names


def _with_full_names(header: list[list[str]]) -> list[list[str]]:
    """In the lowest row of names, one that is empty, repeated or only a unit takes the name above it."""
    levels = [index for index, cells in enumerate(header) if any(cells) and not is_units(cells)]
    if len(levels) < 2:
        return header
    upper, lower = header[levels[-2]], header[levels[-1]]
    if len(upper) != len(lower):
        return header
    counts = Counter(lower)
    header[levels[-1]] = [
        f"{above} {name}".strip() if not name or counts[name] > 1 or is_units([name]) else name
        for above, name in zip(upper, lower, strict=True)
    ]
    return header
