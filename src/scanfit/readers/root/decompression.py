"""Decompress with libdeflate while scanfit reads: zlib takes half the time of a count."""

import threading
from typing import Any


class _FastZlib:
    """uproot's switch is global, so the first thread to come sets it, and the last to leave sets it back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._readers = 0
        self._before = ""

    def __enter__(self) -> None:
        with self._lock:
            if not self._readers:
                self._before, _decompressor().library = _decompressor().library, "deflate"
            self._readers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._readers -= 1
            if not self._readers:
                _decompressor().library = self._before


def _decompressor() -> Any:
    import uproot

    # The switch is private. If uproot drops it, setting that of a spare object does no harm.
    return getattr(uproot.compression, "_decompress_ZLIB", None) or uproot.ZLIB(1)


fast_zlib = _FastZlib()
