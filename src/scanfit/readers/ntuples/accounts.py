"""One request on its way: its jobs for the workers, and the sums and warnings that come back."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn, about
from scanfit.expressions import Expression
from scanfit.readers.ntuples.evaluation import Numbering
from scanfit.readers.ntuples.formulas import Formulas, Keys
from scanfit.readers.ntuples.histograms import Histogram
from scanfit.readers.ntuples.jobs import Job, Sums
from scanfit.readers.ntuples.requests import CountRequest, Counts
from scanfit.readers.ntuples.tasks import Bound, Question, Survey, nodes_of, shown
from scanfit.readers.ntuples.variables import Column
from scanfit.readers.root.files import TreeFile


class Account:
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
        """The files of all the points, each once."""
        return list(dict.fromkeys(file for sample in self.points_of for file in sample))

    def _formulas(self) -> Iterator[tuple[str, Expression]]:
        return ((self.question.keys.of(part), formula) for part, formula in self.question.formulas)

    def check_names(self, surveys: Mapping[TreeFile, Survey], warn: Warn) -> None:
        """Refuse or warn of names whose meaning is unclear, once every file has been surveyed."""
        faults = [bound.fault for bound in self.bound.values() if bound.fault]
        # One empty file may lack a branch. If all the files do, the name is more likely a mistake.
        if faults and len(faults) == len(self.bound):
            raise InputError(faults[0])
        filled = {file: bound for file, bound in self.bound.items() if surveys[file].entries}
        first_with = {doubt: file for file, bound in reversed(filled.items()) for doubt in bound.doubts}
        for doubt, file in first_with.items():
            warn(f"{self.request.key}: {shown(file)}: {doubt}")
        for key, formula in self._formulas():
            for name in sorted(formula.names | formula.optional_names):
                self._check_branch_or_column(key, name, filled, warn)

    def _check_branch_or_column(
        self, key: str, name: str, files: Mapping[TreeFile, Bound], warn: Warn
    ) -> None:
        having = [file for file, bound in files.items() if name in bound.in_tree]
        lacking = [file for file, bound in files.items() if name not in bound.in_tree]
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
            users = [key for key, formula in self._formulas() if formula.names & {name, f"point.{name}"}]
            with about(users[0] if users else self.request.key):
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
        """Add the outcome of a job, which was made for these points."""
        self.sums.passed[:, points] += sums.passed
        self.sums.total[:, points] += sums.total
        self.sums.hazards += sums.hazards
        if self.sums.histogram and sums.histogram:
            self.sums.histogram.add(points, sums.histogram)

    def counts(self, warn: Warn) -> Counts:
        """The answer, once every job has been added."""
        self._report_hazards(warn)
        key = self.request.key
        if not (np.isfinite(self.sums.passed).all() and np.isfinite(self.sums.total).all()):
            raise InputError(
                f"{key}.weight: the weights are so large that the sum of their squares overflows"
            )
        passed = self.sums.passed
        total = self.sums.total if self.request.totals else np.full_like(passed, np.nan)
        varies = len(self.points_of) > 1 or bool(self._columns)
        return Counts(passed[0], passed[1], total[0], total[1], varies, self.sums.histogram)

    def _report_hazards(self, warn: Warn) -> None:
        for (part, hazard), count in self.sums.hazards.items():
            entries = f"{count:,} {'entry' if count == 1 else 'entries'}"
            key = self.question.keys.of(part)
            message = f"{key}: in {entries} the {part} {hazard.what}; {hazard.outcome}"
            if hazard.is_fatal:
                raise InputError(message)
            warn(message)
