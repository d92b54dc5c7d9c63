"""A smooth efficiency curve from the selected and the generated events of a Monte Carlo sample.

ln(ε/(1 − ε)) is a cubic spline in x, fitted to fine bins by the binomial likelihood. So ε stays between 0
and 1, does not ring behind a sharp edge, and does not depend on how the events fill a wide bin.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.models.efficiency.curves import logistic, pieces_of
from scanfit.models.efficiency.estimates import Bins, Estimate, mean_x

_DEGREE = 3
# The first knots, as shares of the sample's range in √x. There is none close to 0, where it would only
# let the curve follow noise on the scale of the beam spread.
_FIRST_KNOTS = np.linspace(0.2, 1, 9)
# Knots are added where the curve misses a run of bins by more than this many standard deviations.
# Among the thousands of runs, chance alone often gives 3.5.
_LARGEST_MISS = 4.3
# None is added below this x, a photon of 2 MeV at 2 GeV, where no selection has an edge.
_LOWEST_FURTHER_KNOT = 2e-3
# Seven halvings take an interval down to one fine bin. The other rounds are for further edges.
_MOST_REFINEMENTS = 14
# Where there are no events to say otherwise, neighbouring coefficients differ by about this much. It is
# loose enough to cost a fraction of an event, and keeps the fit finite where nothing is selected.
_STEP_PRIOR = 4.0
# The same for the coefficients themselves, for a sample in which every event is selected, or none.
_SIZE_PRIOR = 100.0
_MOST_STEPS, _MOST_HALVINGS = 200, 30
# In units of the log-likelihood.
_CONVERGED = 1e-9
# The bins that are shown beside the curve.
_SHOWN_BINS = 25


@dataclass(frozen=True, eq=False)
class Sample:
    """Σw and Σw² in bins of x, which rise from `low` to `high`. Each array is (bins,)."""

    low: Array
    high: Array
    selected: Array
    selected_squared: Array
    generated: Array
    generated_squared: Array

    def merged(self, firsts: Indices) -> "Sample":
        """With wider bins, each of which starts at one of the bins `firsts`."""
        sums = (self.selected, self.selected_squared, self.generated, self.generated_squared)
        high = np.maximum.reduceat(self.high, firsts)
        return Sample(self.low[firsts], high, *(np.add.reduceat(it, firsts) for it in sums))

    def filled(self) -> "Sample":
        """Without the bins that hold no event."""
        kept = (self.generated_squared > 0) | (self.selected_squared > 0)
        return Sample(*(values[kept] for values in vars(self).values()))

    def coarse_firsts(self) -> Indices:
        """For `merged`: a few bins that are even in √x."""
        place = np.sqrt(mean_x(self.low, self.high) / self.high[-1])
        return np.unique((place * _SHOWN_BINS).astype(np.intp), return_index=True)[1]

    def variance(self, efficiency: Array) -> Array:
        """Of selected − efficiency × generated."""
        variance = (1 - 2 * efficiency) * self.selected_squared + efficiency**2 * self.generated_squared
        return np.maximum(variance, 0)


class Smoothed(Estimate):
    """The curve of a sample, whose generated weights must have a positive sum."""

    has_error = True

    def __init__(self, sample: Sample) -> None:
        self._sample = filled = sample.filled()
        self.covered = np.column_stack([filled.low, filled.high])[filled.generated_squared > 0]
        self.bins = _shown_bins(filled)
        self._fit = fit = _refined_fit(*_with_positive_bins(filled))
        self._fluctuations = fit.fluctuations()
        self.pieces = pieces_of(_spline(fit.knots, fit.coefficients), fit.knots[:-1])

    def shifts(self, x: Array, weight: Array) -> Array:
        basis = _basis(self._fit.knots, x)
        efficiency = logistic(basis @ self._fit.coefficients)
        shifts: Array = (weight * efficiency * (1 - efficiency)) @ basis @ self._fluctuations
        return shifts

    def shares_beyond(self, x: float) -> tuple[float, float]:
        """The shares of the generated and of the selected events that radiated more than `x`."""
        sample = self._sample
        generated, selected = (
            float(sums[sample.low >= x].sum() / (sums.sum() or 1.0))
            for sums in (sample.generated, sample.selected)
        )
        return generated, selected


class _SplineFit:
    """The best spline with these `knots`, from 0 to 1. `x` (bins,) is the place of each bin of `sample`."""

    def __init__(self, sample: Sample, x: Array, knots: Array) -> None:
        self.knots, self._sample, self._x = knots, sample, x
        self._basis = _basis(knots, x)  # (bins, coefficients)
        self._per_weight = _events_per_weight(sample)
        self._selected = self._per_weight * sample.selected
        self._generated = self._per_weight * sample.generated
        unit = np.eye(self._basis.shape[1])
        steps = np.diff(unit, axis=0)
        self._prior = steps.T @ steps / _STEP_PRIOR**2 + unit / _SIZE_PRIOR**2
        self.coefficients = self._minimise()
        self._efficiency = logistic(self._basis @ self.coefficients)

    def _cost(self, coefficients: Array) -> float:
        odds = self._basis @ coefficients
        of_events = self._generated @ np.logaddexp(0, odds) - self._selected @ odds
        return float(of_events + coefficients @ self._prior @ coefficients / 2)

    def _with_prior(self, by_bin: Array) -> Array:
        matrix: Array = (self._basis.T * by_bin) @ self._basis + self._prior
        return matrix

    def _curvature(self, efficiency: Array) -> Array:
        return self._with_prior(self._generated * efficiency * (1 - efficiency))

    def _minimise(self) -> Array:
        """Newton's method, with shorter steps where needed. The cost is convex."""
        coefficients = np.zeros(len(self._prior))
        cost = self._cost(coefficients)
        for _ in range(_MOST_STEPS):
            efficiency = logistic(self._basis @ coefficients)
            force = (self._selected - efficiency * self._generated) @ self._basis - self._prior @ coefficients
            step = np.linalg.solve(self._curvature(efficiency), force)
            if force @ step < _CONVERGED:
                return np.asarray(coefficients + step)
            for _ in range(_MOST_HALVINGS):
                if (lower := self._cost(coefficients + step)) <= cost:
                    break
                step /= 2
            coefficients, cost = coefficients + step, lower
        return coefficients

    def fluctuations(self) -> Array:
        """Independent moves of the coefficients by one standard deviation, as (coefficients, moves)."""
        of_force = self._with_prior(self._per_weight**2 * self._sample.variance(self._efficiency))
        moves: Array = np.linalg.solve(self._curvature(self._efficiency), np.linalg.cholesky(of_force))
        return moves

    def further_knots(self) -> Array:
        """The middle, in √x, of each interval in which the curve misses most. Empty if it fits."""
        first, last = self._worst_run()
        interval = self.knots.searchsorted(self._x, side="right") - 1
        missed = np.unique(interval[first:last])
        divisible = missed[np.bincount(interval)[missed] > 1]
        ends = np.sqrt(np.minimum(self.knots, self._sample.high[-1]))
        middles: Array = ((ends[divisible] + ends[divisible + 1]) / 2) ** 2
        return middles[middles > _LOWEST_FURTHER_KNOT]

    def _worst_run(self) -> tuple[int, int]:
        """Of all runs of 1, 2, 4, … bins, the one that is missed most. It is empty if none is missed."""
        efficiency, squares = self._efficiency, self._per_weight**2 * self._sample.generated_squared
        excess = np.append(0, np.cumsum(self._selected - efficiency * self._generated))
        variance = np.append(0, np.cumsum(efficiency * (1 - efficiency) * squares))
        worst, run = _LARGEST_MISS, (0, 0)
        for length in (2**power for power in range(len(efficiency).bit_length())):
            # One more event in the variance keeps a single stray event from counting as a miss.
            error = np.sqrt(variance[length:] - variance[:-length] + 1)
            misses = np.abs(excess[length:] - excess[:-length]) / error
            if misses.max() > worst:
                worst, run = misses.max(), (int(misses.argmax()), int(misses.argmax()) + length)
        return run


