"""Graphs and histograms as tables with the columns x, ex, y and ey."""

from typing import Any

import numpy as np

from scanfit.errors import Warn
from scanfit.readers.columns import Column, StoredColumn, UnusableColumn
from scanfit.readers.limits import check_size
from scanfit.readers.reading import Reading
from scanfit.readers.root.objects import family_of, graph_errors, read_values, reading_of
from scanfit.readers.table import Table


def object_table(name: str, key: Any, warn: Warn) -> Table:
    """The table of a graph, a TH1, a TProfile or a TEfficiency."""
    reading = read_values(key, None, warn)
    rows = len(reading.values)
    if family_of(key) == "graph":
        with reading_of(key):
            columns = _graph_columns(key.get(), reading)
        places = [f"point {index}" for index in range(rows)]
    else:
        columns = _binned_columns(reading)
        places = [f"bin {index + 1}" for index in range(rows)]
    check_size(rows, len(columns))
    declared = {"x": reading.x_unit, "ex": reading.x_unit, "y": reading.unit, "ey": reading.unit}
    return Table(name, rows, columns, places, {column: unit for column, unit in declared.items() if unit})


def _graph_columns(graph: Any, reading: Reading) -> dict[str, Column]:
    def errors_along(axis: str, warning: str | None) -> Column:
        errors, sides = graph_errors(graph, axis)
        if errors is None:
            return UnusableColumn("none", f"a {graph.classname} stores no errors")
        return StoredColumn(errors, warning, sides)

    return {
        "x": StoredColumn(np.asarray(reading.x)),
        "ex": errors_along("X", None),
        "y": StoredColumn(reading.values),
        "ey": errors_along("Y", reading.error_warning),
    }


def _contents_column(reading: Reading) -> Column:
    if reading.published is None:
        return StoredColumn(reading.values)
    warning = (
        f"bins such as bin {np.argmin(reading.published) + 1} hold 0 only because they are gaps between "
        "the published points; leave them out with select, or read the graph beside this histogram"
    )
    return StoredColumn(reading.values, warning, warned_rows=~reading.published)


def _binned_columns(reading: Reading) -> dict[str, Column]:
    errors = np.sqrt(reading.values) if reading.errors is None and reading.counts else reading.errors
    why_none = reading.error_warning or "the histogram has no Sumw2, and its contents are not counts"
    return {
        "x": StoredColumn(np.asarray(reading.x)),
        "ex": StoredColumn(np.asarray(reading.half_widths)),
        "y": _contents_column(reading),
        "ey": UnusableColumn("none", why_none)
        if errors is None
        else StoredColumn(errors, reading.error_warning, reading.sides),
    }
