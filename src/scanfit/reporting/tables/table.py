"""The one model of a table that the terminal, notebooks, the report, LaTeX and CSV all render."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property


@dataclass(frozen=True)
class Cell:
    """Text as it is shown. A number also keeps its full precision, and a name its LaTeX label.

    `errors` stand after the text: each is one text, or those of the upper and the lower side. `power` is
    the power of ten of them all.
    """

    text: str
    number: float | None = None
    label: str | None = None
    errors: tuple[tuple[str, ...], ...] = ()
    power: int = 0


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header. The first column names the rows.

    Attributes
    ----------
    title, header, rows
        What is shown.
    note
        An explanation, which a medium may leave out.
    about
        The channel that the table is about, if any.
    caveat
        A limit on the use of the numbers, which goes with them into every medium.
    repeated
        If the table may be too wide for a page: how many columns each of its parts starts with.
    marks
        The caveat in a few words, for CSV: the head and the text of columns to add to every row.
    """

    title: str
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    about: Cell | None = None
    caveat: str = ""
    repeated: int = 0
    marks: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [any(row[i].number is not None for row in self.rows) for i in range(len(self.header))]

    def part(self, columns: Sequence[int]) -> "Table":
        """The same table with only these columns."""
        rows = [[row[column] for column in columns] for row in self.rows]
        return replace(self, header=[self.header[column] for column in columns], rows=rows)

    def without_empty_columns(self) -> "Table":
        """The same table without the columns in which no row has any text."""
        return self.part([i for i in range(len(self.header)) if any(row[i].text for row in self.rows)])


@dataclass(frozen=True)
class Summary:
    """All that is shown of one record. `sound` is False when its numbers must not be used."""

    title: str
    verdict: str
    tables: Sequence[Table]
    warnings: Sequence[str] = ()
    sound: bool = True


EMPTY = Cell("")


def cells(*texts: str) -> list[Cell]:
    """A cell of plain text for each text."""
    return [Cell(text) for text in texts]
