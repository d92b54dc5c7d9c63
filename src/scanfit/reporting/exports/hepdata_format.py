"""HEPData's YAML format: values, variables and tables, within the limits of its validator."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from scanfit.arrays import Array
from scanfit.results.labels import printable

MOST_BYTES = 10 * 2**20  # of one table; HEPData's validator refuses a larger one
_BYTES_PER_ERROR = 50  # of its line in the file, with all 17 digits and without the label

Node = dict[str, Any]


@dataclass(frozen=True)
class Attachment:
    """A file that goes with a submission or with one of its tables. It may have any size."""

    name: str
    description: str
    text: str


@dataclass(frozen=True)
class DataTable:
    """A table of a submission. All its variables have the same number of values."""

    stem: str
    description: str
    independent: list[Node]
    dependent: list[Node]
    attachments: list[Attachment] = field(default_factory=list)


def as_yaml(documents: list[Node]) -> str:
    """The text of a file with these documents."""
    dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(yaml.dump_all(documents, Dumper=dumper, sort_keys=False, default_flow_style=None, width=110))


def errors_fit(points: int, labels: Iterable[str]) -> bool:
    """Whether one table has room for an error with each of these labels at each point."""
    return points * sum(_BYTES_PER_ERROR + len(label) for label in labels) <= MOST_BYTES


def table_texts(table: DataTable) -> list[str]:
    """The table's file, or, if that is too large, files with its rows in parts."""

    def texts(start: int, stop: int) -> list[str]:
        variables = {"independent_variables": table.independent, "dependent_variables": table.dependent}
        document = {
            key: [column | {"values": column["values"][start:stop]} for column in columns]
            for key, columns in variables.items()
        }
        text = as_yaml([document])
        if len(text.encode()) <= MOST_BYTES or stop - start == 1:
            return [text]
        middle = (start + stop) // 2
        return [*texts(start, middle), *texts(middle, stop)]

    return texts(0, len(table.independent[0]["values"]))


def value_node(value: float | str, errors: Mapping[str, float | Sequence[float]] | None = None) -> Node:
    """A value that is not a number is a dash, and errors that are all zero are none: HEPData's rules.

    An error is a number, or a pair of positive numbers for down and up.
    """
    if isinstance(value, str):
        return {"value": value}
    if not math.isfinite(value):
        return {"value": "-"}
    node: Node = {"value": value if type(value) is int else float(value)}
    if not errors:
        return node
    pairs = {label: it if isinstance(it, Sequence) else (it, it) for label, it in errors.items()}
    known = {label: (down, up) for label, (down, up) in pairs.items() if math.isfinite(down + up)}
    if any(map(any, known.values())):
        node["errors"] = [_error_node(*sides) | {"label": printable(label)} for label, sides in known.items()]
    return node


def _error_node(down: float, up: float) -> Node:
    return (
        {"symerror": float(up)} if down == up else {"asymerror": {"minus": -float(down), "plus": float(up)}}
    )


def values_with_errors(values: Array, errors: Mapping[str, Array]) -> Iterator[Node]:
    """A node for each value. Each error has the shape (points,), or (2, points) for down and up."""
    by_point = {label: error.T.tolist() for label, error in errors.items()}
    for point, value in enumerate(values):
        yield value_node(value, {label: error[point] for label, error in by_point.items()})


def variable(name: str, unit: str, values: Iterable[Node]) -> Node:
    """A column of a table. An empty `unit` is left out."""
    return {"header": {"name": name} | ({"units": unit} if unit else {}), "values": list(values)}


def matrix_table(
    stem: str, description: str, names: Sequence[int | str], unit: str, matrix: Array
) -> DataTable:
    """A covariance as a table with a row for each element. `names` name its rows and columns."""
    rows = variable("ROW", "", (value_node(name) for name in names for _ in names))
    columns = variable("COLUMN", "", (value_node(name) for _ in names for name in names))
    return DataTable(
        stem, description, [rows, columns], [variable("COVARIANCE", unit, map(value_node, matrix.flat))]
    )
