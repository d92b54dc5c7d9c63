"""The bytes of a range of entries, and picking values out of all the entries at once."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Indices
from scanfit.readers.root.trees.stored import MisreadError, flattened, offsets_of, texts_at

# A text begins with its length in one byte. This value there says that the length follows in four bytes.
_LONG_TEXT = 255
_LONG_LENGTH = np.dtype(">i4")


@dataclass(frozen=True)
class EntryBytes:
    """The bytes of several entries, one after another. A *place* is a position in them.

    Attributes
    ----------
    content
        All the bytes.
    offsets
        The place at which each entry begins, and then the end of the last: (entries + 1,).
    """

    content: NDArray[np.uint8]
    offsets: Indices

    @staticmethod
    def of(branch: Any, start: int, stop: int) -> "EntryBytes":
        """The entries from `start` up to `stop` of an uproot branch whose entries can differ in size."""
        import uproot

        as_bytes = uproot.AsJagged(uproot.AsDtype("u1"))
        array = branch.array(as_bytes, entry_start=start, entry_stop=stop, library="ak")
        stored = flattened(array, (None,), stop - start)
        return EntryBytes(np.ascontiguousarray(stored.content), np.asarray(stored.dimensions[0]))

    @staticmethod
    def of_texts(branch: Any, start: int, stop: int) -> "EntryBytes":
        """The same for a branch of one text that does not record where its entries begin, as go-hep's."""
        texts: list[bytes] = []
        for number, (first, last) in enumerate(pairwise(branch.entry_offsets)):
            if first < stop and last > start:
                in_basket = _split_texts(bytes(branch.basket(number).data))
                if len(in_basket) != last - first:
                    raise MisreadError
                texts += in_basket[max(start - first, 0) : stop - first]
        return EntryBytes(np.frombuffer(b"".join(texts), np.uint8), offsets_of(np.array([*map(len, texts)])))

    def at(self, places: Indices, kind: np.dtype[Any]) -> NDArray[Any]:
        """The values of one type that begin at these places."""
        count = max(len(self.content) - kind.itemsize + 1, 0)
        from_every_byte: NDArray[Any] = np.ndarray(count, kind, self.content, strides=(1,))
        return from_every_byte[places]

    def rows_at(self, places: Indices, lengths: Indices, kind: np.dtype[Any]) -> NDArray[Any]:
        """The values in the rows that begin at these places and have these lengths, flat."""
        return self.at(self.evenly_spaced(places, lengths, kind.itemsize), kind)

    def evenly_spaced(self, places: Indices, counts: Indices, size: int) -> Indices:
        """The place of every item, where `counts` items of one size follow each of `places`."""
        self._check_room(counts * size)
        firsts = offsets_of(counts)
        items: Indices = np.repeat(places - size * firsts[:-1], counts) + size * np.arange(firsts[-1])
        return items

    def one_after_another(
        self, places: Indices, counts: Indices, end_of: Callable[[Indices], Indices]
    ) -> tuple[Indices, Indices]:
        """The same for items whose sizes differ. Returns their places, and the end of each run of them."""
        self._check_room(counts)
        firsts = offsets_of(counts)
        items, ends = np.empty(firsts[-1], np.intp), places.copy()
        runs = np.arange(len(places))
        for index in range(int(counts.max(initial=0))):
            runs = runs[counts[runs] > index]
            items[firsts[runs] + index] = ends[runs]
            ends[runs] = end_of(ends[runs])
        return items, ends

    def text_bounds(self, places: Indices) -> tuple[Indices, Indices]:
        """Where the letters begin and end, for texts that have their length in front."""
        lengths = self.content[places].astype(np.intp)
        is_long = lengths == _LONG_TEXT
        lengths[is_long] = self.at(places[is_long] + 1, _LONG_LENGTH)
        starts = places + 1 + is_long * _LONG_LENGTH.itemsize
        return starts, starts + lengths

    def texts(self, starts: Indices, ends: Indices) -> NDArray[np.str_]:
        """The strings between these places."""
        self._check_room(ends - starts)
        return texts_at(self.content, starts, ends - starts)

    def check_ends(self, places: Indices) -> None:
        """Reading an entry must end exactly where the entry does, or else something was misunderstood."""
        if not np.array_equal(places, self.offsets[1:]):
            raise MisreadError

    def _check_room(self, sizes: Indices) -> None:
        # A damaged length could otherwise ask for any amount of memory or time.
        if (sizes < 0).any() or sizes.sum() > len(self.content):
            raise MisreadError


def _split_texts(content: bytes) -> list[bytes]:
    """Texts that follow each other, each with its length still in front."""
    texts, place = [], 0
    while place < len(content):
        size = 1 + content[place]
        if content[place] == _LONG_TEXT:
            header = 1 + _LONG_LENGTH.itemsize
            size = header + int.from_bytes(content[place + 1 : place + header], "big")
        texts.append(content[place : place + size])
        place += size
    return texts
