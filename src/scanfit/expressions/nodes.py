"""The tree of a parsed expression."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

from scanfit.expressions.functions import FUNCTIONS

# Far beyond any real formula, and well within Python's limit on recursion.
MAX_DEPTH = 100


@dataclass(frozen=True, eq=False)
class Node:
    """Nodes are equal when their trees are. A digest decides that without descending the tree."""

    operands: tuple["Node", ...] = field(default=(), kw_only=True)
    digest: bytes = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)
    is_complex: bool = field(init=False, repr=False)

    def __post_init__(self) -> None:
        own = [value for key, value in vars(self).items() if key != "operands"]
        parts = [repr((type(self).__name__, own)).encode(), *(node.digest for node in self.operands)]
        object.__setattr__(self, "digest", blake2b(b"".join(parts), digest_size=16).digest())
        object.__setattr__(self, "depth", 1 + max((node.depth for node in self.operands), default=0))
        object.__setattr__(self, "is_complex", self._gives_complex())

    def _gives_complex(self) -> bool:
        return any(operand.is_complex for operand in self.operands)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def with_operands(self, operands: Sequence["Node"]) -> "Node":
        return replace(self, operands=tuple(operands))


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Imaginary(Node):
    """`value` times the imaginary unit, as in `2.84j`."""

    value: float

    def _gives_complex(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Text(Node):
    """A string literal. It stands opposite a name, in `==` or `!=`, or in an `OpenCall`."""

    value: str


@dataclass(frozen=True, eq=False)
class Name(Node):
    """A variable. Its operands are its indices, as in `p[0]`."""

    name: str


@dataclass(frozen=True, eq=False)
class EveryIndex(Node):
    """The empty index in `m[][0]`."""


@dataclass(frozen=True, eq=False)
class Size(Node):
    """`@name.size()`."""

    name: str


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A function as the user spelt it, or an operator: a comparison, `**`, `!`, `neg` or `?:`."""

    function: str

    def _gives_complex(self) -> bool:
        return super()._gives_complex() and FUNCTIONS[self.function] is not FUNCTIONS["abs"]


@dataclass(frozen=True, eq=False)
class OpenCall(Node):
    """A call whose function is not looked up yet, because it may be a user's definition."""

    function: str


class Supplied(ABC):
    """A function from outside this package. Two with the same `repr` must give the same values."""

    name: str
    gives_complex: bool | None = False  # None if the result is complex exactly when an argument is
    complex_arguments: tuple[int, ...] = ()  # the positions that may be complex
    is_costly: bool = True  # whether its result is worth remembering

    @abstractmethod
    def __call__(self, *values: Any) -> Any:
        """The value, as a NumPy number or a new array."""

    @abstractmethod
    def __repr__(self) -> str: ...

    def check(self, operands: Sequence[Node]) -> None:
        """Refuse operands that can be seen to be wrong without any variable's value."""
        return


@dataclass(frozen=True, eq=False)
class Applied(Node):
    """A call of a supplied function."""

    function: Supplied

    def _gives_complex(self) -> bool:
        known = self.function.gives_complex
        return super()._gives_complex() if known is None else known


@dataclass(frozen=True, eq=False)
class Term(Node):
    """Marks its one operand as a definition that was written out, which other formulas may share."""


@dataclass(frozen=True, eq=False)
class Chain(Node):
    """Operands joined by operators of one precedence, as in `a - b + c`.

    A long sum stays one level deep, and `(a * b) / c` stays distinct from `a * b / c`,
    which ROOT rounds differently.
    """

    operators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Ambiguous(Node):
    """Marks its one operand as grouped by the usual rules, where ROOT would group `what` otherwise."""

    what: str


def call(function: str, *operands: Node) -> Call:
    return Call(function, operands=operands)


def joined(operator: str, operands: Sequence[Node]) -> Node:
    """One or more operands with the same operator between them."""
    if len(operands) == 1:
        return operands[0]
    return Chain((operator,) * (len(operands) - 1), operands=tuple(operands))


def walk(*roots: Node) -> Iterator[Node]:
    """Every distinct node once, each after its operands."""
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((operand, False) for operand in reversed(node.operands))
