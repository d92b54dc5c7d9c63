"""Named expressions, and how they are written out in the formulas that use them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from scanfit.errors import InputError, about, counted, nearest
from scanfit.expressions.expression import Expression
from scanfit.expressions.functions import FUNCTIONS, named_functions, wrong_count
from scanfit.expressions.nodes import (
    MAX_DEPTH,
    Applied,
    Call,
    Chain,
    Name,
    Node,
    OpenCall,
    Term,
    Text,
    call,
    walk,
)

# A large model has a few thousand operations. These limits stop definitions that double at every step
# early: by the operations that calls add, and by the length with every repetition counted.
MOST_OPERATIONS = 10_000
MOST_WRITTEN_OUT = 10_000_000
# Room for a formula of the greatest depth, with an argument of the greatest depth.
DEEPEST = 2 * MAX_DEPTH + 2


class Library(Protocol):
    """Functions that this package does not know itself."""

    @property
    def names(self) -> Collection[str]: ...

    def call(self, name: str, operands: Sequence[Node]) -> Node: ...


@dataclass(frozen=True)
class Definition:
    """`arguments` is None for a definition that is used as a name, with no parentheses."""

    name: str
    arguments: tuple[str, ...] | None
    body: Expression

    @property
    def heading(self) -> str:
        return self.name if self.arguments is None else f"{self.name}({', '.join(self.arguments)})"

    @property
    def names(self) -> frozenset[str]:
        """The names in its own text, other than its arguments."""
        return (self.body.names | self.body.optional_names).difference(self.arguments or ())


class Definitions:
    """Writes definitions out. Names and calls are looked up apart, so `f` and `f(x)` do not collide.

    A name means what it means where it is written: an argument of one definition does not reach into
    another. An error in a definition starts with `definitions.` and its heading.
    """

    def __init__(self, library: Library, definitions: Sequence[Definition] = ()) -> None:
        self._library, self.listed = library, tuple(definitions)
        self.named = {it.name: it for it in definitions if it.arguments is None}
        self._called = {it.name: it for it in definitions if it.arguments is not None}
        self._trees: dict[str, Node] = {}  # by heading, written out, with placeholders for the arguments
        for definition in definitions:
            with about(f"definitions.{definition.heading}"):
                self._check_order(definition)
                local = {name: _placeholder(i) for i, name in enumerate(definition.arguments or ())}
                tree = self.write_out(definition.body, local).tree
            self._trees[definition.heading] = Term(operands=(tree,)) if tree.operands else tree

    def write_out(self, expression: Expression, local: Mapping[str, Node] | None = None) -> Expression:
        """`expression` with no definition left in it, and with the trees in `local` for their names."""
        written: dict[Node, Node] = {}
        added = 0
        for node in walk(expression.tree):
            operands = [written[operand] for operand in node.operands]
            if isinstance(node, Name) and not operands:
                written[node] = self._meaning(node, local or {})
            elif isinstance(node, OpenCall) and node.function in self._called:
                written[node], size = self._expanded(self._called[node.function], operands)
                added += size
                if added > MOST_OPERATIONS:
                    raise _too_large(f"more than {MOST_OPERATIONS:,} operations")
            elif isinstance(node, OpenCall):
                written[node] = _checked(self._built_in(node.function, operands))
            else:
                written[node] = _rebuilt(node, operands)
        result = Expression(expression.text, written[expression.tree])
        _check_size(result.tree)
        result.check_formula()
        return result

    def behind(self, expression: Expression, hidden: Collection[str] = ()) -> list[Definition]:
        """The definitions that `expression` uses, directly or through others."""
        found = {it.heading: it for it in self._used_by(expression, hidden)}
        pending = list(found.values())
        for definition in pending:
            for used in self._used_by(definition.body, definition.arguments or ()):
                if used.heading not in found:
                    found[used.heading] = used
                    pending.append(used)
        return pending

    def _used_by(self, expression: Expression, hidden: Collection[str]) -> list[Definition]:
        used = []
        for node in walk(expression.tree):
            if isinstance(node, Name) and node.name in self.named and node.name not in hidden:
                used.append(self.named[node.name])
            elif isinstance(node, OpenCall) and node.function in self._called:
                used.append(self._called[node.function])
        return used

    def _check_order(self, definition: Definition) -> None:
        direct = self._used_by(definition.body, definition.arguments or ())
        later = [used for used in direct if used.heading not in self._trees]
        if not later:
            return
        paths, seen = [[definition, used] for used in later], {used.heading for used in later}
        for path in paths:
            if path[-1] is definition:
                raise InputError(f"this definition is circular: {' -> '.join(step.name for step in path)}")
            for used in self._used_by(path[-1].body, path[-1].arguments or ()):
                if used.heading not in seen:
                    seen.add(used.heading)
                    paths.append([*path, used])
        raise InputError(f"it uses {later[0].name!r}, which is defined after it; move that one up")

    def _meaning(self, node: Name, local: Mapping[str, Node]) -> Node:
        if node.name in local:
            return local[node.name]
        return self._trees[node.name] if node.name in self.named else node

    def _expanded(self, definition: Definition, operands: Sequence[Node]) -> tuple[Node, int]:
        """The definition's tree with `operands` for its arguments, and the number of nodes in it."""
        wanted = len(definition.arguments or ())
        if len(operands) != wanted:
            raise InputError(f"{definition.heading} takes {counted(wanted, 'argument')}, not {len(operands)}")
        refuse_text(definition.name, operands)
        tree = self._trees[definition.heading]
        with about(f"in {definition.heading}"):
            written = replaced(tree, {_placeholder(i): operand for i, operand in enumerate(operands)})
        return written[tree], len(written)

    def _built_in(self, name: str, operands: Sequence[Node]) -> Node:
        if name in self._library.names:
            return self._library.call(name, operands)
        if name in named_functions():
            if len(operands) not in FUNCTIONS[name].arities:
                raise InputError(wrong_count(name, FUNCTIONS[name].arities, len(operands)))
            refuse_text(name, operands)
            return call(name, *operands)
        if name in self.named:
            raise InputError(f"the definition {name!r} takes no arguments; write it without parentheses")
        known = [*self._called, *self._library.names, *named_functions()]
        raise InputError(f"unknown function {name!r}{nearest(name, known)}")

    def hint(self, name: str) -> str | None:
        """The end of a message about the unknown `name`, if a definition with arguments is called so."""
        if name not in self._called:
            return None
        return f"; the definition {self._called[name].heading} needs its arguments"


