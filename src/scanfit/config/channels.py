"""The keys of a channel."""

from typing import Literal

from scanfit.config.fields import Flag, TableField, ValueField
from scanfit.config.models import Models
from scanfit.config.quantities import QuantityField
from scanfit.config.section import Section, key


class ObservableSection(Section):
    label: str = key("What the values are; LaTeX goes between $ signs.", ...)
    unit: str = key("Only a label: nothing is converted. Empty for a pure number.", "")


class Style(Section):
    color: str | None = key("A matplotlib colour.")
    marker: str | None = key("A matplotlib marker.")
    scale: Literal["linear", "log"] | None = key("Of the cross-section axis.")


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
    vacuum_factor: ValueField | None = key("1/|1 − Π|², by which a bare cross section is found.")
    includes_luminosity: Flag | None = key("Whether the cross section's error holds the luminosity's.")
    label: str | None = key("For plots and tables; LaTeX goes between $ signs.")
    observable: ObservableSection | None = key("If the values are not cross sections.")
    style: Style | None = None
