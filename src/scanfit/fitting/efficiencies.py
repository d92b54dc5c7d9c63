"""Efficiency curves averaged over the line shape at one θ, with the statistical errors of their samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.cost.efficiency_curves import origin_of
from scanfit.fitting.problem import Problem
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.renewal import Fraction, with_fractions
from scanfit.models import Evaluator
from scanfit.models.efficiency.curves import Flat
from scanfit.models.efficiency.estimates import MeasuredCurves
from scanfit.uncertainty import Uncertainty

# An efficiency below this gives no cross section that could be computed with.
_LEAST_EFFICIENCY = 1e-12
# Where a point's line shape gives no mean efficiency, that of these x is taken. The χ² does not depend on it.
_PLAIN_X = np.linspace(0, 1, 101)[:-1] ** 8


class Produced:
    """The events that one input selects from, at one θ. Each array has an entry for each cell."""

    def __init__(self, problem: Problem, evaluator: Evaluator, theta: Array, target: tuple[str, str]) -> None:
        origin, layout = origin_of(*target), problem.measurement.layout
        self.measured, self._evaluator = problem.efficiencies[target], evaluator
        self.energy, entry = layout.inputs["energy"][layout.cells[origin]], problem.models[origin]
        self._model, self._at = entry.model, (self.energy, problem.parameters.values(theta), entry.columns)

    def total(self) -> Array:
        """The cross section after radiation and spread."""
        return self._evaluator.evaluate(self._model, *self._at)[0]

    def selected(self) -> Array:
        """The part of `total` that is selected."""
        return self._evaluator.evaluate(self._model, *self._at, self.measured.curves.of_all_points())[0]

    def by_x(self, edges: Sequence[Array]) -> list[tuple[Array, Array]]:
        """For each cell, values of x and their parts of `total`. No part reaches across its `edges`."""
        return self._evaluator.radiated(self._model, *self._at, Flat(edges).of_all_points())

    def reach(self) -> tuple[Array, Array]:
        """The largest x, and the largest spread."""
        return self._model.reach(*self._at)


def quoted_at(problem: Problem, evaluator: Evaluator, theta: Array) -> Problem:
    """The problem with each efficiency curve's mean, and that mean's error, taken at `theta`."""
    fractions = {}
    for (channel, name), measured in problem.efficiencies.items():
        produced = Produced(problem, evaluator, theta, (channel, name))
        total = produced.total()
        with np.errstate(all="ignore"):
            mean = produced.selected() / total
        # A model can be zero at a point, as below a threshold, or negative on the way to the minimum.
        has_mean = np.isfinite(mean) & (mean >= (_LEAST_EFFICIENCY if name == "efficiency" else 0))
        uncertainty = _sample_error(produced, total, has_mean) if measured.has_error else None
        fractions[channel, name] = Fraction(np.where(has_mean, mean, plain_mean(measured)), uncertainty)
    return replace(problem, measurement=with_fractions(problem.measurement, fractions))


def plain_mean(measured: MeasuredCurves) -> Array:
    """A mean of each curve that needs no line shape. As with any line shape, most of it is at small x."""
    cells = np.arange(len(measured.curves.edges))
    mean: Array = measured.curves.at(np.tile(_PLAIN_X[:, None], len(cells)), cells).mean(axis=0)
    return mean


def _sample_error(produced: Produced, total: Array, has_mean: Mask) -> Uncertainty:
    measured = produced.measured
    by_x = produced.by_x(list(measured.curves.edges))
    shifts = []
    for cell, (estimate, (x, parts)) in enumerate(zip(measured.estimates, by_x, strict=True)):
        if has_mean[cell]:
            shifts.append(estimate.shifts(x, parts / total[cell]))
        else:
            shifts.append(estimate.shifts(_PLAIN_X, np.full(len(_PLAIN_X), 1 / len(_PLAIN_X))))
    return _joined(shifts, np.array(measured.samples))


def _joined(shifts: Sequence[Array], samples: Array) -> Uncertainty:
    """From the shifts of each cell. Cells that share a sample are moved by the same fluctuations."""
    local, common = np.zeros(len(shifts)), [np.zeros((len(shifts), 0))]
    for sample in np.unique(samples):
        cells = np.flatnonzero(samples == sample).tolist()
        if len(cells) == 1:
            local[cells] = np.linalg.norm(shifts[cells[0]])
            continue
        # The same covariance, with no more shifts than there are cells.
        fewer = np.linalg.qr(np.column_stack([shifts[cell] for cell in cells])).R.T
        common.append(np.zeros((len(shifts), fewer.shape[1])))
        common[-1][cells] = fewer
    return Uncertainty(local, np.hstack(common))


def largest_change(before: Measurement, after: Measurement) -> float:
    """How far the error of any point's efficiency × cross section has changed, as a share of itself."""
    old, new = (
        np.linalg.norm(it.shifts, axis=1) * it.layout.inputs["efficiency"][it.layout.used]
        for it in (before, after)
    )
    return float(np.max(np.abs(new - old) / np.where(old > 0, old, np.inf)))
