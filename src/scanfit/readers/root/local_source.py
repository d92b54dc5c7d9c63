"""How uproot gets the bytes of a local file."""

import os
import queue
import threading
from typing import Any

from uproot.source.chunk import Chunk, Source
from uproot.source.futures import TrivialFuture


class LocalSource(Source):  # type: ignore[misc]
    """Plain reads in the calling thread.

    uproot's default source pays for fsspec and its threads. With its memory map, every page that
    was read stays resident, so the process seems to grow with the file and batch systems end it.
    """

    def __init__(self, file_path: str, **options: Any) -> None:
        super().__init__()
        self._file_path = file_path
        self._lock = threading.Lock()
        self._stream = open(file_path, "rb")  # noqa: SIM115
        self._num_bytes = self._stream.seek(0, os.SEEK_END)

    def chunk(self, start: int, stop: int) -> Any:
        """The bytes from `start` up to `stop`, as an uproot Chunk."""
        with self._lock:
            self._num_requested_chunks += 1
            self._num_requested_bytes += stop - start
            self._stream.seek(start)
            # A damaged record can ask for any length.
            content = self._stream.read(max(0, min(stop, self._num_bytes) - start))
        return Chunk(self, start, stop, TrivialFuture(content))

    def chunks(self, ranges: list[tuple[int, int]], notifications: queue.Queue[Any]) -> list[Any]:
        """A Chunk for each range. uproot waits for each of them to appear in `notifications`."""
        chunks = [self.chunk(start, stop) for start, stop in ranges]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    @property
    def closed(self) -> bool:
        return self._stream.closed

    def __enter__(self) -> "LocalSource":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.close()
