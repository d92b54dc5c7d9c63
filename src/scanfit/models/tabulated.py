"""A function of the energy that is given as a table."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Array
from scanfit.expressions.nodes import Supplied

# A point may lie exactly on a table's end, and its slope is a difference between energies just beside it.
# So the end piece holds for this share of the energy beyond it, but at most for a small part of its length.
_MARGIN_OF_ENERGY, _MARGIN_OF_PIECE = 5e-6, 0.1


class Tabulated(Supplied):
    """Interpolates `values` (rows,) over the rising `positions` (rows,), which are W or, if `in_s`, W².

    Outside the table it is NaN, so that a formula can choose another expression there.
    """

    def __init__(self, name: str, positions: Array, values: NDArray[Any], *, in_s: bool, cubic: bool) -> None:
        self.name, self.positions, self.values, self.in_s, self.cubic = name, positions, values, in_s, cubic
        self.gives_complex = np.iscomplexobj(values)
        self._curve = _interpolant(positions, values, cubic)
        share = _MARGIN_OF_ENERGY * (2 if in_s else 1)
        margins = np.minimum(
            share * np.abs(positions[[0, -1]]), _MARGIN_OF_PIECE * np.diff(positions)[[0, -1]]
        )
        self._lowest, self._highest = positions[0] - margins[0], positions[-1] + margins[1]
        self._checksum = hashlib.sha256(positions.tobytes() + values.tobytes()).hexdigest()

    def __repr__(self) -> str:
        return repr((self.name, self._checksum, self.in_s, self.cubic))

    def __call__(self, *values: Any) -> Any:
        (energy,) = values
        position = energy * energy if self.in_s else energy
        inside = (position >= self._lowest) & (position <= self._highest)
        return np.where(inside, self._curve(position), np.nan)[()]

    @property
    def energies(self) -> Array:
        """The energy of each row. A row at negative s, which no energy reaches, has 0."""
        return np.sqrt(np.maximum(self.positions, 0)) if self.in_s else self.positions

    def knots(self, low: float, high: float, most: int) -> Array:
        """The energies of the rows between `low` and `high`: the `most` with the sharpest bends."""
        steps = np.diff(self.positions)
        # The area between the curve and the straight line that leaves a row out.
        bends = np.abs(np.diff(np.diff(self.values) / steps)) * steps[1:] * steps[:-1]
        bends = np.concatenate([[np.inf], bends, [np.inf]])
        rows = np.flatnonzero((self.energies > low) & (self.energies < high))
        return self.energies[np.sort(rows[np.argsort(-bends[rows], kind="stable")[:most]])]


def _interpolant(positions: Array, values: NDArray[Any], cubic: bool) -> Any:
    """A piecewise polynomial. The cubic is monotone between rows, so it never overshoots a step or a peak."""
    from scipy.interpolate import PchipInterpolator, PPoly

    if not cubic:
        return PPoly(np.array([np.diff(values) / np.diff(positions), values[:-1]]), positions)
    coefficients = PchipInterpolator(positions, values.real).c
    if np.iscomplexobj(values):
        coefficients = coefficients + 1j * PchipInterpolator(positions, values.imag).c
    return PPoly(coefficients, positions)
