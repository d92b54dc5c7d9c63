"""The nodes that replace names once a cut meets a tree, and what each part of a cut depends on."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from scanfit.expressions.nodes import Call, EveryIndex, Node, Number
from scanfit.readers.ntuples.branches import Leaf

REDUCTIONS = ("Sum$", "Min$", "Max$", "MinIf$", "MaxIf$", "Length$")
# More than the parts of the longest cuts in use at once, and still only a few megabytes.
_REMEMBERED_NODES = 100_000


@dataclass(frozen=True, eq=False)
class Variable(Node):
    """A branch, with one operand for each dimension: an index, or EveryIndex to loop over it.

    It is `indirect` within an alias or an index, where ROOT aligns arrays by other rules.
    """

    name: str
    leaf: Leaf
    indirect: bool = False

    @property
    def loop_levels(self) -> list[int]:
        """The dimensions that have no index, and so are looped over."""
        return [level for level, index in enumerate(self.operands) if isinstance(index, EveryIndex)]

    @property
    def is_list_of_lists(self) -> bool:
        return self.leaf.shape == (None, None)

    @property
    def has_computed_index(self) -> bool:
        """Whether an index is a formula, and not a plain number."""
        return not all(isinstance(index, Number | EveryIndex) for index in self.operands)


@dataclass(frozen=True, eq=False)
class VariableSize(Node):
    """The length of a branch's first dimension."""

    leaf: Leaf


@dataclass(frozen=True, eq=False)
class Column(Node):
    """A column of the scan's table, which is a constant of each point."""

    name: str


@dataclass(frozen=True)
class Traits:
    """What the value of a part of a formula depends on."""

    arrays: tuple[Variable, ...]  # those that shape the loop of the formula that this is part of, in order
    per_element: bool  # whether the value can differ within that loop
    per_point: bool  # whether it uses a column
    per_entry: bool  # whether it uses anything from the tree
    per_sample: bool  # whether it depends on the other files of the sample


def own_loop(node: Node) -> tuple[Node, ...]:
    """The operands that ROOT evaluates as a formula apart, with a loop of their own."""
    if isinstance(node, Call) and node.function in REDUCTIONS:
        return node.operands
    return node.operands[:1] if isinstance(node, Call) and node.function == "Alt$" else ()


@lru_cache(maxsize=_REMEMBERED_NODES)
def traits(node: Node) -> Traits:
    """What the value of a bound node depends on."""
    parts = list(map(traits, node.operands))
    shared = parts[len(own_loop(node)) :]
    arrays = [array for part in shared for array in part.arrays]
    if isinstance(node, Variable) and node.operands:
        arrays.insert(0, node)
    function = node.function if isinstance(node, Call) else ""
    follows_loop = function in ("Alt$", "Iteration$") or (function == "Length$" and not node.operands)
    is_stored = isinstance(node, Variable | VariableSize) or function.endswith("$")
    return Traits(
        arrays=tuple(array for array, _ in groupby(arrays)),
        per_element=bool(arrays) or follows_loop or any(part.per_element for part in shared),
        per_point=isinstance(node, Column) or any(part.per_point for part in parts),
        per_entry=is_stored or any(part.per_entry for part in parts),
        per_sample=function in ("Entry$", "Entries$") or any(part.per_sample for part in parts),
    )


def arrays_of(*formulas: Node) -> tuple[Variable, ...]:
    """The arrays that shape the loop that these formulas share."""
    return tuple(array for formula in formulas for array in traits(formula).arrays)
