"""Trees, graphs and histograms as tables."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scanfit.errors import InputError, Warn
from scanfit.readers.columns import ASYMMETRIC, Column, StoredColumn, TextColumn, UnusableColumn
from scanfit.readers.limits import MAX_ROWS, check_size
from scanfit.readers.root.files import guarded
from scanfit.readers.root.histograms import binning_of, edges_of, read_binned
from scanfit.readers.root.objects import family_of, graph_errors, reading_of
from scanfit.readers.table import Table

_VECTORS = ("TVectorT<double>", "TVectorT<float>")


@dataclass(frozen=True)
class Branch:
    name: str
    typename: str
    read: Callable[[], Any]  # all its entries, as an awkward array


def root_table(name: str, key: Any, warn: Warn) -> Table:
    family = family_of(key)
    if family not in ("tree", "graph", "binned"):
        raise InputError(f"it is a {key.fClassName}, not a table (a TTree, an RNTuple, a graph or a TH1)")
    with reading_of(key):
        thing = key.get()
        if family == "tree":
            table = _tree_table(name, thing)
        else:
            table = _graph_table(name, thing) if family == "graph" else _binned_table(name, thing, warn)
    if table.rows == 0:
        raise InputError(f"this {key.fClassName} is empty")
    check_size(table.rows, len(table.columns))
    return table


def _graph_table(name: str, graph: Any) -> Table:
    columns: dict[str, Column] = {}
    for axis in "xy":
        columns[axis] = StoredColumn(np.array(graph.member(f"f{axis.upper()}"), dtype=np.float64))
        errors, asymmetric = graph_errors(graph, axis.upper())
        if errors is None:
            columns[f"e{axis}"] = UnusableColumn("none", f"a {graph.classname} stores no errors")
        else:
            columns[f"e{axis}"] = StoredColumn(errors, ASYMMETRIC if asymmetric else None)
    rows = graph.member("fNpoints")
    return Table(name, rows, columns, [f"point {index}" for index in range(rows)])


def _binned_table(name: str, thing: Any, warn: Warn) -> Table:
    reading, edges = read_binned(thing, None, warn), edges_of(binning_of(thing))
    errors = np.sqrt(reading.values) if reading.errors is None and reading.counts else reading.errors
    no_errors = UnusableColumn("none", "the histogram has no Sumw2, and its contents are not counts")
    columns: dict[str, Column] = {
        "x": StoredColumn((edges[:-1] + edges[1:]) / 2),
        "ex": StoredColumn(np.diff(edges) / 2),
        "y": StoredColumn(reading.values),
        "ey": no_errors if errors is None else StoredColumn(errors),
    }
    return Table(name, len(edges) - 1, columns, [f"bin {index}" for index in range(1, len(edges))])


def branches_of(tree: Any) -> Iterator[Branch]:
    """The branches or fields that hold data. Each leaf of a leaf list is one, named "branch.leaf"."""
    if tree.classname == "ROOT::RNTuple":
        for field in tree.fields:
            yield from _fields_under(tree, field, (field.name,))
        return
    for path, branch in tree.iteritems(recursive=True):
        if branch.branches:
            continue
        # The member of a split object has its parent's name in front only if that ended in a dot.
        top, name = path.partition("/")[0].rstrip("."), path.rpartition("/")[2]
        if "/" in path and not name.startswith(f"{top}."):
            name = f"{top}.{name}"
        leaves = branch.member("fLeaves")
        if len(leaves) == 1:
            yield Branch(name, branch.typename, branch.array)
            continue
        for leaf in leaves:
            part = leaf.member("fName")
            yield Branch(f"{name}.{part}", "leaf of a list", partial(_leaf, branch, part))


def _leaf(branch: Any, name: str) -> Any:
    return branch.array()[name]


def _fields_under(tree: Any, field: Any, path: tuple[str, ...]) -> Iterator[Branch]:
    members = [member for member in field.fields if not member.name.startswith(("_", ":"))]
    if not members:
        yield Branch(
            ".".join(path), field.typename, lambda: tree.arrays(filter_name=[path[0], f"{path[0]}.*"])[path]
        )
    for member in members:
        yield from _fields_under(tree, member, (*path, member.name))


def _tree_table(name: str, tree: Any) -> Table:
    entries = tree.num_entries
    if entries > MAX_ROWS:
        raise InputError(
            f"it has {entries:,} entries, and the limit for a table is {MAX_ROWS:,}; "
            "a tree of events is counted as an `ntuple`"
        )
    branches = list(branches_of(tree))
    check_size(entries, len(branches))
    arrays: dict[str, Any] = {}
    unusable: dict[str, Column] = {}
    for branch in branches:
        try:
            with guarded(f"this {branch.typename}"):
                arrays[branch.name] = _unwrapped(branch.read())
        except InputError as error:
            unusable[branch.name] = UnusableColumn(branch.typename, str(error))
    # In a single entry the vectors are the columns. Those of another length are something else.
    lengths = Counter(len(array[0]) for array in arrays.values() if entries == 1 and array.ndim == 2)
    del lengths[0]
    rows = lengths.most_common(1)[0][0] if lengths else entries
    columns = {
        branch.name: unusable.get(branch.name) or _column(arrays[branch.name], branch.typename, rows)
        for branch in branches
    }
    place = "element" if lengths else "entry"
    return Table(
        name, rows, columns, [f"{place} {index}" for index in range(rows)], aliases=_leaf_names(columns)
    )


def _unwrapped(array: Any) -> Any:
    return array["fElements"] if array.layout.purelist_parameter("__record__") in _VECTORS else array


def _column(array: Any, typename: str, rows: int) -> Column:
    import awkward

    if len(array) == 1 and array.ndim == 2:
        array = array[0]
        if len(array) != rows:
            return UnusableColumn(typename, f"it has {len(array)} elements, but the table has {rows} rows")
    elif len(array) == 1:
        array = array[np.zeros(rows, dtype=np.intp)]
    if array.ndim > 1 or array.fields:
        return UnusableColumn(typename, f"it is a {typename}, not one value for each row")
    if array.layout.purelist_parameter("__array__") == "string":
        return TextColumn([text or "" for text in array.tolist()])
    cells = awkward.to_numpy(array)
    if cells.dtype.kind not in "biuf":
        return UnusableColumn(typename, f"it is a {typename}, not a number or a string")
    return StoredColumn(np.ma.filled(cells * 1.0, np.nan) if np.ma.isMaskedArray(cells) else cells)


def _leaf_names(columns: dict[str, Column]) -> dict[str, str]:
    """As in ROOT, "p.e" may be written "e" if nothing else has that name."""
    short = {name: name.rpartition(".")[2] for name in columns if "." in name}
    counts = Counter(short.values())
    return {leaf: name for name, leaf in short.items() if counts[leaf] == 1}
