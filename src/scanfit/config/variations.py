"""The keys of a variation: the analysis with some of its keys changed."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from scanfit.config.section import Section, key

DottedKeys = Annotated[
    list[str],
    BeforeValidator(
        lambda given: [given] if isinstance(given, str) else given, json_schema_input_type=str | list[str]
    ),
]


class VariationSection(Section):
    set: dict[str, Any] = key("Keys that replace or join those of the analysis; tables merge.", {})
    remove: DottedKeys = key("Dotted keys to take out, before set is applied.", [])
    group: str | None = key("Variations of one group are alternatives; by default each is its own.")
    kind: Literal["systematic", "check"] = key("A check is shown, and not counted.", "systematic")
