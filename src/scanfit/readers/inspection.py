"""What a file offers, and how an analysis file names each thing in it."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scanfit.errors import InputError, about, counted
from scanfit.readers.columns import Column, StoredColumn, UnusableColumn
from scanfit.readers.inputs import Inputs, locate, plain_file
from scanfit.readers.references import (
    is_url,
    shown,
    split_reference,
    split_yoda_reference,
    without_credentials,
)
from scanfit.readers.root.files import DIRECTORY_CLASSES, RootFile
from scanfit.readers.root.histograms import binning_of, labels_of
from scanfit.readers.root.objects import family_of, read_matrix, read_values, reading_of
from scanfit.readers.root.tables import branches_of
from scanfit.readers.root.trees.tree import Tree
from scanfit.readers.table import Table
from scanfit.readers.yoda.files import YodaObject, find_object, read_yoda
from scanfit.readers.yoda.objects import yoda_table

# Enough to recognise a column, and few enough for one line.
_SHOWN_VALUES = 4
_SHOWN_CHARACTERS = 30
_EXPRESSION_NAME = re.compile(r"(?!(?:and|or|not)$)[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class Offer:
    """One thing that a file holds.

    Attributes
    ----------
    name : str
        The path of an object, "tree/branch", or the name of a column.
    kind : str
        Its class or type.
    detail : str
        Its size, its labels or its first values, or why it cannot be read.
    usage : str
        A line for an analysis file. It is empty if the thing cannot be used.
    """

    name: str
    kind: str
    detail: str
    usage: str


def inspect_file(reference: str) -> list[Offer]:
    """List what a file holds, and how an analysis file names each thing in it.

    Parameters
    ----------
    reference : str
        A text, YODA, .npy or ROOT file. It may also be one part of a file, as in
        "file.root:directory", "file.root:tree" or "file.yoda:/path". A relative path starts at the
        current folder.

    Returns
    -------
    list of Offer
        One entry for each table, column, object and branch, in the order of the file.

    Raises
    ------
    InputError
        If the file cannot be read. A single object that cannot be read is listed with the reason.
    """
    with about(shown(reference)):
        if (yoda := split_yoda_reference(reference)) and not is_url(reference):
            return _yoda_offers(*yoda)
        path = plain_file(reference, Path.cwd())
        if path is None:
            return _root_offers(reference)
    with Inputs(Path.cwd(), warn=lambda _: None) as inputs:
        return _text_offers(inputs, reference, path)


def _text_offers(inputs: Inputs, reference: str, path: Path) -> list[Offer]:
    offers, refusal = [], None
    try:
        table = inputs.table(reference)
        offers.append(Offer(reference, "table", counted(table.rows, "row"), _line("table", reference)))
        offers.extend(_column_offers(table))
    except InputError as error:
        refusal = error
    try:
        rows, columns = inputs.matrix(reference).shape
    except InputError:
        if path.suffix == ".npy":
            raise
    else:
        if rows == columns or path.suffix == ".npy":
            offers.append(Offer(reference, "matrix", f"{rows} × {columns}", _line("covariance", reference)))
    if refusal and not offers:
        raise refusal
    return offers


def _yoda_offers(file: str, inside: str) -> list[Offer]:
    """Every object of a file, or one object with its columns."""
    objects = read_yoda(Path(locate(file, Path.cwd())))
    if not inside:
        return [_yoda_offer(file, thing) for thing in objects]
    thing = find_object(objects, inside)
    return [_yoda_offer(file, thing), *_column_offers(yoda_table(thing.path, thing))]


def _yoda_offer(file: str, thing: YodaObject) -> Offer:
    kind = thing.annotations.get("Type") or thing.kind
    try:
        table = yoda_table(thing.path, thing)
    except InputError as error:
        return Offer(thing.path, kind, str(error), "")
    x, y = (_first_cells(table.columns[axis], table.rows) for axis in "xy")
    detail = f"{counted(table.rows, 'point')}: {y}; at x = {x}"
    return Offer(thing.path, kind, detail, _line("table", f"{file}:{thing.path}"))


def _first_cells(column: Column, rows: int) -> str:
    if isinstance(column, StoredColumn):
        return _first(f"{value:.7g}" for value in column.cells)
    return _first(map(column.text, range(rows)))


def _column_offers(table: Table) -> Iterator[Offer]:
    for name, column in table.columns.items():
        if isinstance(column, UnusableColumn):
            yield Offer(name, column.kind, column.reason, "")
            continue
        unit = table.unit(name)
        detail = _first_cells(column, table.rows) + (f"; in {unit}" if unit else "")
        usage = f"{{{name}}} in a path" if column.kind == "text" else _line("value", _in_expression(name))
        yield Offer(name, column.kind, detail + _first_fault(column), usage)
    reasons: dict[str, list[str]] = {}
    for name, reason in table.doubts.items():
        reasons.setdefault(reason, []).append(name)
    for reason, names in reasons.items():
        yield Offer(", ".join(names), "unclear name", reason, "")


def _first_fault(column: Column) -> str:
    faults = column.numbers().faults
    row = next((row for row in faults if column.kind != "text" or "ambiguous" in faults[row]), None)
    return "" if row is None else f"; row {row + 1}: {faults[row]}"


def _root_offers(reference: str) -> list[Offer]:
    file, inside = split_reference(reference)
    with closing(RootFile(file if is_url(file) else locate(file, Path.cwd()))) as opened:
        paths = list(opened.cycles)
        if inside:
            is_directory = opened.key(inside).fClassName in DIRECTORY_CLASSES
            paths = [path for path in paths if path.startswith(f"{inside}/")] if is_directory else [inside]
        return [offer for path in paths for offer in _object_offers(opened, without_credentials(file), path)]


def _object_offers(opened: RootFile, file: str, path: str) -> list[Offer]:
    key, reference = opened.key(path), f"{file}:{path}"
    try:
        family = family_of(key)
        with reading_of(key):
            if family == "directory":
                inside = key.get().keys(recursive=False, cycle=False)
                return [Offer(path, key.fClassName, counted(len(inside), "object"), "")]
            if family == "tree":
                return _tree_offers(key, path, reference)
            if family == "matrix":
                rows, columns = read_matrix(key).elements.shape
                detail, usage = f"{rows} × {columns}", _line("covariance", reference)
            else:
                detail, usage = _values_offer(key, family, reference)
    except InputError as error:
        return [Offer(path, key.fClassName, str(error), "")]
    cycles = opened.cycles.get(path, [])
    if len(cycles) > 1:
        detail += f"; the newest of {len(cycles)} cycles, {path};{cycles[0]} to {path};{cycles[-1]}"
    return [Offer(path, key.fClassName, detail, usage)]


def _values_offer(key: Any, family: str, reference: str) -> tuple[str, str]:
    notes: list[str] = []
    reading = read_values(key, None, notes.append)
    notes += [reading.error_warning] if reading.error_warning else []
    notes += ["its errors have two sides"] if reading.sides else []
    detail, usage = _first(f"{value:.7g}" for value in reading.values), _line("value", reference)
    if not reading.single:
        entry = {"binned": "bin", "graph": "point"}.get(family, "element")
        errors = ", plain counts" if reading.counts else "" if reading.errors is None else " with errors"
        detail = f"{counted(len(reading.values), entry)}{errors}: {detail}"
    if family == "graph" and reading.x is not None:
        notes.insert(0, f"at x = {_first(f'{x:.7g}' for x in reading.x)}")
    if family == "binned" and (labels := labels_of(binning_of(key.get()))):
        notes.insert(0, "labels " + ", ".join(f"{number}: {label!r}" for number, label in labels))
        names = [label for _, label in labels]
        unique = next((name for name in reversed(names) if names.count(name) == 1), None)
        usage += f", {_line('bin', unique)}" if unique else ""
    return "; ".join([detail, *notes]), usage


def _tree_offers(key: Any, path: str, reference: str) -> list[Offer]:
    tree = key.get()
    usage = f"{_line('table', reference)} or {_line('ntuple', reference)}"
    entries = "1 entry" if tree.num_entries == 1 else f"{tree.num_entries:,} entries"
    offers = [Offer(path, key.fClassName, entries, usage)]
    checked = Tree(tree)
    for branch in branches_of(tree):
        detail, usage = f"a branch of {path}", f"{_in_expression(branch.name)} in an expression or a cut"
        try:
            checked.contents(*branch.place)
        except InputError as error:
            detail, usage = str(error), ""
        offers.append(Offer(f"{path}/{branch.name}", branch.typename, detail, usage))
    return offers


def _in_expression(name: str) -> str:
    return name if _EXPRESSION_NAME.fullmatch(name) else f"`{name}`"


def _line(key: str, text: str) -> str:
    # A JSON string is also a TOML string.
    return f"{key} = {json.dumps(text, ensure_ascii=False)}"


def _first(texts: Iterable[str]) -> str:
    first: list[str] = []
    for text in texts:
        if len(first) == _SHOWN_VALUES:
            return ", ".join([*first, "…"])
        first.append(text[:_SHOWN_CHARACTERS] or "(empty)")
    return ", ".join(first)
