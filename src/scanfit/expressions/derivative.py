"""Symbolic derivatives."""

from collections.abc import Sequence
from functools import cache

from scanfit.expressions.functions import ARGUMENTS, FUNCTIONS
from scanfit.expressions.nodes import (
    Ambiguous,
    Applied,
    Call,
    Chain,
    Name,
    Node,
    Number,
    Term,
    call,
    joined,
    walk,
)
from scanfit.expressions.parser import parse_tree

ZERO, ONE = Number(0.0), Number(1.0)

_rule = cache(parse_tree)


def differentiate(tree: Node, name: str) -> Node | None:
    """The derivative by `name`, or None if that needs a complex slope or one that has no rule."""
    slope_of: dict[Node, Node] = {}
    for node in walk(tree):
        slopes = [slope_of[operand] for operand in node.operands]
        slope: Node | None
        if isinstance(node, Name):
            slope = ONE if node.name == name else ZERO
        elif all(slope == ZERO for slope in slopes):
            slope = ZERO
        elif isinstance(node, Applied) or any(operand.is_complex for operand in node.operands):
            slope = None
        elif isinstance(node, Term):
            slope = Term(operands=(slopes[0],)) if slopes[0].operands else slopes[0]
        elif isinstance(node, Ambiguous):
            slope = slopes[0]
        elif isinstance(node, Chain):
            slope = _of_chain(node, slopes)
        else:
            assert isinstance(node, Call)
            slope = _of_call(node, slopes)
        if slope is None:
            return None
        slope_of[node] = slope
    return slope_of[tree]


def _sum(terms: Sequence[tuple[str, Node]]) -> Node:
    kept = [(sign, term) for sign, term in terms if term != ZERO]
    if not kept:
        return ZERO
    signs, operands = zip(*kept, strict=True)
    first = operands[0] if signs[0] == "+" else call("neg", operands[0])
    return Chain(signs[1:], operands=(first, *operands[1:])) if len(kept) > 1 else first


def _times(a: Node, b: Node) -> Node:
    if ZERO in (a, b):
        return ZERO
    return b if a == ONE else a if b == ONE else joined("*", [a, b])


def _choice(test: Node, yes: Node, no: Node) -> Node:
    if isinstance(test, Number):
        return yes if test.value else no
    return yes if yes == no else call("?:", test, yes, no)


def _of_chain(chain: Chain, slopes: list[Node]) -> Node:
    if chain.operators[0] in ("+", "-"):
        return _sum(list(zip(("+", *chain.operators), slopes, strict=True)))
    if chain.operators[0] not in ("*", "/", "%"):
        return ZERO
    left, slope = chain.operands[0], slopes[0]
    for symbol, right, right_slope in zip(chain.operators, chain.operands[1:], slopes[1:], strict=True):
        value = joined(symbol, [left, right])
        if symbol == "*":
            slope = _sum([("+", _times(slope, right)), ("+", _times(left, right_slope))])
        elif symbol == "/":
            slope = _sum([("+", slope), ("-", _times(value, right_slope))])
            slope = ZERO if slope == ZERO else joined("/", [slope, right])
        else:
            slope = _sum(
                [("+", slope), ("-", _times(call("trunc", joined("/", [left, right])), right_slope))]
            )
        left = value
    return slope


def _of_call(node: Call, slopes: list[Node]) -> Node | None:
    function = FUNCTIONS[node.function]
    if node.function == "?:":
        return _choice(node.operands[0], slopes[1], slopes[2])
    if node.function == "neg":
        return _sum([("-", slopes[0])])
    if function in (FUNCTIONS["min"], FUNCTIONS["max"]):
        # A choice and not a product: the slope of the argument that loses may be infinite.
        return _choice(call("<=" if function is FUNCTIONS["min"] else ">=", *node.operands), *slopes)
    arguments = [*node.operands, *map(Number, function.omitted(len(slopes)))]
    steep = function.steep and not (function is FUNCTIONS["**"] and _is_at_least_one(arguments[1]))
    terms = []
    for rule, inner in zip(function.slopes, slopes, strict=False):
        if inner == ZERO:
            continue
        if rule is None:
            return None
        term = _times(_substitute(_rule(rule), arguments), inner)
        # sqrt(max(x, 0)) is flat below zero, where the chain rule gives infinity times zero.
        terms.append(("+", _choice(inner, term, ZERO) if steep else term))
    return _sum(terms)


def _is_at_least_one(node: Node) -> bool:
    return isinstance(node, Number) and node.value >= 1


def _substitute(rule: Node, arguments: list[Node]) -> Node:
    if isinstance(rule, Name):
        return arguments[ARGUMENTS.index(rule.name)]
    operands = [_substitute(operand, arguments) for operand in rule.operands]
    if isinstance(rule, Call) and rule.function == "?:":
        return _choice(*operands)
    return rule.with_operands(operands)
