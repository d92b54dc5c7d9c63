"""The sums of weights of one cut in one file, at each point that uses the file."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import InputError, about
from scanfit.expressions.nodes import Node, joined
from scanfit.readers.ntuples.conventions import Hazard
from scanfit.readers.ntuples.evaluation import Evaluator, Numbering, Shared
from scanfit.readers.ntuples.formulas import Formulas, Keys, Part
from scanfit.readers.ntuples.grouping import Membership, SplitCut, cells, group, sorted_limits, split, terms
from scanfit.readers.ntuples.histograms import Filler, Histogram
from scanfit.readers.ntuples.values import Value, only
from scanfit.readers.ntuples.variables import arrays_of, traits

# The most values, points times groups, that one step of a cut holds at a time.
_MATRIX_SIZE = 1 << 16


@dataclass(frozen=True)
class Job:
    """One request's formulas, bound to one file. `columns` has a value for each of its `points`."""

    keys: Keys
    file_name: str
    formulas: Formulas
    points: int
    columns: Mapping[str, Array]
    totals: bool
    numbering: Numbering
    axis: Any = None  # of the histogram, if there is a variable

    def all_but_the_axis(self) -> Hashable:
        """What else decides the outcome of the job in its file."""
        columns = tuple((name, values.tobytes()) for name, values in sorted(self.columns.items()))
        return self.formulas, self.points, columns, self.totals, self.numbering


@dataclass
class Sums:
    """Σw and Σw² at each point, and the number of entries with each hazard in each formula."""

    passed: Array
    total: Array
    hazards: Counter[tuple[Part, Hazard]] = field(default_factory=Counter)
    histogram: Histogram | None = None

    @staticmethod
    def zero(points: int) -> "Sums":
        return Sums(np.zeros((2, points)), np.zeros((2, points)))


