"""The ROOT file and the model files that go with a reduced analysis."""

import hashlib
import os
import pickle
from typing import TYPE_CHECKING, Any

import numpy as np

from scanfit.storage.root_bytes import root_file

if TYPE_CHECKING:
    pass


DATA = "reduced.root"


class Store:
    """Holds each object once, however many variations of the analysis use it."""

    def __init__(self) -> None:
        self.code: dict[str, bytes] = {}  # by file name
        self._objects: dict[str, object] = {}
        self._keys: dict[bytes, str] = {}  # by a digest of the content

    def add(self, key: str, content: object, made_from: object = None) -> str:
        """Store an object, or a dict of them as a directory, under `key` or a key like it.

        Returns its "file.root:key". An object that cannot be pickled is known by what it is `made_from`.
        """
        digest = hashlib.sha256(pickle.dumps(content if made_from is None else made_from)).digest()
        if digest not in self._keys:
            taken = set(self._keys.values())
            candidates = (key, *(f"{key}_{number}" for number in range(2, len(taken) + 2)))
            self._keys[digest] = key = next(it for it in candidates if it not in taken)
            if isinstance(content, dict):
                self._objects |= {f"{key}/{name}": part for name, part in content.items()}
            else:
                self._objects[key] = content
        return f"{DATA}:{self._keys[digest]}"

    def files(self) -> dict[str, bytes]:
        return {DATA: root_file(self._objects.items()), **self.code}


def plain(value: Any) -> Any:
    """A deep copy, in the types that TOML has."""
    if hasattr(value, "keys"):
        return {key: plain(entry) for key, entry in dict(value).items() if entry is not None}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
