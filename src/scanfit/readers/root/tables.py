"""A TTree or an RNTuple as a table, with a row for each entry and a column for each branch."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.errors import InputError
from scanfit.readers.columns import Column, StoredColumn, TextColumn, UnusableColumn
from scanfit.readers.limits import MAX_ROWS, check_size
from scanfit.readers.root.objects import family_of, reading_of
from scanfit.readers.root.trees.names import Names, Place, name_without_base_classes
from scanfit.readers.root.trees.stored import Stored
from scanfit.readers.root.trees.tree import Tree
from scanfit.readers.table import Table

_ROOT_VECTORS = ("TVectorT<double>", "TVectorT<float>")


@dataclass(frozen=True)
class Branch:
    """A branch, a leaf of a leaf list or a field, by its name as a column."""

    name: str
    typename: str
    place: Place


def root_table(name: str, key: Any) -> Table:
    """Read a tree as a table.

    Parameters
    ----------
    name
        What messages call the table.
    key
        The uproot key of the tree.

    Returns
    -------
    Table
        A branch that cannot be a column is an error only when it is used.
    """
    if family_of(key) != "tree":
        raise InputError(f"it is a {key.fClassName}, not a table (a TTree, an RNTuple, a graph or a TH1)")
    with reading_of(key):
        tree = Tree(key.get())
        if tree.entries == 0:
            raise InputError(f"this {key.fClassName} is empty")
        table = _tree_table(name, tree)
    check_size(table.rows, len(table.columns))
    return table


def branches_of(tree: Any) -> Iterator[Branch]:
    """The branches or fields of an uproot tree that hold data. A leaf of a leaf list is "branch.leaf"."""
    return _branches_in(Tree(tree))


def _branches_in(tree: Tree) -> Iterator[Branch]:
    parent_fields = {path.rpartition(".")[0] for path in tree.branches}
    for path, branch in tree.branches.items():
        if tree.is_ttree and not branch.branches:
            yield from _leaves_of(path, branch)
        elif not tree.is_ttree and path not in parent_fields:
            yield Branch(path, branch.typename, Place(path))


def _leaves_of(path: str, branch: Any) -> Iterator[Branch]:
    # The member of a split object has its parent's name in front only if that ended in a dot.
    top, name = path.partition("/")[0].rstrip("."), path.rpartition("/")[2]
    if "/" in path and not name.startswith(f"{top}."):
        name = f"{top}.{name}"
    leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
    if len(leaves) > 1:
        yield from (Branch(f"{name}.{leaf}", "leaf of a list", Place(path, (leaf,))) for leaf in leaves)
    elif branch.member("fClassName", none_if_missing=True) in _ROOT_VECTORS and "/" not in path:
        yield Branch(name, branch.member("fClassName"), Place(path, ("fElements",)))
    else:
        typename = _typename(branch)
        yield Branch(name, typename, Place(path, ("fElements",) if typename in _ROOT_VECTORS else ()))


def _typename(branch: Any) -> str:
    try:
        return str(branch.typename)
    except Exception:  # uproot works out how to read the branch first, which can fail in any way.
        return "branch of an unknown type"


def _tree_table(name: str, tree: Tree) -> Table:
    if tree.entries > MAX_ROWS:
        raise InputError(
            f"it has {tree.entries:,} entries, and the limit for a table is {MAX_ROWS:,}; "
            "a tree of events is counted as an `ntuple`"
        )
    branches = list(_branches_in(tree))
    check_size(tree.entries, len(branches))
    names = Names(tree)
    found = {branch.name: _values(tree, names, branch) for branch in branches}
    vector_length = _usual_length([values for values in found.values() if isinstance(values, _Values)])
    rows = vector_length or tree.entries
    columns = {
        key: values.column(rows) if isinstance(values, _Values) else values for key, values in found.items()
    }
    places = [f"{'element' if vector_length else 'entry'} {index}" for index in range(rows)]
    return Table(name, rows, columns, places, aliases=_other_names(tree, branches))


@dataclass(frozen=True)
class _Values:
    """The numbers or texts of a branch: one for each entry, or the elements of the only entry's vector."""

    cells: NDArray[Any]
    is_vector: bool
    typename: str
    warning: str | None

    def column(self, rows: int) -> Column:
        if self.is_vector and len(self.cells) != rows:
            reason = f"it has {len(self.cells)} elements, but the table has {rows} rows"
            return UnusableColumn(self.typename, reason)
        # A single value in the only entry holds for all the rows.
        cells = self.cells if len(self.cells) == rows else self.cells.repeat(rows)
        if cells.dtype.kind == "U":
            if self.warning:
                return UnusableColumn(self.typename, "the tree has several branches or leaves of this name")
            return TextColumn(cells.tolist())
        if np.ma.isMaskedArray(cells):
            cells = np.ma.filled(cells * 1.0, np.nan)
        return StoredColumn(cells, self.warning)


def _values(tree: Tree, names: Names, branch: Branch) -> _Values | UnusableColumn:
    try:
        stored = _read(tree, branch)
    except InputError as error:
        return UnusableColumn(branch.typename, str(error))
    doubts = names.doubts(branch.name, branch.place)
    return _Values(stored.content, bool(stored.dimensions), branch.typename, "; ".join(doubts) or None)


def _read(tree: Tree, branch: Branch) -> Stored:
    """All the entries of a branch, if they can be the rows of a table."""
    not_a_column = InputError(f"it is a {branch.typename}, not one value for each row")
    contents = tree.contents(*branch.place)
    if contents is None or contents.members:
        raise not_a_column
    most_dimensions = 1 if tree.entries == 1 or contents.is_chars else 0
    if len(contents.shape) > most_dimensions:
        raise not_a_column
    (stored,) = tree.read(branch.place.path, [branch.place.fields], 0, tree.entries)
    if contents.is_chars and _looks_like_text(text := stored.as_text(tree.entries)):
        return text
    if stored.dimensions and tree.entries > 1:
        raise not_a_column
    return stored


def _looks_like_text(text: Stored) -> bool:
    """Whether an array of char has letters, and not small numbers such as charges."""
    letters = "".join(text.content.tolist())
    return bool(letters) and letters.isprintable() and "\N{REPLACEMENT CHARACTER}" not in letters


def _usual_length(found: list[_Values]) -> int | None:
    """In a single entry the vectors are the columns. Those of another length are something else."""
    lengths = Counter(len(values.cells) for values in found if values.is_vector and len(values.cells))
    return lengths.most_common(1)[0][0] if lengths else None


def _other_names(tree: Tree, branches: list[Branch]) -> dict[str, str]:
    """As in ROOT, "p.e" may be written "e" if nothing else has that name; and a base class needs no name."""
    columns = {branch.name for branch in branches}
    short = {name: name.rpartition(".")[2] for name in columns if "." in name}
    counts = Counter(short.values())
    aliases = {leaf: name for name, leaf in short.items() if counts[leaf] == 1}
    for branch in branches if tree.is_ttree else ():
        if not branch.place.fields:
            aliases.setdefault(name_without_base_classes(tree, branch.place.path), branch.name)
    return {alias: name for alias, name in aliases.items() if alias not in columns}
