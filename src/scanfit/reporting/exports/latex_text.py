"""Users' text and labels in a form that pdflatex always accepts, and that runs no command."""

import re
from collections.abc import Sequence

from scanfit.results.labels import ACCENTS, FONT_SWITCHES, MACRO_OF, Piece, parse_math, printable, split_math

_ESCAPES = {
    **{special: f"\\{special}" for special in "#$%&_{}"},
    # Bare, these would be taken for the options of the line break before them.
    **{special: f"{{{special}}}" for special in "[]*"},
    **{symbol: f"$\\{macro}$" for symbol, macro in MACRO_OF.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "²": "$^2$",
    "⁺": "$^+$",
    "⁻": "$^-$",
    "⁰": "$^0$",
    "√": r"$\surd$",
}
_TYPESETTABLE = re.compile(r"[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿĆćČčĚěŁłŃńŘřŚśŠšŻżŽž°µ‘’“”…]")


def escaped(text: str) -> str:
    """Text that pdflatex prints as it is. A letter that it has no font for is given by its number."""
    return "".join(
        _ESCAPES.get(c) or (c if _TYPESETTABLE.match(c) else f"(U+{ord(c):04X})") for c in printable(text)
    )


def typeset(label: str) -> str:
    """A label with its mathematics. Mathematics that is not understood is printed as it was typed."""
    parts = split_math(printable(label))
    return "".join(_math(part) if index % 2 else escaped(part) for index, part in enumerate(parts))


def _math(math: str) -> str:
    """The formula is written anew from its pieces, since LaTeX is stricter than matplotlib."""
    pieces = parse_math(math)
    return f"${_sequence(pieces)}$" if pieces else escaped(f"${math}$")


def _sequence(pieces: Sequence[Piece]) -> str:
    written = ""
    taken = ""  # the scripts that TeX sees on the last piece
    previous = ""
    for piece in pieces:
        text = _piece(piece)
        # To TeX a prime is a superscript, which only further primes and one `^` may follow directly.
        script = {"'": "^", "^": "^", "_": "_"}.get(piece.token)
        if piece.token[1:] in FONT_SWITCHES:
            pass  # it is no piece to TeX, so a script after it belongs to the piece before it
        elif script is None:
            taken = "^_" if _lends_its_scripts(text) else ""
        elif script in taken and not (previous == "'" and script == "^"):
            text, taken = "{}" + text, script
        else:
            taken += script
        if text[0].isalpha() and re.search(r"\\[A-Za-z]+$", written):
            written += " "
        written += text
        previous = piece.token
    return written


def _lends_its_scripts(text: str) -> bool:
    """Whether TeX might move scripts out of this piece, as it does with those of an accented letter."""
    return any(f"\\{accent}" in text for accent in ACCENTS) and any(mark in text for mark in "^_'")


def _piece(piece: Piece) -> str:
    token = piece.token
    if piece.words is not None:
        return rf"\text{{{escaped(piece.words)}}}"
    if token == "{":
        return f"{{{_sequence(piece.parts)}}}"
    if token == r"\sqrt" and len(piece.parts) > 1:
        index, radicand = piece.parts
        return rf"\sqrt[{{{_sequence(index.parts)}}}]{_argument(radicand)}"
    if token in ("^", "_") and re.fullmatch(r"[A-Za-z0-9+*-]", piece.parts[0].token):
        return token + piece.parts[0].token
    if piece.parts:
        # What stands in a \text that is more than plain words was read as mathematics.
        return token.replace(r"\text", r"\mathrm") + "".join(map(_argument, piece.parts))
    if token in MACRO_OF:
        return f"\\{MACRO_OF[token]}"
    return token if token.isascii() else rf"\text{{{escaped(token)}}}"


def _argument(piece: Piece) -> str:
    return _piece(piece) if piece.token == "{" else f"{{{_piece(piece)}}}"
