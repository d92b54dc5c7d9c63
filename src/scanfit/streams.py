"""Standard output and error that cannot end a run: a full disk under the log must not cost a result."""

import os
import sys
from contextlib import suppress
from typing import Any, TextIO


class ForgivingStream:
    """Passes text on to a stream. After the first `failure`, all further text is dropped."""

    def __init__(self, stream: TextIO | None) -> None:
        # Python has no stream if the job was started with this one closed.
        self._stream = stream or open(os.devnull, "w")  # noqa: SIM115
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = self.failure or error
        # Python flushes once more when it exits, and would turn a failure then into the exit code 120.
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def forgive_failures() -> ForgivingStream:
    """Put a `ForgivingStream` in the place of standard output and of standard error. Returns the first."""
    output = ForgivingStream(sys.stdout)
    sys.stdout, sys.stderr = output, ForgivingStream(sys.stderr)
    return output
