"""Definitions and derived quantities that a variation has changed: their headings and their order.

An entry may only use those above it, but a variation cannot say where its own entries go.
"""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

_QUOTED = re.compile(r"""".*?"|'.*?'""")
# A name, and the bracket that follows it if it takes arguments.
_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*)\s*(\(?)")

# A name, and "(" or "": a definition with arguments may share its name with one that has none.
Identity = tuple[str, str]


def with_headings_of(changes: Mapping[str, Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entries under the headings that `changes` has for them, so that "f(a, b)" replaces "f(x)"."""
    headings = {_identity(heading): heading for heading in changes}
    return {headings.get(_identity(heading), heading): entry for heading, entry in entries.items()}


def in_order_of_use(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Each entry is moved up as far as those that use it need. A circle is left for the reader to refuse."""
    headings = {_identity(heading): heading for heading in entries}
    needs = {
        heading: [headings[it] for it in _used(heading, entry) if it in headings]
        for heading, entry in entries.items()
    }
    try:
        TopologicalSorter(needs).prepare()
    except CycleError:
        return dict(entries)
    ordered: dict[str, Any] = {}
    waiting = list(entries)[::-1]
    while waiting:
        if lacking := [it for it in needs[waiting[-1]] if it not in ordered]:
            waiting += lacking
        else:
            heading = waiting.pop()
            ordered[heading] = entries[heading]
    return ordered


def _identity(heading: str) -> Identity:
    name, bracket, _ = str(heading).partition("(")
    return name.strip(), bracket


def _used(heading: str, entry: Any) -> list[Identity]:
    text = entry.get("formula", entry.get("value")) if isinstance(entry, Mapping) else entry
    if not isinstance(text, str) or (isinstance(entry, Mapping) and "table" in entry):
        return []
    arguments = _NAME.findall(str(heading).partition("(")[2])
    return [it for it in _NAME.findall(_QUOTED.sub("", text)) if it not in arguments]
