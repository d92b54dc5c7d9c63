"""The tables and keys of an analysis file."""

from typing import Literal

from pydantic import Field

from scanfit.config.channels import ChannelSection
from scanfit.config.definitions import DefinitionField
from scanfit.config.fields import (
    Correlation,
    TableField,
    ValueField,
)
from scanfit.config.models import Models
from scanfit.config.parameters import DerivedField, ParameterField
from scanfit.config.quantities import QuantityField
from scanfit.config.section import Kind, Section, key
from scanfit.config.variations import VariationSection


class UnitsSection(Section):
    energy: Literal["eV", "keV", "MeV", "GeV"]
    cross_section: Literal["fb", "pb", "nb", "ub", "mb"]


class ScanSection(Section):
    energy: QuantityField = key("The centre-of-mass energy; its error is that of the mean.", ...)
    luminosity: QuantityField | None = key("Needed where a channel has events.")
    table: TableField | None = key("A text file or 'file.root:object', with a row for each point.")
    select: str | None = key("An expression of columns: the rows to keep.")


class Sizes(Section):
    energy: ValueField | None = None
    luminosity: ValueField | None = None
    events: ValueField | None = None
    background: ValueField | None = None
    efficiency: ValueField | None = None
    factor: ValueField | None = None
    cross_section: ValueField | None = None
    crossfeed: dict[str, ValueField] = key("By the channel that feeds in.", {})


class SystematicSection(Section):
    correlation: Correlation = key("'full', 'none', a coefficient or { by = 'column' }.", ...)
    relative: dict[str, Sizes] = key("Fractions, by scan or channel and quantity.", {})
    absolute: dict[str, Sizes] = key("In each quantity's own unit, by scan or channel and quantity.", {})
    kind: Kind = key("Where it counts in the totals.", "systematic")


class FitSection(Section):
    method: Literal["chi2", "chi2-predicted", "likelihood"] = "chi2"


class AnalysisFile(Section):
    """An analysis for scanfit."""

    title: str = ""
    units: UnitsSection = key("Of parameters, models, results and every input without its own unit.", ...)
    scans: dict[str, ScanSection] = Field(min_length=1)
    channels: dict[str, ChannelSection] = Field(min_length=1)
    definitions: dict[str, DefinitionField] = key("Named expressions and tables for the models.", {})
    models: dict[str, Models] = key("Named models, for channels to use.", {})
    systematics: dict[str, SystematicSection] = {}
    parameters: dict[str, ParameterField] = {}
    derived: dict[str, DerivedField] = {}
    fit: FitSection = FitSection()
    variations: dict[str, VariationSection] = key("Changed analyses, for the command vary.", {})