class Tally:
    """Adds up a job, block after block."""

    def __init__(self, job: Job) -> None:
        self.sums = Sums.zero(job.points)
        self._job = job
        self._cut = job.formulas.cut.tree if job.formulas.cut else None
        self._weight = job.formulas.weight.tree if job.formulas.weight else None
        self._weight_varies = self._weight is not None and traits(self._weight).per_point
        self._cut_varies = self._cut is not None and traits(self._cut).per_point
        self._split = split(self._cut) if self._cut and self._cut_varies and not self._weight_varies else None
        self._limits: dict[Node, Array] = {}
        self._marks: dict[tuple[Part, Hazard], Any] = {}
        self._variable = job.formulas.variable.tree if job.formulas.variable else None
        # Without a column in any formula, all the points have the same histogram.
        self._histogram_rows = job.points if job.columns else 1
        self._filler = None if self._variable is None else Filler(self._histogram_rows, job.axis)

    def finish(self) -> Sums:
        """The sums of all the blocks that were added."""
        return replace(self.sums, histogram=self._filler.histogram() if self._filler else None)

    def add(self, shared: Shared) -> None:
        self._marks = {}
        if not (self._cut_varies or self._weight_varies):
            self._add_points(shared, slice(None), {})
        elif self._split is None or not self._add_grouped(shared, self._split):
            for point in range(self._job.points):
                columns = {name: values[point] for name, values in self._job.columns.items()}
                self._add_points(shared, slice(point, point + 1), columns)
        for kind, marks in self._marks.items():
            self.sums.hazards[kind] += int(np.count_nonzero(marks))

    def _evaluator(self, shared: Shared, columns: Mapping[str, Any]) -> Evaluator:
        return Evaluator(shared, self._job.numbering, columns)

    def _about(self, part: Part) -> Any:
        return about(f"{self._job.keys.of(part)}: {self._job.file_name}")

    def _mark(self, part: Part, shared: Shared, rows: Any, hazards: Mapping[Hazard, Any]) -> None:
        """Note the entries with hazards, so that each is counted once however many points meet it."""
        for hazard, mask in hazards.items():
            if mask.any():
                self._marks.setdefault((part, hazard), np.zeros(shared.block.size, np.bool_))[rows] |= mask

    def _add_points(self, shared: Shared, points: slice, columns: Mapping[str, Any]) -> None:
        """Add the block to points that all have these column values."""
        rows = self._passing(shared, columns)
        weights = self._weights(shared, columns, rows)
        self.sums.passed[:, points] += _moments(weights, len(rows))
        self._add_total(shared, points, columns)
        if self._filler is not None:
            for point in range(self._histogram_rows)[points]:
                self._fill(shared, np.full(len(rows), point), rows, weights)

    def _fill(self, shared: Shared, points: Indices, rows: Indices, weights: Array | None) -> None:
        """Fill the histogram with pairs of a point and a row of the block that passes its cut."""
        assert self._filler is not None
        assert self._variable is not None
        if not len(rows):
            return
        columns = {name: values[points] for name, values in self._job.columns.items()}
        with self._about("variable"):
            value = self._evaluator(Shared(shared.block.take(rows)), columns).single(self._variable)
            _check_finite("variable", value.numbers, shared, rows)
        for hazard, mask in value.hazards.items():
            self._mark("variable", shared, rows[mask], {hazard: np.True_})
        self._filler.fill(points, value.numbers, weights)

    def _add_total(self, shared: Shared, points: slice, columns: Mapping[str, Any]) -> None:
        if self._job.totals:
            self.sums.total[:, points] += _moments(
                self._weights(shared, columns, slice(None)), shared.block.size
            )

    def _passing(self, shared: Shared, columns: Mapping[str, Any]) -> Indices:
        rows = np.arange(shared.block.size)
        if self._cut is None:
            return rows
        with self._about("cut"):
            evaluator = self._evaluator(shared, columns)
            if self._screen is not None:
                screened, _ = evaluator.passes(self._screen)
                survivors = np.flatnonzero(screened.data | screened.doubtful)
                # With many survivors, what other points have computed on the whole block is worth more.
                if len(survivors) < len(rows) // 4:
                    rows = survivors
                    evaluator = self._evaluator(Shared(shared.block.take(rows)), columns)
            passes, _ = evaluator.passes(self._cut)
        self._mark("cut", shared, rows, passes.hazards)
        return rows[np.flatnonzero(passes.data)]

    @cached_property
    def _screen(self) -> Node | None:
        """The terms of a cut that can reject whole entries before its loop is run."""
        assert self._cut is not None
        arrays = set(arrays_of(self._cut))
        # ROOT passes an entry once it reads out of range, whatever the later terms say.
        can_abort = len(arrays) > 1 or any(a.has_computed_index or a.is_list_of_lists for a in arrays)
        simple = (takewhile if can_abort else filter)(lambda t: not traits(t).per_element, terms(self._cut))
        screen = list(simple)
        return joined("&&", screen) if screen and arrays else None

    def _weights(self, shared: Shared, columns: Mapping[str, Any], rows: Any) -> Array | None:
        if self._weight is None:
            return None
        with self._about("weight"):
            value = self._evaluator(shared, columns).single(self._weight).take(rows)
            weights: Array = value.numbers
            _check_finite("weight", weights, shared, rows)
        self._mark("weight", shared, rows, value.hazards)
        return weights

    def _add_grouped(self, shared: Shared, cut: SplitCut) -> bool:
        """Add the block to all points at once. Returns False, adding nothing, if term order matters."""
        evaluator = self._evaluator(shared, {name: c[:, None] for name, c in self._job.columns.items()})
        with self._about("cut"):
            common, aborted = Value(np.ones(shared.block.size, np.bool_)), False
            if cut.common is not None:
                common, aborted = evaluator.passes(cut.common)
            if aborted:
                return False
            rows = np.flatnonzero(common.data | common.doubtful if common.hazards else common.data)
            groups, members = group(len(rows), self._criteria(evaluator, cut, rows))
        common = common.take(rows)
        # A weight need only exist in the entries that some point takes, which is checked below.
        weights = None
        if self._weight is not None:
            with self._about("weight"):
                weights = np.where(common.data, evaluator.single(self._weight).numbers[rows], 0.0)
        elif common.hazards:
            weights = common.numbers
        first = np.bincount(groups, weights, len(members))
        second = first if weights is None else np.bincount(groups, weights**2, len(members))

        membership = None if self._filler is None else Membership(groups, len(members))
        taken, reached = np.zeros((2, len(members)), np.bool_)
        for points, value in self._by_point(Shared(shared.block.take(rows[members])), cut):
            self.sums.passed[:, points] += [np.where(value.data, s, 0.0).sum(axis=1) for s in (first, second)]
            taken |= value.data.any(axis=0)
            reached |= (value.data | value.doubtful).any(axis=0)
            self._mark(
                "cut", shared, rows, {h: mask.any(axis=0)[groups] for h, mask in value.hazards.items()}
            )
            for in_batch, entries in membership.pairs(value.data) if membership else ():
                # The groups also hold entries that fail the common terms, but with a hazard.
                passes = common.data[entries]
                in_batch, entries = in_batch[passes], entries[passes]
                self._fill(
                    shared,
                    points.start + in_batch,
                    rows[entries],
                    None if weights is None else weights[entries],
                )
        if common.hazards:
            self._mark("cut", shared, rows, only(common.hazards, reached[groups]))
        if self._weight is not None:
            self._weights(shared, {}, rows[common.data & taken[groups]])
        self._add_total(shared, slice(None), {})
        return True

    def _criteria(self, evaluator: Evaluator, cut: SplitCut, rows: Indices) -> Iterator[tuple[Any, int]]:
        for key, limits in cut.keys.items():
            if limits is not None and key not in self._limits:
                self._limits[key] = sorted_limits(evaluator.value(limit).numbers for limit in limits)
            value = evaluator.value(key).take(rows)
            yield cells(np.broadcast_to(value.numbers, rows.shape), self._limits.get(key))
            yield from ((mask, 2) for mask in value.hazards.values())

    def _by_point(self, members: Shared, cut: SplitCut) -> Iterator[tuple[slice, Value]]:
        """Whether each point takes each group, as matrices of a few points at a time."""
        size = members.block.size
        step = max(1, _MATRIX_SIZE // max(size, 1))
        for start in range(0, self._job.points, step):
            points = slice(start, min(start + step, self._job.points))
            columns = {name: values[points, None] for name, values in self._job.columns.items()}
            value = self._evaluator(members, columns).value(cut.by_point)
            as_matrix = partial(np.broadcast_to, shape=(points.stop - start, size))
            yield points, Value(value.truth, value.hazards).mapped(as_matrix)


def _check_finite(part: Part, values: Array, shared: Shared, rows: Any) -> None:
    """Refuse values that are not finite, and name the first entry with one. They belong to these rows."""
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        entries = shared.block.first + shared.block.positions[rows][bad]
        first = np.argmin(entries)
        why = "infinite" if np.isinf(values[bad[first]]) else "NaN, or an element that does not exist,"
        raise InputError(f"the {part} is {why} in entry {entries[first]}")


def _moments(weights: Array | None, count: int) -> Array:
    sums = (count, count) if weights is None else (weights.sum(), np.square(weights).sum())
    return np.array(sums, dtype=np.float64)[:, None]
