"""What a TTree or an RNTuple offers to a cut, and reading it a range of entries at a time."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scanfit.errors import InputError, about
from scanfit.readers.root.trees.members import is_split_collection
from scanfit.readers.root.trees.names import Names, Place, dotted
from scanfit.readers.root.trees.stored import SIZE, Contents, Fields, Shape, Stored, decoding
from scanfit.readers.root.trees.tree import Tree

# How much is read at once, uncompressed, unless single baskets are larger. It bounds the memory in use.
CHUNK_BYTES = 16_000_000
MAX_CHUNK_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Leaf:
    """Where a variable is stored. `shape` has the size of each dimension, or None where it varies."""

    branch: str
    fields: Fields
    shape: Shape
    is_text: bool = False
    is_collection: bool = False  # a C++ container in a TTree, as opposed to an array with a counter
    is_chars: bool = False  # an array of char, which is text where a cut compares it with text

    def as_text(self) -> "Leaf":
        """An array of char, read as one text for each entry."""
        return Leaf(self.branch, self.fields, (), is_text=True, is_chars=True)


class Branches:
    """The variables of one open tree, by the names that ROOT accepts for them.

    Parameters
    ----------
    tree
        The uproot TTree or RNTuple.
    """

    def __init__(self, tree: Any) -> None:
        self._tree = Tree(tree)
        self.entries = self._tree.entries

    @property
    def has_none(self) -> bool:
        """Whether the tree has no branch at all."""
        return not self._tree.branches

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The formula behind each name that `TTree::SetAlias` has defined."""
        with decoding("the list of aliases"):
            return dict(self._tree.opened.aliases) if self._tree.is_ttree else {}

    @cached_property
    def _names(self) -> Names:
        with decoding("the list of branches"):
            return Names(self._tree)

    @property
    def names(self) -> list[str]:
        """The names of the branches, the leaves and the aliases."""
        return [*self._names.suggestions, *self.aliases]

    def doubts(self, name: str) -> list[str]:
        """Warnings about a name that could also mean something else in this tree."""
        place = self._names.find(name)
        return [] if place is None else self._names.doubts(name, place)

    def find(self, name: str) -> Leaf | None:
        """The variable of this name, if there is one. It is an error if a cut cannot use it."""
        place = self._names.find(name)
        contents = None if place is None else self._contents(name, place)
        if place is None or contents is None:
            return None
        if self._is_split_collection(place):
            member = self._tree.branches[place.path].branches[0].name
            raise InputError(
                f"{name!r} is a collection: name a member, such as {member!r}, or write @{name}.size()"
            )
        if contents.members:
            example = f"{name}.{contents.members[0]}"
            raise InputError(f"{name!r} has several members: name one, such as {example!r}")
        self._names.check_not_swapped(name, place)
        _check_usable(name, contents)
        return self._leaf(place, contents)

    def find_sized(self, name: str) -> Leaf | None:
        """A variable that is as long as the one of this name, which may be a collection of objects."""
        place = self._names.find(name)
        if place is None:
            return None
        if self._tree.is_ttree:
            size = Place(place.path, (*place.fields, SIZE))
            if (contents := self._contents(name, size)) is not None:
                return self._leaf(size, contents)
        contents = self._contents(name, place)
        if contents is None:
            return None
        if not (contents.members and contents.shape):
            return self._leaf(place, contents)
        # In an RNTuple, each member of a collection has the length of the collection.
        for member in contents.members:
            with suppress(InputError):
                if (leaf := self.find_sized(f"{name}.{member}")) is not None:
                    return leaf
        raise InputError(f"{name!r} is a collection of objects that scanfit cannot read")

    def _is_split_collection(self, place: Place) -> bool:
        return self._tree.is_ttree and is_split_collection(self._tree.branches[place.path])

    def _contents(self, name: str, place: Place) -> Contents | None:
        below = self._tree.branches[place.path].branches if self._tree.is_ttree else []
        if below and not self._is_split_collection(place):
            # The members of a split object have names of their own, so these fields are none of them.
            members = tuple(dotted(branch.name).rpartition(".")[2] for branch in below)
            return None if place.fields else Contents("split object", members=members)
        with about(repr(name)):
            return self._tree.contents(*place)

    def _leaf(self, place: Place, contents: Contents) -> Leaf:
        holds_objects = self._tree.is_ttree and self._tree.branches[place.path].classname != "TBranch"
        is_collection = holds_objects and None in contents.shape
        return Leaf(*place, contents.shape, contents.is_text, is_collection, contents.is_chars)

    def chunk_edges(self, leaves: Iterable[Leaf]) -> list[int]:
        """Entry numbers that divide the tree into ranges of bounded size, between its baskets."""
        if not self.entries:
            return []
        with decoding("the list of baskets"):
            fewest_entries, candidates = self._possible_edges({leaf.branch for leaf in leaves})
        edges = [0]
        for candidate in map(int, candidates):
            if edges[-1] + fewest_entries <= candidate < self.entries:
                edges.append(candidate)
        return [*edges, self.entries]

    def _possible_edges(self, paths: set[str]) -> tuple[int, Iterable[int]]:
        """The fewest entries that a range should have, and the entries at which one may begin."""
        if not paths:
            return MAX_CHUNK_ENTRIES, range(0, self.entries, MAX_CHUNK_ENTRIES)
        if not self._tree.is_ttree:
            return 1, [cluster.num_first_entry for cluster in self._tree.opened.cluster_summaries]
        branches = [self._tree.branches[path] for path in sorted(paths)]
        size = sum(branch.member("fTotBytes") for branch in branches)
        entries = min(MAX_CHUNK_ENTRIES, CHUNK_BYTES * self.entries // max(size, 1))
        return max(entries, 1), min((branch.entry_offsets for branch in branches), key=len)

    def read(self, leaves: Iterable[Leaf], start: int, stop: int) -> dict[Leaf, Stored]:
        """The values of these variables from entry `start` up to `stop`, with each basket read once."""
        by_branch = defaultdict(list)
        for leaf in leaves:
            by_branch[leaf.branch].append(leaf)
        stored: dict[Leaf, Stored] = {}
        for path, wanted in by_branch.items():
            found = self._tree.read(path, [leaf.fields for leaf in wanted], start, stop)
            for leaf, values in zip(wanted, found, strict=True):
                stored[leaf] = values.as_text(stop - start) if leaf.is_chars and leaf.is_text else values
        return stored


def _check_usable(name: str, contents: Contents) -> None:
    """Refuse what can be read, but has no place in the loops of a cut."""
    shape = contents.shape
    if contents.is_text and shape:
        raise InputError(f"{name!r} holds several texts in an entry, which a cut cannot use")
    if "optional" in contents.layout:
        raise InputError(f"{name!r} is an optional value, which a cut cannot use")
    if None in shape[1:] and shape != (None, None):
        raise InputError(
            f"{name!r} holds vectors within an array or within vectors of vectors, which a cut cannot use"
        )
