"""The variables in a HEPData data file, which is YAML or JSON."""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from scanfit.errors import InputError, about
from scanfit.readers.hepdata.tables import UNLABELLED, Variable, unused_label
from scanfit.readers.limits import MAX_CELLS, MAX_COLUMNS

# It leaves every scalar as typed. The others read 1e-5 as text, 010 as 8 and 1:30 as 90.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# A table is nested about eight deep.
_MAX_DEPTH = 50
# A cell is a key and a value for the parser.
_MAX_EVENTS = 2 * MAX_CELLS
_MARKDOWN_FENCE = re.compile(r"^```.*", re.MULTILINE)
_KINDS = ("independent_variables", "dependent_variables")


def yaml_variables(text: str, max_rows: int) -> list[Variable]:
    """The variables of the one table in a file. One with over `max_rows` values is refused unread."""
    text = _MARKDOWN_FENCE.sub("", text)
    documents = [document for document in load_yaml(text, max_rows) if isinstance(document, dict)]
    tables = [document for document in documents if any(kind in document for kind in _KINDS)]
    if len(tables) > 1:
        raise InputError(f"it holds {len(tables)} HEPData tables; put the one to read in a file of its own")
    if not tables:
        files = [
            document["data_file"] for document in documents if isinstance(document.get("data_file"), str)
        ]
        if files:
            raise InputError(
                f"it only describes a HEPData submission; name one of its tables: {', '.join(files)}"
            )
        raise InputError("it is not a HEPData table: it has no independent_variables or dependent_variables")
    entries = [entry for kind in _KINDS for entry in _list(tables[0], kind)]
    return [_variable(entry, f"col{number}") for number, entry in enumerate(entries, start=1)]


def load_yaml(text: str, max_rows: int) -> list[Any]:
    """The documents in a text, with every number still as it was typed."""
    try:
        _check_expansion(text, max_rows)
        return list(yaml.load_all(text, _LOADER))
    except yaml.MarkedYAMLError as error:
        where = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"it is not valid YAML: {error.problem}{where}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"it is not valid YAML: {str(error).splitlines()[0]}") from None


@dataclass
class _OpenNode:
    anchor: str | None
    start: int  # the count of events when it began
    entries: int = 0


def _check_expansion(text: str, max_rows: int) -> None:
    """Refuse a file that is too large before it is built in memory.

    Deep nesting would crash the loader, and aliases can make a small file stand for a huge one.
    """
    open_nodes: list[_OpenNode] = []
    sizes: dict[str | None, int] = {}
    count = 0
    for event in yaml.parse(text, _LOADER):
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionEndEvent):
            node = open_nodes.pop()
            sizes[node.anchor] = count - node.start
        elif open_nodes:
            open_nodes[-1].entries += 1
            if open_nodes[-1].entries > max_rows:
                raise InputError(f"it has more than {max_rows:,} rows, which is the limit for a table")
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append(_OpenNode(event.anchor, count))
        if len(open_nodes) > _MAX_DEPTH:
            raise InputError(f"it is nested more than {_MAX_DEPTH} deep, so it is not a HEPData table")
        if count > _MAX_EVENTS:
            raise InputError(f"it is larger than the limit for a table, {MAX_CELLS:,} cells")


def _variable(entry: Any, default_name: str) -> Variable:
    header = _mapping(_mapping(entry, "a variable").get("header") or {}, "a variable's header")
    name = _text(header, "name") or default_name
    with about(f"variable {name!r}"):
        qualifiers = [_mapping(qualifier, "a qualifier") for qualifier in _list(entry, "qualifiers")]
        described = ", ".join(f"{_text(it, 'name')} = {_text(it, 'value')}" for it in qualifiers)
        values = [_mapping(value, "each value") for value in _list(entry, "values")]
        variable = Variable(name, _text(header, "units"), [_text(it, "value") for it in values], described)
        if any("low" in value or "high" in value for value in values):
            variable.edges = {side: [_text(value, side) for value in values] for side in ("low", "high")}
        for row, value in enumerate(values):
            if "errors" in value:
                with about(f"row {row + 1}"):
                    _add_errors(variable, row, _list(value, "errors"))
    return variable


def _add_errors(variable: Variable, row: int, errors: list[Any]) -> None:
    if len(errors) > MAX_COLUMNS:
        raise InputError(f"it has more than {MAX_COLUMNS:,} errors, the limit for a table")
    labels: list[str] = []
    for error in errors:
        labels.append(unused_label(_text(_mapping(error, "an error"), "label") or UNLABELLED, labels))
        shift: tuple[str, ...]
        if "symerror" in error:
            shift = (_text(error, "symerror"),)
        else:
            sides = _mapping(error.get("asymerror"), "asymerror, in an error with no symerror,")
            if not {"plus", "minus"} <= sides.keys():
                raise InputError("an asymerror needs both plus and minus")
            shift = (_text(sides, "plus"), _text(sides, "minus"))
        variable.errors.setdefault(labels[-1], {})[row] = shift


def _mapping(node: Any, what: str) -> dict[str, Any]:
    if not isinstance(node, dict):
        raise InputError(f"{what} must be a mapping of keys to values")
    return node


def _list(node: dict[str, Any], key: str) -> list[Any]:
    found = node.get(key) or []
    if found in ("null", "~"):
        return []
    if not isinstance(found, list):
        raise InputError(f"{key} must be a list")
    return found


def _text(node: dict[str, Any], key: str) -> str:
    found = node.get(key, "")
    if not isinstance(found, str):
        raise InputError(f"{key} must be a single number or text")
    return found.strip()
