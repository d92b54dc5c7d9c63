"""Upper limits from a point's likelihood, smeared with the Gaussian errors of all its other inputs."""

import numpy as np

from scanfit.arrays import Array
from scanfit.spectra import Intervals
from scanfit.spectra.intervals import CREDIBILITY

# With a larger relative error, a normalisation of 0 is so likely that a flat prior gives no limit.
LARGEST_RELATIVE_ERROR = 0.35
# The smearing is followed for this many standard deviations, but no further than to this share of the scale.
REACH, SMALLEST_SCALE = 5.0, 0.2
NEGLIGIBLE_RISE, HALVINGS = 60.0, 10
YIELD_NODES, SIGNAL_NODES = 201, 301
# Denser at the low end, since the range is drawn out by a long tail.
_SIGNAL_GRID = np.linspace(0, 1, SIGNAL_NODES) ** 2
# exp(−40) adds nothing to a sum. Far smaller numbers underflow in single precision, which is slow.
_NEGLIGIBLE_EXPONENT = 40.0
# For a smearing that is finer than the yields' grid, on which the likelihood is then smooth.
_PULLS, _PULL_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def folded_limit(intervals: Intervals, constant: Array, per_event: Array) -> Array:
    """The limit (points,) on the signal s that the quoted inputs would give; NaN where there is none.

    The true signal is s + Σ ν (constant + per_event · s), for unit Gaussians ν. Both arrays have the shape
    (points, shifts).
    """
    limits = intervals.events_limit.copy()
    variances = np.array(
        [
            np.sum(a * b, axis=1)
            for a, b in [(constant, constant), (2 * constant, per_event), (per_event, per_event)]
        ]
    )
    if not variances.any():
        return limits
    low, high = intervals.curve[0][:, [0, -1]].T
    yields = np.linspace(low - REACH * np.sqrt(variances[0]) * (low == 0), high, YIELD_NODES)
    yields = np.linspace(_lowest_possible(intervals, yields), high, YIELD_NODES)
    rises = intervals.rise(yields)
    heights = np.exp((rises.min(axis=0) - rises) / 2)
    for point in np.flatnonzero(variances.any(axis=0) & np.isfinite(limits)):
        limits[point] = _limit(yields[:, point], heights[:, point], variances[:, point])
    return limits


def _lowest_possible(intervals: Intervals, yields: Array) -> Array:
    """Where, among each point's `yields` (nodes, points), the likelihood begins not to be negligible."""
    rises = np.nan_to_num(intervals.rise(yields), nan=np.inf)
    level, points = rises.min(axis=0) + NEGLIGIBLE_RISE, np.arange(yields.shape[1])
    first = np.argmax(rises < level, axis=0)
    outside, inside = yields[np.maximum(first - 1, 0), points], yields[first, points]
    # For a count of 0 the likelihood is highest right at its wall, so the wall has to be found closely.
    for _ in range(HALVINGS):
        middle = (outside + inside) / 2
        matters = intervals.rise(middle) < level
        outside, inside = np.where(matters, outside, middle), np.where(matters, middle, inside)
    lowest: Array = inside
    return lowest


def _limit(yields: Array, heights: Array, variance: Array) -> float:
    """`variance` has the coefficients of 1, s and s² in the variance of the smearing."""
    absolute, relative = np.sqrt(variance[[0, 2]])
    if relative > LARGEST_RELATIVE_ERROR:
        return np.nan
    low = max(yields[0] - REACH * absolute, 0) / (1 + REACH * relative)
    high = (yields[-1] + REACH * absolute) / max(1 - REACH * relative, SMALLEST_SCALE)
    signals = low + (high - low) * _SIGNAL_GRID
    widths = np.sqrt(np.maximum(variance[0] + signals * (variance[1] + signals * variance[2]), 0))
    wide = widths > yields[1] - yields[0]
    smeared = np.empty(SIGNAL_NODES)
    if wide.any():
        smeared[wide] = _widely_smeared(yields, heights, signals[wide], widths[wide])
    if not wide.all():
        nodes = signals[~wide, None] + widths[~wide, None] * _PULLS
        smeared[~wide] = np.interp(nodes, yields, heights, 0, 0) @ _PULL_WEIGHTS
    area = np.concatenate([[0], np.cumsum((smeared[1:] + smeared[:-1]) * np.diff(signals))])
    return float(np.interp(CREDIBILITY * area[-1], area, signals))


def _widely_smeared(yields: Array, heights: Array, signals: Array, widths: Array) -> Array:
    """∫ height · exp(−pull²/2) / width over the yields, for each of the signals, by the trapezoid rule.

    The kernel (signals, yields) is nearly all the work of a limit. Single precision is ample for it, and
    several times faster.
    """
    step = yields[1] - yields[0]
    # Both count in steps of the yields' grid.
    centres, spreads = ((signals - yields[0]) / step).astype(np.float32), (widths / step).astype(np.float32)
    kernel = np.arange(len(yields), dtype=np.float32) - centres[:, None]
    kernel *= kernel
    kernel *= -0.5 / spreads[:, None] ** 2
    np.exp(np.maximum(kernel, -_NEGLIGIBLE_EXPONENT, out=kernel), out=kernel)
    weights = np.where(heights < np.exp(-_NEGLIGIBLE_EXPONENT), 0, heights).astype(np.float32)
    weights[[0, -1]] /= 2
    smeared: Array = kernel @ weights * step / widths
    return smeared
