"""The formulas of one request: its cut, its weight, and the variable of its histogram."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from scanfit.expressions import Expression

Part = Literal["cut", "weight", "variable"]


@dataclass(frozen=True)
class Formulas:
    """Each may be absent. Two sets of formulas are equal if they compute the same."""

    cut: Expression | None = None
    weight: Expression | None = None
    variable: Expression | None = None

    def __iter__(self) -> Iterator[tuple[Part, Expression]]:
        """The formulas that are present, each with the name of its part."""
        parts: dict[Part, Expression | None] = {
            "cut": self.cut,
            "weight": self.weight,
            "variable": self.variable,
        }
        return ((part, formula) for part, formula in parts.items() if formula is not None)


@dataclass(frozen=True)
class Keys:
    """The keys of the analysis file that messages name."""

    request: str
    variable: str = ""

    def of(self, part: Part | Literal["ntuple"]) -> str:
        """The key of one part of the request."""
        return self.variable if part == "variable" else f"{self.request}.{part}"
