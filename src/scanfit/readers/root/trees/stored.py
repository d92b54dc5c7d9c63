"""What a branch holds, and the flat arrays that its values are read into."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Indices
from scanfit.errors import InputError
from scanfit.readers.root.files import UNDECODABLE, guarded

# The size of each dimension within one entry, or None where the size varies.
Shape = tuple[int | None, ...]
# The steps from a branch to a value inside it: a leaf of a leaf list, or members of members.
Fields = tuple[str, ...]
# As the last of the fields, this asks for nothing but the length of a collection of objects.
SIZE = "@size"

_LAST_ASCII = 127


@dataclass(frozen=True)
class Contents:
    """What one variable holds in each entry.

    Attributes
    ----------
    layout
        How it is stored, in the words of `layouts.TESTED`.
    shape
        Its dimensions within one entry.
    members
        The names of its members, if it is an object or a leaf list, and not a value.
    is_text
        Whether each element is a string.
    is_chars
        Whether it is an array of char, which can mean either small numbers or one text.
    """

    layout: str
    shape: Shape = ()
    members: tuple[str, ...] = ()
    is_text: bool = False
    is_chars: bool = False


@dataclass(frozen=True)
class Stored:
    """A variable's values in a range of entries.

    Attributes
    ----------
    content
        All the elements of all the entries, flat.
    dimensions
        For each dimension, its fixed size, or the offsets (lists + 1,) at which its lists begin.
    """

    content: NDArray[Any]
    dimensions: tuple[int | Indices, ...] = ()

    def lists(self, level: int, positions: Indices) -> tuple[Indices, Indices]:
        """The start and the length of the lists at these positions of one dimension."""
        dimension = self.dimensions[level]
        if isinstance(dimension, int):
            return positions * dimension, np.full(len(positions), dimension)
        starts = dimension[positions]
        return starts, dimension[1:][positions] - starts

    def as_text(self, entries: int) -> "Stored":
        """An array of char as one string for each entry. As in C, a text ends at its first zero."""
        starts, lengths = self.lists(0, np.arange(entries))
        return Stored(texts_at(self.content.view(np.uint8), starts, lengths))


class Storage(Protocol):
    """One branch of a TTree, or one field of an RNTuple."""

    def contents(self, fields: Fields) -> Contents | None:
        """What these fields of it hold, or None if it has no such fields."""

    def read(self, wanted: Sequence[Fields], start: int, stop: int) -> list[Stored]:
        """The values of several variables from entry `start` up to `stop`, with each basket read once."""


class MisreadError(Exception):
    """The bytes of a branch do not fit the layout that the file declares for it."""


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Turn any failure to decode `what` into plain words. A failure of the machine keeps its own."""
    with guarded(what):
        try:
            yield
        except (InputError, OSError, MemoryError, ImportError):
            raise
        except Exception:
            raise InputError(f"cannot read {what}: {UNDECODABLE}") from None


def offsets_of(lengths: NDArray[Any]) -> Indices:
    """Where each of these lists begins, and then where the last one ends: (lists + 1,)."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.intp)])


def texts_at(content: NDArray[np.uint8], starts: Indices, lengths: Indices) -> NDArray[np.str_]:
    """The strings (entries,) that begin at these bytes. Each ends at its length or at a zero."""
    width = max(int(lengths.max(initial=0)), 1)
    letters = np.zeros((len(starts), width), np.uint8)
    unfinished = np.arange(len(starts))
    for place in range(width):
        unfinished = unfinished[lengths[unfinished] > place]
        letters[unfinished, place] = letter = content[starts[unfinished] + place]
        unfinished = unfinished[letter != 0]
    if letters.max(initial=0) <= _LAST_ASCII:
        # Here each byte is one letter, and this is many times faster than decoding.
        return letters.astype(np.uint32).view(f"U{width}")[:, 0]
    return np.strings.decode(letters.view(f"S{width}")[:, 0], "utf-8", "replace")


def flattened(array: Any, shape: Shape, entries: int) -> Stored:
    """An Awkward Array as flat values, after checking that it has the expected entries and shape."""
    import awkward as ak

    if len(array) != entries:
        raise MisreadError
    dimensions: list[int | Indices] = []
    elements = entries
    for size in shape:
        if size is None:
            offsets = offsets_of(ak.to_numpy(ak.num(array)))
            dimensions.append(offsets)
            elements = int(offsets[-1])
        else:
            dimensions.append(size)
            elements *= size
        # uproot gives some fixed arrays of several dimensions as one long row.
        if array.ndim > 1:
            array = ak.flatten(array)
    content = ak.to_numpy(array)
    if content.shape != (elements,):
        raise MisreadError
    return Stored(content, tuple(dimensions))


def fixed_sizes(shape: Shape) -> tuple[int, ...]:
    """The sizes of the dimensions that do not vary."""
    return tuple(size for size in shape if size is not None)


def fixed_length(shape: Shape) -> int:
    """The number of elements that the fixed dimensions hold together."""
    return math.prod(fixed_sizes(shape))
