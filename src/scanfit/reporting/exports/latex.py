"""A result's tables as LaTeX: a file a table to `\\input`, and a document that shows them all."""

import re
import textwrap

from scanfit.reporting.exports.latex_text import escaped, typeset
from scanfit.reporting.tables.fit import NOT_VALID, verdict
from scanfit.reporting.tables.published import published_tables
from scanfit.reporting.tables.table import Cell, Table
from scanfit.results.fit import Result
from scanfit.results.labels import runs_of
from scanfit.results.studies import Solutions
from scanfit.results.variations import Variations

MOST_ROWS = 30  # fit on a page of tables.tex, with their heading; a longer table is a longtable
# Widths are estimated in digits, of which a line of tables.tex holds 164.
_LINE_WIDTH = 155
_GAP = 2.6  # between two columns
_NARROW_GAP, _NARROW_TABCOLSEP = 1.3, "3pt"  # half of that, for a table that then needs no second part
_WIDE_LETTER = 1.6  # a capital, a sign or a letter of a formula
_POWER_WIDTH = 7  # of × 10 and its exponent
_SHORTEST_CAVEAT_LINE = 60  # a narrow table is widened to this

_SIGNS = {None: "", "± ": r"\pm ", "≈ ": r"\approx ", "< ": "< "}
_NUMBER = re.compile(r"([±≈<] )?([-+]?[\d.]+)(?:e([-+]?\d+))?")


def latex_files(
    result: Result, variations: Variations | None = None, solutions: Solutions | None = None
) -> dict[str, str]:
    """A result's tables as LaTeX.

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
        The text of each file by its name: a file for each table, and the document `tables.tex`.
    """
    files, body = {}, []
    for stem, table in published_tables(result, variations, solutions).items():
        files[f"{stem}.tex"] = _table_file(table, result.valid)
        if table.rows:
            heading = escaped(table.title) + (f": {_cell(table.about)}" if table.about else "")
            body += [rf"\subsection*{{{heading}}}", rf"\input{{{stem}.tex}}", "", escaped(table.note), ""]
    more_warnings = [it for it in variations.warnings if it not in result.warnings] if variations else []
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
        *(rf"\textbf{{Warning:}} {escaped(warning)}\par" for warning in more_warnings),
        r"\small",
        *body,
        r"\end{document}",
    ]
    return files | {"tables.tex": "\n".join(lines) + "\n"}


def _cell(cell: Cell) -> str:
    if cell.label:
        return typeset(cell.label)
    if cell.errors:
        return _with_errors(cell)
    if cell.number is None or not (number := _NUMBER.fullmatch(cell.text)):
        return escaped(cell.text)
    sign, digits, exponent = number.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return "$" + _SIGNS[sign] + digits + power + "$"


def _with_errors(cell: Cell) -> str:
    text = cell.text
    for up, *down in cell.errors:
        text += f"{{}}^{{+{up}}}_{{-{down[0]}}}" if down else rf" \pm {up}"
    return rf"$({text}) \times 10^{{{cell.power}}}$" if cell.power else f"${text}$"


def _table_file(table: Table, valid: bool) -> str:
    preface = "% Written by scanfit. Needs the packages amsmath, booktabs and longtable.\n"
    if not table.rows:
        return f"{preface}% This table has no rows.\n"
    table = table.without_empty_columns()
    parts = _parts(table)
    if len(parts) > 1 and sum(_widths(table, _NARROW_GAP)) <= _LINE_WIDTH:
        narrow = rf"\begingroup\setlength{{\tabcolsep}}{{{_NARROW_TABCOLSEP}}}%"
        return f"{preface}{narrow}\n{_tabular(table, valid)}\\endgroup\n"
    return preface + "\n\\medskip\n\n".join(_tabular(part, valid) for part in parts)


def _width(cell: Cell) -> float:
    """About how many digits wide a cell is printed."""
    text = "".join(run.text for run in runs_of(cell.label)) if cell.label else cell.text
    text += "".join(f" ± {sides[0]}" for sides in cell.errors)
    has_power = cell.power or (cell.number is not None and "e" in text)
    width = sum(1 if letter in " .0123456789" or letter.islower() else _WIDE_LETTER for letter in text)
    return width + (_POWER_WIDTH if has_power else 0)


def _widths(table: Table, gap: float = _GAP) -> list[float]:
    return [gap + max(map(_width, column)) for column in zip(table.header, *table.rows, strict=True)]


def _parts(table: Table) -> list[Table]:
    """A table that is too wide for the page goes on below, with its first columns repeated."""
    widths, first = _widths(table), list(range(table.repeated))
    groups = [list(first)]
    for column in range(table.repeated, len(widths)):
        is_full = sum(widths[it] for it in groups[-1]) + widths[column] > _LINE_WIDTH
        if table.repeated and is_full and groups[-1] != first:
            groups.append(list(first))
        groups[-1].append(column)
    return [table.part(columns) for columns in groups]


def _caveat_lines(table: Table) -> list[str]:
    width = min(max(sum(_widths(table)), _SHORTEST_CAVEAT_LINE), _LINE_WIDTH)
    return textwrap.wrap(table.caveat, int(width))


def _tabular(table: Table, valid: bool) -> str:
    environment = "tabular" if len(table.rows) <= MOST_ROWS else "longtable"
    alignment = "".join("r" if numeric else "l" for numeric in table.numeric)
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in (table.header, *table.rows))
    if any(len(sides) > 1 for row in table.rows for cell in row for sides in cell.errors):
        rows = [f"{row}[2pt]" for row in rows]  # or two-sided errors touch those of the next row
    warning = _across(table, rf"\textbf{{{NOT_VALID}}}")
    lines = [
        rf"\begin{{{environment}}}{{{alignment}}}",
        *([] if valid else [warning]),
        r"\toprule",
        header,
        r"\midrule" + (r" \endhead" if environment == "longtable" else ""),
        *rows,
        r"\bottomrule",
        *(_across(table, rf"\footnotesize {escaped(line)}") for line in _caveat_lines(table)),
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"


def _across(table: Table, text: str) -> str:
    return rf"\multicolumn{{{len(table.header)}}}{{l}}{{{text}}} \\"
