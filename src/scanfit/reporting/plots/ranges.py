"""Choose scales and ranges so that a narrow, high peak and its surroundings are both legible."""

from collections.abc import Sequence

import numpy as np

from scanfit.arrays import Array
from scanfit.results.points import ChannelResult, Curve

Range = tuple[float, float]

LOG_FROM_RATIO = 25  # on a linear scale, the lowest points would then lie within a marker's size of zero
LEAST_CLEAR_SHARE = 0.75  # of the points must be clear of zero, or a log scale shows mostly error bars
WIDEST_ZOOM = 0.25  # of the scan; a wider peak is legible as it is
MOST_ZOOMS = 3  # more panels would not fit across a page
ENERGY_MARGIN = 0.02  # of the scan, so that no marker touches the frame
_POINTS_IN_A_ZOOM = 3  # fewer show no shape
_ROOM_FOR_POINTS = 1.15  # keeps the outermost of them clear of the frame
_WIDTHS_IN_A_ZOOM = 5  # a peak has fallen to a few percent by then
_SURROUNDINGS = 0.2  # of the scan: how far to each side a peak is compared with the curve
_LOWEST_PEAK = 0.05  # of the curve's whole range; a lower one is a ripple
_WEIGHT_OF_A_DIP = 0.01  # against a peak, or the gap between two peaks would hide them both
_NO_SPAN = 1e-10  # relative; values this close differ by rounding alone
_SPAN_OF_ONE_VALUE = 0.02  # relative; an axis needs some length


def suits_log_scale(channels: Sequence[ChannelResult]) -> bool:
    """Whether the measured values span decades, and few enough of them are compatible with zero.

    The model has no say: its tails may fall by decades where the data only scatter around zero.
    """
    if not mostly_above_zero(channels):
        return False
    values, errors = _values_and_errors(channels)
    clear_of_zero = values > errors
    highest, lowest = np.max((values - errors)[clear_of_zero]), np.min(values[clear_of_zero])
    return bool(highest > LOG_FROM_RATIO * lowest)


def mostly_above_zero(channels: Sequence[ChannelResult]) -> bool:
    """Whether enough error bars end above zero for a log scale."""
    values, errors = _values_and_errors(channels)
    return bool(np.mean(values > errors) >= LEAST_CLEAR_SHARE)


def _values_and_errors(channels: Sequence[ChannelResult]) -> tuple[Array, Array]:
    values = np.concatenate([channel.cross_section for channel in channels])
    return values, np.concatenate([channel.error for channel in channels])


def padded(values: Array, below: float, above: float) -> Range:
    """The range of the values, with margins that are fractions of it."""
    if not len(values):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    span = high - low
    if span <= _NO_SPAN * abs(high):
        span = _SPAN_OF_ONE_VALUE * abs(high) or 1.0
    return low - below * span, high + above * span


def energy_range(channels: Sequence[ChannelResult]) -> Range:
    """The energies of all points with their error bars, and a margin."""
    ends = [channel.energy + side * channel.energy_error for channel in channels for side in (-1, 1)]
    return padded(np.concatenate(ends), ENERGY_MARGIN, ENERGY_MARGIN)


def peak_ranges(channels: Sequence[ChannelResult], curves: Sequence[Curve]) -> list[Range]:
    """The surroundings of each peak or dip that is too narrow to see in the whole scan, and has points.

    Parameters
    ----------
    channels
        The points in a panel.
    curves
        The curves in that panel.

    Returns
    -------
    list of (low, high)
        Ranges of energy in rising order, which do not overlap.
    """
    energies = np.concatenate([channel.energy for channel in channels])
    if len(energies) <= _POINTS_IN_A_ZOOM:
        return []
    first, last = energy_range(channels)
    features = [feature for curve in curves for feature in _narrow_features(curve, first, last)]
    ranges: list[Range] = []
    for _, left, right in sorted(features, reverse=True):
        centre = (left + right) / 2
        outermost_point = np.sort(np.abs(energies - centre))[_POINTS_IN_A_ZOOM - 1]
        half = max(_WIDTHS_IN_A_ZOOM * (right - left) / 2, _ROOM_FOR_POINTS * outermost_point)
        low, high = max(centre - half, first), min(centre + half, last)
        is_narrow = 2 * half < WIDEST_ZOOM * (last - first)
        if is_narrow and all(high < start or low > end for start, end in ranges):
            ranges.append((low, high))
    return sorted(ranges[:MOST_ZOOMS])


def _narrow_features(curve: Curve, first: float, last: float) -> list[tuple[float, float, float]]:
    shown = np.isfinite(curve.value) & (curve.energy >= first) & (curve.energy <= last)
    energy, value = curve.energy[shown], curve.value[shown]
    reach = _SURROUNDINGS * (last - first)
    return [*_narrow_peaks(energy, value, reach), *_narrow_peaks(energy, -value, reach)]


def _narrow_peaks(energy: Array, value: Array, reach: float) -> list[tuple[float, float, float]]:
    """For each maximum that stands out within `reach`: its height there, and where it falls to half."""
    peaks = []
    for top in np.flatnonzero((value[1:-1] > value[:-2]) & (value[1:-1] >= value[2:])) + 1:
        start, end = np.searchsorted(energy, [energy[top] - reach, energy[top] + reach])
        before, after = value[start : top + 1], value[top:end]
        height = value[top] - max(before.min(), after.min())
        if height > _LOWEST_PEAK * np.ptp(value) and value[top] >= value[start:end].max():
            half = value[top] - height / 2
            left, right = top - np.argmax(before[::-1] < half), top + np.argmax(after < half)
            weight = 1 if value[top] > 0 else _WEIGHT_OF_A_DIP
            peaks.append((float(height * weight), energy[left], energy[right]))
    return peaks
