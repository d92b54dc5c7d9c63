"""Refusing the formulas for which ROOT loses entries or uses the values of an earlier entry.

Its count then cannot be reproduced, and a user who compares the two should learn why.
"""

from scanfit.errors import InputError
from scanfit.expressions.nodes import Call, EveryIndex, Node, Number, walk
from scanfit.readers.ntuples.variables import Variable, VariableSize, arrays_of, own_loop, traits


def check_formulas(*formulas: Node) -> None:
    """Refuse bound formulas that share one loop, if ROOT has no sound answer for them."""
    arrays = list(dict.fromkeys(arrays_of(*formulas)))
    looping = [array for array in arrays if array.loop_levels]
    _check_arrays(arrays, looping)
    for formula in formulas:
        _Loading(loops=bool(looping)).visit(formula)


def _check_arrays(arrays: list[Variable], looping: list[Variable]) -> None:
    others = looping + [array for array in arrays if arrays_of(*array.operands)]
    depth = max((len(array.loop_levels) for array in looping), default=0)
    for array in arrays:
        first, levels = array.operands[0], array.loop_levels
        if len(looping) > 1 and any(array.leaf.shape[level] == 1 for level in levels):
            raise InputError(f"ROOT cannot loop over {array.name!r}, of size 1, with other arrays: add [0]")
        if len(array.operands) > 1 and 0 < len(levels) < depth:
            raise InputError(f"ROOT misaligns a row or column of {array.name!r} in a loop of more dimensions")
        is_computed = not isinstance(first, Number | EveryIndex) and not arrays_of(first)
        if array.leaf.is_collection and is_computed and others:
            raise InputError(
                f"ROOT finds no entries if the vector {array.name!r} has a computed index beside the array "
                f"{others[0].name!r}: write Sum$({array.name}[...]) for the one element"
            )


class _Loading:
    """Follows how ROOT loads branches: where each is first named, and only at a loop's first step."""

    def __init__(self, *, loops: bool) -> None:
        self._loops = loops
        self._named: dict[str, str] = {}  # the name in the formula, by branch
        self._skippable: set[str] = set()

    def visit(self, node: Node) -> None:
        """Go through a formula in the order in which ROOT evaluates it."""
        if isinstance(node, Variable) and not _is_always_loaded(node):
            if node.leaf.branch in self._skippable:
                raise _stale(node.name)
            self._named.setdefault(node.leaf.branch, node.name)
        function = node.function if isinstance(node, Call) else ""
        if function == "?:":
            self._ternary(*node.operands)
            return
        if function == "Alt$" and self._loops and _uses_branch(node.operands[1]):
            raise InputError(
                "in a loop over an array, the second argument of Alt$ cannot use a branch: "
                "ROOT would take its value from an earlier entry"
            )
        for operand in node.operands[len(own_loop(node)) :]:
            self.visit(operand)

    def _ternary(self, condition: Node, yes: Node, no: Node) -> None:
        self.visit(condition)
        self.visit(yes)
        before = len(self._named)
        self.visit(no)
        new = list(self._named)[before:]
        if new and self._loops and traits(condition).per_element:
            raise _stale(self._named[new[0]])
        self._skippable.update(new)


def _is_always_loaded(variable: Variable) -> bool:
    """A vector that is a branch by itself is loaded in any case, to find its length."""
    is_top_branch = "/" not in variable.leaf.branch
    return variable.leaf.is_collection and is_top_branch


def _uses_branch(formula: Node) -> bool:
    return any(isinstance(node, Variable | VariableSize) for node in walk(formula))


def _stale(name: str) -> InputError:
    return InputError(
        f"{name!r} is first named after the ':' of a ternary and is needed again, so ROOT would take its "
        "value from an earlier entry: write c ? a : b as (c)*(a) + !(c)*(b)"
    )
