"""The keys of a definition."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator

from scanfit.config.fields import Formula, TableField, ValueField
from scanfit.config.section import Section, key


class DefinitionSection(Section):
    formula: Formula | None = key("The expression; it may also stand alone, without this table.")
    table: TableField | None = key("A text file or 'file.root:object' to interpolate in.")
    energy: ValueField | None = key("The W of each row, to interpolate in W.")
    s: ValueField | None = key("The W² of each row, to interpolate in s.")
    unit: Literal["eV", "keV", "MeV", "GeV"] | None = key("Of energy; s is in its square.")
    value: ValueField | None = key("The value at each row, or its real part.")
    imaginary: ValueField | None = key("The imaginary part at each row.")
    interpolation: Literal["cubic", "linear"] = key("The cubic never overshoots.", "cubic")


DefinitionField = Annotated[
    DefinitionSection,
    BeforeValidator(
        lambda given: given if isinstance(given, Mapping) else {"formula": given},
        json_schema_input_type=DefinitionSection | Formula,
    ),
]
