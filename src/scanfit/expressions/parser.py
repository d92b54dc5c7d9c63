"""Text into a tree of nodes."""

import math
import re
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken

from scanfit.errors import InputError, nearest
from scanfit.expressions.functions import (
    FUNCTIONS,
    MODEL_FUNCTIONS,
    NTUPLE_FUNCTIONS,
    named_functions,
    wrong_count,
)
from scanfit.expressions.nodes import (
    MAX_DEPTH,
    Ambiguous,
    Call,
    Chain,
    EveryIndex,
    Imaginary,
    Name,
    Node,
    Number,
    OpenCall,
    Size,
    Text,
    call,
    joined,
)

# Far beyond any real formula, and still quick to read.
MAX_LENGTH = 100_000
# How much of a long expression a message shows.
_EXCERPT = 100
# 0x and the sixteen digits of 64 bits.
_LONGEST_HEXADECIMAL = 18

_GRAMMAR = r"""
?start: choice
?choice: either | either QUESTION choice ":" choice
?either: both (("||" | "or") both)*
?both: negation (("&&" | "and") negation)*
?negation: bit_or | NOT negation -> prefixed
?bit_or: bit_and (BIT_OR bit_and)*
?bit_and: comparison (BIT_AND comparison)*
?comparison: shift (COMPARE shift)*
?shift: sum (SHIFT sum)*
?sum: product (SIGN product)*
?product: unary (TIMES unary)*
?unary: power | (SIGN | BANG) unary -> prefixed
?power: atom | atom POWER unary
?atom: NUMBER -> number
     | IMAGINARY -> imaginary
     | STRING -> text
     | (NAME | QUOTED) index* -> name
     | NAME index+ "." NAME index* -> member
     | NAME "(" (choice ("," choice)*)? ")" -> function
     | SIZE -> size
     | "(" choice ")" -> brackets
index: "[" choice? "]"

QUESTION: "?"
NOT: "not"
BANG: /!(?!=)/
BIT_OR: /\|(?!\|)/
BIT_AND: /&(?!&)/
COMPARE: /<=|>=|==|!=|<(?!<)|>(?!>)/
SHIFT: /<<|>>/
SIGN: /[+-]/
TIMES: /\*(?!\*)|[\/%]/
POWER: /\*\*|\^/
NUMBER: /0[xX][0-9a-fA-F]+|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
IMAGINARY.2: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?[jJ](?!\w)/
STRING: /"[^"]*"|'[^']*'/
QUOTED: /`[^`]+`/
NAME: /[^\W\d]\w*((\.|::)[^\W\d]\w*)*\$?/
SIZE.2: /(@[\w.]+|[^\W\d][\w.]*@)(\.|->)size\(\s*\)/
%ignore /\s+/
"""

# A model's expression is open: it may be complex and may call what is defined elsewhere.
# One parser reads both kinds, since making a parser takes a tenth of a second.
_IS_OPEN: ContextVar[bool] = ContextVar("is_open")
_MODELS_ONLY = "only in a model, a definition or a derived quantity, and not in a cut or a table's expression"
_HINTS = {
    "=": "equality is written ==",
    "~": "there is no bitwise complement",
    "`": "this backtick is not closed",
    '"': "this quotation mark is not closed",
    "'": "this quotation mark is not closed",
    "@": "only @name.size() is supported",
    "−": "write the minus sign as -",
}


@dataclass(frozen=True)
class _Bracketed:
    """A node that stood in parentheses. The mark is dropped when its parent is built."""

    node: Node


_Part = Node | _Bracketed


class _Refusal(Exception):
    def __init__(self, cause: str, token: Token | None = None) -> None:
        self.cause = cause
        self.position = None if token is None else token.start_pos


def _node(part: _Part, *, text_allowed: bool = False) -> Node:
    node = part.node if isinstance(part, _Bracketed) else part
    if node.depth > MAX_DEPTH:
        raise _Refusal(f"it is nested more than {MAX_DEPTH} levels deep")
    if isinstance(node, Text) and not text_allowed:
        raise _Refusal(f"the text {node.value!r} can only be compared with a name, by == or !=")
    return node


