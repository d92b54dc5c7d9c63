"""The keys of parameters and of derived quantities."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from scanfit.config.fields import (
    Flag,
    Formula,
    Limit,
    Number,
    Positive,
    number,
)
from scanfit.config.section import Section, key


class ParameterSection(Section):
    value: Number = key("The starting value.", ...)
    fixed: Flag = False
    min: Limit | None = None
    max: Limit | None = None
    step: Positive | None = key("The parameter's rough size, which helps if it starts at 0.")
    constraint: Positive | None = key("The Gaussian error of an outside measurement at value.")
    label: str | None = key("For plots and tables; LaTeX goes between $ signs.")


class DerivedSection(Section):
    value: Formula = key("An expression of parameters and earlier derived names.", ...)
    label: str | None = key("For plots and tables; LaTeX goes between $ signs.")


def as_parameter_table(given: Any) -> Any:
    """A parameter that is written as a bare number stands for a table with that value."""
    return given if isinstance(given, Mapping) else {"value": number(given)}


ParameterField = Annotated[
    ParameterSection,
    BeforeValidator(as_parameter_table, json_schema_input_type=ParameterSection | float),
]
DerivedField = Annotated[
    DerivedSection,
    BeforeValidator(
        lambda given: given if isinstance(given, Mapping) else {"value": given},
        json_schema_input_type=DerivedSection | Formula,
    ),
]
