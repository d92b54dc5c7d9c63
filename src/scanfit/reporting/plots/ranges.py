"""Choose scales and ranges so that a narrow, high peak and its surroundings are both legible."""

import numpy as np

from scanfit.arrays import Array
from scanfit.results.points import ChannelResult, Curve

Range = tuple[float, float]

LOG_FROM_RATIO = 25
WIDEST_ZOOM = 0.25  # of the scan; a wider peak is legible as it is
MOST_ZOOMS = 3


def suits_log_scale(channel: ChannelResult) -> bool:
    """Whether the values span decades, and few enough points would fall off a logarithmic axis."""
    heights = channel.model if np.isfinite(channel.model).all() else channel.cross_section
    spans_decades = heights.min() > 0 and heights.max() > LOG_FROM_RATIO * heights.min()
    return bool(spans_decades and np.mean(channel.cross_section > 0) > 0.7)


def padded(values: Array, below: float, above: float) -> Range:
    """The range of the values, with margins that are fractions of it."""
    if not len(values):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    span = high - low
    if span <= 1e-10 * abs(high):
        span = 0.02 * abs(high) or 1.0
    return low - below * span, high + above * span


def energy_range(channel: ChannelResult) -> Range:
    ends = np.concatenate([channel.energy - channel.energy_error, channel.energy + channel.energy_error])
    return padded(ends, 0.02, 0.02)


def peak_ranges(channel: ChannelResult, curve: Curve | None) -> list[Range]:
    """The surroundings of each peak or dip that is too narrow to see in the whole scan, and has points."""
    if curve is None or len(channel.rows) < 4:
        return []
    first, last = energy_range(channel)
    shown = np.isfinite(curve.value) & (curve.energy >= first) & (curve.energy <= last)
    energy, value = curve.energy[shown], curve.value[shown]
    widest, reach = WIDEST_ZOOM * (last - first), (last - first) / 5
    features = [*_narrow_peaks(energy, value, reach), *_narrow_peaks(energy, -value, reach)]
    ranges: list[Range] = []
    for _, left, right in sorted(features, reverse=True):
        centre = (left + right) / 2
        third_point = np.sort(np.abs(channel.energy - centre))[2]
        half = max(2.5 * (right - left), 1.15 * third_point)
        low, high = max(centre - half, first), min(centre + half, last)
        if 2 * half < widest and all(high < start or low > end for start, end in ranges):
            ranges.append((low, high))
    return sorted(ranges[:MOST_ZOOMS])


def _narrow_peaks(energy: Array, value: Array, reach: float) -> list[tuple[float, float, float]]:
    """For each maximum that stands out within `reach`: its height there, and where it falls to half."""
    peaks = []
    for top in np.flatnonzero((value[1:-1] > value[:-2]) & (value[1:-1] >= value[2:])) + 1:
        start, end = np.searchsorted(energy, [energy[top] - reach, energy[top] + reach])
        before, after = value[start : top + 1], value[top:end]
        height = value[top] - max(before.min(), after.min())
        if height > 0.05 * np.ptp(value) and value[top] >= value[start:end].max():
            half = value[top] - height / 2
            left, right = top - np.argmax(before[::-1] < half), top + np.argmax(after < half)
            # A dip counts for less than a peak, or the gap between two peaks would hide them both.
            peaks.append((float(height * (1 if value[top] > 0 else 0.01)), energy[left], energy[right]))
    return peaks
