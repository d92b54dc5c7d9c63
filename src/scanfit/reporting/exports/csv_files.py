"""A result's tables as CSV, at full precision."""

import csv
import io
from collections.abc import Iterable, Sequence

from scanfit.reporting.tables.published import published_tables
from scanfit.reporting.tables.table import Cell, Table
from scanfit.results.fit import Result
from scanfit.results.labels import plain_label, printable, with_unit
from scanfit.results.studies import Solutions
from scanfit.results.variations import Variations

Field = str | float
Rows = list[list[Field]]
_IN_WORDS = {"σ": "sigma", "χ²": "chi2", "Δ": "delta ", "1 + δ": "1 + delta"}


def csv_files(
    result: Result, variations: Variations | None = None, solutions: Solutions | None = None
) -> dict[str, str]:
    """A result's tables as CSV.

    Parameters
    ----------
    result
        The result of a fit.
    variations
        Its variations, if it has any.
    solutions
        The solutions of the same analysis, at least one, if they are to have a table.

    Returns
    -------
    dict
        The text of each file by its name.
    """
    published = published_tables(result, variations, solutions, flat=True)
    tables = {stem: _rows(table) for stem, table in published.items()}
    covariances = zip(result.free, result.covariance.tolist(), strict=True)
    tables["parameter-covariance"] = [
        ["Parameter", *result.free],
        *([name, *row] for name, row in covariances),
    ]
    if variations:
        _add_column(tables["parameter-covariance"], "Variations", "not included")
    if not result.valid:
        for rows in tables.values():
            _add_column(rows, "Fit", "NOT VALID")
    tables["fit"] = _verdict(result)
    if variations:
        tables["fit"].append(["variations", "complete" if variations.complete else "INCOMPLETE"])
        tables["fit"] += [["warning", it] for it in variations.warnings if it not in result.warnings]
    tables["fit"] += [[f"about {stem}", table.caveat] for stem, table in published.items() if table.caveat]
    return {f"{stem}.csv": csv_text(rows) for stem, rows in tables.items()}


def _rows(table: Table) -> Rows:
    rows: Rows = [[_head(cell) for cell in table.header], *map(_fields, table.rows)]
    for head, text in table.marks.items():
        _add_column(rows, head, text)
    return rows


def _head(cell: Cell) -> str:
    head = cell.text
    for symbol, word in _IN_WORDS.items():
        head = head.replace(symbol, word)
    return head


def _add_column(rows: Rows, head: str, text: str) -> None:
    """A column, since a line of comment would trip up programs and get lost when rows are copied."""
    header, *body = rows
    header.append(head)
    for row in body:
        row.append(text)


def _verdict(result: Result) -> Rows:
    rows: Rows = [
        ["Quantity", "Value"],
        ["title", result.title],
        ["fit", "valid" if result.valid else "NOT VALID"],
        ["method", result.method],
        ["chi2", float(result.chi2)],
        ["ndf", int(result.ndf)],
        ["p_value", float(result.p_value)],
        ["energy unit", result.units.energy],
        ["cross section unit", result.units.cross_section],
    ]
    for name, channel in result.channels.items():
        if observable := channel.observable:
            rows.append([f"observable of {name}", plain_label(with_unit(observable.label, observable.unit))])
    rows += [["warning", warning] for warning in result.warnings]
    return rows


def _fields(row: Sequence[Cell]) -> list[Field]:
    return [cell.text if cell.number is None else cell.number for cell in row]


def csv_text(rows: Iterable[Iterable[Field]]) -> str:
    """Rows of text and numbers as CSV, in which no text can act as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(field: Field) -> Field:
    """An apostrophe in front keeps a spreadsheet from running text as a formula."""
    if not isinstance(field, str):
        return field
    text = printable(field)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
