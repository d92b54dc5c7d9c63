"""A whole ROOT file as bytes, so that it can be put in place in one step."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
import uproot

# uproot would make a parser to read the word "string", anew for every branch.
_TEXT = ak.Array([""]).type.content


@dataclass(frozen=True)
class Tree:
    """A branch is an array of numbers or a list of strings."""

    title: str
    branches: Mapping[str, Any]


class _Memory(io.BytesIO):
    """A file in memory that outlives uproot's closing it."""

    def close(self) -> None:
        pass


def root_file(entries: Iterable[tuple[str, object]]) -> bytes:
    """Make a ROOT file in memory.

    Parameters
    ----------
    entries
        Pairs of a key and a `Tree`, a `RootObject` or anything that uproot can write.
        A `/` in a key makes a directory.

    Returns
    -------
    bytes
        The whole file.
    """
    memory = _Memory()
    objects: dict[str, object] = {}
    with uproot.recreate(memory) as file:
        for key, entry in entries:
            if isinstance(entry, Tree):
                _write_tree(file, key, entry)
            else:
                objects[key] = entry
        if objects:
            file.update(objects)
    return memory.getvalue()


def _write_tree(file: Any, key: str, tree: Tree) -> None:
    types, branches = {}, {}
    for name, column in tree.branches.items():
        numeric = isinstance(column, np.ndarray)
        types[name] = np.dtype((column.dtype, column.shape[1:])) if numeric else _TEXT
        branches[name] = column if numeric else ak.Array(column)
    written = file.mktree(key, types, title=tree.title)
    if all(len(column) for column in branches.values()):
        written.extend(branches)
