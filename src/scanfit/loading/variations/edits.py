"""Applies a variation's `remove` and `set` to the settings of an analysis."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from scanfit.config.variations import VariationSection
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.loading.variations.named_entries import in_order_of_use, with_headings_of

Settings = dict[str, Any]

# Of each of these groups a table holds one key at most, so setting one takes the others out.
BORN_TERMS = ("formula", "builtin", "function")
EXCLUSIVE = (BORN_TERMS, ("x_max", "w_min"), ("error", "covariance"))
# These sections have the user's own names as keys, which may be spelt like any key above.
NAMED = ("scans", "channels", "parameters", "derived", "definitions", "models", "systematics", "arguments")
# A table that has one of these says for itself what its value is.
COMPLETE = {"value", "ntuple", "spectrum", "use", "table", "by", "down", "up", *BORN_TERMS}
# What a bare number leaves out when it replaces a table.
EASILY_LOST = ("fixed", "constraint", "error", "covariance", "unit", "scale")


def varied_settings(settings: Mapping[str, Any], variation: VariationSection, warn: Warn) -> Settings:
    """A changed copy, without any variations of its own."""
    varied: Settings = {name: _copied(part) for name, part in settings.items() if name != "variations"}
    for name in sorted(variation.set.keys() & {"units", "variations"}):
        raise InputError(f"set.{name}: this cannot be varied")
    with about("remove"):
        # Every key names what it does in the analysis itself, so all are found before any is taken out.
        found = [_find(varied, key) for key in variation.remove]
    for holder, step in sorted({(id(it[0]), it[1]): it for it in found}.values(), key=_last_entries_first):
        del holder[step]
    if isinstance(given := variation.set.get("definitions"), Mapping) and "definitions" in varied:
        varied["definitions"] = with_headings_of(given, varied["definitions"])
    _merge(varied, variation.set, (), warn)
    for section in "definitions", "derived":
        if isinstance(variation.set.get(section), Mapping):
            varied[section] = in_order_of_use(varied[section])
    return varied


def _copied(value: Any) -> Any:
    """Tables and lists are copied. Arrays and functions are shared, since nothing changes them."""
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    return [_copied(entry) for entry in value] if isinstance(value, list | tuple) else value


def _last_entries_first(found: tuple[Any, str | int]) -> int:
    return -found[1] if isinstance(found[1], int) else 0


def _find(settings: Settings, key: str) -> tuple[Any, str | int]:
    """The table or list that holds a dotted key, and its last step."""
    holder: Any = None
    entry: Any = settings
    for name in _steps(key):
        holder, step = entry, _step_into(entry, name, repr(key))
        entry = holder[step]
    return holder, step


def _steps(key: str) -> list[str]:
    """A dotted key as TOML reads it; [2] and .2 both name an entry of a list, counted from 0."""
    dotted = re.sub(r"\[(\d+)\]", r".\1", key)
    try:
        nested: Any = tomllib.loads(f"{dotted} = 0")
    except ValueError:
        return dotted.split(".")
    steps = []
    while isinstance(nested, dict) and len(nested) == 1:
        [(step, nested)] = nested.items()
        steps.append(step)
    return steps or [key]


def _step_into(holder: Any, name: str, subject: str) -> str | int:
    if isinstance(holder, list):
        if not (name.isdecimal() and int(name) < len(holder)):
            raise InputError(
                f"{subject}: {name!r} is no entry of this list, which has 0 to {len(holder) - 1}"
            )
        return int(name)
    if not isinstance(holder, dict) or name not in holder:
        known = holder if isinstance(holder, dict) else ()
        raise InputError(f"{subject}: the analysis has no key {name!r} there{nearest(name, known)}")
    return name


def _merge(table: Settings, changes: Mapping[str, Any], path: tuple[str, ...], warn: Warn) -> None:
    if not path or path[-1] not in NAMED:
        for name in _displaced(table, changes):
            del table[name]
    for name, change in changes.items():
        table[name] = _merged(table.get(name), change, (*path, str(name)), warn)


def _displaced(table: Settings, changes: Mapping[str, Any]) -> set[str]:
    """The keys that cannot stay beside the changes."""
    displaced = {name for group in EXCLUSIVE if changes.keys() & group for name in group}
    new_term, old_term = ({it: part[it] for it in BORN_TERMS if it in part} for part in (changes, table))
    if new_term and (new_term.keys() != old_term.keys()):
        displaced |= {"arguments", "parts"}
    if isinstance(shape := changes.get("shape"), str) and shape != table.get("shape"):
        from scanfit.loading.spectra.shapes import keys_of_shape

        displaced |= table.keys() - set(keys_of_shape(shape))
    replaced_whole = {"arguments", "parts"}
    return {name for name in displaced & table.keys() if name not in changes or name in replaced_whole}


def _merged(old: Any, change: Any, path: tuple[str, ...], warn: Warn) -> Any:
    key = ".".join(("set", *path))
    if not isinstance(change, Mapping):
        has_value = isinstance(old, dict) and "value" in old
        if lost := [name for name in EASILY_LOST if has_value and old.get(name, False) is not False]:
            warn(f"{key} replaces a whole table, so it drops {' and '.join(lost)}; {key}.value would not.")
        return _copied(change)
    if isinstance(old, list) and old and isinstance(old[0], dict | str):
        return _merged_list(old, change, path, warn)
    if not isinstance(old, dict):
        # A bare value is the short form of a table, which the change may only want to add to.
        is_short_form = old is not None and not change.keys() & COMPLETE
        old = {"use" if "model" in path[-2:] else "value": old} if is_short_form else {}
    _merge(old, change, path, warn)
    return old


def _merged_list(old: list[Any], change: Mapping[str, Any], path: tuple[str, ...], warn: Warn) -> Any:
    """A table that is set on a list of tables changes the entries that its keys number."""
    key = ".".join(("set", *path))
    if not all(str(name).isdecimal() for name in change):
        if len(old) == 1:
            return [_merged(old[0], change, path, warn)]
        raise InputError(
            f"{key}: this is a list of {len(old)} tables. Name one by its number from 0, "
            f"as in {key}.0.{next(iter(change))}, or set the whole list"
        )
    for name, entry in change.items():
        place = _step_into(old, str(name), key)
        assert isinstance(place, int)
        old[place] = _merged(old[place], entry, (*path, str(name)), warn)
    return old
