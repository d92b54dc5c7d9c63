"""The expression object that the rest of the package uses."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from scanfit.errors import InputError
from scanfit.expressions.functions import CONSTANTS, NTUPLE_FUNCTIONS
from scanfit.expressions.nodes import Call, Name, Node, Number, Size, Text, walk
from scanfit.expressions.program import Program, text_names
from scanfit.expressions.sharing import SharingProgram, is_shareable

_PLAIN_NAME = re.compile(r"(?!(and|or|not)$)[A-Za-z_][A-Za-z_0-9]{0,200}")


@dataclass(frozen=True)
class Expression:
    """A parsed formula or cut. Two are equal if their trees are, however they are spaced."""

    text: str = field(compare=False)
    tree: Node = field(repr=False)

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables that must be given. `pi` is not among them: see `optional_names`."""
        return self._all_names - CONSTANTS.keys()

    @cached_property
    def optional_names(self) -> frozenset[str]:
        """The names used, such as `pi`, that are constants unless a variable is called so.

        A caller that has such a variable must pass it to `evaluate` along with `names`.
        """
        return self._all_names.intersection(CONSTANTS)

    @cached_property
    def text_names(self) -> frozenset[str]:
        """The names that are compared with a string, and whose values must be text."""
        return text_names(self.tree)

    @property
    def is_complex(self) -> bool:
        return self.tree.is_complex

    @cached_property
    def _all_names(self) -> frozenset[str]:
        return frozenset(node.name for node in walk(self.tree) if isinstance(node, Name | Size))

    @cached_property
    def _program(self) -> Callable[[Mapping[str, Any]], tuple[Any, ...]]:
        return compile_together([self])

    def check_formula(self) -> None:
        """Refuse what has a meaning only in the cut or the weight of an ntuple, and text used as a number."""
        for node in walk(self.tree):
            if isinstance(node, Size):
                what = f"@{node.name}.size()"
            elif isinstance(node, Name) and node.operands:
                what = f"the index on {node.name!r}"
            elif isinstance(node, Call) and node.function in NTUPLE_FUNCTIONS:
                what = node.function
            else:
                self._check_text_use(node)
                continue
            raise InputError(f"{what} has a meaning only in the cut or weight of an ntuple")

    def _check_text_use(self, node: Node) -> None:
        if node.operands and not isinstance(node.operands[-1], Text):
            for operand in node.operands:
                if isinstance(operand, Name) and operand.name in self.text_names:
                    raise InputError(f"{operand.name!r} is used both as text and as a number")

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value in ordinary arithmetic, broadcast over the arrays among `values`.

        Arithmetic never raises: x/0 is infinite and sqrt(-1) is NaN, with NumPy's usual warning.
        The result may be one of the given arrays itself.
        """
        return self._program(values)[0]

    def derivative(self, name: str) -> "Expression | None":
        """The derivative by `name`, or None if it passes through a complex number or a function with no rule.

        Comparisons and rounding are flat; the ternary, min, max and abs are taken piece by piece.
        """
        from scanfit.expressions.derivative import differentiate

        self.check_formula()
        tree = differentiate(self.tree, name)
        return None if tree is None else Expression(f"d({self.text})/d{name}", tree)

    def __reduce__(self) -> tuple[Any, ...]:
        # With operands listed before their parents, pickle never has to descend the tree.
        return _unpickle, (self.text, list(walk(self.tree)))


def _unpickle(text: str, nodes: list[Node]) -> Expression:
    return Expression(text, nodes[-1])


def parse(text: str) -> Expression:
    """Read a formula or a cut. An error gives the position and the cause."""
    # Most expressions are a column's name, which is not worth building the parser for.
    if _PLAIN_NAME.fullmatch(text):
        return Expression(text, Name(text))
    from scanfit.expressions.parser import parse_tree

    return Expression(text, parse_tree(text))


def parse_open(text: str) -> Expression:
    """Read a model's expression. `Definitions.write_out` must look up its calls before it is evaluated."""
    if _PLAIN_NAME.fullmatch(text):
        return Expression(text, Name(text))
    from scanfit.expressions.parser import parse_tree

    return Expression(text, parse_tree(text, is_open=True))


def constant(value: float) -> Expression:
    return Expression(repr(float(value)), Number(float(value)))


def compile_together(expressions: Iterable[Expression]) -> Callable[[Mapping[str, Any]], tuple[Any, ...]]:
    """One function that evaluates all the expressions, computing what they share once."""
    listed = list(expressions)
    for expression in listed:
        expression.check_formula()
    trees = [expression.tree for expression in listed]
    return SharingProgram(trees) if any(map(is_shareable, walk(*trees))) else Program(trees)
