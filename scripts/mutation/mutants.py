"""Lists the small bugs, called mutants, that can be put into a source file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import libcst as cst
import libcst.matchers as match
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

# mutmut's other operators change a text or put None for a value, which hardly ever gives a wrong number.
FROM_MUTMUT = {
    "number",
    "name",
    "assignment.augmented",
    "operator.unary",
    "keyword",
    "operator",
    "if_expression",
}
OPPOSITES = {"min": "max", "minimum": "maximum", "argmin": "argmax", "any": "all", "zeros": "ones"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}
# A call of one of these is replaced by its first argument.
FORGETTABLE = {"abs", "sqrt", "maximum", "minimum", "clip", "hypot", "nan_to_num"}
# Annotations, messages, and two safety nets that change no number.
LEFT_ALONE = (
    match.Annotation()
    | match.Decorator()
    | match.Parameters()
    | match.Raise()
    | match.Assert()
    | match.FormattedString()
    | match.Call(func=match.Name("warn"))
    | match.Arg(keyword=match.Name("strict"))
)
NUMBER = match.Integer() | match.Float()


@dataclass(frozen=True)
class Mutant:
    """One change to one file."""

    path: Path
    owner: str  # the function or the constant that holds it, as in "Class.method"
    in_function: bool
    lines: range  # a test must run one of these to notice it
    name: str  # it stays the same when other code of the file changes
    before: str
    change: str
    after: str

    @property
    def source(self) -> str:
        return self.before + self.change + self.after


def forgotten_parts(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    """What mutmut does not try: a formula that lacks a term, a factor or a root, or has min for max."""
    arithmetic = match.Add() | match.Subtract() | match.Multiply() | match.Divide() | match.Power()
    if match.matches(node, match.BinaryOperation(operator=arithmetic)):
        yield node.left
        if isinstance(node.operator, cst.Add | cst.Multiply) and not match.matches(node.right, NUMBER):
            yield node.right
    if isinstance(node, cst.Call):
        name = node.func.attr if isinstance(node.func, cst.Attribute) else node.func
        if isinstance(name, cst.Name) and name.value in FORGETTABLE and node.args:
            yield node.args[0].value
        if isinstance(name, cst.Name) and name.value in OPPOSITES:
            yield node.with_deep_changes(name, value=OPPOSITES[name.value])


def mutants_of(path: Path, root: Path) -> list[Mutant]:
    """In the order of the file. Their names give the path from `root`."""
    text = path.read_text(encoding="utf-8")
    wrapper = MetadataWrapper(cst.parse_module(text))
    positions, lines = wrapper.resolve(PositionProvider), text.splitlines(keepends=True)
    found, seen = [], Counter()
    for owner, in_function, statement in _owners(wrapper.module.body, ""):
        for node in _nodes(statement):
            for changed in _changes(node):
                start, end = positions[node].start, positions[node].end
                before = "".join(lines[: start.line - 1]) + lines[start.line - 1][: start.column]
                after = lines[end.line - 1][end.column :] + "".join(lines[end.line :])
                change = wrapper.module.code_for_node(changed)
                original = text[len(before) : len(text) - len(after)]
                name = f"{path.relative_to(root)} {owner}: {_one_line(original)} => {_one_line(change)}"
                seen[name] += 1
                name += f" #{seen[name]}" if seen[name] > 1 else ""
                change = f"({change})" if isinstance(changed, cst.BaseExpression) else change
                span = range(start.line, end.line + 1)
                found.append(Mutant(path, owner, in_function, span, name, before, change, after))
    return found


def _owners(body, prefix: str) -> Iterator[tuple[str, bool, cst.CSTNode]]:
    """The functions, and the constants that are more than tuned numbers."""
    for statement in body:
        if isinstance(statement, cst.ClassDef):
            yield from _owners(statement.body.body, f"{prefix}{statement.name.value}.")
        elif isinstance(statement, cst.FunctionDef):
            yield prefix + statement.name.value, True, statement.body
        elif isinstance(statement, cst.SimpleStatementLine):
            line = statement.body[0]
            if isinstance(line, cst.Assign | cst.AnnAssign) and isinstance(line.value, cst.Dict | cst.Name):
                target = line.targets[0].target if isinstance(line, cst.Assign) else line.target
                if isinstance(target, cst.Name) and target.value.isupper():
                    yield prefix + target.value, False, line.value


def _nodes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    if not match.matches(node, LEFT_ALONE):
        yield node
        for child in node.children:
            yield from _nodes(child)


def _changes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    for kind, name, operator in mutation_operators:
        if name in FROM_MUTMUT and isinstance(node, kind):
            yield from operator(node)
    yield from forgotten_parts(node)


def _one_line(code: str) -> str:
    return " ".join(code.split())
