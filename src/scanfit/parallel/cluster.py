"""Workers of a Dask cluster, which must run the same scanfit as this process."""

import logging
import math
import sys
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from scanfit.errors import InputError, MachineError
from scanfit.parallel.base import Outcome, Task
from scanfit.parallel.batches import LOOK_SECONDS, in_batches, packed
from scanfit.parallel.edition import edition

CONNECT_SECONDS = 10
# A scheduler that does not answer for this long counts as gone.
SCHEDULER_SILENCE_SECONDS = 120
# The first workers may have to wait in the queue of a batch system.
WAIT_FOR_WORKERS_SECONDS = 600
# Long enough for a worker that died to be started again.
WAIT_AFTER_LAST_WORKER_SECONDS = 60
# A shorter wait for workers is not worth a message.
SILENT_WAIT_SECONDS = 3


class Cluster:
    """Runs the tasks on the workers of the Dask scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
        self._address = address
        self._dask: Any = distributed
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        self._run_batch = _checked_run_batch()
        self._workers, self._counted_at = 0, -math.inf
        self._had_workers = self._said_so = False
        self._empty_since: float | None = None

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        if not tasks:
            return
        try:
            # A task rather than scattered data, which would be lost with the worker that holds it.
            shared = self._client.submit(bytes, packed(function), pure=False)
            submit = partial(self._client.submit, self._run_batch, shared, pure=False)
            yield from in_batches(tasks, submit, self._count_workers)
        except Exception as error:
            if self._is_failure_of_cluster(error):
                raise self._failure(str(error) or type(error).__name__) from None
            if isinstance(error, ImportError):
                raise InputError(f"a worker of the Dask cluster at {self._address}: {error}") from None
            raise

    def _is_failure_of_cluster(self, error: Exception) -> bool:
        has_lost_scheduler = self._client.status != "running"
        return has_lost_scheduler or isinstance(error, OSError | CancelledError | self._dask.KilledWorker)

    def _failure(self, reason: str) -> MachineError:
        return MachineError(f"the Dask cluster at {self._address} did not finish: {' '.join(reason.split())}")

    def _count_workers(self) -> int:
        """The number of threads of all workers. Raises if there has been none for too long."""
        now = time.monotonic()
        if now < self._counted_at + LOOK_SECONDS:
            return self._workers
        if self._client.status != "running":
            raise self._failure("its scheduler has gone away")
        threads = self._client.nthreads(callback_timeout=SCHEDULER_SILENCE_SECONDS)
        self._workers, self._counted_at = sum(threads.values()), now
        if self._workers:
            self._had_workers, self._said_so, self._empty_since = True, False, None
        else:
            self._empty_since = self._empty_since or now
            self._bear_without_workers(now - self._empty_since)
        return self._workers

    def _bear_without_workers(self, seconds: float) -> None:
        patience = WAIT_AFTER_LAST_WORKER_SECONDS if self._had_workers else WAIT_FOR_WORKERS_SECONDS
        if seconds >= patience:
            what = "it lost its last worker, and no other" if self._had_workers else "no worker"
            raise self._failure(f"{what} came within {patience} s")
        if seconds >= SILENT_WAIT_SECONDS and not self._said_so:
            self._said_so = True
            logging.getLogger("scanfit").warning(
                "The Dask cluster at %s has no workers. Waiting up to %d s ...", self._address, patience
            )

    def close(self) -> None:
        self._client.close()


def _checked_run_batch() -> Callable[[bytes, bytes], list[Any]]:
    """`run_batch` behind a check of the worker's scanfit. Every batch checks, since workers come and go.

    The function is nested and uses no name of this module. So it travels by value, and runs the same on a
    worker with any scanfit or with none.
    """
    ours, python = edition(), tuple(sys.version_info[:2])

    def scanfit_batch(function: bytes, batch: bytes) -> list[Any]:
        import socket
        import sys

        try:
            from scanfit.parallel.edition import edition

            theirs = f"scanfit {edition()}"
        except ImportError:
            theirs = "an older scanfit, or none"
        if theirs != f"scanfit {ours}" or sys.version_info[:2] != python:
            raise ImportError(
                f"on {socket.gethostname()}, Python {sys.version.split()[0]} has {theirs}, but here "
                f"Python {python[0]}.{python[1]} has scanfit {ours}; install the same, and restart the worker"
            )
        from scanfit.parallel.batches import run_batch

        return run_batch(function, batch)

    return scanfit_batch
