"""The keys of a model."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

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
    name: str | None = key("Of this state's own curve.")
    running_width: Formula | None = key("The width at W, in the denominator alone.")
    phase_space: Formula | None = key("In place of the channel's, for this state.")
    reference_energy: Formula | None = key("Where the phase space counts as 1; by default the mass.")

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        # The fingerprint of an analysis holds this text, and a key that is not given must not change it.
        return ((name, value) for name, value in self if value is not None)


class Arguments(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Formula]
    states: list[StateSection] | None = key("Of the built-in 'resonances'.")


class ModelSection(Section):
    use: str | None = key("A named model, whose keys the others here replace.")
    formula: Formula | None = key("An expression of W, parameters, derived names, definitions and columns.")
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
    thresholds: list[Formula] | None = key("Where a formula or function has a step, a kink or a root.")
    parts: dict[str, Formula] | None = key("Parts of a formula by name, each stored and drawn as a curve.")


def _components(given: Any) -> list[Any]:
    listed = given if isinstance(given, list | tuple) else [given]
    return [{"use": entry} if isinstance(entry, str) else entry for entry in listed]


Models = Annotated[
    list[ModelSection],
    Field(min_length=1),
    BeforeValidator(_components, json_schema_input_type=ModelSection | str | list[ModelSection | str]),
]
