"""The keys of a model."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from scanfit.config.fields import (
    Formula,
    Function,
)
from scanfit.config.section import Section, key


class PeakSection(Section):
    mass: Formula
    width: Formula


class StateSection(PeakSection):
    strength: Formula = key("Γ_ee times the branching fraction.", ...)
    phase: Formula = key("In radians.", 0.0)


class Arguments(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Formula]
    states: list[StateSection] | None = key("Of the built-in 'resonances'.")


class ModelSection(Section):
    formula: Formula | None = key("An expression of W, parameters, derived names and columns.")
    builtin: Literal["dimuon", "bhabha", "resonances"] | None = key("A built-in Born term.")
    function: Function | None = key("'file.py:name', a vectorised name(W, ...).")
    name: str | None = key("Stores and draws this component's curve.")
    arguments: Arguments | None = key("Expressions for the arguments.")
    isr: Literal["kuraev-fadin", "three-term"] | None = key("The radiator; needs x_max or w_min.")
    x_max: Formula | None = key("The largest share of s that may be radiated.")
    w_min: Formula | None = key("The least energy left after radiation.")
    spread: Formula | None = key("The Gaussian width of the energy.")
    scale: Formula | None = key("A factor on the whole component.")
    peaks: list[PeakSection] | None = key("Where a formula or function is narrow; [] if it is smooth.")


Models = Annotated[
    list[ModelSection],
    Field(min_length=1),
    BeforeValidator(
        lambda given: given if isinstance(given, list | tuple) else [given],
        json_schema_input_type=ModelSection | list[ModelSection],
    ),
]
