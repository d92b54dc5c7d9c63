"""The tables of a reduced analysis: the columns that it had, and new ones for what was read elsewhere."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.loading.tables.selection import Selection
from scanfit.readers.table import Table
from scanfit.reduction.store import Store, plain
from scanfit.storage.root_bytes import Tree

if TYPE_CHECKING:
    pass


Columns = dict[str, Array | list[str]]


class Tables:
    """A table for each scan and channel."""

    def __init__(self, rows: Selection) -> None:
        self._rows = rows
        self._columns: dict[str, Columns] = {owner: {} for owner in rows.points}
        # All columns are kept, since the next model may want one that this one does not.
        for owner in rows.points:
            for table in self._own_tables(owner):
                for name in filter(str.isidentifier, table.names):
                    with suppress(InputError):
                        self._columns[owner][name] = _column(table, name, as_text=False)
        # Those in use are kept under the spelling that was used, and as text if anything needs that.
        for as_text in False, True:
            for owner, points in rows.points.items():
                for name in [name for name, text in points.asked.items() if text == as_text]:
                    table = points.table_of(name)
                    home = (
                        owner if any(table is it for it in self._own_tables(owner)) else rows.scan_of[owner]
                    )
                    self._columns[home][name] = _column(table, name, as_text=as_text)

    def _own_tables(self, owner: str) -> Sequence[Table]:
        """A channel's own table stands before those of its scan."""
        tables, scan = self._rows.points[owner].tables, self._rows.scan_of[owner]
        return tables if owner == scan else tables[: len(tables) - len(self._rows.points[scan].tables)]

    def new_column(self, owner: str, name: str, values: Array) -> str:
        """Returns the column's name, which is `name` unless that is taken."""
        name = re.sub(r"\W", "_", name, flags=re.ASCII)
        taken = {it.casefold() for scope in (owner, self._rows.scan_of[owner]) for it in self._columns[scope]}
        while name.casefold() in taken:
            name += "_"
        self._columns[owner][name] = np.where(self._rows.points[owner].needed, values, np.nan)
        return name

    def stored(self, store: Store) -> dict[str, object]:
        """The value of the key `table` for each scan and channel that has columns."""
        tables: dict[str, object] = {}
        for number, (owner, columns) in enumerate(self._columns.items()):
            if columns and all(map(_is_plain_name, columns)):
                tables[owner] = store.add(
                    f"tables/{owner if _is_plain_name(owner) else number}", Tree(owner, columns)
                )
            elif columns:  # names that no branch can have
                tables[owner] = plain(columns)
        return tables


def _is_plain_name(name: str) -> bool:
    return re.fullmatch(r"\w+", name, re.ASCII) is not None


def _column(table: Table, name: str, *, as_text: bool) -> Array | list[str]:
    if not as_text:
        numbers = table.numbers(name, np.zeros(table.rows, dtype=bool))
        if np.isfinite(numbers).any():
            return numbers
    texts = [""] * table.rows
    for row in range(table.rows):
        with suppress(InputError):
            texts[row] = table.text(name, row)
    return texts
