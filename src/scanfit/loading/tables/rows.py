"""The rows of a scan or a channel, and their columns: what expressions, selections and paths refer to."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError, nearest
from scanfit.expressions import Expression, parse
from scanfit.expressions.nodes import Call, Name, Text, walk
from scanfit.loading.tables.labels import lookalikes
from scanfit.readers.table import Table

# Products and squares of a few such numbers still fit a float.
LARGEST = 1e30
# Numbers that are tried in an empty cell, to see whether the result depends on that cell.
_STAND_INS = (-1e300, -1.0, 0.0, 1.0, 1e300)
_TESTS_FOR_EMPTY = ("isnan", "TMath::IsNaN", "isfinite", "TMath::Finite")
_PLACEHOLDER = re.compile(r"\{([^{}:]+)(?::([^{}]*))?\}")


def has_placeholder(path: str) -> bool:
    """Whether a path has a {column} in it, and so differs from point to point."""
    return _PLACEHOLDER.search(path) is not None


class TableRows:
    """The rows of a scan or a channel. The attribute `needed` marks those at which inputs must have a value.

    Parameters
    ----------
    tables : sequence of Table
        The tables that hold the columns. They are searched in this order.
    rows : int
        The number of rows, before any selection.
    """

    def __init__(self, tables: Sequence[Table], rows: int) -> None:
        self.tables, self.rows = tables, rows
        self.needed: Mask = np.ones(rows, dtype=bool)
        # Each name that was looked up, and whether as text.
        self.asked: dict[str, bool] = {}

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    def has(self, name: str) -> bool:
        return any(table.find(name) for table in self.tables)

    def table_of(self, name: str) -> Table:
        # An exact name in the scan's table comes before another letter case in the channel's.
        exact = [table for table in self.tables if name in table.names]
        for table in exact or self.tables:
            if table.find(name):
                self.asked.setdefault(name, False)
                return table
        if not self.tables:
            raise InputError(f"{name!r} would be a column, but there is no table")
        searched = " or ".join(table.name for table in self.tables)
        raise InputError(f"there is no column {name!r} in {searched}{nearest(name, self.names)}")

    def column(self, name: str, needed: Mask | None = None) -> Array:
        return self.table_of(name).numbers(name, self.needed if needed is None else needed)

    def texts(self, name: str, needed: Mask) -> list[str]:
        table = self.table_of(name)
        self.asked[name] = True
        return [table.text(name, row) if wanted else "" for row, wanted in enumerate(needed)]

    def fill(self, path: str, row: int) -> str:
        """`path` with each {column} or {column:format} replaced by the row's cell."""
        return _PLACEHOLDER.sub(lambda it: self._cell(it[1], row, it[2] or ""), path)

    def _cell(self, name: str, row: int, format_spec: str) -> str:
        text = self.table_of(name).text(name, row, format_spec)
        # A decimal comma is the spreadsheet's doing; the files were named with a point.
        return text.replace(",", ".") if re.fullmatch(r"\d+,\d+", text) else text

    def parse(self, text: str) -> Expression:
        # A column's full name needs no backticks when it stands alone, whatever characters it has.
        whole = text.strip()
        if not whole.isidentifier() and whole in self.names and not _is_numeral(whole) and "`" not in whole:
            return parse(f"`{whole}`")
        expression = parse(text)
        expression.check_formula()
        return expression

    def _names_in(self, expression: Expression) -> list[str]:
        return sorted(expression.names | expression.optional_names.intersection(self.names))

    def variables(self, expression: Expression, needed: Mask) -> dict[str, Any]:
        """The columns that an expression uses, by name. An empty cell that does no harm is NaN."""
        tested = tested_for_empty(expression)
        variables = {
            name: self._compared_texts(name, expression, needed)
            if name in expression.text_names
            else self.column(name, np.zeros_like(needed) if tested else needed)
            for name in self._names_in(expression)
        }
        if tested:
            # In "isnan(a) ? b : a", b is needed only where a is empty.
            for name in sorted(variables.keys() - expression.text_names):
                matters = name in tested or self._depends_on(name, expression, variables)
                self._require_cells(name, needed & matters, may_be_empty=name in tested)
        return variables

    def _compared_texts(self, name: str, expression: Expression, needed: Mask) -> Any:
        """A column as text, with a warning if a cell just misses a string that the expression holds."""
        texts, table = self.texts(name, needed), self.table_of(name)
        strings = [node.value for node in walk(expression.tree) if isinstance(node, Text)]
        for string in strings:
            pairs = (lookalikes([string, text]) for text in dict.fromkeys(texts) if text not in strings)
            if (pair := next(filter(None, pairs), None)) and table.warn:
                table.warn(f"{table.name}, column {name!r}: the cell {pair[1]!r} does not equal {string!r}")
        return np.array(texts)

    def _depends_on(self, name: str, expression: Expression, variables: dict[str, Any]) -> Mask:
        """The rows in which the result would change if an empty cell of this column held a number."""
        outcome = self.evaluate(expression, variables)
        depends = np.zeros(self.rows, dtype=bool)
        for stand_in in _STAND_INS:
            filled = np.nan_to_num(variables[name], nan=stand_in)
            depends |= self.evaluate(expression, variables | {name: filled}) != outcome
        return depends

    def _require_cells(self, name: str, needed: Mask, *, may_be_empty: bool) -> None:
        self.column(name, needed & ~self.table_of(name).empty(name) if may_be_empty else needed)

    def evaluate(self, expression: Expression, variables: dict[str, Any]) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(expression.evaluate(variables), self.rows).astype(float)

    def select(self, text: str, among: Mask, energy: Callable[[], Array]) -> Mask:
        """Apply a `select` expression.

        Parameters
        ----------
        text : str
            The expression. W is the energy, unless a column is called so.
        among : ndarray of bool, shape (rows,)
            The rows to choose from.
        energy : callable
            Reads the energy of each row. It is called only if the expression uses W.

        Returns
        -------
        ndarray of bool, shape (rows,)
            The rows that pass.
        """
        expression = self.parse(text)
        variables: dict[str, Any] = {}
        for name in self._names_in(expression):
            if name == "W" and not self.has(name):
                variables[name] = energy()
            elif name in expression.text_names:
                variables[name] = self._compared_texts(name, expression, among)
            else:
                variables[name] = self.column(name, np.zeros(self.rows, dtype=bool))
        outcome = self.evaluate(expression, variables)
        could_pass = self._could_pass(expression, variables)
        tested = tested_for_empty(expression)
        for name in sorted(variables.keys() - expression.text_names):
            if not self.has(name):
                require_finite(variables[name], among & could_pass)
            elif name in tested:
                self._require_cells(name, among & could_pass, may_be_empty=True)
            else:
                matters = self._depends_on(name, expression, variables) if tested else True
                self.column(name, among & could_pass & (matters | (outcome == 0)))
        require_finite(outcome, among & could_pass)
        chosen: Mask = among & (outcome != 0) & could_pass
        if not chosen.any():
            raise InputError(f"no point passes {text!r}")
        return chosen

    def _could_pass(self, expression: Expression, variables: dict[str, Any]) -> Mask:
        """The rows that pass, or that would with some number in place of a bad cell.

        A bad cell does no harm in a row that is dropped whatever the cell might hold.
        """
        tested = tested_for_empty(expression)
        # A cell that the expression tests for being empty is meant to stay so.
        stays = {
            name: self.table_of(name).empty(name) for name in tested & variables.keys() if self.has(name)
        }
        could_pass: Mask = self.evaluate(expression, variables) != 0
        for stand_in in _STAND_INS:
            filled = {
                name: np.where(stays.get(name, False), np.nan, np.nan_to_num(variables[name], nan=stand_in))
                for name in variables.keys() - expression.text_names
            }
            could_pass |= self.evaluate(expression, variables | filled) != 0
        return could_pass


def tested_for_empty(expression: Expression) -> set[str]:
    """The names inside isnan(...) or isfinite(...)."""
    tests = [it for it in walk(expression.tree) if isinstance(it, Call) and it.function in _TESTS_FOR_EMPTY]
    return {node.name for test in tests for node in walk(test) if isinstance(node, Name)}


def _is_numeral(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def require(good: Mask, values: Array, needed: Mask, complaint: str) -> None:
    """Refuse the first needed row that is not `good`."""
    bad = np.flatnonzero(needed & ~good)
    if len(bad):
        where = (
            f" in row {bad[0] + 1}" if len(np.unique(values[needed])) > 1 or np.isnan(values[bad[0]]) else ""
        )
        raise InputError(f"{values[bad[0]]:g}{where} {complaint}".replace("nan", "NaN", 1))


def require_finite(values: Array, needed: Mask) -> None:
    """Refuse the first needed row whose value is NaN, infinite or absurdly large."""
    require(np.isfinite(values), values, needed, "is not a finite number")
    require(np.abs(values) < LARGEST, values, needed, "is too large to be meant")
