"""Adding up one job in one file, at each point that uses the file.

There are three ways, and the first that applies is taken:

1. Neither the cut nor the weight uses a column. One evaluation then serves all the points.
2. Only the cut uses a column, and not in a loop over elements. The entries are sorted into groups, as
   `grouping` explains, and each point's cut is evaluated once for each group.
3. The formulas are evaluated for each point.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.expressions import Expression
from scanfit.expressions.nodes import Node
from scanfit.readers.ntuples.evaluation import Evaluator, Shared
from scanfit.readers.ntuples.grouping import Membership, SplitCut, cells, group, sorted_limits, split
from scanfit.readers.ntuples.histograms import Filler
from scanfit.readers.ntuples.jobs import Job, Sums
from scanfit.readers.ntuples.selection import Selection
from scanfit.readers.ntuples.values import Value, only
from scanfit.readers.ntuples.variables import traits

# The most values, points times groups, that one step of a cut holds at a time. So many fit in the cache.
_MATRIX_SIZE = 1 << 16


@dataclass(frozen=True)
class _Groups:
    """The candidates of a block, in groups. A candidate passes the cut's common terms, or has a hazard there.

    Attributes
    ----------
    rows, common, group, weights
        For each candidate: its row, the value of the common terms, its group, and its weight, which is 0
        if it fails those terms. No weights stand for weights of 1.
    members
        One candidate of each group, (groups,).
    """

    rows: Indices
    common: Value
    group: Indices
    weights: Array | None
    members: Indices

    def moments(self) -> tuple[Any, Any]:
        """Σw and Σw² of each group."""
        first = np.bincount(self.group, self.weights, len(self.members))
        if self.weights is None:
            return first, first
        return first, np.bincount(self.group, self.weights**2, len(self.members))

    @cached_property
    def membership(self) -> Membership:
        return Membership(self.group, len(self.members))


class Tally:
    """Adds up a job, block after block."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._sums = Sums.zero(job.points)
        cut_varies, weight_varies = _uses_a_column(job.formulas.cut), _uses_a_column(job.formulas.weight)
        self._same_for_all_points = not (cut_varies or weight_varies)
        self._split: SplitCut | None = None
        if job.formulas.cut and cut_varies and not weight_varies:
            self._split = split(job.formulas.cut.tree)
        self._limits: dict[Node, Array] = {}
        # Without a column in any formula, all the points have the same histogram.
        self._histograms = job.points if job.columns else 1
        self._filler = Filler(self._histograms, job.axis) if job.formulas.variable else None

    def add(self, shared: Shared) -> None:
        """Add one block of entries."""
        selection = Selection(self._job, shared)
        if self._same_for_all_points:
            self._add_points(selection, slice(None), {})
        elif self._split is not None and (groups := self._grouped(selection, self._split)) is not None:
            self._add_groups(selection, self._split, groups)
        else:
            for point in range(self._job.points):
                columns = {name: values[point] for name, values in self._job.columns.items()}
                self._add_points(selection, slice(point, point + 1), columns)
        self._sums.hazards.update(selection.hazards())

    def finish(self) -> Sums:
        """The sums of all the blocks that were added."""
        return replace(self._sums, histogram=self._filler.histogram() if self._filler else None)

    def _add_points(self, selection: Selection, points: slice, columns: Mapping[str, Any]) -> None:
        """Add the block to points that all have these column values."""
        rows = selection.passing(columns)
        weights = selection.weights(columns, rows)
        self._sums.passed[:, points] += _moments(weights, len(rows))
        self._add_total(selection, points, columns)
        if self._filler is not None:
            for point in range(self._histograms)[points]:
                self._fill(selection, np.full(len(rows), point), rows, weights)

    def _add_total(self, selection: Selection, points: slice, columns: Mapping[str, Any]) -> None:
        if self._job.totals:
            weights = selection.weights(columns, slice(None))
            self._sums.total[:, points] += _moments(weights, selection.block.size)

    def _fill(self, selection: Selection, points: Indices, rows: Indices, weights: Array | None) -> None:
        """Fill the histogram with pairs of a point and a row that passes its cut."""
        if self._filler is not None and len(rows):
            self._filler.fill(points, selection.variable(points, rows), weights)

    def _grouped(self, selection: Selection, cut: SplitCut) -> _Groups | None:
        """The block in groups. None if an array is read out of range: the order of terms then matters."""
        evaluator = selection.evaluator({name: values[:, None] for name, values in self._job.columns.items()})
        with selection.about("cut"):
            common = Value(np.ones(selection.block.size, np.bool_))
            if cut.common is not None:
                common, aborted = evaluator.passes(cut.common)
                if aborted:
                    return None
            rows = np.flatnonzero(common.data | common.doubtful if common.hazards else common.data)
            groups, members = group(len(rows), self._criteria(evaluator, cut, rows))
        common = common.take(rows)
        weights = common.numbers if common.hazards else None
        if self._job.formulas.weight is not None:
            # A weight need only exist in the entries that some point takes. `_add_groups` checks those.
            with selection.about("weight"):
                unchecked = evaluator.single(self._job.formulas.weight.tree).numbers[rows]
            weights = np.where(common.data, unchecked, 0.0)
        return _Groups(rows, common, groups, weights, members)

    def _criteria(self, evaluator: Evaluator, cut: SplitCut, rows: Indices) -> Iterator[tuple[Any, int]]:
        """All that sets these rows apart for the cut. Each is a number for every row, and their range."""
        for key, limits in cut.keys.items():
            if limits is not None and key not in self._limits:
                self._limits[key] = sorted_limits(evaluator.value(limit).numbers for limit in limits)
            value = evaluator.value(key).take(rows)
            yield cells(np.broadcast_to(value.numbers, rows.shape), self._limits.get(key))
            yield from ((mask, 2) for mask in value.hazards.values())

    def _add_groups(self, selection: Selection, cut: SplitCut, groups: _Groups) -> None:
        """Add the block to all points at once."""
        moments = groups.moments()
        # For each group: whether some point takes it, and whether a hazard in it can matter to some point.
        taken, reached = np.zeros((2, len(groups.members)), np.bool_)
        for points, takes in self._taken_by_points(selection, cut, groups):
            self._sums.passed[:, points] += [np.where(takes.data, sums, 0.0).sum(axis=1) for sums in moments]
            taken |= takes.data.any(axis=0)
            reached |= (takes.data | takes.doubtful).any(axis=0)
            hazards = {hazard: mask.any(axis=0)[groups.group] for hazard, mask in takes.hazards.items()}
            selection.mark("cut", groups.rows, hazards)
            if self._filler is not None:
                self._fill_from_groups(selection, groups, points.start, takes.data)
        if groups.common.hazards:
            selection.mark("cut", groups.rows, only(groups.common.hazards, reached[groups.group]))
        if self._job.formulas.weight is not None:
            selection.weights({}, groups.rows[groups.common.data & taken[groups.group]])
        self._add_total(selection, slice(None), {})

    def _taken_by_points(
        self, selection: Selection, cut: SplitCut, groups: _Groups
    ) -> Iterator[tuple[slice, Value]]:
        """Whether each point takes each group, as matrices (points, groups) of a few points at a time."""
        members, size = Shared(selection.block.take(groups.rows[groups.members])), len(groups.members)
        step = max(1, _MATRIX_SIZE // max(size, 1))
        for start in range(0, self._job.points, step):
            points = slice(start, min(start + step, self._job.points))
            columns = {name: values[points, None] for name, values in self._job.columns.items()}
            value = Evaluator(members, self._job.numbering, columns).value(cut.by_point)
            as_matrix = partial(np.broadcast_to, shape=(points.stop - start, size))
            yield points, Value(value.truth, value.hazards).mapped(as_matrix)

    def _fill_from_groups(self, selection: Selection, groups: _Groups, first_point: int, takes: Mask) -> None:
        for points, candidates in groups.membership.pairs(takes):
            passes = groups.common.data[candidates]
            chosen = candidates[passes]
            weights = None if groups.weights is None else groups.weights[chosen]
            self._fill(selection, first_point + points[passes], groups.rows[chosen], weights)


def _uses_a_column(formula: Expression | None) -> bool:
    return formula is not None and traits(formula.tree).per_point


def _moments(weights: Array | None, count: int) -> Array:
    """Σw and Σw² as a column (2, 1). Without weights, both are the count."""
    sums = (count, count) if weights is None else (weights.sum(), np.square(weights).sum())
    return np.array(sums, dtype=np.float64)[:, None]
