"""Finds the phases among the parameters by trying shifts on the models, so a user's formula has them too."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.parameters import Parameters
from scanfit.errors import ModelError

PERIODS = (2 * np.pi, 360.0)  # in radians and in degrees
# Nobody starts a phase more than two turns from zero. This spares the test for most masses.
LARGEST_START = 720
# Two predictions that agree to this share are the same, allowing for the rounding of a shifted parameter.
SAME_PREDICTION = 1e-10
# The probe lies about this share of each starting value away from it, which is harmless even for a mass.
PROBE_SHIFT = 1e-5


class Periods:
    """Each parameter is tested when it is first asked for. `predict` gives the models' values at a θ.

    `update` may give them for less work, from the θ, the values at another θ, and the parameters that differ.
    """

    def __init__(
        self,
        parameters: Parameters,
        predict: Callable[[Array], Array],
        update: Callable[[Array, Array, Indices], Array] | None = None,
    ) -> None:
        self._parameters, self._predict, self._update = parameters, predict, update
        self._known: dict[int, float] = {}

    def of(self, index: int) -> float:
        """The period of θ[index]; 0 if it is no phase. A constraint takes the period away."""
        if index not in self._known:
            self._known[index] = self._find(index)
        return self._known[index]

    def _find(self, index: int) -> float:
        if self._parameters.weights[index] or abs(self._parameters.start[index]) > LARGEST_START:
            return 0.0
        unit = np.arange(len(self.probe)) == index
        for period in PERIODS:
            if self.unchanged(self.probe + period * unit):
                has_no_effect = self.unchanged(self.probe + unit)
                return 0.0 if has_no_effect else period
        return 0.0

    def unchanged(self, theta: Array) -> bool:
        """Whether the models are the same at θ as at the probe."""
        try:
            return bool(np.allclose(self._values(theta), self._at_probe, rtol=SAME_PREDICTION, atol=0))
        except ModelError:
            return False

    def _values(self, theta: Array) -> Array:
        if self._update is None:
            return self._predict(theta)
        return self._update(theta, self._at_probe, np.flatnonzero(theta != self.probe))

    @cached_property
    def probe(self) -> Array:
        """A θ near the start, but with no parameter at a value such as 0 that could fake a symmetry."""
        start = self._parameters.start
        sizes = np.where(start == 0, self._parameters.typical, PROBE_SHIFT * start)
        shifts = np.random.default_rng(0).uniform(0.3, 0.6, len(start)) * sizes
        if self._has_value(start + shifts):
            moved: Array = start + shifts
            return moved
        moved = start
        for shift in np.diag(shifts):
            if self._has_value(moved + shift):
                moved = moved + shift
        return moved

    @cached_property
    def _at_probe(self) -> Array:
        return self._predict(self.probe)

    def _has_value(self, theta: Array) -> bool:
        try:
            self._predict(theta)
        except ModelError:
            return False
        return True
