"""What a TTree or an RNTuple offers to a cut, and reading it a range of entries at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Indices
from scanfit.errors import InputError
from scanfit.readers.root.files import guarded

# How much is read at once, uncompressed, unless single baskets are larger.
CHUNK_BYTES = 16_000_000
MAX_CHUNK_ENTRIES = 1_000_000

# TBranchElement's types for the top of a split TClonesArray and of a split C++ container.
_SPLIT_COLLECTIONS = (3, 4)


@dataclass(frozen=True)
class Leaf:
    """Where a variable is stored. `shape` has the size of each dimension, or None where it varies."""

    branch: str
    fields: tuple[str, ...]
    shape: tuple[int | None, ...]
    is_text: bool = False
    is_collection: bool = False  # a C++ container in a TTree, as opposed to an array with a counter


@dataclass(frozen=True)
class Stored:
    """A leaf's values, flat. Each dimension has a fixed size, or the offsets at which its lists begin."""

    content: NDArray[Any]
    dimensions: tuple[int | Indices, ...]

    def lists(self, level: int, positions: Indices) -> tuple[Indices, Indices]:
        """The start and the length of the lists at these positions of one dimension."""
        dimension = self.dimensions[level]
        if isinstance(dimension, int):
            return positions * dimension, np.full(len(positions), dimension)
        starts = dimension[positions]
        return starts, dimension[1:][positions] - starts


