"""One way to run independent tasks: in this process, in local processes, or on a Dask cluster."""

import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from scanfit.errors import InputError, ScanfitError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Called with what is being done, how much of it is finished and how much there is.
Progress = Callable[[str, int, int], None]

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 600


def no_progress(what: str, done: int, total: int) -> None:
    """The progress display that shows nothing."""


class Executor(Protocol):
    """Runs `function` on every task and yields (the task's index, its outcome) as each one ends.

    Every task is yielded exactly once, or an error is raised.
    """

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]: ...


class Serial:
    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        for index, task in enumerate(tasks):
            yield index, function(task)


def _packed(thing: object) -> bytes:
    # By value, so that a worker needs no copy of the user's model file.
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"the analysis cannot be sent to workers ({error}); run it in one process") from None


def _run_packed(function: bytes, task: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(task))


def _ignore_interrupts() -> None:
    # A signal often reaches the whole process group; the parent alone decides what it means.
    import signal

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)


class Processes:
    def __init__(self, workers: int) -> None:
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        # With the timeout, workers whose parent was killed do not wait for ever.
        self._pool = ProcessPoolExecutor(workers, timeout=300, env=one_thread, initializer=_ignore_interrupts)

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        from concurrent.futures import BrokenExecutor, as_completed

        packed = _packed(function)
        try:
            futures = {self._pool.submit(_run_packed, packed, _packed(t)): i for i, t in enumerate(tasks)}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except BrokenExecutor:
            raise ScanfitError("a worker process died before it finished (out of memory?)") from None

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


class Cluster:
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

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        from concurrent.futures import CancelledError

        futures: dict[Any, int] = {}
        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
            # A task rather than scattered data, which would be lost with the worker that holds it.
            shared = self._client.submit(bytes, _packed(function), pure=False)
            for index, task in enumerate(tasks):
                futures[self._client.submit(_run_packed, shared, _packed(task), pure=False)] = index
            for future in self._dask.as_completed(list(futures), loop=self._client.loop):
                yield futures.pop(future), future.result()
        except (OSError, CancelledError, ImportError, self._dask.KilledWorker) as error:
            raise ScanfitError(f"the Dask cluster at {self._address} did not finish: {error}") from None

    def close(self) -> None:
        self._client.close()


@contextmanager
def open_executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """The executor for `workers` local processes, or for the Dask scheduler at an address."""
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    if scheduler is not None and workers > 1:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    if scheduler is None and workers == 1:
        yield Serial()
        return
    executor = Processes(workers) if scheduler is None else Cluster(scheduler)
    try:
        yield executor
    finally:
        executor.close()
