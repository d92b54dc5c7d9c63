"""Workers on this machine, which never outlive the process that started them."""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import partial

from loky import ProcessPoolExecutor
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from scanfit.errors import MachineError
from scanfit.parallel.base import Outcome, Task
from scanfit.parallel.batches import in_batches, packed, run_batch
from scanfit.streams import forgive_failures

# How often a worker looks whether its parent still lives.
WATCH_SECONDS = 0.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker(LokyProcess):  # type: ignore[misc]
    def kill(self) -> None:
        """loky falls back on this where neither psutil nor pgrep exists, but its own method fails."""
        if self.exitcode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


class _Context(LokyContext):  # type: ignore[misc]
    Process = _Worker


def _prepare_worker(parent: int) -> None:
    # A signal often reaches the whole process group; the parent alone decides what it means.
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    gc.set_threshold(200_000)  # as the command does: looking for garbage slows the imports
    forgive_failures()  # a model may print
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(WATCH_SECONDS)
    os._exit(1)


class Processes:
    """Runs the tasks in `workers` local processes."""

    def __init__(self, workers: int) -> None:
        # That is about the children of a worker, and ours have none.
        warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")
        self._workers = workers
        self._pool = ProcessPoolExecutor(
            workers, context=_Context(), env=_ONE_THREAD, initializer=_prepare_worker, initargs=(os.getpid(),)
        )

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        if not tasks:
            return
        submit = partial(self._pool.submit, run_batch, packed(function))
        try:
            yield from in_batches(tasks, submit, lambda: self._workers)
        except BrokenExecutor:
            raise MachineError("a worker process died before it finished (out of memory?)") from None

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
