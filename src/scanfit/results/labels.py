"""Users' labels, which are text with LaTeX between `$` signs, in the forms that other media need."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from scanfit.results.points import ChannelResult, Observable
from scanfit.units import Units

_GREEK = re.findall(
    r"\w+",
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega",
)
_GREEK_CAPITALS = re.findall(r"\w+", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega")


def _greek_letter(name: str) -> str:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


# The macros that stand for one character, which LaTeX, matplotlib and (but for \ell) ROOT all know.
SYMBOLS = {name: _greek_letter(name) for name in _GREEK + _GREEK_CAPITALS} | {
    "varphi": "ϕ",
    "varepsilon": "ϵ",
    "ell": "ℓ",
    "pm": "±",
    "mp": "∓",
    "times": "×",
    "cdot": "·",
    "rightarrow": "→",
    "prime": "′",
    "approx": "≈",
    "infty": "∞",
    "circ": "∘",
    "ast": "∗",
    "leq": "≤",
    "geq": "≥",
}
MACRO_OF = {symbol: name for name, symbol in SYMBOLS.items()}
FONT_SWITCHES = ("rm", "cal", "it", "bf")
_WORDS = ("cos", "sin", "tan", "ln", "log", "exp", "min", "max")
_CHARACTERS = SYMBOLS | {word: word for word in _WORDS} | {"to": "→", "%": "%", "_": "_", "!": ""}
_CHARACTERS |= dict.fromkeys((",", ";", " ", "quad"), " ") | dict.fromkeys(FONT_SWITCHES, "")
_FONTS = ("mathrm", "mathcal", "mathit", "mathbf", "text")
ACCENTS = {"bar": "\u0304", "overline": "\u0305", "tilde": "\u0303", "hat": "\u0302"}
_DEEPEST = 10  # levels of braces and scripts: more than any label needs, and far less than Python allows
_TOKEN = re.compile(r"\\text\s*\{[^{}]*\}|\\[A-Za-z]+|\\.|\S")
_ARGUMENTS = dict.fromkeys([*_FONTS, *ACCENTS, "sqrt"], 1) | {"frac": 2}


@dataclass(frozen=True)
class Run:
    """A stretch of a label at one height: "" on the line, "^" above it, "_" below it."""

    text: str
    script: str = ""


def split_math(label: str) -> list[str]:
    """Text and mathematics in turn, text first. With an odd `$`, all of the label is text."""
    parts = re.split(r"(?<!\\)\$", label)
    return [part.replace("\\$", "$") for part in parts] if len(parts) % 2 else [label]


@dataclass(frozen=True)
class Piece:
    r"""A part of a formula, with the parts that it holds.

    `token` is a character, a macro such as `\bar`, `{` for a group, `^` or `_` for a script, or `[` for
    the index of a root. For `\text{...}` it is `\text`, and `words` is the plain text.
    """

    token: str
    parts: tuple["Piece", ...] = ()
    words: str | None = None


def parse_math(math: str) -> list[Piece] | None:
    """Take a formula apart.

    Parameters
    ----------
    math
        What stands between two `$` signs.

    Returns
    -------
    list of Piece or None
        None unless the formula is well formed and has only the macros that are known here.
    """
    tokens = _TOKEN.findall(math)[::-1]
    try:
        return _sequence(tokens, 0, end=None)
    except (LookupError, ValueError):
        return None


def _sequence(tokens: list[str], depth: int, end: str | None) -> list[Piece]:
    """Take pieces from the end of `tokens`, which are in reverse order, up to and with `end`."""
    pieces: list[Piece] = []
    scripts = ""  # those that the last piece has already
    while (tokens[-1] if tokens else None) != end:
        if tokens[-1] in ("^", "_"):
            mark = tokens.pop()
            if mark in scripts:
                raise ValueError("a double script")
            scripts += mark
            pieces.append(Piece(mark, (_piece(tokens, depth + 1),)))
        else:
            scripts = ""
            pieces.append(_piece(tokens, depth + 1))
    if end is not None:
        tokens.pop()
    return pieces


def _piece(tokens: list[str], depth: int) -> Piece:
    token = tokens.pop()
    macro = token[1:]
    if depth > _DEEPEST or token in tuple("}^_#%&$\\"):
        raise ValueError(token)
    if token == "{":
        return Piece("{", tuple(_sequence(tokens, depth, end="}")))
    if macro.startswith("text") and macro.endswith("}"):
        words = token[token.index("{") + 1 : -1]
        return Piece(r"\text", words=re.sub(r"\\([A-Za-z]+|.)", lambda it: _CHARACTERS[it[1]], words))
    if macro == "sqrt" and tokens[-1] == "[":
        index = Piece(tokens.pop(), tuple(_sequence(tokens, depth, end="]")))
        return Piece(token, (index, _piece(tokens, depth + 1)))
    if macro in _ARGUMENTS:
        return Piece(token, tuple(_piece(tokens, depth + 1) for _ in range(_ARGUMENTS[macro])))
    if macro and macro not in _CHARACTERS:
        raise ValueError(token)
    return Piece(token)


def _runs(pieces: Sequence[Piece], script: str = "") -> list[Run]:
    return [run for piece in pieces for run in _runs_of_piece(piece, script)]


def _runs_of_piece(piece: Piece, script: str) -> list[Run]:
    token, macro = piece.token, piece.token[1:]
    if piece.words is not None:
        return [Run(piece.words, script)]
    if token in ("^", "_"):
        return _runs(piece.parts, script or token)
    if token == "{" or macro in _FONTS:
        return _runs(piece.parts, script)
    if macro in ACCENTS:
        first, *rest = _runs(piece.parts, script) or [Run(" ", script)]
        return [Run(first.text + ACCENTS[macro], first.script), *rest]
    if macro == "sqrt":
        index = _runs(piece.parts[0].parts, script or "^") if len(piece.parts) > 1 else []
        return [*index, Run("√", script), *_runs(piece.parts[-1:], script)]
    if macro == "frac":
        return [*_runs(piece.parts[:1], script), Run("/", script), *_runs(piece.parts[1:], script)]
    if macro:
        return [Run(_CHARACTERS[macro], script)]
    return [Run({"-": "−", "'": "′", "~": " "}.get(token, token), script)]


def _runs_of_math(math: str) -> list[Run]:
    return _runs(parse_math(math) or []) or [Run(f"${math}$")]


def runs_of(label: str) -> list[Run]:
    """A label as runs of Unicode text. Mathematics that is not understood stays as it was typed."""
    runs: list[Run] = []
    for index, part in enumerate(split_math(label)):
        for run in _runs_of_math(part) if index % 2 else [Run(part)]:
            if runs and runs[-1].script == run.script:
                run = Run(runs.pop().text + run.text, run.script)
            runs.append(run)
    return runs


def plain_label(label: str) -> str:
    """A label for a terminal or a spreadsheet, with `^` and `_` in front of its scripts."""
    return "".join(
        f"{run.script}({run.text})" if run.script and len(run.text) > 1 else run.script + run.text
        for run in runs_of(label)
    )


def printable(text: str) -> str:
    """Text on one line, without the control characters that would steer a terminal or spoil a file."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def cross_section_unit(units: Units) -> str:
    """The unit as it is printed."""
    return units.cross_section.replace("ub", "μb")


def quantity_of(channel: ChannelResult, units: Units, name: str = "σ") -> Observable:
    """What a channel's values are.

    Parameters
    ----------
    channel
        The channel.
    units
        The units of its analysis.
    name
        What to call a cross section.

    Returns
    -------
    Observable
        The channel's own observable, or else a cross section in the unit of the analysis.
    """
    return channel.observable or Observable(name, cross_section_unit(units))


def with_unit(label: str, unit: str) -> str:
    """The title of an axis or a column, such as `σ [nb]`. A pure number has no brackets."""
    return f"{label} [{unit}]" if unit else label
