"""The course of a fit: which bins are used, which parameters are set free, and in what order."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtr

from scanfit.arrays import Array, Mask
from scanfit.spectra.binned import Binned
from scanfit.spectra.descent import descend, migrad
from scanfit.spectra.likelihood import Likelihood, Trial
from scanfit.spectra.model import SpectrumModel
from scanfit.spectra.traps import out_of_traps

# Spectra with more bins than this have them merged where no shape changes.
_MOST_PLAIN_BINS = 500
# A merged bin spans at most this share of the range, and this change in the root of a shape over its
# maximum. Yields then lie within about 0.01 of an error of those of an unbinned fit.
_WIDEST_BIN, _LARGEST_CHANGE = 1 / 128, 1 / 160
# At its top a peak is flat, but still tells where it is. So a bin also holds at most this share of it.
_LARGEST_SIGNAL_SHARE = 1 / 50
# Below this share of its maximum, a shape asks for no bins; rounding errors then choose none.
_NEGLIGIBLE_HEIGHT = 1e-6
# The first, rough fit has bins that are this many times wider.
_ROUGH_BINS = 4
# A shape has nothing to fit with less information than that of about three events.
_LEAST_EVENTS = 2.5
# The significance that all points together need for the signal's shape to be fitted. It allows for
# the freedom of a peak to look for a fluctuation.
_LEAST_SIGNIFICANCE = 3.5
# More is asked of a peak that ends over this many scales from its start: it has looked in more places.
_NEAR_THE_START, _LEAST_SIGNIFICANCE_ELSEWHERE = 1.0, 4.5
# A start is sought this many scales to either side, if the given one leads to no peak.
_SEARCHED_SCALES = 12
_MOST_RELEASES = _MOST_MIGRADS = 3
# The first descent only has to come near enough for the bins and the scales to be chosen.
_ROUGH_TOLERANCE = 0.01
# A fall in −ln L that is still predicted, and is accepted if no step achieves it. Walls and the steps
# of a template put small kinks into the likelihood.
_ACCEPTED_REMAINDER = 0.05


@dataclass(frozen=True, eq=False)
class Minimum:
    """The end of the one fit of all points."""

    likelihood: Likelihood
    best: Trial
    converged: bool
    saw_signal: bool


def find_minimum(model: SpectrumModel, fine: Binned) -> Minimum:
    """Fit from the parameters' starting values."""
    starts = model.starts(fine.points)
    bins = _merged(model, fine, starts, _ROUGH_BINS)
    likelihood = Likelihood.of_all_points(model, bins, starts, model.scales(starts, bins), starts)
    rough = _fit_in_common(likelihood, starts, search=True)
    values = rough.best.values[0]
    bins = _merged(model, fine, values)
    scales = model.scales(values, bins, likelihood.scales)
    final = Likelihood.of_all_points(model, bins, values, scales, starts)
    minimum = _release_points(replace(final, free=rough.likelihood.free), rough.best, rough.saw_signal)
    moved = minimum.best.values[0]
    if (np.abs(moved - values) > scales).any():
        # Peaks of single points have left the fine bins, or the rough fit had not come near.
        bins = _merged(model, fine, moved)
        final = Likelihood.of_all_points(model, bins, moved, model.scales(moved, bins, scales), starts)
        final = replace(final, free=minimum.likelihood.free)
        minimum = _descended(final, final.trial(minimum.best.values, minimum.best.yields), rough.saw_signal)
    return _confirmed(minimum)


def find_minimum_again(earlier: Minimum, bins: Binned, measured: Array) -> Minimum:
    """Fit other counts in the same bins, from an earlier minimum. Constraints are centred at `measured`."""
    model, values = earlier.likelihood.model, earlier.best.values[0]
    starts = np.where(_tied(model), np.median(values, axis=0), values)
    likelihood = Likelihood.of_all_points(model, bins, starts, earlier.likelihood.scales, measured)
    rough = _fit_in_common(likelihood, starts, search=False)
    minimum = _release_points(replace(likelihood, free=rough.likelihood.free), rough.best, rough.saw_signal)
    return minimum if minimum.converged else _confirmed(minimum)


def _merged(model: SpectrumModel, fine: Binned, values: Array, coarseness: float = 1) -> Binned:
    if len(fine.edges) > 1 or fine.used.shape[1] <= _MOST_PLAIN_BINS:
        return fine
    changes = np.zeros(fine.used.shape[1])
    for number in range(len(model.components)):
        shares = model.share(number, values[None], np.arange(fine.points)[None], fine)[0]
        if number == 0:
            signal = np.nan_to_num(shares).max(axis=0)
        density = shares / fine.widths
        roots = np.sqrt(density / np.maximum(density.max(axis=1, keepdims=True), 1e-300) + _NEGLIGIBLE_HEIGHT)
        changes[1:] = np.fmax(changes[1:], np.abs(np.diff(roots)).max(axis=0))
    needed = np.minimum(changes / _LARGEST_CHANGE + signal / _LARGEST_SIGNAL_SHARE, coarseness)
    needed *= min(1, _MOST_PLAIN_BINS / max(needed.sum(), 1))
    # The third keeps even bins off whole numbers, where rounding would decide.
    labels = np.floor(np.cumsum(needed + fine.widths[0] / _WIDEST_BIN) / coarseness + 1 / 3)
    return fine.merged(np.flatnonzero(np.diff(labels)) + 1)


def _tied(model: SpectrumModel) -> Mask:
    """The per-point parameters that begin with one value for all points."""
    return model.per_point & np.isinf(model.constraints)


def _descended(likelihood: Likelihood, start: Trial, saw_signal: bool) -> Minimum:
    best, remaining = descend(likelihood, start)
    return Minimum(likelihood, best, bool(remaining[0] < _ACCEPTED_REMAINDER), saw_signal)


