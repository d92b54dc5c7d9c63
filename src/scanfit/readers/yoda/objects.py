"""YODA's scatters, estimates and histograms of one dimension, as tables and as values."""

import json
import re
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError
from scanfit.readers.breakdown import LabelledError, combine
from scanfit.readers.columns import Column, StoredColumn, TextColumn, UnusableColumn
from scanfit.readers.hepdata.tables import UNLABELLED, unused_label
from scanfit.readers.limits import check_size
from scanfit.readers.matrix import numeric_labels
from scanfit.readers.reading import Reading
from scanfit.readers.sides import mean_of_sides, unequal_sides
from scanfit.readers.table import Table
from scanfit.readers.text.cells import is_missing, parse_alone
from scanfit.readers.yoda.files import YodaObject

_ESTIMATE = re.compile(r"ESTIMATE1D|BINNEDESTIMATE<[DIS]>")
_HISTOGRAM = re.compile(r"HISTO1D|BINNEDHISTO<[DIS]>")
_PLAIN = re.compile(r"[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?")


@dataclass(frozen=True, eq=False)
class _Points:
    """What every kind of object comes to. The arrays have the shape (rows,)."""

    x: Column
    ex: Column
    y: Array
    ey: StoredColumn | None
    labelled: dict[str, LabelledError] = field(default_factory=dict)
    counts: bool = False


def yoda_table(name: str, thing: YodaObject) -> Table:
    """The columns x, ex, y and ey of a graph, and ey.LABEL for each labelled error."""
    points = _points(thing)
    no_errors = UnusableColumn("none", "the object stores no errors")
    columns = {"x": points.x, "ex": points.ex, "y": StoredColumn(points.y), "ey": points.ey or no_errors}
    for label, error in points.labelled.items():
        columns[f"ey.{label}"] = StoredColumn(error.size, error.doubt, unequal_sides(*error.sides))
    aliases = {label: f"ey.{label}" for label in points.labelled if label not in columns}
    return Table(name, len(points.y), columns, aliases=aliases)


def yoda_values(thing: YodaObject) -> Reading:
    """The y of each point, with its error."""
    points = _points(thing)
    errors = None if points.ey is None or not points.ey.cells.any() else points.ey
    has_x = isinstance(points.x, StoredColumn)
    half_widths = points.ex.numbers().values if has_x else None
    return Reading(
        points.y,
        None if errors is None else errors.cells,
        counts=points.counts,
        x=points.x.numbers().values if has_x else None,
        half_widths=half_widths if half_widths is not None and half_widths.any() else None,
        sides=None if errors is None else errors.sides,
        error_warning=None if errors is None else errors.warning,
    )


def _points(thing: YodaObject) -> _Points:
    if thing.kind == "SCATTER2D":
        read = _scatter
    elif _ESTIMATE.fullmatch(thing.kind):
        read = _estimate
    elif _HISTOGRAM.fullmatch(thing.kind):
        read = _histogram
    else:
        raise InputError(
            f"it is a {thing.kind}; scanfit reads a Scatter2D, and estimates and histograms of one dimension"
        )
    if not thing.lines:
        raise InputError("it has no points")
    with np.errstate(all="ignore"):  # a bad number is reported where it is used
        points = read(thing)
    if not len(points.y):
        raise InputError("it has no points")
    return points


def _numbers(thing: YodaObject, fewest: int) -> Array:
    """The lines of data, with the shape (lines, columns). A missing number is NaN."""
    width = max(fewest, len(thing.lines[0][1].split()))
    check_size(len(thing.lines), width)
    numbers = np.empty((len(thing.lines), width))
    for row, (line, text) in enumerate(thing.lines):
        words = text.split()
        if len(words) != width:
            raise InputError(f"line {line} has {len(words)} numbers, where {width} are expected")
        try:
            numbers[row] = [_number(word) for word in words]
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return numbers


def _number(word: str) -> float:
    if _PLAIN.fullmatch(word):
        return float(word)
    return np.nan if is_missing(word) else parse_alone(word).value


def _errors(down: Array, up: Array, warning: str | None = None) -> StoredColumn:
    return StoredColumn(mean_of_sides(down, up), warning, unequal_sides(down, up))


def _scatter(thing: YodaObject) -> _Points:
    x, x_down, x_up, y, down, up = _numbers(thing, fewest=6).T[:6]
    labelled, errors = _breakdown(thing, len(y)), _errors(down, up)
    if labelled:
        combined = combine(labelled)
        # The stored error is the sum of all labelled ones, even if one of them is their total.
        if combined.has_total or not errors.cells.any():
            errors = _errors(combined.down, combined.up, combined.doubt)
    return _Points(StoredColumn(x), _errors(x_down, x_up), y, errors, labelled)


