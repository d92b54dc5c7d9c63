"""Counting many yields at once, so that each file is read once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

from scanfit.errors import Warn
from scanfit.parallel import Executor, Progress
from scanfit.readers.ntuples.accounts import Account
from scanfit.readers.ntuples.jobs import Job
from scanfit.readers.ntuples.requests import CountRequest, Counts
from scanfit.readers.ntuples.tasks import (
    Portion,
    Survey,
    count_portion,
    survey,
)
from scanfit.readers.root.files import TreeFile

# Enough work to outweigh opening the file again, and few enough entries to share a file between workers.
CHUNKS_IN_A_TASK = 4

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class _Work:
    """A job, and every request that asked for just this, with the points at which it did."""

    job: Job
    askers: list[tuple[Account, list[int]]]


def count_ntuples(
    requests: Sequence[CountRequest], executor: Executor, warn: Warn, progress: Progress
) -> list[Counts]:
    """Count all the requests in one pass over their files. What several ask for is computed once.

    Parameters
    ----------
    requests
        What to count.
    executor
        Runs the work. The sums are the same to the last bit with any executor.
    warn
        Takes each warning.
    progress
        Is told how many files have been opened, and then how many entries have been counted.

    Returns
    -------
    list of Counts
        One for each request, in their order.
    """
    accounts = [Account(request) for request in requests]
    surveys = _survey(accounts, executor, progress)
    for account in accounts:
        account.check_names(surveys, warn)
    work = _distinct_work(accounts, surveys)
    portions = [
        Portion(file, surveys[file].edges[start : start + CHUNKS_IN_A_TASK + 1], [it.job for it in in_file])
        for file, in_file in work.items()
        for start in range(0, len(surveys[file].edges) - 1, CHUNKS_IN_A_TASK)
    ]
    sizes = [portion.edges[-1] - portion.edges[0] for portion in portions]
    for portion, outcome in _in_order(executor, count_portion, portions, sizes, "Counting events", progress):
        for done, sums in zip(work[portion.file], outcome, strict=True):
            for account, points in done.askers:
                account.add(points, sums)
    return [account.counts(warn) for account in accounts]


def _distinct_work(
    accounts: Sequence[Account], surveys: Mapping[TreeFile, Survey]
) -> dict[TreeFile, list[_Work]]:
    """What is to be computed in each file, with equal jobs merged."""
    work: dict[TreeFile, list[_Work]] = defaultdict(list)
    alike: dict[tuple[TreeFile, Hashable], list[_Work]] = defaultdict(list)
    for account in accounts:
        for file, job, points in account.jobs(surveys):
            # An axis can be compared, but cannot be part of a key.
            candidates = alike[file, job.all_but_the_axis()]
            same = next((other for other in candidates if other.job.axis == job.axis), None)
            if same is None:
                same = _Work(job, [])
                candidates.append(same)
                work[file].append(same)
            same.askers.append((account, points))
    return work


def _survey(accounts: Sequence[Account], executor: Executor, progress: Progress) -> dict[TreeFile, Survey]:
    """Open every file, and give each account its formulas as they read there."""
    users: dict[TreeFile, list[Account]] = defaultdict(list)
    for account in accounts:
        for file in account.files:
            users[file].append(account)
    tasks = [(file, list(dict.fromkeys(user.question for user in group))) for file, group in users.items()]
    surveys = {}
    sizes = [1] * len(tasks)
    for (file, questions), found in _in_order(executor, survey, tasks, sizes, "Opening ntuples", progress):
        surveys[file] = found
        answers = dict(zip(questions, found.bound, strict=True))
        for account in users[file]:
            account.bound[file] = answers[account.question]
    return surveys


def _in_order(
    executor: Executor,
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    sizes: Sequence[int],
    what: str,
    progress: Progress,
) -> Iterator[tuple[Task, Outcome]]:
    """Outcomes in the order of their tasks, so that sums round the same whichever worker ends first."""
    if not tasks:
        return
    waiting: dict[int, Outcome] = {}
    following, done, total = 0, 0, sum(sizes)
    progress(what, done, total)
    with closing(executor.map(function, tasks)) as outcomes:
        for index, outcome in outcomes:
            waiting[index] = outcome
            done += sizes[index]
            progress(what, done, total)
            while following in waiting:
                yield tasks[following], waiting.pop(following)
                following += 1