def replaced(tree: Node, replacements: Mapping[Node, Node]) -> dict[Node, Node]:
    """What each node of `tree` becomes, when some of its leaves are replaced."""
    written: dict[Node, Node] = {}
    for node in walk(tree):
        if node in replacements:
            written[node] = replacements[node]
        else:
            written[node] = _rebuilt(node, [written[operand] for operand in node.operands])
    return written


def refuse_text(function: str, operands: Sequence[Node]) -> None:
    for operand in operands:
        if isinstance(operand, Text):
            raise InputError(f"{function} needs a number, not the text {operand.value!r}")


def _placeholder(position: int) -> Name:
    # No name that a user writes can hold a backtick.
    return Name(f"`{position}")


def _rebuilt(node: Node, operands: Sequence[Node]) -> Node:
    unchanged = all(new is old for new, old in zip(operands, node.operands, strict=True))
    return _checked(node if unchanged else node.with_operands(operands))


def _checked(node: Node) -> Node:
    """Refuse an operation that cannot take its operands."""
    if node.operands and isinstance(node.operands[-1], Text) and not isinstance(node.operands[0], Name):
        raise InputError(f"the text {node.operands[-1].value!r} can only be compared with a column")
    if isinstance(node, Applied):
        node.function.check(node.operands)
    complex_places = [place for place, operand in enumerate(node.operands) if operand.is_complex]
    if not complex_places:
        return node
    if isinstance(node, Chain):
        refusing = next((symbol for symbol in node.operators if symbol not in ("+", "-", "*", "/")), None)
    elif isinstance(node, Call) and node.function == "?:":
        refusing = "the test before ?" if 0 in complex_places else None
    elif isinstance(node, Call):
        refusing = None if FUNCTIONS[node.function].takes_complex else node.function
    elif isinstance(node, Applied):
        allowed = set(complex_places) <= set(node.function.complex_arguments)
        refusing = None if allowed else node.function.name
    else:
        refusing = None
    if refusing is not None:
        raise InputError(
            f"{refusing} needs a real number, but is given a complex one; take abs2, abs, real or imag of it"
        )
    return node


def _check_size(tree: Node) -> None:
    if tree.depth > DEEPEST:
        raise _too_large(f"more than {DEEPEST} levels of nesting")
    length: dict[Node, int] = {}
    for node in walk(tree):
        length[node] = 1 + sum(length[operand] for operand in node.operands)
    if length[tree] > MOST_WRITTEN_OUT:
        raise _too_large(f"more than {MOST_WRITTEN_OUT:,} terms")


def _too_large(size: str) -> InputError:
    return InputError(f"it is too large: with its definitions written out, it expands to {size}")
