"""Counting many yields at once, so that each file is read once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn, about
from scanfit.expressions import Expression
from scanfit.parallel import Executor, Progress
from scanfit.readers.ntuples.evaluation import Numbering
from scanfit.readers.ntuples.tally import Job, Sums
from scanfit.readers.ntuples.tasks import (
    Bound,
    Portion,
    Question,
    Survey,
    count_portion,
    nodes_of,
    shown,
    survey,
)
from scanfit.readers.ntuples.variables import Column
from scanfit.readers.root.files import TreeFile

# Enough work to outweigh opening the file again, and few enough entries to share a file between workers.
CHUNKS_IN_A_TASK = 4

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class CountRequest:
    """One ntuple quantity. `samples` has the files of each point, and `column` its value of a column."""

    key: str
    samples: Sequence[tuple[TreeFile, ...]]
    cut: Expression | None
    weight: Expression | None
    column_names: Sequence[str]
    column: Callable[[str], Array]
    totals: bool


@dataclass(frozen=True)
class Counts:
    """Σw and Σw² at each point. The totals, over all entries, are NaN unless they were asked for."""

    passed: Array
    passed_squared: Array
    total: Array
    total_squared: Array
    varies: bool  # whether the files differ between points, or the cut or the weight uses a column


class _Account:
    """A request, and what has been found out and added up for it."""

    def __init__(self, request: CountRequest) -> None:
        self.request = request
        self.sums = Sums.zero(len(request.samples))
        self.bound: dict[TreeFile, Bound] = {}
        self.points_of: dict[tuple[TreeFile, ...], list[int]] = defaultdict(list)
        for point, sample in enumerate(request.samples):
            self.points_of[sample].append(point)
        self._columns: dict[str, Array] = {}

    @property
    def files(self) -> list[TreeFile]:
        return list(dict.fromkeys(file for sample in self.points_of for file in sample))

    def _formulas(self) -> Iterator[tuple[str, Expression]]:
        for part, formula in (("cut", self.request.cut), ("weight", self.request.weight)):
            if formula is not None:
                yield f"{self.request.key}.{part}", formula

    def check_names(self, surveys: Mapping[TreeFile, Survey], warn: Warn) -> None:
        filled = {file: bound for file, bound in self.bound.items() if surveys[file].entries}
        faults = [bound.fault for bound in self.bound.values() if bound.fault]
        if faults and len(faults) == len(self.bound):
            raise InputError(faults[0])
        first_with = {doubt: file for file, bound in reversed(filled.items()) for doubt in bound.doubts}
        for doubt, file in first_with.items():
            warn(f"{self.request.key}: {shown(file)}: {doubt}")
        for key, formula in self._formulas():
            for name in sorted(formula.names | formula.optional_names):
                having = [file for file, bound in filled.items() if name in bound.in_tree]
                lacking = [file for file, bound in filled.items() if name not in bound.in_tree]
                if having and lacking:
                    raise InputError(
                        f"{key}: {name!r} is a branch of {shown(having[0])}, but {shown(lacking[0])} has no "
                        f"such branch; if a column is meant, write point.{name}"
                    )
                if having and name in self.request.column_names:
                    warn(
                        f"{key}: {name!r} is both a branch and a column; the branch is used, "
                        f"and point.{name} would be the column"
                    )

    def _column(self, name: str) -> Array:
        if name not in self._columns:
            key = next(
                (key for key, f in self._formulas() if f.names & {name, f"point.{name}"}), self.request.key
            )
            with about(key):
                values = np.asarray(self.request.column(name), dtype=np.float64)
                if np.isnan(values).any():
                    raise InputError(f"the column {name!r} is NaN at point {np.argmax(np.isnan(values)) + 1}")
            self._columns[name] = values
        return self._columns[name]

    def jobs(self, surveys: Mapping[TreeFile, Survey]) -> Iterator[tuple[TreeFile, Job, list[int]]]:
        """What is to be counted in each file, and for which points."""
        key, totals = self.request.key, self.request.totals
        for sample, points in self.points_of.items():
            before, in_sample = 0, sum(surveys[file].entries for file in sample)
            for file in sample:
                bound = self.bound[file]
                names = [node.name for node in nodes_of([bound]) if isinstance(node, Column)]
                columns = {name: self._column(name)[points] for name in names}
                numbering = Numbering(before, surveys[file].entries, in_sample)
                job = Job(key, shown(file), bound.cut, bound.weight, len(points), columns, totals, numbering)
                yield file, job, points
                before += surveys[file].entries

    def add(self, points: list[int], sums: Sums) -> None:
        self.sums.passed[:, points] += sums.passed
        self.sums.total[:, points] += sums.total
        self.sums.hazards += sums.hazards

    def counts(self, warn: Warn) -> Counts:
        key = self.request.key
        for (part, hazard), count in self.sums.hazards.items():
            entries = f"{count:,} {'entry' if count == 1 else 'entries'}"
            message = f"{key}.{part}: in {entries} the {part} {hazard.what}; {hazard.outcome}"
            if hazard.is_fatal:
                raise InputError(message)
            warn(message)
        if not (np.isfinite(self.sums.passed).all() and np.isfinite(self.sums.total).all()):
            raise InputError(
                f"{key}.weight: the weights are so large that the sum of their squares overflows"
            )
        passed = self.sums.passed
        total = self.sums.total if self.request.totals else np.full_like(passed, np.nan)
        varies = len(self.points_of) > 1 or bool(self._columns)
        return Counts(passed[0], passed[1], total[0], total[1], varies)


def count_ntuples(
    requests: Sequence[CountRequest], executor: Executor, warn: Warn, progress: Progress
) -> list[Counts]:
    """The sums of weights of every request at each of its points, the same with any executor."""
    accounts = [_Account(request) for request in requests]
    surveys = _survey(accounts, executor, progress)
    work: dict[TreeFile, list[tuple[Job, _Account, list[int]]]] = defaultdict(list)
    for account in accounts:
        account.check_names(surveys, warn)
        for file, job, points in account.jobs(surveys):
            work[file].append((job, account, points))

    portions = [
        Portion(file, surveys[file].edges[start : start + CHUNKS_IN_A_TASK + 1], [job for job, _, _ in jobs])
        for file, jobs in work.items()
        for start in range(0, len(surveys[file].edges) - 1, CHUNKS_IN_A_TASK)
    ]
    sizes = [portion.edges[-1] - portion.edges[0] for portion in portions]
    for portion, outcome in _in_order(executor, count_portion, portions, sizes, "Counting events", progress):
        for (_, account, points), sums in zip(work[portion.file], outcome, strict=True):
            account.add(points, sums)
    return [account.counts(warn) for account in accounts]


def _survey(accounts: Sequence[_Account], executor: Executor, progress: Progress) -> dict[TreeFile, Survey]:
    users: dict[TreeFile, list[_Account]] = defaultdict(list)
    for account in accounts:
        for file in account.files:
            users[file].append(account)
    tasks = [
        (file, [Question(r.key, r.cut, r.weight, tuple(r.column_names)) for r in (a.request for a in group)])
        for file, group in users.items()
    ]
    surveys = {}
    for (file, _), found in _in_order(executor, survey, tasks, [1] * len(tasks), "Opening ntuples", progress):
        surveys[file] = found
        for account, bound in zip(users[file], found.bound, strict=True):
            account.bound[file] = bound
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
