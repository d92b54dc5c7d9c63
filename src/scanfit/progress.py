"""Shows on standard error how far long work has come."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from scanfit.parallel import Progress, no_progress

QUIET_SECONDS = 1.0
# A batch job's log gets a line at this interval, where a terminal has one line rewritten.
LOG_SECONDS = 10.0


class _Display:
    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._due = time.monotonic() + QUIET_SECONDS
        # The rate is taken from each stage's first report on, since workers take a while to start.
        self._first: dict[str, tuple[float, int]] = {}
        self.line_open = self._shown = False

    def __call__(self, what: str, done: int, total: int) -> None:
        now = time.monotonic()
        started, first = self._first.setdefault(what, (now, done))
        if now < self._due and not (self._shown and done == total):
            return
        self._due, self._shown = now + (0.2 if self._live else LOG_SECONDS), True
        line = f"{what}: {done:,} of {total:,} ({100 * done // max(total, 1)}%)"
        if first < done < total and now > started + 0.5:
            line += f", about {(now - started) * (total - done) / (done - first):.0f} s left"
        sys.stderr.write(f"\r{line}\x1b[K" if self._live else f"{line}\n")
        sys.stderr.flush()
        self.line_open = self._live


@contextmanager
def show_progress(wanted: bool) -> Iterator[Progress]:
    display = _Display()
    try:
        yield display if wanted else no_progress
    finally:
        if display.line_open:
            sys.stderr.write("\n")
