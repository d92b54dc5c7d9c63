"""A result's tables as CSV, at full precision."""

import csv
import io
from collections.abc import Iterable, Sequence

from scanfit.reporting.tables.fit import published_tables
from scanfit.reporting.tables.table import Cell
from scanfit.results.fit import Result
from scanfit.results.labels import printable

Field = str | float


def csv_files(result: Result) -> dict[str, str]:
    tables: dict[str, list[list[Field]]] = {
        stem: [[head.text.replace("σ", "sigma") for head in table.header], *map(_fields, table.rows)]
        for stem, table in published_tables(result).items()
    }
    covariances = zip(result.free, result.covariance.tolist(), strict=True)
    tables["parameter-covariance"] = [
        ["Parameter", *result.free],
        *([name, *row] for name, row in covariances),
    ]
    if not result.valid:
        # A column, since a line of comment would trip up programs and get lost when rows are copied.
        for header, *rows in tables.values():
            header.append("Fit")
            for row in rows:
                row.append("NOT VALID")
    tables["fit"] = [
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
    for warning in result.warnings:
        tables["fit"].append(["warning", warning])
    return {f"{stem}.csv": csv_text(rows) for stem, rows in tables.items()}


def _fields(row: Sequence[Cell]) -> list[Field]:
    return [cell.text if cell.number is None else cell.number for cell in row]


def csv_text(rows: Iterable[Iterable[Field]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(field: Field) -> Field:
    """An apostrophe in front keeps a spreadsheet from running text as a formula."""
    if not isinstance(field, str):
        return field
    text = printable(field)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
