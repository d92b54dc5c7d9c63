"""Records as tables in a terminal, as text, and as HTML for a notebook."""

import io
import sys
from collections.abc import Iterable, Sequence

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from scanfit.reporting.tables.summaries import summary_of
from scanfit.reporting.tables.table import Summary, Table, cells
from scanfit.results.displayed import Displayed
from scanfit.results.labels import printable

PAGE_WIDTH = 120  # where no terminal sets one
_GAP = 3  # the characters that rich puts between two columns
_IN_ASCII = {"χ": "chi", "²": "2", "Δ": "Delta ", "σ": "sigma", "±": "+/-", "−": "-", "μ": "mu", "≈": "~"}


def as_text(record: Displayed) -> str:
    """A record's verdict, warnings and tables as plain text."""
    text = io.StringIO()
    console = Console(file=text, width=PAGE_WIDTH, color_system=None, force_jupyter=False)
    _print_summary(console, summary_of(record), warnings=True)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_html(record: Displayed) -> str:
    """A record's verdict, warnings and tables as HTML for a notebook."""
    from scanfit.reporting.pages import render

    return render("notebook.html", summary=summary_of(record))


def print_record(record: Displayed) -> None:
    """Print a record's verdict and tables to standard output.

    Parameters
    ----------
    record
        A result, a check or a study. Its warnings are left out: they belong on standard error.
    """
    _print_summary(_standard_output(), summary_of(record), warnings=False)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table of plain text to standard output.

    Parameters
    ----------
    title
        The line above the table.
    header
        The head of each column.
    rows
        The cells, which are shown as `str` shows them.
    """
    _print_table(_standard_output(), Table(title, cells(*header), [cells(*map(str, row)) for row in rows]))


def _standard_output() -> Console:
    return Console(file=sys.stdout, width=None if sys.stdout.isatty() else PAGE_WIDTH, force_jupyter=False)


def _shown(console: Console, text: str) -> str:
    """Text that the terminal can show, and cannot take for a command."""

    def character(wanted: str) -> str:
        escaped = wanted.encode(console.encoding, "backslashreplace").decode(console.encoding)
        return wanted if escaped == wanted else _IN_ASCII.get(wanted, escaped)

    line = printable(text)
    return line if line.isascii() else "".join(map(character, line))


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(Text(_shown(console, text), style), soft_wrap=True)


def _print_summary(console: Console, summary: Summary, *, warnings: bool) -> None:
    if summary.title:
        _say(console, summary.title, "bold")
    _say(console, summary.verdict, "" if summary.sound else "bold red")
    for warning in summary.warnings if warnings else ():
        _say(console, f"Warning: {warning}")
    for table in summary.tables:
        if table.rows:
            console.print()
            _print_table(console, table.without_empty_columns())


def _print_table(console: Console, table: Table) -> None:
    """Nothing is ever cut short: a table that is too wide goes on below, with its first column repeated."""
    if table.title:
        _say(console, table.title, "bold")
    texts = [[_shown(console, cell.text) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    room = console.width
    for number, columns in enumerate(_column_groups(widths, room)):
        grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in columns:
            grid.add_column(Text(texts[0][column]), justify="right" if table.numeric[column] else "left")
        for row in texts[1:]:
            grid.add_row(*(Text(row[column]) for column in columns))
        if number:
            console.print()
        console.width = max(room, sum(widths[column] + _GAP for column in columns) + _GAP)
        console.print(grid)
    console.width = room
    if table.caveat:
        _say(console, table.caveat)
    if table.note:
        _say(console, table.note, "dim")


def _column_groups(widths: Sequence[int], room: int) -> list[list[int]]:
    groups = [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[i] + _GAP for i in groups[-1]) + widths[column] > room:
            groups.append([0])
        groups[-1].append(column)
    return groups
