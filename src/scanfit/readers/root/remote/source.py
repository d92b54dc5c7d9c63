"""How uproot gets the bytes of a remote file."""

import queue
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

from uproot.source.chunk import Chunk, Source
from uproot.source.futures import TrivialFuture

from scanfit.readers.root.remote.retries import PassingError, Retries

Span = tuple[int, int]  # from a byte up to another

# A failed request is made again as a whole, so this is the most that one failure costs.
MOST_BYTES_A_REQUEST = 2**20
# To fetch a gap of this size takes less time than a request of its own.
LARGEST_GAP_BYTES = 2**15
# Enough to hide the delay of a long line, and few enough not to burden a server.
REQUESTS_AT_ONCE = 8


class Transport(Protocol):
    """One way to reach one file. `read` raises `PassingError` if another try may help."""

    size: int
    spans_a_request: int

    def read(self, spans: Sequence[Span]) -> list[bytes]: ...

    def close(self) -> None: ...


def read_exactly(transport: Transport, spans: Sequence[Span]) -> list[bytes]:
    """One request, whose answer must have the right lengths."""
    contents = transport.read(spans)
    if [len(content) for content in contents] != [stop - start for start, stop in spans]:
        raise PassingError("the server sent more or fewer bytes than were asked for")
    return contents


class RemoteSource(Source):  # type: ignore[misc]
    """Gives uproot exactly the bytes that it asks for, or raises."""

    def __init__(self, file_path: str, *, transport: Transport, retries: Retries, **options: Any) -> None:
        super().__init__()
        self._file_path, self._num_bytes = file_path, transport.size
        self._transport, self._retries = transport, retries
        self._threads = ThreadPoolExecutor(REQUESTS_AT_ONCE)

    def chunk(self, start: int, stop: int) -> Any:
        """The bytes from `start` up to `stop`, as an uproot Chunk."""
        return self.chunks([(start, stop)], queue.Queue())[0]

    def chunks(self, ranges: list[Span], notifications: queue.Queue[Any]) -> list[Any]:
        """A Chunk for each range. uproot waits for each of them to appear in `notifications`."""
        # A damaged record can ask for any place and length.
        stretches = _joined([(max(int(start), 0), min(int(stop), self._num_bytes)) for start, stop in ranges])
        starts, contents = [start for start, _ in stretches], self._fetch(stretches)
        chunks = []
        for start, stop in ranges:
            place = bisect_right(starts, start) - 1
            content = contents[place][start - starts[place] : stop - starts[place]] if place >= 0 else b""
            chunks.append(Chunk(self, start, stop, TrivialFuture(content)))
            notifications.put(chunks[-1])
        return chunks

    def _fetch(self, stretches: list[Span]) -> list[bytes]:
        pieces = [list(_pieces(stretch)) for stretch in stretches]
        requests = _requests([piece for some in pieces for piece in some], self._transport.spans_a_request)
        answers = self._threads.map(self._read, requests)
        contents = (content for answer in answers for content in answer)
        return [b"".join([next(contents) for _ in some]) for some in pieces]

    def _read(self, spans: list[Span]) -> list[bytes]:
        return self._retries.run(partial(read_exactly, self._transport, spans))

    @property
    def closed(self) -> bool:
        return self._retries.ended.is_set()

    def __enter__(self) -> "RemoteSource":
        return self

    def __exit__(self, *exception: object) -> None:
        self._retries.ended.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._transport.close()


def _joined(spans: list[Span]) -> list[Span]:
    """In order, without the empty ones, and with close neighbours as one."""
    joined: list[Span] = []
    for start, stop in sorted(span for span in spans if span[0] < span[1]):
        if joined and start <= joined[-1][1] + LARGEST_GAP_BYTES:
            joined[-1] = joined[-1][0], max(joined[-1][1], stop)
        else:
            joined.append((start, stop))
    return joined


def _pieces(span: Span) -> Iterator[Span]:
    for start in range(*span, MOST_BYTES_A_REQUEST):
        yield start, min(start + MOST_BYTES_A_REQUEST, span[1])


def _requests(pieces: list[Span], most_spans: int) -> list[list[Span]]:
    requests: list[list[Span]] = []
    room = 0
    for start, stop in pieces:
        if stop - start > room or len(requests[-1]) == most_spans:
            requests.append([])
            room = MOST_BYTES_A_REQUEST
        requests[-1].append((start, stop))
        room -= stop - start
    return requests
