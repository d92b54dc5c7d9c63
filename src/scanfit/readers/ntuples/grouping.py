"""Sorting entries into groups that no point's cut can tell apart.

With `run >= first && run <= last`, only the place of `run` among all the limits matters. The part of
the cut that depends on the point is then evaluated for one entry of each group, and not for every entry.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.expressions.functions import COMPARISONS
from scanfit.expressions.nodes import Call, Chain, Node, joined
from scanfit.readers.ntuples.variables import own_loop, traits

# Up to this many possible groups, a table finds the occupied ones faster than a sort.
_TABLE_SIZE = 1 << 18
# Where the points overlap, each entry pairs with many of them. This bounds the memory that the pairs take.
_PAIRS_IN_A_PIECE = 1 << 16


@dataclass(frozen=True)
class SplitCut:
    """A cut as `common && by_point`.

    `keys` are the largest parts of `by_point` that depend on the entry and not on the point. Each has
    the limits that it is compared with, or None if it is used in some other way.
    """

    common: Node | None
    by_point: Node
    keys: Mapping[Node, Sequence[Node] | None]


def terms(cut: Node) -> list[Node]:
    """The conditions that `&&` joins, through any parentheses."""
    if isinstance(cut, Chain) and cut.operators[0] == "&&":
        return [term for operand in cut.operands for term in terms(operand)]
    return [cut]


def split(cut: Node) -> SplitCut | None:
    """The cut's two parts, unless the point enters a loop over elements."""
    common = [term for term in terms(cut) if not traits(term).per_point]
    by_point = joined("&&", [term for term in terms(cut) if traits(term).per_point])
    if traits(by_point).per_element:
        return None
    keys: dict[Node, list[Node] | None] = {}
    pending, seen = [by_point], set()
    while pending:
        node = pending.pop()
        if own_loop(node):
            return None
        for position, operand in enumerate(node.operands):
            if traits(operand).per_point:
                pending += [] if operand in seen else [operand]
                seen.add(operand)
            elif traits(operand).per_entry:
                # A comparison has two operands, so this is the other one.
                other, limits = node.operands[position - 1], keys.get(operand, [])
                is_limit = (
                    isinstance(node, Call) and node.function in COMPARISONS and not traits(other).per_entry
                )
                keys[operand] = [*limits, other] if is_limit and limits is not None else None
    return SplitCut(joined("&&", common) if common else None, by_point, keys)


def sorted_limits(limits: Iterable[Any]) -> Array:
    """All the limits once, ending in infinity and then NaN, so that every value has one to stop at."""
    return np.unique(np.concatenate([*map(np.ravel, limits), [np.inf, np.nan]]))


def cells(values: Array, limits: Array | None) -> tuple[Indices, int]:
    """A number for each value, equal only where all comparisons come out the same; and their range."""
    if limits is None:
        # By their bits, since a function can tell 0 from -0.
        distinct, numbers = np.unique(np.ascontiguousarray(values).view(np.int64), return_inverse=True)
        return numbers, len(distinct)
    # Each limit has two cells: that of the values below it, and that of the values equal to it.
    above = np.searchsorted(limits, values)
    return 2 * above + (limits[above] == values), 2 * len(limits)


def group(size: int, criteria: Iterable[tuple[Any, int]]) -> tuple[Indices, Indices]:
    """The group of each entry by all the (number, range) criteria, and one member of each group."""
    groups, count = np.zeros(size, dtype=np.intp), 1
    for numbers, span in criteria:
        groups, count = groups * span + numbers, count * span
        if count > _TABLE_SIZE:
            distinct, groups = np.unique(groups, return_inverse=True)
            count = len(distinct)
    members = np.full(count, -1)
    members[groups] = np.arange(size)
    occupied = members >= 0
    return (np.cumsum(occupied) - 1)[groups], members[occupied]


class Membership:
    """Which entries each group has, to go back from the groups that a point takes to its entries."""

    def __init__(self, groups: Indices, count: int) -> None:
        # NumPy sorts small integers in linear time.
        self._by_group = np.argsort(groups.astype(np.min_scalar_type(count)), kind="stable")
        self._sizes = np.bincount(groups, minlength=count)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def pairs(self, takes: Mask) -> Iterator[tuple[Indices, Indices]]:
        """Every point with every entry that it takes, as two arrays, in pieces of bounded size.

        `takes` says whether each point takes each group: (points, groups).
        """
        points, groups = np.nonzero(takes)
        piece = np.cumsum(self._sizes[groups]) // _PAIRS_IN_A_PIECE
        for chosen in np.split(np.arange(len(groups)), np.flatnonzero(np.diff(piece)) + 1):
            sizes = self._sizes[groups[chosen]]
            before = np.cumsum(sizes) - sizes
            positions = np.repeat(self._starts[groups[chosen]] - before, sizes) + np.arange(sizes.sum())
            yield np.repeat(points[chosen], sizes), self._by_group[positions]
