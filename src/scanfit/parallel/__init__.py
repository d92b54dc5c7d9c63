"""One way to run independent tasks: in this process, in local processes, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from scanfit.errors import InputError
from scanfit.parallel.base import Executor, Progress, Serial, in_order, no_progress

__all__ = ["Executor", "Progress", "Serial", "in_order", "no_progress", "open_executor"]


@contextmanager
def open_executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """An executor for the length of a `with` block.

    Parameters
    ----------
    workers
        The number of local processes. With 1, the tasks run in this process.
    scheduler
        The address of a Dask scheduler, whose cluster runs the tasks in place of local processes.
    """
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    if scheduler is not None and workers > 1:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    if scheduler is not None:
        from scanfit.parallel.cluster import Cluster

        with closing(Cluster(scheduler)) as cluster:
            yield cluster
    elif workers > 1:
        from scanfit.parallel.processes import Processes

        with closing(Processes(workers)) as processes:
            yield processes
    else:
        yield Serial()
