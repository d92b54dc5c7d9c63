"""Branches that were booked with a leaf list, such as "x/D", "tag/C" or "n/I:p[n]/F".

uproot fetches and decompresses their bytes. The bytes are taken apart here, because uproot misreads empty
strings and cannot read a list that has a counter.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Indices
from scanfit.errors import InputError
from scanfit.readers.root.trees.entry_bytes import EntryBytes
from scanfit.readers.root.trees.layouts import array_steps, layout_of
from scanfit.readers.root.trees.numbers import Encoding, packed_encoding, read_numbers, read_rows
from scanfit.readers.root.trees.stored import (
    Contents,
    Fields,
    Shape,
    Stored,
    fixed_length,
    fixed_sizes,
    offsets_of,
)

_INTEGER_BYTES = {"TLeafB": 1, "TLeafS": 2, "TLeafI": 4, "TLeafL": 8, "TLeafG": 8}
_OTHER_NUMBERS = {"TLeafO": "?", "TLeafF": ">f4", "TLeafD": ">f8"}

# Reads the values (entries,) of an uproot leaf of another branch, from a first entry up to a last.
ReadCounter = Callable[[Any, int, int], NDArray[Any]]


@dataclass(frozen=True)
class _Leaf:
    name: str
    shape: Shape
    encoding: Encoding | None  # None for text
    counter: Any  # the uproot leaf that holds the length of the first dimension, if that varies

    @property
    def size(self) -> int | None:
        """The number of bytes in each entry, if it is always the same."""
        if self.encoding is None or self.counter is not None:
            return None
        return self.encoding.on_file.itemsize * fixed_length(self.shape)


class LeafList:
    """The storage of a plain TBranch. With a single leaf, the branch itself is the variable."""

    def __init__(self, branch: Any, read_counter: ReadCounter) -> None:
        self._branch = branch
        self._read_counter = read_counter
        self._originals = list(branch.member("fLeaves"))
        self._leaves = [_described(leaf) for leaf in self._originals]
        self._names = [leaf.name for leaf in self._leaves]

    def contents(self, fields: Fields) -> Contents | None:
        is_list = len(self._leaves) > 1
        if is_list and not fields:
            return Contents("leaf list", members=tuple(self._names))
        position = self._position(fields)
        if position is None:
            return None
        leaf, holder = self._leaves[position], "leaf list" if is_list else "leaf"
        if self._names.count(leaf.name) > 1:
            raise InputError(f"the leaf list has several leaves called {leaf.name!r}")
        if leaf.encoding is None:
            return Contents(layout_of(holder, "text"), is_text=True)
        layout = layout_of(holder, *array_steps(leaf.shape), leaf.encoding.name)
        return Contents(layout, leaf.shape, is_chars=leaf.encoding.on_file == "i1" and len(leaf.shape) == 1)

    def _position(self, fields: Fields) -> int | None:
        if len(self._leaves) == 1:
            return None if fields else 0
        return self._names.index(fields[0]) if len(fields) == 1 and fields[0] in self._names else None

    def read(self, wanted: Sequence[Fields], start: int, stop: int) -> list[Stored]:
        first = self._leaves[0]
        if len(self._leaves) == 1 and first.encoding is not None:
            return [read_numbers(self._branch, first.encoding, first.shape, start, stop)] * len(wanted)
        positions = [self._position(fields) or 0 for fields in wanted]
        cursor = self._cursor(start, stop)
        counters = [leaf.counter for leaf in self._leaves]
        found: dict[int, Stored] = {}
        for position, leaf in enumerate(self._leaves):
            is_counter = any(self._originals[position] is counter for counter in counters)
            if leaf.encoding is None:
                found[position] = cursor.text(self._bytes_after_text(position))
            elif position in positions or is_counter:
                found[position] = cursor.numbers(leaf, self._lengths(leaf, found, start, stop))
            else:
                cursor.skip(leaf, self._lengths(leaf, found, start, stop))
        cursor.check_finished()
        return [found[position] for position in positions]

    def _cursor(self, start: int, stop: int) -> "_Cursor":
        import uproot

        sizes = [leaf.size for leaf in self._leaves]
        if None not in sizes:
            size = sum(filter(None, sizes))
            rows = read_rows(self._branch, uproot.AsDtype(np.dtype(("u1", (size,)))), start, stop)
            return _Cursor(EntryBytes(rows.reshape(-1), size * np.arange(len(rows) + 1)))
        is_one_text = len(self._leaves) == 1
        if is_one_text and self._branch.member("fEntryOffsetLen") == 0:
            return _Cursor(EntryBytes.of_texts(self._branch, start, stop))
        return _Cursor(EntryBytes.of(self._branch, start, stop))

    def _lengths(self, leaf: _Leaf, found: dict[int, Stored], start: int, stop: int) -> Indices:
        """The leaf's counter in each entry, or 1 where it has none: (entries,)."""
        if leaf.counter is None:
            return np.ones(stop - start, np.intp)
        for position, original in enumerate(self._originals):
            if original is leaf.counter:
                return found[position].content.astype(np.intp)
        return self._read_counter(leaf.counter, start, stop).astype(np.intp)

    def _bytes_after_text(self, position: int) -> int | None:
        """The size of what follows a text, if that tells for certain whether the text is empty."""
        sizes = [leaf.size for leaf in self._leaves[position + 1 :]]
        is_only_text = sum(leaf.encoding is None for leaf in self._leaves) == 1
        return sum(filter(None, sizes)) if is_only_text and None not in sizes else None