def _refined_fit(sample: Sample, x: Array) -> _SplineFit:
    fit = _SplineFit(sample, x, np.union1d([0.0, 1.0], sample.high[-1] * _FIRST_KNOTS**2))
    for _ in range(_MOST_REFINEMENTS):
        further = fit.further_knots()
        if not len(further):
            break
        fit = _SplineFit(sample, x, np.union1d(fit.knots, further))
    return fit


def _spline(knots: Array, coefficients: Array) -> Any:
    # Importing it takes longer than most fits do.
    from scipy.interpolate import BSpline

    return BSpline(np.pad(knots, _DEGREE, mode="edge"), coefficients, _DEGREE)


def _basis(knots: Array, x: Array) -> Array:
    """Each B-spline at `x`, as (len(x), coefficients)."""
    basis: Array = _spline(knots, np.eye(len(knots) + _DEGREE - 1))(x)
    return basis


def _with_positive_bins(sample: Sample) -> tuple[Sample, Array]:
    """Bins merged until negative weights leave each a positive sum, and the place of each in x."""
    firsts, first, total = [], 0, 0.0
    for number, generated in enumerate(sample.generated.tolist()):
        total += generated
        if total > 0:
            firsts.append(first)
            first, total = number + 1, 0.0
    # What is left at the end joins the bins before it.
    while len(firsts) > 1 and sample.generated[firsts[-1] :].sum() <= 0:
        firsts.pop()
    starts = np.array(firsts, dtype=np.intp)
    return sample.merged(starts), _places(sample, starts)


def _places(sample: Sample, firsts: Indices) -> Array:
    """The mean x of the events in each bin of `sample.merged(firsts)`."""
    sizes = np.abs(sample.generated) + np.finfo(float).tiny
    moments = np.add.reduceat(sizes * mean_x(sample.low, sample.high), firsts)
    places: Array = moments / np.add.reduceat(sizes, firsts)
    return places


def _events_per_weight(sample: Sample) -> Array:
    """What turns each bin's Σw into the number of unweighted events that it is worth, judged nearby."""
    firsts = sample.coarse_firsts()
    coarse = sample.merged(firsts)
    return np.repeat(coarse.generated / coarse.generated_squared, np.diff(firsts, append=len(sample.low)))


def _shown_bins(sample: Sample) -> Bins:
    firsts = sample.coarse_firsts()
    coarse = sample.merged(firsts)
    kept = coarse.generated > 0
    generated = np.where(kept, coarse.generated, 1.0)
    efficiency = coarse.selected / generated
    error = np.sqrt(coarse.variance(efficiency)) / generated
    return Bins(_places(sample, firsts)[kept], efficiency[kept], error[kept])
