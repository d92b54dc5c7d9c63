"""Counting many yields at once, so that each file is read once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn, about
from scanfit.expressions import Expression
from scanfit.parallel import Executor, Progress
from scanfit.readers.ntuples.evaluation import Numbering
from scanfit.readers.ntuples.formulas import Formulas, Keys
from scanfit.readers.ntuples.histograms import Binning, Histogram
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
    binning: Binning | None = None


@dataclass(frozen=True)
class Counts:
    """Σw and Σw² at each point. The totals, over all entries, are NaN unless they were asked for."""

    passed: Array
    passed_squared: Array
    total: Array
    total_squared: Array
    varies: bool  # whether the files differ between points, or a formula uses a column
    histogram: Histogram | None = None  # if the request has a binning


class _Account:
    """A request, and what has been found out and added up for it."""

    def __init__(self, request: CountRequest) -> None:
        self.request = request
        binning = request.binning
        self.question = Question(
            Keys(request.key, binning.key if binning else ""),
            Formulas(request.cut, request.weight, binning.variable if binning else None),
            tuple(request.column_names),
        )
        self._axis = binning.axis if binning else None
        self.sums = Sums.zero(len(request.samples))
        if binning:
            self.sums.histogram = Histogram.empty(len(request.samples), binning.axis)
        self.bound: dict[TreeFile, Bound] = {}
        self.points_of: dict[tuple[TreeFile, ...], list[int]] = defaultdict(list)
        for point, sample in enumerate(request.samples):
            self.points_of[sample].append(point)
        self._columns: dict[str, Array] = {}

    @property
    def files(self) -> list[TreeFile]:
        return list(dict.fromkeys(file for sample in self.points_of for file in sample))

    def _formulas(self) -> Iterator[tuple[str, Expression]]:
        return ((self.question.keys.of(part), formula) for part, formula in self.question.formulas)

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
        for sample, points in self.points_of.items():
            before, in_sample = 0, sum(surveys[file].entries for file in sample)
            for file in sample:
                bound = self.bound[file]
                names = [node.name for node in nodes_of([bound]) if isinstance(node, Column)]
                columns = {name: self._column(name)[points] for name in names}
                numbering = Numbering(before, surveys[file].entries, in_sample)
                job = Job(
                    keys=self.question.keys,
                    file_name=shown(file),
                    formulas=bound.formulas,
                    points=len(points),
                    columns=columns,
                    totals=self.request.totals,
                    numbering=numbering,
                    axis=self._axis,
                )
                yield file, job, points
                before += surveys[file].entries

    def add(self, points: list[int], sums: Sums) -> None:
        self.sums.passed[:, points] += sums.passed
        self.sums.total[:, points] += sums.total
        self.sums.hazards += sums.hazards
        if self.sums.histogram and sums.histogram:
            self.sums.histogram.add(points, sums.histogram)

    def counts(self, warn: Warn) -> Counts:
        key = self.request.key
        for (part, hazard), count in self.sums.hazards.items():
            entries = f"{count:,} {'entry' if count == 1 else 'entries'}"
            message = (
                f"{self.question.keys.of(part)}: in {entries} the {part} {hazard.what}; {hazard.outcome}"
            )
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
        return Counts(passed[0], passed[1], total[0], total[1], varies, self.sums.histogram)


@dataclass(frozen=True)
class _Work:
    """A job, and every request that asked for just this, with the points at which it did."""

    job: Job
    askers: list[tuple[_Account, list[int]]]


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
    accounts = [_Account(request) for request in requests]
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
    accounts: Sequence[_Account], surveys: Mapping[TreeFile, Survey]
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


def _survey(accounts: Sequence[_Account], executor: Executor, progress: Progress) -> dict[TreeFile, Survey]:
    """Open every file, and give each account its formulas as they read there."""
    users: dict[TreeFile, list[_Account]] = defaultdict(list)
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
