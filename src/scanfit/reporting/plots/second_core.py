"""Share the drawing with a copy of this process. A new one would take too long to import matplotlib."""

import os
import pickle
import selectors
import signal
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_FEWEST_TASKS = 3  # the copy loads the fonts again, which takes as long as one plot
# A copy can hang on a lock that another thread held. So we wait for it no longer than our own share took,
# and this long in any case.
_LEAST_PATIENCE_SECONDS = 5.0


def has_free_core() -> bool:
    """Whether a core is idle that this process may use. A copy is safe only on Linux."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return False
    try:
        # The fourth word is "running/all", and counts this process too.
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
    except (OSError, ValueError, IndexError):
        return False
    return running < (os.cpu_count() or 1)


def shared_map(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """The outcome of each task, in order. Whatever the copy fails to deliver is done here.

    Parameters
    ----------
    function
        It must have no effect but its outcome, which must be picklable.
    tasks
        Neighbours should take about as long as each other.

    Returns
    -------
    list
        As `[function(task) for task in tasks]`.
    """
    if len(tasks) < _FEWEST_TASKS or not has_free_core():
        return [function(task) for task in tasks]
    ours, theirs = tasks[::2], tasks[1::2]
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        copy = _fork()
        if copy == 0:
            pipe.close()
            _deliver(function, theirs, writing)
        os.close(writing)
        try:
            start = time.monotonic()
            own = [function(task) for task in ours]
            patience = max(time.monotonic() - start, _LEAST_PATIENCE_SECONDS)
            with selectors.DefaultSelector() as waiting:
                waiting.register(pipe, selectors.EVENT_READ)
                delivered = pipe.read() if waiting.select(patience) else b""
        finally:
            _end(copy)
    try:
        others = pickle.loads(delivered)
    except (EOFError, pickle.UnpicklingError):
        others = [function(task) for task in theirs]
    return [(others if place % 2 else own)[place // 2] for place in range(len(tasks))]


def _fork() -> int | None:
    """As `os.fork`, or None if the system has no room for another process."""
    with warnings.catch_warnings(), suppress(OSError):
        # Python warns that the copy might hang, which `shared_map` is ready for.
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        return os.fork()
    return None


def _deliver(function: Callable[[Task], Outcome], tasks: Sequence[Task], writing: int) -> NoReturn:
    """The whole life of the copy. It never returns into the caller's code, and runs none of its clean-up."""
    try:
        parent = os.getppid()
        outcomes = [function(task) for task in tasks if os.getppid() == parent]
        with open(writing, "wb") as pipe:
            pickle.dump(outcomes, pipe)
    finally:
        os._exit(0)


def _end(copy: int | None) -> None:
    if copy is not None:
        # A program that ignores SIGCHLD has no child left to wait for.
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(copy, signal.SIGKILL)
            os.waitpid(copy, 0)
