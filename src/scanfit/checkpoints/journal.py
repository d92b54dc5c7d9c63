"""The files of one checkpoint: a line for each finished task.

Each job appends to a file of its own and reads those of all jobs, so no lock is needed. A line carries its
own checksum, so damage costs only the lines that it hits.
"""

import hashlib
import logging
import os
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path

from scanfit.storage.folders import reason

# A line is safe from the death of the process at once, and from that of the machine after a sync.
SYNC_SECONDS = 2.0


class Journal:
    """Texts by their keys, kept in the files `<name>-*.checkpoint` of a folder."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._file: FileIO | None = None
        self._synced_at = time.monotonic()
        self._has_warned = False

    def _files(self) -> list[Path]:
        return sorted(path for path in self._folder.glob(f"{self._name}-*.checkpoint") if path.is_file())

    def read(self) -> dict[str, bytes]:
        """All that earlier jobs have written whole."""
        texts = {}
        for path in self._files():
            with suppress(OSError), path.open("rb") as file:
                for line in file:
                    checksum, _, content = line.rstrip(b"\n").partition(b" ")
                    if checksum == self._checksum(content):
                        key, _, text = content.partition(b" ")
                        texts[key.decode(errors="replace")] = text
        return texts

    def _checksum(self, content: bytes) -> bytes:
        # With the name in it, a line is worthless in the file of another checkpoint.
        return hashlib.sha256(self._name.encode() + content).hexdigest()[:16].encode()

    def append(self, key: str, text: bytes) -> None:
        """Write one line. If that fails, the study goes on without it, and the next line is tried again."""
        content = key.encode() + b" " + text
        try:
            file = self._file or self._open()
            # The line end comes first, to close a line that a full disk has cut short.
            line = b"\n" + self._checksum(content) + b" " + content
            while line:
                line = line[file.write(line) :]
            if time.monotonic() > self._synced_at + SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger("scanfit").warning(
                    "warning: cannot write the checkpoint in %s: %s", self._folder, reason(error)
                )

    def _open(self) -> FileIO:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file = FileIO(self._folder / f"{self._name}-{os.urandom(4).hex()}.checkpoint", "x")
        return self._file

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None

    def delete(self) -> None:
        """Delete the files of all jobs."""
        for path in self._files():
            with suppress(OSError):
                path.unlink()
