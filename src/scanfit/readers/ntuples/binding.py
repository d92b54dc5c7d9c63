"""Giving each name of a cut its meaning in one tree."""

from collections.abc import Callable, Collection
from dataclasses import replace

from scanfit.errors import InputError, about, nearest
from scanfit.expressions import parse
from scanfit.expressions.functions import CONSTANTS
from scanfit.expressions.nodes import (
    MAX_DEPTH,
    Ambiguous,
    Call,
    EveryIndex,
    Name,
    Node,
    Number,
    Size,
    Text,
    walk,
)
from scanfit.readers.ntuples.branches import Branches, Leaf
from scanfit.readers.ntuples.pitfalls import check_formulas
from scanfit.readers.ntuples.variables import Column, Variable, VariableSize, arrays_of, own_loop, traits

POINT_PREFIX = "point."
# Real aliases are a few levels deep. Many more could exhaust Python's stack.
MAX_ALIAS_DEPTH = 20
# ROOT keeps an index in a signed integer of 32 bits.
_FIRST_INVALID_INDEX = 2**31


class Binder:
    """Looks names up among the branches, the tree's aliases, the point's columns and the constants.

    Parameters
    ----------
    branches
        What the tree offers.
    columns
        The names of the columns in the scan's table.
    """

    def __init__(self, branches: Branches, columns: Collection[str]) -> None:
        self._branches = branches
        self._columns = columns
        self._open_aliases: list[str] = []
        self._aliases: dict[str, Node] = {}
        self.in_tree: set[str] = set()  # the names that the tree answered
        self.doubts: list[str] = []  # warnings about names that could mean two things

    def cut(self, tree: Node) -> Node:
        """The parsed formula with each name replaced by its meaning. It may loop over arrays."""
        bound = self._bind(tree)
        check_formulas(bound)
        return bound

    def single(self, tree: Node, part: str) -> Node:
        """Bind a formula that has one value in each entry. `part` is "weight" or "variable"."""
        bound = self.cut(tree)
        for array in arrays_of(bound):
            if array.loop_levels:
                raise InputError(
                    f"{array.name!r} has several values in an entry, and a {part} is one number for the "
                    f"whole entry: pick one, as in {array.name}[0], or combine them, as in Sum$({array.name})"
                )
        return bound

    def _bind(self, tree: Node) -> Node:
        bound: dict[Node, Node] = {}
        for node in walk(tree):
            operands = [bound[operand] for operand in node.operands]
            if isinstance(node, Ambiguous):
                raise InputError(f"ROOT does not group {node.what} in the usual way: add parentheses")
            if isinstance(node, Name):
                bound[node] = self._name(node.name, operands)
            elif isinstance(node, Size):
                bound[node] = self._size(node.name)
            else:
                bound[node] = node.with_operands(_with_chars_as_text(operands))
                _check_operands(bound[node])
            if bound[node].depth > MAX_DEPTH + 1:
                raise InputError(f"with its aliases it is nested more than {MAX_DEPTH} levels deep")
        _check_number(bound[tree])
        return bound[tree]

    def _leaf(self, name: str, find: Callable[[str], Leaf | None]) -> Leaf | None:
        leaf = None if name.startswith(POINT_PREFIX) else find(name)
        if leaf is not None:
            self.doubts += self._branches.doubts(name)
            self.in_tree.add(name)
        return leaf

    def _name(self, name: str, indices: list[Node]) -> Node:
        if (leaf := self._leaf(name, self._branches.find)) is not None:
            return _variable(name, leaf, indices, in_alias=bool(self._open_aliases))
        meaning = self._other_than_a_branch(name)
        if indices:
            raise InputError(f"{name!r} is not a branch, so it takes no index")
        return meaning

    def _other_than_a_branch(self, name: str) -> Node:
        column = name.removeprefix(POINT_PREFIX)
        if name in self._branches.aliases:
            return self._alias(name)
        if column in self._columns:
            return Column(column)
        if name in CONSTANTS:
            return Number(CONSTANTS[name])
        if (other_case := self._column_in_other_case(name)) is not None:
            return Column(other_case)
        if column != name:
            raise InputError(f"the point has no column {column!r}{nearest(column, self._columns)}")
        known = [*self._branches.names, *self._columns]
        raise InputError(f"{name!r} is neither a branch nor a column{nearest(name, known)}")

    def _column_in_other_case(self, name: str) -> str | None:
        """The one column that differs only in letter case, unless a branch might be meant as well."""
        folded = name.removeprefix(POINT_PREFIX).casefold()
        matches = {column for column in self._columns if column.casefold() == folded}
        if len(matches) != 1 or name.casefold() in map(str.casefold, self._branches.names):
            return None
        return matches.pop()

    def _alias(self, name: str) -> Node:
        if name in self._open_aliases or len(self._open_aliases) >= MAX_ALIAS_DEPTH:
            raise InputError(f"the alias {name!r} is circular, or more than {MAX_ALIAS_DEPTH} aliases deep")
        if name not in self._aliases:
            self._open_aliases.append(name)
            with about(f"the alias {name!r}"):
                self._aliases[name] = self._bind(parse(self._branches.aliases[name]).tree)
            self._open_aliases.pop()
            self.in_tree.add(name)
        return self._aliases[name]

    def _size(self, name: str) -> Node:
        leaf = self._leaf(name, self._branches.find_sized)
        if leaf is None:
            raise InputError(f"there is no branch {name!r}{nearest(name, self._branches.names)}")
        if not leaf.shape:
            raise InputError(f"{name!r} is not a vector, so it has no size")
        return VariableSize(leaf)


