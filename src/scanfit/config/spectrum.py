"""The keys of a spectrum, whose fit gives the yields of a channel."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from scanfit.config.fields import Files, Flag, Formula, is_number, number
from scanfit.config.parameters import ParameterSection, as_parameter_table
from scanfit.config.section import Section, key

ShapeName = Literal[
    "gaussian", "crystal-ball", "voigtian", "template", "chebyshev", "exponential", "argus", "formula"
]


def _range(given: Any) -> tuple[float, float]:
    if not isinstance(given, list | tuple) or len(given) != 2 or not all(map(is_number, given)):
        raise ValueError("must be two numbers, [low, high]")
    low, high = map(number, given)
    if low >= high:
        raise ValueError(f"its low end ({low:g}) must be below its high end ({high:g})")
    return low, high


Range = Annotated[
    tuple[float, float],
    PlainValidator(_range),
    WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}),
]


class ShapeSection(Section):
    shape: ShapeName = key("Its arguments are expressions of the spectrum's parameters, W and columns.", ...)
    mean: Formula | None = key("Of a gaussian, crystal-ball or voigtian.")
    sigma: Formula | None = key("The Gaussian width of a gaussian, crystal-ball or voigtian.")
    alpha: Formula | None = key("How many sigma below the mean the tail of a crystal-ball begins.")
    n: Formula | None = key("The power of that tail.")
    alpha_high: Formula | None = key("How many sigma above the mean a second tail begins.")
    n_high: Formula | None = key("The power of the second tail.")
    width: Formula | None = key("The full width of a voigtian's Breit-Wigner.")
    ntuple: Files | None = key("'glob.root:tree', or a list of such, that fills a template.")
    cut: str | None = key("Which entries fill the template.")
    weight: Formula | None = key("The weight of an entry of the template.")
    variable: str | None = key("What the template is filled with; by default the spectrum's variable.")
    histogram: str | None = key("'file.root:name', a TH1 that is the template.")
    shift: Formula | None = key("Moves the template to higher values.")
    smear: Formula | None = key("The width of a Gaussian that smears the template.")
    coefficients: list[Formula] | None = key("c_1, c_2, ... of a chebyshev, 1 + sum of c_k T_k.")
    slope: Formula | None = key("Of an exponential or an argus.")
    end: Formula | None = key("The end point of an argus.")
    power: Formula | None = key("Of an argus; 0.5 by default.")
    formula: Formula | None = key("A density in x, in any normalisation.")


class ShapeParameterSection(ParameterSection):
    per_point: Flag = key("Whether each point has its own value.", False)


ShapeParameterField = Annotated[
    ShapeParameterSection,
    BeforeValidator(as_parameter_table, json_schema_input_type=ShapeParameterSection | float),
]
Backgrounds = Annotated[
    list[ShapeSection],
    Field(min_length=1),
    BeforeValidator(
        lambda given: given if isinstance(given, list | tuple) else [given],
        json_schema_input_type=ShapeSection | list[ShapeSection],
    ),
]


class SpectrumSection(Section):
    variable: str | None = key("An expression of branches, for the entries of ntuple that pass cut.")
    histogram: str | None = key("Instead of variable: a TH1 for each point, 'file.root:name_{W}'.")
    label: str | None = key("The title of the x axis in plots; LaTeX goes between $ signs.")
    range: Range = key("The fit's range; the yield is the signal inside it.", ...)
    signal: ShapeSection = key("The shape whose yield is measured.", ...)
    background: Backgrounds = key("A shape, or a list of shapes that each have their own yield.", ...)
    parameters: dict[str, ShapeParameterField] = key("Private to this spectrum.", {})
