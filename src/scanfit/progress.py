"""Shows on standard error how far long work has come."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scanfit.parallel import Progress, no_progress

# Work that ends sooner shows nothing.
QUIET_SECONDS = 1.0
# A terminal has one line that is rewritten, and a batch job's log gets new lines.
TERMINAL_SECONDS, LOG_SECONDS = 0.2, 10.0
# Work that has nothing to count, such as one fit, shows its time after this long.
HEARTBEAT_SECONDS = 3.0
# The rate is taken over the last half minute, from one mark a second. The start would mislead: workers take
# a while to begin, and the work in a checkpoint comes all at once.
MARK_SECONDS, MOST_MARKS = 1.0, 30


class _Stage:
    """One kind of work, and how fast it goes. `total` is None if it cannot be counted."""

    def __init__(self, what: str, now: float) -> None:
        self.what, self._started = what, now
        self.done = 0
        self.total: int | None = None
        self.heard = now  # when it last reported
        self._marks: deque[tuple[float, int]] = deque(maxlen=MOST_MARKS)

    def advance(self, done: int, total: int, now: float) -> None:
        self.done, self.total, self.heard = done, total, now
        if now >= (self._marks[-1][0] if self._marks else self._started) + MARK_SECONDS:
            self._marks.append((now, done))

    def line(self, now: float) -> str:
        elapsed = f"{now - self._started:.0f} s so far"
        if self.total is None:
            return f"{self.what}: {elapsed}"
        line = f"{self.what}: {self.done:,} of {self.total:,} ({100 * self.done // max(self.total, 1)}%)"
        if now >= self.heard + HEARTBEAT_SECONDS:
            return f"{line}, {elapsed}"
        then, done_then = self._marks[0] if self._marks else (now, self.done)
        if done_then < self.done < self.total:
            line += f", about {(now - then) * (self.total - self.done) / (self.done - done_then):.0f} s left"
        return line


class _Display:
    """A `Progress`. Between two counted stages, it shows `activity` with the time since the start."""

    def __init__(self, activity: str) -> None:
        self._live = sys.stderr is not None and sys.stderr.isatty()
        now = time.monotonic()
        self._stage = self._whole = _Stage(activity, now)
        self._due = now + QUIET_SECONDS
        self._shown: _Stage | None = None
        self._lock = threading.Lock()

    def __call__(self, what: str, done: int, total: int) -> None:
        with self._lock:
            now = time.monotonic()
            if what != self._stage.what or done < self._stage.done:
                self._stage = _Stage(what, now)
            self._stage.advance(done, total, now)
            if now >= self._due or (self._shown is self._stage and done == total):
                self._show(now)
            if done == total:
                self._stage, self._whole.heard = self._whole, now

    def beat(self) -> None:
        """Show that the work goes on, if it has not reported for a while."""
        with self._lock:
            now = time.monotonic()
            if now >= max(self._due, self._stage.heard + HEARTBEAT_SECONDS):
                self._show(now)

    def _show(self, now: float) -> None:
        self._due, self._shown = now + (TERMINAL_SECONDS if self._live else LOG_SECONDS), self._stage
        line = self._stage.line(now)
        _write(f"\r{line}\x1b[K" if self._live else f"{line}\n")

    def close(self) -> None:
        if self._live and self._shown:
            _write("\n")


def _write(text: str) -> None:
    # A full disk under the log, or a terminal that has gone, must not end the work.
    with suppress(OSError, ValueError):
        if sys.stderr is not None:
            sys.stderr.write(text)
            sys.stderr.flush()


@contextmanager
def show_progress(wanted: bool, activity: str) -> Iterator[Progress]:
    """A progress display for the length of a `with` block.

    Parameters
    ----------
    wanted
        Whether to show anything.
    activity
        What is being done while nothing is counted, such as "Fitting". It is shown with the time so far.
    """
    if not wanted:
        yield no_progress
        return
    display, ended = _Display(activity), threading.Event()

    def keep_beating() -> None:
        while not ended.wait(QUIET_SECONDS):
            display.beat()

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        yield display
    finally:
        ended.set()
        heart.join()
        display.close()