def _variable(name: str, leaf: Leaf, indices: list[Node], in_alias: bool) -> Variable:
    """A branch with its indices. The cut loops over each dimension that has none."""
    if len(indices) > len(leaf.shape):
        if not leaf.shape:
            raise InputError(f"{name!r} has one value in an entry, so it takes no index")
        raise InputError(f"{name!r} has {len(indices)} indices, but its dimensions take {len(leaf.shape)}")
    for index, size in zip(indices, leaf.shape, strict=False):
        _check_index(name, index, size, leaf)
    every = [EveryIndex()] * (len(leaf.shape) - len(indices))
    indices = [replace(i, indirect=True) if isinstance(i, Variable) and i.operands else i for i in indices]
    variable = Variable(name, leaf, in_alias and bool(leaf.shape), operands=(*indices, *every))
    if in_alias and variable.has_computed_index:
        raise InputError(f"the computed index of {name!r} is not supported in an alias: write it in the cut")
    return variable


def _check_index(name: str, index: Node, size: int | None, leaf: Leaf) -> None:
    _check_number(index)
    if isinstance(index, EveryIndex):
        return
    if isinstance(index, Number):
        if not index.value.is_integer() or index.value >= _FIRST_INVALID_INDEX:
            raise InputError(f"{index.value:g} is not a valid index of {name!r}")
        if size is not None and index.value >= size:
            raise InputError(f"{name!r} has {size} elements, so it has no index {index.value:g}")
    elif isinstance(index, Call) and index.function == "neg" and isinstance(index.operands[0], Number):
        raise InputError(f"a negative index does not count from the end: write {name}[Length$({name}) - 1]")
    elif leaf.shape == (None, None):
        raise InputError(f"{name!r} is a vector of vectors, whose indices must be plain numbers")
    elif traits(index).per_element and not _is_vector_by_vector(leaf, index):
        raise InputError(
            f"the index of {name!r} depends on an array or on the loop, which ROOT handles reliably only "
            "for a vector indexed by another vector, as in p[order] or p[order[0]]"
        )


def _is_vector_by_vector(leaf: Leaf, index: Node) -> bool:
    if not isinstance(index, Variable) or index.has_computed_index:
        return False
    return leaf.shape == index.leaf.shape == (None,)


def _with_chars_as_text(operands: list[Node]) -> list[Node]:
    """As in ROOT, an array of char is a text where it is compared with one, and numbers elsewhere."""
    if not (operands and isinstance(operands[-1], Text)):
        return operands
    left = operands[0]
    if isinstance(left, Variable) and left.leaf.is_chars and left.loop_levels:
        return [Variable(left.name, left.leaf.as_text()), *operands[1:]]
    return operands


def _is_text(node: Node) -> bool:
    return isinstance(node, Variable) and node.leaf.is_text


def _check_number(node: Node) -> None:
    if isinstance(node, Variable) and node.leaf.is_text:
        raise InputError(f'{node.name!r} holds text, which can only be compared, as in {node.name} == "A"')


def _check_operands(node: Node) -> None:
    if node.operands and isinstance(node.operands[-1], Text):
        if not _is_text(node.operands[0]):
            name = getattr(node.operands[0], "name", "the left side")
            raise InputError(f"{name!r} is not a branch of text, so a cut cannot compare it with text")
        return
    for operand in node.operands:
        _check_number(operand)
    check_formulas(*own_loop(node))
    if isinstance(node, Call) and node.function == "Alt$" and arrays_of(node.operands[1]):
        raise InputError(
            "the second argument of Alt$ cannot be an array or its element: wrap that in Alt$ too"
        )
