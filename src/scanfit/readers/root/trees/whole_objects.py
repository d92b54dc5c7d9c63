"""Finding one member in objects that were stored whole, and not split into a branch for each member.

uproot guesses at the headers of such objects, and can then return wrong values without any complaint. Here
every object is followed member by member, and must end exactly where its header says.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scanfit.arrays import Indices
from scanfit.readers.root.trees.declarations import Declaration, declarations_in
from scanfit.readers.root.trees.entry_bytes import EntryBytes
from scanfit.readers.root.trees.stored import (
    SIZE,
    Fields,
    MisreadError,
    Stored,
    fixed_length,
    fixed_sizes,
    offsets_of,
)

_INT16, _INT32, _UINT32 = np.dtype(">i2"), np.dtype(">i4"), np.dtype(">u4")
# A header has four bytes with the size of what follows, marked by one bit, and then two with a version.
_SIZE_BYTES, _VERSION_BYTES = 4, 2
_SIZE_MARK = 0x4000_0000
# A class without a version number of its own writes the version 0, and then a checksum.
_CHECKSUM_BYTES = 4
# This bit in a container's version says that it has the first member of all its objects, then the second...
_MEMBERWISE_MARK = 0x4000
# A TObject has a version, an identifier and flags, and two bytes more if a TRef refers to it.
_TOBJECT_BYTES, _TOBJECT_FLAGS_AT, _REFERENCED_FLAG, _REFERENCE_BYTES = 10, 6, 0x10, 2
# A TDatime is one number, and has no header.
_TDATIME_BYTES = 4


class WholeObjects:
    """Reads one variable out of the bytes of objects, in all entries at once.

    Every method takes `places`, the flat array of the positions at which its objects or values begin, and
    `fields`, the names of the members that lead from there to the variable.
    """

    def __init__(self, file: Any, entries: EntryBytes) -> None:
        self._file = file
        self._bytes = entries

    def from_objects(self, class_name: str, places: Indices, fields: Fields) -> tuple[Stored | None, Indices]:
        """The variable, if it is in this class, and the end of each object. The objects have headers."""
        if class_name == "TDatime":
            return self.from_members(class_name, places, fields)
        after_header = self._after_version(places + _SIZE_BYTES)
        found, ends = self.from_members(class_name, after_header, fields)
        _check_equal(ends, self.end_by_header(places))
        return found, ends

    def from_members(
        self, class_name: str, places: Indices, fields: Fields, counts: Indices | None = None
    ) -> tuple[Stored | None, Indices]:
        """The same without headers. With `counts`, each place has that many objects, stored memberwise."""
        found: Stored | None = None
        member_places: dict[str, Indices] = {}
        for member in declarations_in(self._file, class_name):
            member_places[member.name] = places
            if member.is_base and member.typename != "TObject":
                inherited, places = self._from_base(member, places, fields, counts)
                found = found or inherited
                continue
            counters = self._counters(member, places, member_places, counts)
            if member.name == fields[0]:
                found = self._from_member(member, places, fields[1:], counts, counters)
            places = self._end_of_member(member, places, counts, counters)
        return found, places

    def from_container(self, declared: Declaration, places: Indices, fields: Fields) -> Stored:
        """The variable in containers that have headers."""
        versions = self._bytes.at(places + _SIZE_BYTES, _INT16)
        is_memberwise = (versions & _MEMBERWISE_MARK) != 0
        inside = places + _SIZE_BYTES + _VERSION_BYTES
        if is_memberwise.any():
            _check_equal(is_memberwise, np.ones_like(is_memberwise))
            found, ends = self._from_memberwise(declared, self._after_version(inside), fields)
        else:
            found, ends = self._from_values(declared, inside, fields)
        if fields != (SIZE,):
            _check_equal(ends, self.end_by_header(places))
        return found

    def end_by_header(self, places: Indices) -> Indices:
        """The end of each object or container, as its header gives it."""
        sizes = self._bytes.at(places, _UINT32).astype(np.intp)
        if not (sizes & _SIZE_MARK).all():
            raise MisreadError
        return places + _SIZE_BYTES + (sizes ^ _SIZE_MARK)

    def _after_version(self, places: Indices) -> Indices:
        has_checksum = self._bytes.at(places, _INT16) == 0
        return places + _VERSION_BYTES + np.where(has_checksum, _CHECKSUM_BYTES, 0)

    def _from_base(
        self, base: Declaration, places: Indices, fields: Fields, counts: Indices | None
    ) -> tuple[Stored | None, Indices]:
        if counts is None:
            return self.from_objects(base.typename, places, fields)
        return self.from_members(base.typename, places, fields, counts)

    def _counters(
        self, member: Declaration, places: Indices, member_places: dict[str, Indices], counts: Indices | None
    ) -> Indices | None:
        """The length of a counted array of numbers in each object, or None for any other member."""
        if member.encoding is None or None not in member.shape:
            return None
        if counts is not None or member.shape != (None,):
            raise MisreadError
        # One byte says whether the array exists at all.
        exists = self._bytes.content[places] != 0
        return np.where(exists, self._lengths(member_places[member.counter])[0], 0)

    def _from_member(
        self,
        member: Declaration,
        places: Indices,
        fields: Fields,
        counts: Indices | None,
        counters: Indices | None,
    ) -> Stored:
        if (encoding := member.encoding) is not None:
            if counters is not None:
                raw = self._bytes.rows_at(places + 1, counters, encoding.on_file)
                return Stored(encoding.decode(raw), (offsets_of(counters),))
            raw = self._bytes.rows_at(places, _items(member, places, counts), encoding.on_file)
            return Stored(encoding.decode(raw), fixed_sizes(member.shape))
        if member.is_standard_type and counts is None:
            return self.from_container(member, places, fields)
        if member.is_standard_type:
            # Stored memberwise, the strings or the vectors of all the objects share one header.
            places = places + _SIZE_BYTES + _VERSION_BYTES
        end_of = partial(self._end_of_value, member)
        items, _ = self._bytes.one_after_another(places, _items(member, places, counts), end_of)
        return self._from_values(member, items, fields)[0]

    def _end_of_member(
        self, member: Declaration, places: Indices, counts: Indices | None, counters: Indices | None
    ) -> Indices:
        if (encoding := member.encoding) is not None:
            if counters is not None:
                return places + 1 + counters * encoding.on_file.itemsize
            return places + _items(member, places, counts) * encoding.on_file.itemsize
        if member.is_left_out:
            return places
        if member.has_one_header:
            ends = places.copy()
            # Nothing is written for the members of a collection that is empty.
            is_written = slice(None) if counts is None else counts > 0
            ends[is_written] = self.end_by_header(places[is_written])
            return ends
        end_of = partial(self._end_of_value, member)
        return self._bytes.one_after_another(places, _items(member, places, counts), end_of)[1]

    def _from_values(self, declared: Declaration, places: Indices, fields: Fields) -> tuple[Stored, Indices]:
        """The variable in texts, objects, or containers without a header; and the end of each."""
        if declared.is_text:
            starts, ends = self._text_bounds(declared, places)
            return Stored(self._bytes.texts(starts, ends)), ends
        if (container := declared.container()) is None:
            found, ends = self.from_objects(declared.typename, places, fields)
            return _required(found), ends
        element = container[1]
        lengths, first = self._lengths(places)
        if fields == (SIZE,):
            return Stored(np.empty(0), (offsets_of(lengths),)), first
        if (encoding := element.encoding) is not None:
            found = Stored(encoding.decode(self._bytes.rows_at(first, lengths, encoding.on_file)))
            return _in_lists(found, lengths), first + lengths * encoding.on_file.itemsize
        items, ends = self._bytes.one_after_another(first, lengths, partial(self._end_of_value, element))
        return _in_lists(self._from_values(element, items, fields)[0], lengths), ends

    def _from_memberwise(
        self, declared: Declaration, places: Indices, fields: Fields
    ) -> tuple[Stored, Indices]:
        container = declared.container()
        assert container is not None
        lengths, first = self._lengths(places)
        if fields == (SIZE,):
            return Stored(np.empty(0), (offsets_of(lengths),)), first
        found, ends = self.from_members(container[1].typename, first, fields, lengths)
        return _in_lists(_required(found), lengths), ends

    def _lengths(self, places: Indices) -> tuple[Indices, Indices]:
        """The length of each container, and the place of its first element."""
        return self._bytes.at(places, _INT32).astype(np.intp), places + _INT32.itemsize

    def _text_bounds(self, declared: Declaration, places: Indices) -> tuple[Indices, Indices]:
        if declared.typename != "char*":
            return self._bytes.text_bounds(places)
        lengths, starts = self._lengths(places)
        return starts, starts + lengths

    def _end_of_value(self, declared: Declaration, places: Indices) -> Indices:
        """The end of single values that are not numbers. A container has no header here."""
        if declared.is_text:
            return self._text_bounds(declared, places)[1]
        if declared.typename == "TObject":
            is_referenced = self._bytes.at(places + _TOBJECT_FLAGS_AT, _UINT32) & _REFERENCED_FLAG != 0
            ends: Indices = places + _TOBJECT_BYTES + is_referenced * _REFERENCE_BYTES
            return ends
        if declared.typename == "TDatime":
            return places + _TDATIME_BYTES
        if declared.typename.endswith("*"):
            # A null pointer, or one to an object that is already stored, is a number without the mark.
            has_object = self._bytes.at(places, _UINT32) & _SIZE_MARK != 0
            ends = places + _SIZE_BYTES
            ends[has_object] = self.end_by_header(places[has_object])
            return ends
        if (container := declared.container()) is None:
            return self.end_by_header(places)
        element = container[1]
        lengths, first = self._lengths(places)
        if element.encoding is not None:
            return first + lengths * element.encoding.on_file.itemsize
        return self._bytes.one_after_another(first, lengths, partial(self._end_of_value, element))[1]


def _items(member: Declaration, places: Indices, counts: Indices | None) -> Indices:
    """How many values of a member follow each place."""
    return (np.ones_like(places) if counts is None else counts) * fixed_length(member.shape)


def _in_lists(stored: Stored, lengths: Indices) -> Stored:
    return replace(stored, dimensions=(offsets_of(lengths), *stored.dimensions))


def _required(found: Stored | None) -> Stored:
    if found is None:
        raise MisreadError
    return found


def _check_equal(found: Any, expected: Any) -> None:
    if not np.array_equal(found, expected):
        raise MisreadError
