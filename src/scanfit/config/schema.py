"""The tables and keys of an analysis file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, model_validator
from pydantic_core import PydanticCustomError

from scanfit.config.fields import (
    Bin,
    Correlation,
    Files,
    Flag,
    Formula,
    Function,
    Limit,
    Matrix,
    Number,
    Positive,
    SourceField,
    TableField,
    number,
    source,
)
from scanfit.errors import nearest

Kind = Literal["statistical", "systematic", "external"]


def key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config["extra"] == "forbid":
            for name in given:
                if name not in cls.model_fields:
                    details = {"key": str(name), "hint": nearest(str(name), cls.model_fields)}
                    raise PydanticCustomError("unknown_key", "unknown key{hint}", details)
        return given


class Quantity(Section):
    value: SourceField | None = key("A number, a list, an expression of columns or 'file.root:object'.")
    error: SourceField | None = key("Independent for a per-point value, common for a single number.")
    covariance: Matrix | None = key("A matrix with a row for each row of the table.")
    unit: str | None = key("Of the value, its error and its absolute systematics.")
    bin: Bin | None = key("One bin of a histogram, by label or by ROOT's number.")
    kind: Kind | None = key("Where the error counts in the totals.")
    ntuple: Files | None = key("'glob.root:tree', or a list of such, to count in.")
    cut: str | None = key("Which entries count, in TTreeFormula syntax.")
    weight: Formula | None = key("The weight of an entry.")
    generated: SourceField | None = key("The denominator of an efficiency; by default all entries.")
    _bare: bool = PrivateAttr(False)

    @property
    def value_key(self) -> str:
        """What follows the quantity's key where the user wrote the value."""
        return "" if self._bare else ".value"


def _quantity(given: Any) -> Any:
    if isinstance(given, Mapping):
        return given
    quantity = Quantity(value=source(given))
    quantity._bare = True
    return quantity


QuantityField = Annotated[Quantity, BeforeValidator(_quantity, json_schema_input_type=Quantity | SourceField)]


class UnitsSection(Section):
    energy: Literal["eV", "keV", "MeV", "GeV"]
    cross_section: Literal["fb", "pb", "nb", "ub", "mb"]


class ScanSection(Section):
    energy: QuantityField = key("The centre-of-mass energy; its error is that of the mean.", ...)
    luminosity: QuantityField | None = key("Needed where a channel has events.")
    table: TableField | None = key("A text file or 'file.root:object', with a row for each point.")
    select: str | None = key("An expression of columns: the rows to keep.")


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


class Style(Section):
    color: str | None = key("A matplotlib colour.")
    marker: str | None = key("A matplotlib marker.")
    scale: Literal["linear", "log"] | None = key("Of the cross-section axis.")


Models = Annotated[
    list[ModelSection],
    Field(min_length=1),
    BeforeValidator(
        lambda given: given if isinstance(given, list | tuple) else [given],
        json_schema_input_type=ModelSection | list[ModelSection],
    ),
]


class ChannelSection(Section):
    model: Models = key("One component, or several that add up.", ...)
    scan: str | None = key("Optional with one scan.")
    table: TableField | None = key("More columns for the scan's rows; they shadow the scan's.")
    select: str | None = key("An expression of columns: the points that this channel uses.")
    events: QuantityField | None = key("The yield N; plain counts if it has no error and no weights.")
    background: QuantityField | None = key("The events B to subtract.")
    efficiency: QuantityField | None = key("A fraction, not a percentage.")
    factor: QuantityField | None = key("Any further divisor, such as a branching fraction.")
    crossfeed: dict[str, QuantityField] = key("The chance that another channel's event is selected here.", {})
    cross_section: QuantityField | None = key("Instead of events.")
    includes_luminosity: Flag | None = key("Whether the cross section's error holds the luminosity's.")
    label: str | None = key("For plots and tables; LaTeX goes between $ signs.")
    style: Style | None = None


class Sizes(Section):
    energy: SourceField | None = None
    luminosity: SourceField | None = None
    events: SourceField | None = None
    background: SourceField | None = None
    efficiency: SourceField | None = None
    factor: SourceField | None = None
    cross_section: SourceField | None = None
    crossfeed: dict[str, SourceField] = key("By the channel that feeds in.", {})


class SystematicSection(Section):
    correlation: Correlation = key("'full', 'none', a coefficient or { by = 'column' }.", ...)
    relative: dict[str, Sizes] = key("Fractions, by scan or channel and quantity.", {})
    absolute: dict[str, Sizes] = key("In each quantity's own unit, by scan or channel and quantity.", {})
    kind: Kind = key("Where it counts in the totals.", "systematic")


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


ParameterField = Annotated[
    ParameterSection,
    BeforeValidator(
        lambda given: given if isinstance(given, Mapping) else {"value": number(given)},
        json_schema_input_type=ParameterSection | float,
    ),
]
DerivedField = Annotated[
    DerivedSection,
    BeforeValidator(
        lambda given: given if isinstance(given, Mapping) else {"value": given},
        json_schema_input_type=DerivedSection | Formula,
    ),
]


class FitSection(Section):
    method: Literal["chi2", "chi2-predicted", "likelihood"] = "chi2"


class AnalysisFile(Section):
    """An analysis for scanfit."""

    title: str = ""
    units: UnitsSection = key("Of parameters, models, results and every input without its own unit.", ...)
    scans: dict[str, ScanSection] = Field(min_length=1)
    channels: dict[str, ChannelSection] = Field(min_length=1)
    systematics: dict[str, SystematicSection] = {}
    parameters: dict[str, ParameterField] = {}
    derived: dict[str, DerivedField] = {}
    fit: FitSection = FitSection()
