"""A result's tables as LaTeX: a file a table to `\\input`, and a document that shows them all."""

import re

from scanfit.reporting.exports.latex_text import escaped, typeset
from scanfit.reporting.tables.fit import NOT_VALID, verdict
from scanfit.reporting.tables.published import published_tables
from scanfit.reporting.tables.table import Cell, Table
from scanfit.results.fit import Result
from scanfit.results.variations import Variations

MOST_ROWS = 40  # on a page; a longer table is a longtable
MOST_PARAMETERS = 7  # side by side in the budget

_SIGNS = {None: "", "± ": r"\pm ", "≈ ": r"\approx "}
_NUMBER = re.compile(r"([±≈] )?([-+]?[\d.]+)(?:e([-+]?\d+))?")


def latex_files(result: Result, variations: Variations | None = None) -> dict[str, str]:
    """A result's tables as LaTeX.

    Parameters
    ----------
    result
        The result of a fit.
    variations
        Its variations, if it has any.

    Returns
    -------
    dict
        The text of each file by its name: a file for each table, and the document `tables.tex`.
    """
    files, body = {}, []
    for stem, table in published_tables(result, variations).items():
        files[f"{stem}.tex"] = _table_file(table, result.valid, split=stem == "budget")
        if table.rows:
            heading = escaped(table.title) + (f": {_cell(table.about)}" if table.about else "")
            body += [rf"\subsection*{{{heading}}}", rf"\input{{{stem}.tex}}", "", escaped(table.note), ""]
    lines = [
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage{amsmath,booktabs,longtable}",
        r"\setlength{\parindent}{0pt}",
        r"\begin{document}",
        rf"\section*{{{escaped(result.title)}}}",
        escaped(verdict(result)),
        "",
        *(rf"\textbf{{Warning:}} {escaped(warning)}\par" for warning in result.warnings),
        r"\small",
        *body,
        r"\end{document}",
    ]
    return files | {"tables.tex": "\n".join(lines) + "\n"}


def _cell(cell: Cell) -> str:
    if cell.label:
        return typeset(cell.label)
    if cell.number is None or not (number := _NUMBER.fullmatch(cell.text)):
        return escaped(cell.text)
    sign, digits, exponent = number.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return "$" + _SIGNS[sign] + digits + power + "$"


def _table_file(table: Table, valid: bool, *, split: bool) -> str:
    preface = "% Written by scanfit. Needs the packages amsmath, booktabs and longtable.\n"
    if not table.rows:
        return f"{preface}% This table has no rows.\n"
    shown = table.without_empty_columns()
    parts = [shown]
    if split:
        columns = range(2, len(shown.header))
        parts = [
            shown.part([0, 1, *columns[i : i + MOST_PARAMETERS]])
            for i in range(0, len(columns), MOST_PARAMETERS)
        ]
    return preface + "\n\\medskip\n\n".join(_tabular(part, valid) for part in parts)


def _tabular(table: Table, valid: bool) -> str:
    environment = "tabular" if len(table.rows) <= MOST_ROWS else "longtable"
    alignment = "".join("r" if numeric else "l" for numeric in table.numeric)
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
    warning = _across(table, rf"\textbf{{{NOT_VALID}}}")
    lines = [
        rf"\begin{{{environment}}}{{{alignment}}}",
        *([] if valid else [warning]),
        r"\toprule",
        header,
        r"\midrule" + (r" \endhead" if environment == "longtable" else ""),
        *rows,
        r"\bottomrule",
        *([_across(table, escaped(table.caveat))] if table.caveat else []),
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"


def _across(table: Table, text: str) -> str:
    return rf"\multicolumn{{{len(table.header)}}}{{l}}{{{text}}} \\"
