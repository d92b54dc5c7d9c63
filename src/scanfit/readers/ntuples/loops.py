"""The loop that a formula makes over the elements of its arrays, for a block of entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scanfit.arrays import Indices, Mask
from scanfit.errors import InputError
from scanfit.expressions.nodes import Number
from scanfit.readers.ntuples.branches import Leaf
from scanfit.readers.ntuples.variables import Variable
from scanfit.readers.root.trees.stored import Stored


@dataclass(frozen=True)
class Block:
    """Some entries of a range that has been read: its `rows`, counted from the entry `first`."""

    stored: Mapping[Leaf, Stored]
    first: int
    rows: slice | Indices

    @cached_property
    def positions(self) -> Indices:
        """The position of each of its entries in the range, (entries,)."""
        return np.arange(self.rows.start, self.rows.stop) if isinstance(self.rows, slice) else self.rows

    @property
    def size(self) -> int:
        return int(self.rows.stop - self.rows.start) if isinstance(self.rows, slice) else len(self.rows)

    def take(self, rows: Indices) -> "Block":
        """A block of some of these entries."""
        return Block(self.stored, self.first, self.positions[rows])

    def lengths(self, leaf: Leaf) -> Indices:
        """The length of an array's first dimension in each entry, (entries,)."""
        return self.stored[leaf].lists(0, self.positions)[1]


@dataclass(frozen=True, eq=False)
class Loop:
    """The steps of a loop, entry after entry: the entry of each, and its index in each dimension."""

    entries: int
    entry: Indices
    indices: tuple[Indices, ...] = ()

    @cached_property
    def counts(self) -> Indices:
        """The number of steps in each entry, (entries,)."""
        return np.bincount(self.entry, minlength=self.entries)

    @cached_property
    def starts(self) -> Indices:
        """The first step of each entry, (entries,)."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def iteration(self) -> Indices:
        """The number of each step within its entry, (steps,)."""
        return np.arange(len(self.entry)) - self.starts[self.entry]

    def full(self, array: Any) -> Any:
        """An array or a single value, with one element for each step."""
        return np.broadcast_to(array, self.entry.shape)

    def any(self, mask: Any) -> Mask:
        """For each entry, whether the mask holds at any of its steps."""
        found = np.zeros(self.entries, dtype=np.bool_)
        found[self.entry[np.flatnonzero(self.full(mask))]] = True
        return found

    def where(self, mask: Mask) -> "Loop":
        """The steps at which a mask (steps,) holds."""
        return Loop(self.entries, self.entry[mask], tuple(index[mask] for index in self.indices))

    def nested(self, lengths: Indices) -> "Loop":
        """This loop with an inner one, of the given length at each step."""
        outer = np.repeat(np.arange(len(lengths)), lengths)
        inner = np.arange(len(outer)) - (np.cumsum(lengths) - lengths)[outer]
        return Loop(self.entries, self.entry[outer], (*(index[outer] for index in self.indices), inner))


def build_loop(block: Block, arrays: Sequence[Variable]) -> Loop:
    """The loop that ROOT makes over these arrays, in the order in which the formula names them.

    The n-th free dimensions of all arrays advance together. An entry that lacks p[2] has no step.
    """
    distinct = list(dict.fromkeys(arrays))
    loop = _entries_with_the_elements(block, distinct)
    for depth in range(max((len(array.loop_levels) for array in distinct), default=0)):
        loop = loop.nested(_inner_lengths(block, loop, arrays, depth))
    for array in distinct:
        # v[][2] skips the inner vectors that are too short.
        index = array.operands[-1]
        if array.is_list_of_lists and array.loop_levels == [0] and isinstance(index, Number):
            loop = loop.where(_lengths(block, loop, array, 1) > index.value)
    return loop


def _entries_with_the_elements(block: Block, arrays: Sequence[Variable]) -> Loop:
    """One step for each entry whose vectors are long enough for their fixed indices."""
    loop = Loop(block.size, np.arange(block.size))
    for array in arrays:
        index = array.operands[0]
        if array.leaf.shape[0] is None and isinstance(index, Number):
            loop = loop.where(block.lengths(array.leaf)[loop.entry] > index.value)
    return loop


def _inner_lengths(block: Block, loop: Loop, arrays: Sequence[Variable], depth: int) -> Indices:
    """The length of the next loop at each step. It runs over the free dimension `depth` of every array."""
    levels = {array: array.loop_levels[depth] for array in arrays if depth < len(array.loop_levels)}
    lengths = {array: _lengths(block, loop, array, level) for array, level in levels.items()}
    _check_alignment(lengths)
    fixed = [lengths[array] for array, level in levels.items() if array.leaf.shape[level] is not None]
    # An array that is named twice counts twice, since the order matters to `_common_length`.
    varying = [lengths[it] for it in arrays if it in levels and it.leaf.shape[levels[it]] is None]
    return _common_length([np.min(fixed, axis=0), *varying] if fixed else varying)


def _common_length(lengths: Sequence[Indices]) -> Indices:
    """The shortest length, except that ROOT takes a length of 1 for "not known yet" and overruns it."""
    common = lengths[0]
    for length in lengths[1:]:
        if length is not common:
            common = np.where((common == 1) | (length < common), length, common)
    return common


def _lengths(block: Block, loop: Loop, array: Variable, level: int) -> Indices:
    size = array.leaf.shape[level]
    if size is not None:
        return np.full(len(loop.entry), size)
    stored = block.stored[array.leaf]
    starts, lengths = stored.lists(0, block.positions[loop.entry])
    if level == 0:
        return lengths
    outer = array.operands[0]
    return stored.lists(1, starts + (int(outer.value) if isinstance(outer, Number) else loop.indices[0]))[1]


def _check_alignment(lengths: Mapping[Variable, Indices]) -> None:
    delicate = next((array for array in lengths if array.is_list_of_lists or array.indirect), None)
    if delicate is None:
        return
    for array in lengths:
        if not np.array_equal(lengths[array], lengths[delicate]):
            raise InputError(
                f"{delicate.name!r} and {array.name!r} are looped over together, but their lengths differ. "
                "ROOT has no reliable answer for that with a vector of vectors, an alias or an index array"
            )


def elements(block: Block, loop: Loop, leaf: Leaf, indices: Sequence[Any]) -> tuple[Any, Mask | None]:
    """The element of an array at each step, and where there is none."""
    stored = block.stored[leaf]
    positions = block.positions[loop.entry]
    missing = np.zeros(len(positions), dtype=np.bool_)
    for level, index in enumerate(indices):
        if missing.all():
            break
        starts, lengths = stored.lists(level, positions)
        missing |= ~((index >= 0) & (index < lengths))
        positions = np.where(missing, 0, starts + index).astype(np.intp, copy=False)
    values = np.zeros(len(positions)) if missing.all() else stored.content[positions]
    return values, missing if missing.any() else None