class Branches:
    """The variables of one open tree, by the names that ROOT accepts for them."""

    def __init__(self, tree: Any) -> None:
        self._tree = tree
        self._is_ttree = hasattr(tree, "branches")
        self.entries = int(tree.num_entries)

    @cached_property
    def aliases(self) -> dict[str, str]:
        return dict(self._tree.aliases) if self._is_ttree else {}

    @cached_property
    def _branches(self) -> dict[str, Any]:
        with guarded("the list of branches"):
            return dict(self._tree.iteritems(recursive=True))

    @cached_property
    def _places(self) -> dict[str, list[tuple[str, tuple[str, ...]]]]:
        """The branches, and the fields within them, that each name can mean."""
        full: dict[str, list[tuple[str, tuple[str, ...]]]] = defaultdict(list)
        short: dict[str, list[tuple[str, tuple[str, ...]]]] = defaultdict(list)
        for path, branch in self._branches.items():
            name = _dotted(path) if self._is_ttree else path
            full[name].append((path, ()))
            if not self._is_ttree:
                continue
            short[branch.name.partition("[")[0]].append((path, ()))
            leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
            for leaf in leaves if branch.classname == "TBranch" else ():
                place = (path, (leaf,) if len(leaves) > 1 else ())
                full[f"{name}.{leaf}" if len(leaves) > 1 or leaf != name else name] = [place]
                if place not in short[leaf]:
                    short[leaf].append(place)
        return short | full

    @property
    def names(self) -> list[str]:
        return [*self._places, *self.aliases]

    def find(self, name: str, *, any_member: bool = False) -> Leaf | None:
        """The variable of this name, if there is one. It is an error if a cut cannot use it.

        With `any_member`, a collection of objects stands for one of its members, which has its length.
        """
        steps = name.split(".")
        for count in range(len(steps), 0, -1):
            places = self._places.get(".".join(steps[:count]), [])
            if len(places) > 1:
                options = " or ".join(repr(".".join([_dotted(path), *fields])) for path, fields in places)
                raise InputError(f"{name!r} could be {options}")
            if places:
                path, fields = places[0]
                return self._describe(name, path, (*fields, *steps[count:]), any_member)
        if len(steps) > 1 and steps[0] == self._tree.name:
            return self.find(".".join(steps[1:]), any_member=any_member)
        return None

    def _describe(self, name: str, path: str, fields: tuple[str, ...], any_member: bool) -> Leaf | None:
        branch = self._branches[path]
        if (
            self._is_ttree
            and branch.classname == "TBranchElement"
            and branch.member("fType") in _SPLIT_COLLECTIONS
        ):
            if fields:
                return None
            member = branch.branches[0].name
            if not any_member:
                raise InputError(
                    f"{name!r} is a collection: name a member, such as {member!r}, or write @{name}.size()"
                )
            return self._describe(name, f"{path}/{member}", (), any_member)
        if self._is_ttree and _is_plain(branch):
            return None if fields else Leaf(path, (), branch.interpretation.inner_shape)
        with guarded(f"the branch {path!r}"):
            array = branch.array(entry_start=0, entry_stop=0, library="ak")
        for field in fields:
            if field not in array.fields:
                return None
            array = array[field]
        if array.fields and any_member and array.ndim > 1:
            return self._describe(name, path, (*fields, array.fields[0]), any_member)
        if array.fields:
            example = f"{name}.{array.fields[0].rpartition('.')[2]}"
            raise InputError(f"{name!r} has several members: name one, such as {example!r}")
        shape, kind = [], array.type.content
        while type(kind).__name__ in ("ListType", "RegularType") and not _is_string(kind):
            shape.append(getattr(kind, "size", None))
            kind = kind.content
        is_number = type(kind).__name__ == "NumpyType" and np.dtype(kind.primitive).kind in "biuf"
        is_text = _is_string(kind) and not shape
        if not (is_text or (is_number and (None not in shape[1:] or shape == [None, None]))):
            raise InputError(f"{name!r} holds {array.type.content}, which a cut cannot use")
        is_collection = self._is_ttree and branch.classname != "TBranch" and None in shape
        return Leaf(path, fields, tuple(shape), is_text, is_collection)

    def chunk_edges(self, leaves: Iterable[Leaf]) -> list[int]:
        """Entry numbers that divide the tree into ranges of bounded size, between its baskets."""
        branches = [self._branches[path] for path in sorted({leaf.branch for leaf in leaves})]
        offsets: Iterable[int]
        with guarded("the list of baskets"):
            if not branches:
                step, offsets = MAX_CHUNK_ENTRIES, range(0, self.entries, MAX_CHUNK_ENTRIES)
            elif self._is_ttree:
                size = sum(branch.member("fTotBytes") for branch in branches)
                step = min(MAX_CHUNK_ENTRIES, CHUNK_BYTES * self.entries // max(size, 1))
                offsets = min((branch.entry_offsets for branch in branches), key=len)
            else:
                step, offsets = 1, [cluster.num_first_entry for cluster in self._tree.cluster_summaries]
        edges = [0]
        for offset in map(int, offsets):
            if edges[-1] + max(step, 1) <= offset < self.entries:
                edges.append(offset)
        return [*edges, self.entries] if self.entries else []

    def read(self, leaves: Iterable[Leaf], start: int, stop: int) -> dict[Leaf, Stored]:
        by_branch = defaultdict(list)
        for leaf in leaves:
            by_branch[leaf.branch].append(leaf)
        stored: dict[Leaf, Stored] = {}
        for path, wanted in by_branch.items():
            stored |= self._read(path, wanted, start, stop)
        return stored

    def _read(self, path: str, leaves: list[Leaf], start: int, stop: int) -> dict[Leaf, Stored]:
        branch = self._branches[path]
        what = f"entries {start:,} to {stop - 1:,} of the branch {path!r}"
        with guarded(what), _fast_zlib():
            library = "np" if self._is_ttree and _is_plain(branch) else "ak"
            array = branch.array(entry_start=start, entry_stop=stop, library=library)
            if len(array) != stop - start:
                raise InputError(f"cannot read {what}: it has fewer entries than the tree")
            return {leaf: _flattened(array, leaf) for leaf in leaves}


@contextmanager
def _fast_zlib() -> Iterator[None]:
    """Decompress with libdeflate: zlib takes half the time of a count. uproot's switch is private."""
    import uproot

    decompressor = getattr(uproot.compression, "_decompress_ZLIB", uproot.ZLIB(1))
    before, decompressor.library = decompressor.library, "deflate"
    try:
        yield
    finally:
        decompressor.library = before


def _dotted(path: str) -> str:
    """uproot's "event/event.tracks/px[3]" as ROOT's "event.tracks.px"."""
    name = ""
    for step in path.split("/"):
        step = step.partition("[")[0].rstrip(".")
        parent = name.rpartition(".")[2]
        if not name or step.startswith(f"{name}."):
            name = step
        else:
            name = f"{name}.{step.removeprefix(f'{parent}.')}"
    return name


def _is_plain(branch: Any) -> bool:
    """Whether a TBranch holds numbers of one fixed shape, which need no Awkward Array."""
    with guarded(f"the branch {branch.name!r}"):
        interpretation = branch.interpretation
        return type(interpretation).__name__ == "AsDtype" and interpretation.to_dtype.base.kind in "biuf"


def _is_string(kind: Any) -> bool:
    return bool(kind.parameter("__array__") == "string")


def _flattened(array: Any, leaf: Leaf) -> Stored:
    if isinstance(array, np.ndarray):
        return Stored(array.reshape(-1), array.shape[1:])
    import awkward as ak

    for field in leaf.fields:
        array = array[field]
    dimensions: list[int | Indices] = []
    for size in leaf.shape:
        if size is None:
            dimensions.append(np.concatenate([[0], np.cumsum(ak.to_numpy(ak.num(array)), dtype=np.intp)]))
        else:
            dimensions.append(int(size))
        array = ak.flatten(array)
    return Stored(ak.to_numpy(array), tuple(dimensions))
