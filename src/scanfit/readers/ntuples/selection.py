"""A job's cut, weight and variable on one block of entries, with a record of what was undefined."""

from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import lru_cache
from itertools import takewhile
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.errors import InputError, about
from scanfit.expressions.nodes import Node, joined
from scanfit.readers.ntuples.conventions import Hazard
from scanfit.readers.ntuples.evaluation import Evaluator, Shared
from scanfit.readers.ntuples.formulas import Part
from scanfit.readers.ntuples.grouping import terms
from scanfit.readers.ntuples.jobs import Job
from scanfit.readers.ntuples.variables import arrays_of, traits

# The cut is run on the survivors of its screen alone if they are fewer than one entry in this many.
# With more of them, what other points have already computed on the whole block is worth more.
_FEW_SURVIVORS = 4
# More than the cuts of any analysis, so that none is taken apart again for each block.
_REMEMBERED_CUTS = 10_000

Rows = Indices | slice


class Selection:
    """Evaluates a job's formulas on a block. A *row* is the position of an entry in that block.

    `columns`, wherever a method takes it, has the value of each column of the scan's table.
    """

    def __init__(self, job: Job, shared: Shared) -> None:
        self.block = shared.block
        self._job = job
        self._shared = shared
        self._marks: dict[tuple[Part, Hazard], Mask] = {}

    def evaluator(self, columns: Mapping[str, Any], rows: Indices | None = None) -> Evaluator:
        """An evaluator on some rows, or else on the whole block, whose values other jobs share."""
        shared = self._shared if rows is None else Shared(self.block.take(rows))
        return Evaluator(shared, self._job.numbering, columns)

    def about(self, part: Part) -> AbstractContextManager[None]:
        """Put the key of a formula and the name of the file in front of any error."""
        return about(f"{self._job.keys.of(part)}: {self._job.file_name}")

    def passing(self, columns: Mapping[str, Any]) -> Indices:
        """The rows that pass the cut."""
        rows, cut = np.arange(self.block.size), self._job.formulas.cut
        if cut is None:
            return rows
        with self.about("cut"):
            evaluator = self.evaluator(columns)
            if (screen := _screen_of(cut.tree)) is not None:
                screened, _ = evaluator.passes(screen)
                survivors = np.flatnonzero(screened.data | screened.doubtful)
                if len(survivors) < len(rows) // _FEW_SURVIVORS:
                    rows, evaluator = survivors, self.evaluator(columns, survivors)
            passes, _ = evaluator.passes(cut.tree)
        self.mark("cut", rows, passes.hazards)
        return rows[np.flatnonzero(passes.data)]

    def weights(self, columns: Mapping[str, Any], rows: Rows) -> Array | None:
        """The weight in each of these rows, where it must be finite. None stands for weights of 1."""
        weight = self._job.formulas.weight
        if weight is None:
            return None
        with self.about("weight"):
            value = self.evaluator(columns).single(weight.tree).take(rows)
            weights: Array = value.numbers
            self._check_finite("weight", weights, rows)
        self.mark("weight", rows, value.hazards)
        return weights

    def variable(self, points: Indices, rows: Indices) -> Array:
        """The variable for each pair of a point and a row, where it must be finite."""
        variable = self._job.formulas.variable
        assert variable is not None
        columns = {name: values[points] for name, values in self._job.columns.items()}
        with self.about("variable"):
            value = self.evaluator(columns, rows).single(variable.tree)
            values: Array = value.numbers
            self._check_finite("variable", values, rows)
        for hazard, mask in value.hazards.items():
            # A row can come several times here, and need not have the hazard each time.
            self.mark("variable", rows[mask], {hazard: np.True_})
        return values

    def mark(self, part: Part, rows: Rows, hazards: Mapping[Hazard, Any]) -> None:
        """Note the rows with hazards, so that each is counted once however many points meet it."""
        for hazard, mask in hazards.items():
            if mask.any():
                self._marks.setdefault((part, hazard), np.zeros(self.block.size, np.bool_))[rows] |= mask

    def hazards(self) -> Counter[tuple[Part, Hazard]]:
        """The number of rows that were marked with each hazard."""
        return Counter({kind: int(np.count_nonzero(marks)) for kind, marks in self._marks.items()})

    def _check_finite(self, part: Part, values: Array, rows: Rows) -> None:
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad):
            entries = self.block.first + self.block.positions[rows][bad]
            first = np.argmin(entries)
            why = "infinite" if np.isinf(values[bad[first]]) else "NaN, or an element that does not exist,"
            raise InputError(f"the {part} is {why} in entry {entries[first]}")


@lru_cache(maxsize=_REMEMBERED_CUTS)
def _screen_of(cut: Node) -> Node | None:
    """The terms of a cut that can reject whole entries before its loop over elements is run."""
    arrays = set(arrays_of(cut))
    if not arrays:
        return None
    # ROOT passes an entry once it reads out of range, whatever the later terms say.
    # So where that can happen, only the terms before the first array are safe.
    can_read_outside = len(arrays) > 1 or any(it.has_computed_index or it.is_list_of_lists for it in arrays)
    choose = takewhile if can_read_outside else filter
    screen = list(choose(lambda term: not traits(term).per_element, terms(cut)))
    return joined("&&", screen) if screen else None
