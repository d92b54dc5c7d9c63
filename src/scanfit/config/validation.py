"""Reads an analysis file, and puts what is wrong with it in the user's own keys."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from scanfit.config.escapes import SINGLE_QUOTES
from scanfit.errors import InputError, nearest

Section = TypeVar("Section", bound=BaseModel)

# What tomllib says about \psi, \upsilon and \Upsilon in double quotes.
_BAD_ESCAPE = re.compile("Unescaped|Invalid hex value|Escaped character")
_EXPECTED = {
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        line = f": {lines[int(place[1]) - 1].strip()[:120]}" if place and int(place[1]) <= len(lines) else ""
        hint = f"; {SINGLE_QUOTES}" if _BAD_ESCAPE.search(str(error)) else ""
        raise InputError(f"this is not valid TOML: {error}{line}{hint}") from None


def validate(section: type[Section], given: object) -> Section:
    try:
        return section.model_validate(given)
    except ValidationError as failure:
        # A misspelt key is often the cause of the other complaints.
        error = min(failure.errors(), key=lambda details: details["type"] != "unknown_key")
    path = [*error["loc"], *([error["ctx"]["key"]] if error["type"] == "unknown_key" else [])]
    key = _as_written(path, given)
    raise InputError(f"{key}: {_cause(error)}" if key else f"the analysis {_cause(error)}")


def _as_written(path: Sequence[int | str], given: Any) -> str:
    key = ""
    for step in path:
        if isinstance(step, int) and not isinstance(given, list | tuple):
            continue  # a single model, which was read as a list of one
        key += f"[{step}]" if isinstance(step, int) else f".{step}"
        given = (
            given[step] if isinstance(step, int) else given.get(step) if isinstance(given, Mapping) else None
        )
    return key.removeprefix(".")


def _cause(error: ErrorDetails) -> str:
    kind, given = error["type"], error["input"]
    if kind == "missing":
        choices = ': "full", "none", a coefficient or { by = "column" }' * (error["loc"][-1] == "correlation")
        return f"this key is required{choices}"
    if kind == "literal_error":
        known = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"{given!r} is not known{nearest(str(given), known)}"
    if kind == "too_short":
        return "must not be empty"
    if kind in _EXPECTED:
        example = ', such as model.formula = "..."' * (
            kind == "model_type" and "model" in error["loc"][-2:-1]
        )
        return f"must be {_EXPECTED[kind]}{example}, not {repr(given)[:60]}"
    return error["msg"].removeprefix("Value error, ")
