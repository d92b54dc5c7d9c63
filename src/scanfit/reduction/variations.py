"""A variation of a reduced analysis: the difference between the two reduced settings."""

import json
from collections.abc import Mapping
from typing import Any

# The order of their entries matters, so they are replaced whole.
ORDERED = ("derived", "definitions")


def reduced_variation(
    given: Mapping[str, Any], nominal: Mapping[str, Any], varied: Mapping[str, Any]
) -> dict[str, Any]:
    """`given` is the variation as the user wrote it."""
    removed: list[str] = []
    changes = _differences(nominal, varied, (), removed)
    if "fit" in given.get("set", {}):  # it also holds against a method from the command line
        changes["fit"] = varied["fit"]
    kept = {name: given[name] for name in ("group", "kind") if name in given}
    return kept | {"remove": removed, "set": changes or {"title": varied.get("title", "")}}


def _differences(
    nominal: Mapping[str, Any], varied: Mapping[str, Any], path: tuple[str, ...], removed: list[str]
) -> dict[str, Any]:
    """The keys to set. Those to remove first are added to `removed`."""
    changes = {}
    for name in nominal:
        if name not in varied:
            removed.append(_dotted(*path, name))
    for name, new in varied.items():
        old = nominal.get(name)
        if repr(old) == repr(new):
            continue
        # Only the sections, scans and channels are entered; a quantity or a model is replaced whole.
        is_entered = name not in ORDERED if not path else path in (("scans",), ("channels",))
        if is_entered and isinstance(old, dict) and isinstance(new, dict):
            if inner := _differences(old, new, (*path, name), removed):
                changes[name] = inner
            continue
        if name in nominal:
            removed.append(_dotted(*path, name))
        changes[name] = new
    return changes


def _dotted(*steps: str) -> str:
    return ".".join(
        step if step.isidentifier() and step.isascii() else json.dumps(step, ensure_ascii=False)
        for step in steps
    )
