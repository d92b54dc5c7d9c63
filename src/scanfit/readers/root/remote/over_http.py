"""The bytes of a file on an HTTP server, with every answer checked against what was asked."""

import os
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import aiohttp
import fsspec
from fsspec.asyn import sync

from scanfit.errors import FetchError, InputError
from scanfit.readers.root.remote import retries
from scanfit.readers.root.remote.retries import PassingError
from scanfit.readers.root.remote.source import Span

_PART = 206
_MISSING = (404, 410)
_NO_SUCH_PART = 416  # as an empty file has none
# A timeout, too many requests, a fault of the server, and three kinds of a server that is busy or away.
_PASSING = (408, 429, 500, 502, 503, 504)
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class HttpFile:
    """A `Transport`. Call `offers_parts` first, which finds the `size`."""

    spans_a_request = 1

    def __init__(self, url: str) -> None:
        # fsspec keeps the connections, and adds what the user has configured for it, such as a token.
        self._system = fsspec.filesystem(url.partition(":")[0].lower())
        self._url = url
        self.size = 0
        # By the place that answers: the copies behind one address have different tags.
        self._tags: dict[str, tuple[str | None, ...]] = {}

    def offers_parts(self) -> bool:
        """Whether the server can send parts of the file. `python -m http.server` cannot."""
        offers: bool = sync(self._system.loop, self._offers_parts)
        return offers

    def read(self, spans: Sequence[Span]) -> list[bytes]:
        return [sync(self._system.loop, self._read, *span) for span in spans]

    def download(self, path: Path) -> None:
        """Copy the whole file."""
        sync(self._system.loop, self._download, path)

    def close(self) -> None:
        """The connections stay open for other files."""

    async def _offers_parts(self) -> bool:
        async with self._get((0, 1)) as response:
            part = _part_in(response)
            if part is None:
                return False
            await response.read()
            self.size = part[2]
            self._check_unchanged(response, self.size)
            return True

    async def _read(self, start: int, stop: int) -> bytes:
        async with self._get((start, stop)) as response:
            part = _part_in(response)
            if part is not None:
                self._check_unchanged(response, part[2])
            if part is None or part[:2] != (start, stop):
                raise PassingError("the server sent another part of the file than was asked for")
            return bytes(await response.read())

    async def _download(self, path: Path) -> None:
        async with self._get(None) as response:
            with path.open("wb") as copy:
                async for content in response.content.iter_any():
                    copy.write(content)

    def _check_unchanged(self, response: Any, size: int) -> None:
        tags = response.headers.get("ETag"), response.headers.get("Last-Modified")
        if size != self.size or self._tags.setdefault(str(response.url.with_query(None)), tags) != tags:
            raise FetchError("the file changed on the server while it was being read")

    @asynccontextmanager
    async def _get(self, span: Span | None) -> AsyncIterator[Any]:
        headers = {"Accept-Encoding": "identity"}
        if span is not None:
            headers["Range"] = f"bytes={span[0]}-{span[1] - 1}"
        # No limit on the total time: a slow transfer is fine for as long as it delivers.
        silence = retries.SILENCE_SECONDS
        options = dict(self._system.kwargs)
        options["timeout"] = aiohttp.ClientTimeout(total=None, sock_connect=silence, sock_read=silence)
        options["headers"] = {**options.get("headers", {}), **headers}
        session = await self._system.set_session()
        try:
            async with session.get(self._system.encode_url(self._url), **options) as response:
                if span is None or response.status != _NO_SUCH_PART:
                    _check_status(response)
                yield response
        except TimeoutError:
            raise PassingError(f"the server was silent for {silence:g} s") from None
        except aiohttp.ClientSSLError as error:
            raise InputError(f"cannot make a secure connection: {error.args[-1]}") from None
        except aiohttp.ClientConnectorError as error:
            raise PassingError(f"cannot connect to the server ({_cause(error.os_error)})") from None
        except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, ConnectionError):
            raise PassingError("the connection was dropped") from None


def _cause(error: OSError) -> str:
    return (
        os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or "no reason given"
    )


def _check_status(response: Any) -> None:
    answer = f"the server answers {response.status} {response.reason or ''}".strip()
    if response.status in _PASSING:
        pause = response.headers.get("Retry-After", "")
        raise PassingError(answer, float(pause) if pause.isdecimal() else 0.0)
    if response.status in _MISSING:
        raise InputError("the server has no such file")
    if not response.ok:
        raise InputError(f"cannot fetch the file: {answer}")


def _part_in(response: Any) -> tuple[int, int, int] | None:
    """The start and the end of the part in an answer, and the size of the file. None if it is no part."""
    found = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if response.status != _PART or not found:
        return None
    return int(found[1]), int(found[2]) + 1, int(found[3])