def _nodes(parts: Sequence[_Part]) -> tuple[Node, ...]:
    return tuple(_node(part) for part in parts)


def _check_arity(token: Token, name: str, count: int) -> None:
    if name in NTUPLE_FUNCTIONS:
        arities: tuple[int, ...] = NTUPLE_FUNCTIONS[name]
    elif name in named_functions():
        arities = FUNCTIONS[name].arities
    elif name in MODEL_FUNCTIONS:
        raise _Refusal(f"the function {name} can be used {_MODELS_ONLY}", token)
    elif name.endswith(".size"):
        raise _Refusal(f"the size of a vector is written @{name}()", token)
    elif "." in name:
        raise _Refusal(f"{name}() calls a C++ method, which is not supported", token)
    else:
        known = [*named_functions(), *NTUPLE_FUNCTIONS]
        raise _Refusal(f"unknown function {name!r}{nearest(name, known)}", token)
    if count not in arities:
        raise _Refusal(wrong_count(name, arities, count), token)


def _loose(part: _Part, *symbols: str) -> bool:
    """Whether `part` is built with one of these operators, with no parentheses around it."""
    if isinstance(part, Ambiguous):
        return _loose(part.operands[0], *symbols)
    if isinstance(part, Chain):
        return any(symbol in part.operators for symbol in symbols)
    return isinstance(part, Call) and part.function in symbols


def _marked(node: Node, ambiguous: bool, what: str) -> Node:
    return Ambiguous(what, operands=(node,)) if ambiguous else node