class _Cursor:
    """A place in the bytes of every entry, which moves on from leaf to leaf."""

    def __init__(self, entries: EntryBytes) -> None:
        self._bytes = entries
        self._places = entries.offsets[:-1]

    def skip(self, leaf: _Leaf, lengths: Indices) -> None:
        assert leaf.encoding is not None
        self._places = self._places + lengths * fixed_length(leaf.shape) * leaf.encoding.on_file.itemsize

    def numbers(self, leaf: _Leaf, lengths: Indices) -> Stored:
        assert leaf.encoding is not None
        raw = self._bytes.rows_at(self._places, lengths * fixed_length(leaf.shape), leaf.encoding.on_file)
        self.skip(leaf, lengths)
        varying = () if leaf.counter is None else (offsets_of(lengths),)
        return Stored(leaf.encoding.decode(raw), (*varying, *fixed_sizes(leaf.shape)))

    def text(self, bytes_after: int | None) -> Stored:
        # ROOT writes nothing at all for an empty text, not even its length.
        is_written = np.ones(len(self._places), np.bool_)
        if bytes_after is not None:
            is_written = self._bytes.offsets[1:] - self._places > bytes_after
        starts, ends = self._places.copy(), self._places.copy()
        starts[is_written], ends[is_written] = self._bytes.text_bounds(self._places[is_written])
        self._places = ends
        return Stored(self._bytes.texts(starts, ends))

    def check_finished(self) -> None:
        self._bytes.check_ends(self._places)


def _described(leaf: Any) -> _Leaf:
    name, counter = str(leaf.member("fName")), leaf.member("fLeafCount")
    if leaf.classname == "TLeafC":
        return _Leaf(name, (), None, None)
    # The title is "p[n][3]", or "p[n][3]/d[0,4,16]" for packed numbers.
    dimensions, _, type_note = leaf.member("fTitle").partition("/")
    sizes = tuple(int(size) for size in re.findall(r"\[([1-9]\d*)\]", dimensions))
    length = max(int(leaf.member("fLen")), 1)
    if math.prod(sizes) != length:
        sizes = (length,)
    shape = sizes if counter is None else (None, *sizes)
    return _Leaf(name, shape, _encoding(leaf, type_note or dimensions), counter)


def _encoding(leaf: Any, type_note: str) -> Encoding:
    kind = leaf.classname
    if kind in _INTEGER_BYTES:
        return Encoding(np.dtype(f">{'u' if leaf.member('fIsUnsigned') else 'i'}{_INTEGER_BYTES[kind]}"))
    if kind in _OTHER_NUMBERS:
        return Encoding(np.dtype(_OTHER_NUMBERS[kind]))
    if kind in ("TLeafF16", "TLeafD32"):
        return packed_encoding(type_note, is_float16=kind == "TLeafF16")
    raise InputError(f"its leaf is a {kind}, which scanfit cannot read")
