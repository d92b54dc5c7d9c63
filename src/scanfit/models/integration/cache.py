"""A store of recent results with a bounded memory."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

import numpy as np

from scanfit.models.born.base import Value

# A generous allowance for an entry's key and bookkeeping.
_ENTRY_BYTES = 4096


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Stored = TypeVar("Stored", bound=Sized)


def fingerprint(value: Value) -> Hashable:
    """A number, an array or None, as part of a key."""
    if type(value) is np.ndarray:
        return tuple(value.tolist()) if value.dtype.kind in "OT" else value.tobytes()
    hashable: Hashable = value
    return hashable


class Cache(Generic[Stored]):
    """Forgets what was used longest ago."""

    def __init__(self, megabytes: int) -> None:
        self._entries: OrderedDict[Hashable, Stored] = OrderedDict()
        self._free = megabytes * 2**20

    def get(self, key: Hashable, compute: Callable[[], Stored]) -> Stored:
        entry = self.find(key)
        if entry is None:
            entry = compute()
            self.keep(key, entry)
        return entry

    def find(self, key: Hashable) -> Stored | None:
        entry = self._entries.pop(key, None)
        if entry is not None:
            self._entries[key] = entry
        return entry

    def keep(self, key: Hashable, entry: Stored) -> None:
        self._free -= entry.nbytes + _ENTRY_BYTES
        while self._free < 0 and self._entries:
            self._free += self._entries.popitem(last=False)[1].nbytes + _ENTRY_BYTES
        self._entries[key] = entry