def _fit_in_common(likelihood: Likelihood, starts: Array, search: bool) -> Minimum:
    """A rough fit with one value of each parameter. A shape with no events behind it keeps its start."""
    model = likelihood.model
    likelihood = replace(likelihood, shared=likelihood.shared | _tied(model))
    start = likelihood.trial(starts[None])
    best, _ = descend(likelihood, start, _ROUGH_TOLERANCE)
    unconstrained = model.floating & np.isinf(model.constraints)
    of_signal = unconstrained & model.uses[0]
    saw_signal = not of_signal.any() or _sees_signal(likelihood, start, best)
    if search and not saw_signal:
        best, _ = descend(likelihood, _best_start(likelihood, start, of_signal), _ROUGH_TOLERANCE)
        saw_signal = _sees_signal(likelihood, start, best)
    present = np.abs(best.yields[0]).sum(axis=0) >= _LEAST_EVENTS
    present[0] = saw_signal
    idle = unconstrained & ~model.uses[present].any(axis=0)
    if idle.any():
        likelihood = replace(likelihood, free=likelihood.free & ~idle)
        best, _ = descend(likelihood, start, _ROUGH_TOLERANCE)
    return Minimum(likelihood, out_of_traps(likelihood, best, _ROUGH_TOLERANCE), False, saw_signal)


def _sees_signal(likelihood: Likelihood, start: Trial, best: Trial) -> bool:
    """Whether there is a peak: a small one at many points, or a clear one at a few."""
    without = replace(likelihood, signals=np.zeros(likelihood.signals.shape)).trial(best.values)
    rises = np.clip(2 * (without.costs - best.costs)[0], 0, 1e30)
    significances = np.sign(best.yields[0, :, 0]) * np.sqrt(rises)
    count = len(significances)
    moved = np.abs(best.values - start.values) / likelihood.scales * likelihood.model.uses[0]
    least = _LEAST_SIGNIFICANCE if moved.max() < _NEAR_THE_START else _LEAST_SIGNIFICANCE_ELSEWHERE
    if significances.sum() > least * np.sqrt(count):
        return True
    # With no signal, about half of the points fluctuate upwards, and each adds a χ² of one degree.
    excess = rises[significances > 0].sum()
    return bool(excess > chdtri((count + 1) / 2, ndtr(-least)) and excess > rises.sum() / 2)


def _best_start(likelihood: Likelihood, start: Trial, searched: Mask) -> Trial:
    """The best start with a positive signal, among those that differ in one of the `searched` parameters."""
    model, best, lowest = likelihood.model, start, np.inf
    distances = np.arange(-_SEARCHED_SCALES, _SEARCHED_SCALES + 1)
    copies = likelihood.take(np.zeros(len(distances), dtype=np.intp))
    for direction in np.diag(likelihood.scales)[searched]:
        values = start.values + distances[:, None, None] * direction
        trials = copies.trial(np.clip(values, model.lower, model.upper))
        costs = np.where(trials.yields[..., 0].sum(axis=1) > 0, trials.cost, np.inf)
        if costs.min() < lowest:
            best, lowest = trials.take(np.argmin(costs, keepdims=True)), costs.min()
    return best


def _release_points(likelihood: Likelihood, rough: Trial, saw_signal: bool) -> Minimum:
    """Give a per-point parameter its own value at the points that have the events for it."""
    tied, allowed = _tied(likelihood.model), likelihood.free
    start = likelihood.trial(rough.values, rough.yields)
    if not (allowed & tied).any():
        return _descended(likelihood, start, saw_signal)
    minimum = Minimum(likelihood, start, False, saw_signal)
    free = allowed & ~tied
    for attempt in range(_MOST_RELEASES):
        wider = free | (allowed & (_events_behind(likelihood, minimum.best) >= _LEAST_EVENTS))
        if attempt and (wider == free).all():
            break
        free = wider
        minimum = _descended(replace(likelihood, free=free), minimum.best, saw_signal)
    # A peak that has moved off to a dip, or has dissolved in the background, goes back.
    lost = free & tied & (_events_behind(likelihood, minimum.best) < _LEAST_EVENTS / 5)
    if lost.any():
        likelihood = replace(likelihood, free=free & ~lost)
        values = np.where(lost, start.values, minimum.best.values)
        minimum = _descended(likelihood, likelihood.trial(values), saw_signal)
    return minimum


def _events_behind(likelihood: Likelihood, trial: Trial) -> Array:
    """What each point alone knows of each parameter, as a number of events with no background."""
    hessian = likelihood.without_yields(likelihood.expansion(trial).information(trial.yields))
    return np.diagonal(hessian, axis1=-2, axis2=-1)


def _confirmed(minimum: Minimum) -> Minimum:
    """Let Minuit try to do better."""
    if not np.isfinite(minimum.best.cost[0]):
        return minimum
    likelihood = minimum.likelihood
    for _ in range(_MOST_MIGRADS):
        found = migrad(likelihood, minimum.best)
        if minimum.best.cost[0] - found.cost[0] < _ROUGH_TOLERANCE:
            return replace(minimum, converged=minimum.converged or _has_kinks(likelihood, minimum.best))
        minimum = _descended(likelihood, found, minimum.saw_signal)
    return minimum


def _has_kinks(likelihood: Likelihood, best: Trial) -> bool:
    """Whether a minimum can have a slope: at a template's steps, at a wall, or where a background ends."""
    if any(it.has_steps for it in likelihood.model.components) or likelihood.expansion(best).at_wall.any():
        return True
    backgrounds = likelihood.model.shares(best.values, likelihood.points, likelihood.bins)[0, :, 1:]
    return bool(((backgrounds == 0) & likelihood.bins.used[:, None]).any())
