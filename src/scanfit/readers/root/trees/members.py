"""Branches that hold a C++ container, a whole object, or one member of a split object."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from scanfit.arrays import Indices
from scanfit.errors import InputError
from scanfit.readers.root.trees.declarations import (
    Declaration,
    declarations_in,
    members_of,
    plain_typename,
)
from scanfit.readers.root.trees.entry_bytes import EntryBytes
from scanfit.readers.root.trees.layouts import array_steps, layout_of
from scanfit.readers.root.trees.numbers import Encoding, read_numbers
from scanfit.readers.root.trees.stored import (
    SIZE,
    Contents,
    Fields,
    MisreadError,
    Shape,
    Stored,
    flattened,
    offsets_of,
)
from scanfit.readers.root.trees.whole_objects import WholeObjects

# The values of TBranchElement::fType.
_OWN_STREAMER = -1  # a whole object that writes itself, with a header
_BASE_CLASS = 1
_SPLIT_COLLECTIONS = (3, 4)  # the top of a split TClonesArray, and of a split C++ container
_COLLECTION_MEMBERS = (31, 41)  # one member of the objects in each of those
_BASE_CLASS_CODE = 0  # the fStreamerType of a base class
# Before a counted member's numbers, one byte says whether there are any.
_COUNTED_HEADER_BYTES = 1


def is_base_class(branch: Any) -> bool:
    """Whether a branch has the members that a split object inherits from one class, split or whole."""
    if branch.classname != "TBranchElement":
        return False
    is_whole = branch.member("fID") >= 0 and branch.member("fStreamerType") == _BASE_CLASS_CODE
    return bool(is_whole or branch.member("fType") == _BASE_CLASS)


def is_split_collection(branch: Any) -> bool:
    """Whether a branch is the top of a collection whose members have branches of their own."""
    return branch.classname == "TBranchElement" and branch.member("fType") in _SPLIT_COLLECTIONS


class CollectionSize:
    """The storage at the top of a split collection, which has only the number of objects in each entry."""

    def __init__(self, branch: Any) -> None:
        self._branch = branch

    def contents(self, fields: Fields) -> Contents | None:
        return None if fields else Contents(layout_of("split collection", "size"), (None,))

    def read(self, wanted: Sequence[Fields], start: int, stop: int) -> list[Stored]:
        sizes = read_numbers(self._branch, Encoding(np.dtype(">i4")), (), start, stop).content
        return [Stored(np.empty(0), (offsets_of(sizes),))] * len(wanted)


class Members:
    """The storage of a TBranchElement or a TBranchObject that has no branches below it."""

    def __init__(self, branch: Any) -> None:
        self._branch = branch
        self._file = branch.file
        self._outer_shape: Shape = ()
        class_name = plain_typename(branch.member("fClassName"))
        if branch.classname == "TBranchObject":
            self._holder, self._declared = "TBranchObject", Declaration(branch.name, class_name)
        elif branch.member("fID") < 0:
            self._holder, self._declared = "branch", Declaration(branch.name, class_name)
        elif branch.member("fType") in _COLLECTION_MEMBERS:
            self._holder, self._declared = "split collection", self._own_declaration()
            self._outer_shape = (None,)
        else:
            self._holder, self._declared = "split object", self._own_declaration()

    def _own_declaration(self) -> Declaration:
        """The member of its class that this branch holds."""
        branch = self._branch
        name, position = branch.name.partition("[")[0].rpartition(".")[2], int(branch.member("fID"))
        with suppress(InputError, IndexError):
            declared = declarations_in(
                self._file, branch.member("fClassName"), branch.member("fClassVersion")
            )
            if declared[position].name == name:
                return declared[position]
        # Files do not describe std::pair. For one plain number, the branch says enough by itself.
        guess = Declaration(name, "", code=branch.member("fStreamerType"))
        if guess.is_one_plain_number:
            return guess
        raise InputError(f"the file does not say how the class {branch.member('fClassName')} stores it")

    def contents(self, fields: Fields) -> Contents | None:
        steps, shape, declared = _unwrapped(self._declared)
        for field in fields:
            if field == SIZE:
                is_collection = declared.value_kind is None and shape == (None,) and not self._outer_shape
                return Contents(layout_of(self._holder, *steps, "size"), shape) if is_collection else None
            member = self._member(declared, field)
            if member is None:
                return None
            inner_steps, inner_shape, declared = _unwrapped(member)
            steps, shape = [*steps, "object", *inner_steps], (*shape, *inner_shape)
        shape = (*self._outer_shape, *shape)
        if declared.value_kind is None:
            names = tuple(member.name for member in members_of(self._file, declared.typename))
            return Contents(layout_of(self._holder, *steps, declared.typename), shape, names)
        layout = layout_of(self._holder, *steps, declared.value_kind)
        is_array = len(shape) == 1 and steps[-1:] in (["fixed array"], ["counted array"])
        is_chars = is_array and declared.encoding is not None and declared.encoding.on_file == "i1"
        return Contents(layout, shape, is_text=declared.is_text, is_chars=is_chars)

    def _member(self, declared: Declaration, name: str) -> Declaration | None:
        if declared.value_kind is not None:
            return None
        matches = [member for member in members_of(self._file, declared.typename) if member.name == name]
        if len(matches) > 1:
            raise InputError(f"the class {declared.typename} and its base class both have a member {name!r}")
        return matches[0] if matches else None

    def read(self, wanted: Sequence[Fields], start: int, stop: int) -> list[Stored]:
        if any(wanted):
            entries = EntryBytes.of(self._branch, start, stop)
            return [self._from_whole_objects(entries, fields) for fields in wanted]
        return [self._read_values(start, stop)] * len(wanted)

    def _read_values(self, start: int, stop: int) -> Stored:
        """The values of a branch that has no objects: numbers, texts, or containers of those."""
        declared = self._declared
        shape = (*self._outer_shape, *_unwrapped(declared)[1])
        if declared.encoding is not None:
            header = _COUNTED_HEADER_BYTES if None in declared.shape else 0
            return read_numbers(self._branch, declared.encoding, shape, start, stop, header)
        array = self._branch.array(entry_start=start, entry_stop=stop, library="ak")
        return flattened(array, shape, stop - start)

    def _from_whole_objects(self, entries: EntryBytes, fields: Fields) -> Stored:
        objects, places = WholeObjects(self._file, entries), entries.offsets[:-1]
        class_name = self._declared.typename
        found: Stored | None
        if self._outer_shape:
            return _from_runs_of_objects(objects, entries, class_name, fields)
        if self._declared.container() is not None:
            found, ends = (
                objects.from_container(self._declared, places, fields),
                objects.end_by_header(places),
            )
        elif self._holder == "TBranchObject":
            found, ends = objects.from_objects(class_name, self._after_class_name(entries), fields)
        elif self._holder == "branch" and self._branch.member("fType") != _OWN_STREAMER:
            found, ends = objects.from_members(class_name, places, fields)
        else:
            found, ends = objects.from_objects(class_name, places, fields)
        entries.check_ends(ends)
        assert found is not None
        return found

    def _after_class_name(self, entries: EntryBytes) -> Indices:
        """A TBranchObject can name the class in every entry, with a zero after the name."""
        places = entries.offsets[:-1]
        if not self._branch.member("fLeaves")[0].member("fVirtual"):
            return places
        starts, ends = entries.text_bounds(places)
        if (entries.texts(starts, ends) != self._branch.member("fClassName")).any():
            raise MisreadError
        return ends + 1


def _from_runs_of_objects(
    objects: WholeObjects, entries: EntryBytes, class_name: str, fields: Fields
) -> Stored:
    """A member of a split collection that is itself a whole object: each entry is a run of them."""
    places, ends = entries.offsets[:-1].copy(), entries.offsets[1:]
    counts = np.zeros(len(places), np.intp)
    while len(unfinished := np.flatnonzero(places < ends)):
        places[unfinished] = objects.end_by_header(places[unfinished])
        counts[unfinished] += 1
    entries.check_ends(places)
    items, _ = entries.one_after_another(entries.offsets[:-1], counts, objects.end_by_header)
    found, _ = objects.from_objects(class_name, items, fields)
    assert found is not None
    return Stored(found.content, (offsets_of(counts), *found.dimensions))


def _unwrapped(declared: Declaration) -> tuple[list[str], Shape, Declaration]:
    """The arrays and containers of a declaration as steps of a layout, their shape, and what they hold."""
    steps, shape = array_steps(declared.shape), declared.shape
    while (container := declared.container()) is not None:
        kind, declared = container
        steps, shape = [*steps, kind], (*shape, None)
    return steps, shape, replace(declared, shape=())
