"""The keys of a quantity: a value with its error, or a count in an ntuple."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PrivateAttr

from scanfit.config.fields import (
    Bin,
    Files,
    Formula,
    Matrix,
    ValueField,
    given_values,
)
from scanfit.config.section import Kind, Section, key
from scanfit.config.spectrum import SpectrumSection


class SidesSection(Section):
    down: ValueField = key("The error towards lower values, as a positive number.", ...)
    up: ValueField = key("The error towards higher values.", ...)
    mean: ValueField | None = key("What the χ² methods use; by default the mean of the two.")


def _error(given: Any) -> Any:
    return SidesSection.model_validate(given) if isinstance(given, Mapping) else given_values(given)


ErrorField = Annotated[Any, BeforeValidator(_error, json_schema_input_type=SidesSection | ValueField)]


class GeneratedSection(Section):
    ntuple: Files | None = key("The tree of all generated events; by default that of the selected ones.")
    cut: str | None = key("Which of its entries belong to the point.")
    weight: Formula | None = key("The weight of an entry.")
    true_energy: str | None = key("By default that of the selected events.")


def _generated(given: Any) -> Any:
    return GeneratedSection.model_validate(given) if isinstance(given, Mapping) else given_values(given)


GeneratedField = Annotated[
    Any, BeforeValidator(_generated, json_schema_input_type=GeneratedSection | ValueField)
]


class Quantity(Section):
    value: ValueField | None = key("A number, a list, an expression of columns or 'file.root:object'.")
    error: ErrorField | None = key("Independent for a per-point value, common for a single number.")
    covariance: Matrix | None = key("A matrix with a row for each row of the table.")
    unit: str | None = key("Of the value, its error and its absolute systematics.")
    bin: Bin | None = key("One bin of a histogram, by label or by ROOT's number.")
    kind: Kind | None = key("Where the error counts in the totals.")
    ntuple: Files | None = key("'glob.root:tree', or a list of such, to count in.")
    cut: str | None = key("Which entries count, in TTreeFormula syntax.")
    weight: Formula | None = key("The weight of an entry.")
    generated: GeneratedField | None = key("The denominator of an efficiency; by default all entries.")
    true_energy: str | None = key(
        "The energy left after radiation; makes the efficiency follow the line shape."
    )
    curve: Formula | None = key("An efficiency against radiation: 'file.root:object', or an expression in x.")
    axis: Literal["x", "photon_energy", "true_energy"] | None = key(
        "What the curve's object is given against."
    )
    axis_unit: str | None = key("Of that axis, if it is an energy in another unit than the analysis'.")
    scale: ValueField | None = key("Makes a background a Poisson count in a sideband, times this.")
    spectrum: SpectrumSection | None = key("Takes the events from a fit to a distribution at each point.")
    _bare: bool = PrivateAttr(False)

    @property
    def value_key(self) -> str:
        """What follows the quantity's key where the user wrote the value."""
        return "" if self._bare else ".value"


def _quantity(given: Any) -> Any:
    if isinstance(given, Mapping):
        return given
    quantity = Quantity(value=given_values(given))
    quantity._bare = True
    return quantity


QuantityField = Annotated[Quantity, BeforeValidator(_quantity, json_schema_input_type=Quantity | ValueField)]