class _Builder(Transformer[Token, _Part]):
    """Called by the parser as it completes each rule, so no recursion is involved."""

    def choice(self, parts: list[Any]) -> Node:
        test, _, yes, no = parts
        return call("?:", *_nodes([test, yes, no]))

    def either(self, parts: list[_Part]) -> Node:
        return joined("||", _nodes(parts))

    def both(self, parts: list[_Part]) -> Node:
        return joined("&&", _nodes(parts))

    def sum(self, parts: list[Any]) -> Node:
        return Chain(tuple(map(str, parts[1::2])), operands=_nodes(parts[::2]))

    bit_or = bit_and = sum

    def product(self, parts: list[Any]) -> Node:
        return _marked(self.sum(parts), "%" in parts[1:-2:2], "% followed by *, / or %")

    def shift(self, parts: list[Any]) -> Node:
        mixed = len(parts) > 3 or any(_loose(part, "+", "-", "%", "neg") for part in parts[::2])
        return _marked(self.sum(parts), mixed, f"{parts[1]} beside +, -, % or another shift")

    def comparison(self, parts: list[Any]) -> Node:
        if len(parts) > 3:
            raise _Refusal(
                "comparisons cannot be chained: ROOT does not read a < x < b as a range. "
                "Write a < x && x < b, or add parentheses",
                parts[3],
            )
        symbol = str(parts[1])
        sides = [_node(part, text_allowed=True) for part in parts[::2]]
        if symbol in ("==", "!=") and {type(side) for side in sides} == {Name, Text}:
            return call(symbol, *sorted(sides, key=lambda side: isinstance(side, Text)))
        after_shift = _loose(parts[0], symbol * 2)
        return _marked(call(symbol, *_nodes(sides)), after_shift, f"{symbol * 2} followed by {symbol}")

    def prefixed(self, parts: list[Any]) -> _Part:
        symbol, operand = parts
        node = _node(operand)
        if symbol == "+":
            return operand if isinstance(operand, _Bracketed) else node
        if symbol == "-":
            return call("neg", node)
        return _marked(call("!", node), symbol == "!" and _loose(operand, "neg"), "! followed by -")

    def power(self, parts: list[Any]) -> Node:
        exponent = parts[2].operands[0] if _loose(parts[2], "neg", "!") else parts[2]
        return _marked(call("**", *_nodes(parts[::2])), _loose(exponent, "**"), "a power of a power")

    def number(self, parts: list[Token]) -> Node:
        (token,) = parts
        hexadecimal = token[:2].lower() == "0x"
        too_large = len(token) > _LONGEST_HEXADECIMAL if hexadecimal else math.isinf(float(token))
        if too_large:
            raise _Refusal("this number is too large", token)
        return Number(float(int(token, 16) if hexadecimal else token))

    def imaginary(self, parts: list[Token]) -> Node:
        (token,) = parts
        if not _IS_OPEN.get():
            raise _Refusal(f"a complex number such as {token[:20]} can be used {_MODELS_ONLY}", token)
        if math.isinf(float(token[:-1])):
            raise _Refusal("this number is too large", token)
        return Imaginary(float(token[:-1]))

    def text(self, parts: list[Token]) -> Node:
        return Text(parts[0][1:-1])

    def name(self, parts: list[Any]) -> Node:
        token, *indices = parts
        if token.type == "QUOTED":
            return Name(token[1:-1], operands=tuple(indices))
        if token.endswith("$") or "::" in token:
            if indices:
                raise _Refusal(f"{token} takes no index", token)
            return self.function([token])
        return Name(str(token), operands=tuple(indices))

    def member(self, parts: list[Any]) -> Node:
        """`tracks[0].p`, which is the same as `tracks.p[0]`."""
        name = ".".join(part for part in parts if isinstance(part, Token))
        return Name(name, operands=tuple(part for part in parts if isinstance(part, Node)))

    def index(self, parts: list[_Part]) -> Node:
        return _node(parts[0]) if parts else EveryIndex()

    def function(self, parts: list[Any]) -> Node:
        token, *arguments = parts
        if _IS_OPEN.get() and token.isidentifier():
            return OpenCall(str(token), operands=tuple(_node(part, text_allowed=True) for part in arguments))
        _check_arity(token, str(token), len(arguments))
        return call(str(token), *_nodes(arguments))

    def size(self, parts: list[Token]) -> Node:
        return Size(parts[0].replace("->", ".").rpartition(".size")[0].strip("@"))

    def brackets(self, parts: list[_Part]) -> _Part:
        return _Bracketed(_node(parts[0], text_allowed=True))


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


def _unexpected(text: str, token: Token) -> tuple[str, int | None]:
    if token.type != "$END":
        hint = "; is an operator missing?" if token.type in ("NAME", "NUMBER", "QUOTED", "LPAR") else ""
        return f"unexpected {str(token)[:40]!r}{hint}", token.start_pos
    for opening, closing in ("()", "[]"):
        if text.count(opening) > text.count(closing):
            return f"a {closing!r} is missing at the end", None
    return "it ends too early", None


def _message(text: str, cause: str, position: int | None) -> str:
    start = 0 if position is None or len(text) <= _EXCERPT else max(0, position - _EXCERPT // 2)
    excerpt = re.sub(r"\s", " ", text[start : start + _EXCERPT])
    shown = f"{'…' if start else ''}{excerpt}{'…' if start + _EXCERPT < len(text) else ''}"
    place = "" if position is None else f" at character {position + 1}"
    return f"cannot read the expression {shown!r}{place}: {cause}"


def parse_tree(text: str, *, is_open: bool = False) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise InputError("the expression is empty")
    _IS_OPEN.set(is_open)
    try:
        parsed: Any = _parser().parse(text)
        return _node(parsed)
    except _Refusal as refusal:
        cause, position = refusal.cause, refusal.position
    except UnexpectedCharacters as error:
        position = error.pos_in_stream
        hint = _HINTS.get(error.char, "a name with such a character goes between backticks")
        cause = f"unexpected {error.char!r}; {hint}"
    except UnexpectedToken as error:
        cause, position = _unexpected(text, error.token)
    raise InputError(_message(text, cause, position))
