"""A model as the user wrote it. `Model.specs` has the same with every definition written out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from scanfit.expressions import Expression


@dataclass(frozen=True)
class State:
    mass: Expression
    width: Expression
    strength: Expression
    phase: Expression
    name: str | None = None
    running_width: Expression | None = None
    phase_space: Expression | None = None
    reference_energy: Expression | None = None


@dataclass(frozen=True)
class Peak:
    mass: Expression
    width: Expression


@dataclass(frozen=True)
class ComponentSpec:
    """One term of a model. `key` says where the user wrote it, and starts every message about it."""

    key: str
    name: str | None = None
    formula: Expression | None = None
    builtin: str | None = None
    function: Callable[..., Any] | None = None
    arguments: Mapping[str, Expression] = field(default_factory=dict)
    states: tuple[State, ...] | None = None
    isr: str | None = None
    x_max: Expression | None = None
    w_min: Expression | None = None
    spread: Expression | None = None
    scale: Expression | None = None
    peaks: tuple[Peak, ...] | None = None
    thresholds: tuple[Expression, ...] | None = None
    parts: Mapping[str, Expression] = field(default_factory=dict)
