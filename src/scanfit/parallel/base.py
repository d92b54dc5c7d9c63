"""What every executor does, and the one that stays in this process."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Called with what is being done, how much of it is finished and how much there is.
Progress = Callable[[str, int, int], None]


def no_progress(what: str, done: int, total: int) -> None:
    """The progress display that shows nothing."""


class Executor(Protocol):
    """Runs `function` on every task and yields (the task's index, its outcome) as each one ends.

    Every task is yielded exactly once, or an error is raised. Keep a task as small as one fit: a checkpoint
    holds whole tasks, and workers get them in batches anyway. An outcome must depend only on the function
    and on its own task.
    """

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]: ...


class Serial:
    """Runs the tasks one after another, in this process."""

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        for index, task in enumerate(tasks):
            yield index, function(task)


def in_order(
    executor: Executor,
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    progress: Progress = no_progress,
    what: str = "",
) -> list[Outcome]:
    """The outcomes of all tasks, in the order of the tasks. `what` names the work for `progress`."""
    finished: dict[int, Outcome] = {}
    with closing(executor.map(function, tasks)) as outcomes:
        for index, outcome in outcomes:
            finished[index] = outcome
            progress(what, len(finished), len(tasks))
    return [finished[index] for index in range(len(tasks))]
