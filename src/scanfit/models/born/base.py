"""What every Born term offers, and the checks that they share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.expressions import Expression
from scanfit.models.spec import Peak

# A number, or an array aligned with the energies.
Value = Any
# Parameters, derived names, columns, the energies as "W", and the memory of shared terms.
Scope = dict[str, Value]

ENERGY = "W"
# The step of a numerical slope, as a share of the energy: a fiftieth of the Υ(1S)'s half-width.
SLOPE_STEP = 2.0**-24
_STENCIL = np.array([0.0, -1.0, 1.0, -2.0, 2.0])[:, None]
_STENCIL_SLOPE = np.array([-8.0, 8.0, 1.0, -1.0]) / 12


def require(holds: Value, key: str, value: Value, demand: str, scope: Scope | None = None) -> None:
    """Raise unless `holds` everywhere. With a `scope`, the message gives the energy of an array's entry."""
    if holds is np.True_ or np.asarray(holds).all():
        return
    has_place = scope is not None and np.ndim(value) > 0
    holds, value, energy = np.broadcast_arrays(holds, value, scope[ENERGY] if scope and has_place else 0.0)
    first = np.argmin(holds)
    shown, place = value.flat[first], f" at W = {energy.flat[first]:.9g}" if has_place else ""
    raise ModelError(f"{key}: must be {demand}, but is {shown:.9g}{place}")


def require_positive(key: str, value: Value, scope: Scope, *, or_zero: bool = False) -> None:
    if isinstance(value, float) and 0 < value < np.inf:
        return
    holds = (value >= 0 if or_zero else value > 0) & (value < np.inf)
    require(holds, key, value, "zero or positive" if or_zero else "positive", scope)


class Born(ABC):
    """A cross section before radiation and spread.

    `peaks` maps the key of each known peak to it. `clipped` are the expressions that count as zero
    where they are negative.
    """

    def __init__(self, key: str, peaks: dict[str, Peak], clipped: Sequence[Expression] = ()) -> None:
        self.key, self.peaks, self.clipped = key, peaks, tuple(clipped)

    @abstractmethod
    def value(self, scope: Scope) -> Array:
        """The cross section, in the shape of the scope's energies. Columns broadcast against those."""

    def values_together(self, scope: Scope) -> Array | None:
        """The cross section for parameters that have a leading axis of their own. None if it cannot be had.

        The result need only broadcast to that axis and the energies.
        """
        return None

    @property
    def exact_slope(self) -> bool:
        return False

    def with_slope(self, scope: Scope, step: float = SLOPE_STEP) -> tuple[Array, Array]:
        """The value and its slope at a row of energies, here from a five-point difference."""
        energy = scope[ENERGY]
        values = self.value({**scope, ENERGY: energy + _STENCIL * (step * energy)})
        return values[0], _STENCIL_SLOPE @ (values[1:] - values[0]) / (step * energy)
