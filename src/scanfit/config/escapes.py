"""Finds LaTeX whose backslashes were read as escapes, as in the double-quoted "$\\beta$"."""

import re
from collections.abc import Iterator, Mapping

from pydantic import BaseModel

SINGLE_QUOTES = r"in double quotes a backslash starts an escape, so write LaTeX in single quotes: '$\beta$'"

_SHOWN_KEYS = ("title", "label", "unit", "name")
_ESCAPES = {"\a": r"\a", "\b": r"\b", "\f": r"\f", "\v": r"\v", "\t": r"\t", "\r": r"\r", "\n": r"\n"}
_NEVER_MEANT = re.compile("[\a\b\f\v]")
# A tab or a new line may be meant, but not in a formula and just before a letter, as in \tau, \rho and \nu.
_FORMULA, _BEFORE_A_LETTER = re.compile(r"\$[^$]*\$"), re.compile("[\t\r\n](?=[A-Za-z])")


def lost_backslashes(given: object, key: str = "") -> Iterator[str]:
    """A warning for each title, label or name in the validated settings that holds such a character."""
    if isinstance(given, BaseModel):
        for name, value in given:
            inner = f"{key}.{name}".removeprefix(".")
            if name in _SHOWN_KEYS and isinstance(value, str):
                yield from _in_text(inner, value)
            elif name == "parts" and isinstance(value, Mapping):
                yield from (warning for part in value for warning in _in_text(inner, part))
            elif name != "table":
                yield from lost_backslashes(value, inner)
    elif isinstance(given, Mapping):
        for name, value in given.items():
            yield from lost_backslashes(value, f"{key}.{name}")
    elif isinstance(given, list):
        for place, value in enumerate(given):
            yield from lost_backslashes(value, key if len(given) == 1 else f"{key}[{place}]")


def _in_text(key: str, text: str) -> Iterator[str]:
    found = _NEVER_MEANT.findall(text) + _BEFORE_A_LETTER.findall(" ".join(_FORMULA.findall(text)))
    if found:
        escapes = " and ".join(_ESCAPES[character] for character in dict.fromkeys(found))
        yield f"{key}: {escapes} became a control character; {SINGLE_QUOTES} (in Python, r'$\\beta$')."
