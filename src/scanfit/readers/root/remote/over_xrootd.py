"""The bytes of a file on an XRootD server."""

import re
import threading
from collections.abc import Sequence
from typing import Any

from XRootD import client

from scanfit.errors import FetchError, InputError
from scanfit.readers.root.remote import retries
from scanfit.readers.root.remote.retries import PassingError
from scanfit.readers.root.remote.source import Span

# The client's codes: from 100 on the socket has failed, and from 200 on the talk with the server.
_OF_THE_NETWORK = range(100, 300)
_FAILED_LOGIN = (203, 204)
_ANSWER_OF_THE_SERVER = 400
# The server's own numbers. Those that pass: an I/O error, no memory, a fault, no server, and overload.
_NOT_FOUND, _PASSING = 3011, (3007, 3008, 3012, 3014, 3024)
# The client waits for the answer to `close`. A file that was only read loses nothing without it.
_CLOSE_SECONDS = 2
# The "[ERROR]" in front, and the user and the query of a URL, which may hold secrets.
_NOT_FOR_MESSAGES = re.compile(r"^\[\w+\]|(?<=://)[^/\s]*@|\?\S+")


class XrootdFile:
    """A `Transport`. After a failure, the next request opens the file again."""

    spans_a_request = 1024  # the most that the protocol allows

    def __init__(self, url: str) -> None:
        self._url, self._lock = url, threading.Lock()
        self._file, self.size = self._open()

    def _open(self) -> tuple[Any, int]:
        file = client.File()
        _answer(file.open(self._url, timeout=_patience()))
        return file, int(_answer(file.stat(timeout=_patience())).size)

    def read(self, spans: Sequence[Span]) -> list[bytes]:
        with self._lock:
            if self._file is None:
                reopened, size = self._open()
                if size != self.size:
                    raise FetchError("the file changed on the server while it was being read")
                self._file = reopened
            file = self._file
        try:
            wanted = [(start, stop - start) for start, stop in spans]
            chunks = _answer(file.vector_read(wanted, timeout=_patience())).chunks
        except PassingError:
            self._file = None
            raise
        by_start = {chunk.offset: bytes(chunk.buffer) for chunk in chunks}
        return [by_start.get(start, b"") for start, _ in spans]

    def close(self) -> None:
        if self._file is not None:
            self._file.close(timeout=_CLOSE_SECONDS)


def _patience() -> int:
    """For a whole request, since the client cannot tell silence from slowness. Requests are small."""
    return max(int(retries.SILENCE_SECONDS), 1)


def _answer(reply: tuple[Any, Any]) -> Any:
    status, answer = reply
    if status.ok:
        return answer
    reason = " ".join(_NOT_FOR_MESSAGES.sub("", status.message).split())
    if status.code == _ANSWER_OF_THE_SERVER:
        if status.errno == _NOT_FOUND:
            raise InputError("the server has no such file")
        if status.errno in _PASSING:
            raise PassingError(reason)
    elif status.code in _OF_THE_NETWORK and status.code not in _FAILED_LOGIN:
        raise PassingError(reason)
    raise InputError(f"cannot fetch the file: {reason}")
