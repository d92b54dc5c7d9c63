"""Users' labels, which are text with LaTeX between `$` signs, in the forms that other media need."""

import re
import unicodedata
from dataclasses import dataclass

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
_WORDS = ("cos", "sin", "tan", "ln", "log", "exp", "min", "max")
_CHARACTERS = SYMBOLS | {word: word for word in _WORDS} | {"to": "→", "%": "%", "_": "_", "!": ""}
_CHARACTERS |= dict.fromkeys((",", ";", " ", "quad"), " ") | dict.fromkeys(("rm", "cal", "it", "bf"), "")
_FONTS = ("mathrm", "mathcal", "mathit", "mathbf", "text")
_ACCENTS = {"bar": "\u0304", "overline": "\u0305", "tilde": "\u0303", "hat": "\u0302"}
_DEEPEST = 10


@dataclass(frozen=True)
class Run:
    """A stretch of a label at one height: "" on the line, "^" above it, "_" below it."""

    text: str
    script: str = ""


def split_math(label: str) -> list[str]:
    """Text and mathematics in turn, text first. With an odd `$`, all of the label is text."""
    parts = re.split(r"(?<!\\)\$", label)
    return [part.replace("\\$", "$") for part in parts] if len(parts) % 2 else [label]


def parse_math(math: str) -> list[Run] | None:
    """What a formula shows; None unless it is well formed and has only the macros known here."""
    tokens = re.findall(r"\\[A-Za-z]+|\\.|\S", math)[::-1]
    try:
        return _sequence(tokens, "", 0, end=None)
    except (LookupError, ValueError):
        return None


def _sequence(tokens: list[str], script: str, depth: int, end: str | None) -> list[Run]:
    runs: list[Run] = []
    used = ""
    while (tokens[-1] if tokens else None) != end:
        if tokens[-1] in ("^", "_"):
            mark = tokens.pop()
            if mark in used:
                raise ValueError("a double script")
            used += mark
            runs += _atom(tokens, script or mark, depth + 1)
        else:
            used = ""
            runs += _atom(tokens, script, depth + 1)
    return runs


def _atom(tokens: list[str], script: str, depth: int) -> list[Run]:
    token = tokens.pop()
    macro = token[1:]
    if depth > _DEEPEST or token in "}^_#%&$\\":
        raise ValueError(token)
    if token == "{":
        runs = _sequence(tokens, script, depth, end="}")
        tokens.pop()
        return runs
    if not macro:
        return [Run({"-": "−", "'": "′", "~": " "}.get(token, token), script)]
    if macro in _FONTS:
        return _atom(tokens, script, depth + 1)
    if macro in _ACCENTS:
        first, *rest = _atom(tokens, script, depth + 1)
        return [Run(first.text + _ACCENTS[macro], first.script), *rest]
    if macro == "sqrt":
        return [Run("√", script), *_atom(tokens, script, depth + 1)]
    if macro == "frac":
        return [*_atom(tokens, script, depth + 1), Run("/", script), *_atom(tokens, script, depth + 1)]
    return [Run(_CHARACTERS[macro], script)]


def runs_of(label: str) -> list[Run]:
    """A label as runs of Unicode text. Mathematics that is not understood stays as it was typed."""
    runs: list[Run] = []
    for index, part in enumerate(split_math(label)):
        for run in (parse_math(part) or [Run(f"${part}$")]) if index % 2 else [Run(part)]:
            if runs and runs[-1].script == run.script:
                run = Run(runs.pop().text + run.text, run.script)
            runs.append(run)
    return runs


def printable(text: str) -> str:
    """Text on one line, without the control characters that would steer a terminal or spoil a file."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def cross_section_unit(units: Units) -> str:
    """The unit as it is printed."""
    return units.cross_section.replace("ub", "μb")