def _breakdown(thing: YodaObject, rows: int) -> dict[str, LabelledError]:
    """The labelled errors of a scatter, which are YAML: {point: {label: {dn: ..., up: ...}}}."""
    from scanfit.readers.hepdata.yaml_files import load_yaml

    text = thing.annotations.get("ErrorBreakdown", "")
    if "up" not in text:
        return {}
    errors: dict[str, LabelledError] = {}
    try:
        (points,) = load_yaml(text, max_rows=2 * len(text))
        if isinstance(points, str):  # some versions write it as one quoted string
            (points,) = load_yaml(points, max_rows=2 * len(text))
        for row, entries in enumerate(points) if isinstance(points, list) else points.items():
            for label, shifts in (entries or {}).items():
                if not shifts:
                    continue
                name = label or "total"
                if name not in errors:
                    errors[name] = LabelledError(np.full(rows, np.nan), np.full(rows, np.nan))
                errors[name].plus[int(row)] = _number(shifts["up"])
                # The total has no label, and its downward side may have no sign.
                down = _number(shifts["dn"])
                errors[name].minus[int(row)] = down if label else -abs(down)
    except (InputError, AttributeError, LookupError, TypeError, ValueError):
        raise InputError(
            "its ErrorBreakdown is not a list of up and dn for its points; mend or delete it"
        ) from None
    return errors


def _estimate(thing: YodaObject) -> _Points:
    labels = [str(label) for label in _list(thing, "ErrorLabels")]
    numbers = _numbers(thing, fewest=1 + 2 * len(labels))
    pairs, left_over = divmod(numbers.shape[1] - 1, 2)
    if left_over or (labels and pairs != len(labels)):
        raise InputError(f"its lines have {numbers.shape[1]} numbers, but it has {len(labels)} ErrorLabels")
    x, ex, in_bins = _axis(thing)
    numbers = numbers[in_bins]
    labelled: dict[str, LabelledError] = {}
    for index, label in enumerate(labels or [UNLABELLED] * pairs):
        minus, plus = numbers.T[1 + 2 * index : 3 + 2 * index]
        # YODA keeps the total error under an empty label.
        labelled[unused_label(label or "total", list(labelled))] = LabelledError(plus, minus)
    if not any(error.given.any() for error in labelled.values()):
        return _Points(x, ex, numbers[:, 0], None)
    combined = combine(labelled)
    return _Points(x, ex, numbers[:, 0], _errors(combined.down, combined.up, combined.doubt), labelled)


def _histogram(thing: YodaObject) -> _Points:
    """The sum of weights in each bin, as in a TH1. It is not divided by the width of the bin."""
    if "Edges(A1)" in thing.annotations:
        x, ex, in_bins = _axis(thing)
        weights, squares = _numbers(thing, fewest=2)[in_bins].T[:2]
    else:
        low, high, weights, squares = _numbers(thing, fewest=4).T[:4]
        x, ex = StoredColumn((low + high) / 2), StoredColumn((high - low) / 2)
    counts = np.array_equal(weights, squares) and np.array_equal(weights, np.round(weights))
    return _Points(x, ex, weights, StoredColumn(np.sqrt(squares)), counts=counts)


def _axis(thing: YodaObject) -> tuple[Column, Column, Mask]:
    """The x and the half width of each bin, and which lines of data are those bins.

    A continuous axis has an underflow line first and an overflow line last. An axis of labels has
    one line first, for all other labels. A masked bin is a gap between two bins.
    """
    edges = _list(thing, "Edges(A1)")
    has_labels = thing.kind.endswith(("<I>", "<S>"))
    bins = len(edges) if has_labels else len(edges) - 1
    if bins < 1 or len(thing.lines) != len(edges) + 1:
        raise InputError(
            f"it has {len(thing.lines)} lines of data, which does not fit its {len(edges)} edges"
        )
    masked = _list(thing, "MaskedBins")
    kept = np.array([index + 1 not in masked for index in range(bins)])
    in_bins = np.zeros(len(thing.lines), dtype=bool)
    in_bins[1 : bins + 1] = kept
    if not has_labels:
        numbers = np.array([_number(str(edge)) for edge in edges])
        low, high = numbers[:-1][kept], numbers[1:][kept]
        return StoredColumn((low + high) / 2), StoredColumn((high - low) / 2), in_bins
    texts = [str(edge) for edge, keep in zip(edges, kept, strict=True) if keep]
    if labels := numeric_labels(texts):
        return StoredColumn(labels.centres), StoredColumn(labels.half_widths), in_bins
    return TextColumn(texts), UnusableColumn("none", "its bins have labels, and no widths"), in_bins


def _list(thing: YodaObject, name: str) -> list[object]:
    text = thing.annotations.get(name, "[]")
    try:
        # Labels are often LaTeX, whose backslashes YODA does not always escape.
        found = json.loads(re.sub(r'\\(["\\])|\\', lambda it: it[0] if it[1] else "\\\\", text), strict=False)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, list):
        raise InputError(f"its {name} is not a list in square brackets")
    return found
