"""A shape that is taken from a histogram, moved, and smeared by a Gaussian."""

from collections.abc import Sequence

import numpy as np
from numpy import fft

from scanfit.arrays import Array, Indices
from scanfit.spectra.binned import Histogram

# How far beyond each end of the range a template is kept, as a share of the range. Shifting and
# smearing bring events in from there.
MARGIN = 0.25
# A histogram with more bins than this stands for unbinned events, and its noise is smoothed.
MOST_PLAIN_BINS = 1000
# The grid on which templates are smeared has this many cells across the narrowest tenth of the events.
_CELLS_IN_A_DECILE = 4
_FEWEST_CELLS, _MOST_CELLS = 1024, 32768
# Knots this many events from either end keep a far outlier from stretching a tail.
_OUTERMOST_EVENTS = np.array([2.0, 6, 18, 54])


class Template:
    """One template, or one for each point. Its arguments are the template's number, `shift` and `smear`.

    Parameters
    ----------
    histograms
        Each needs a positive sum of weights.
    low, high
        The fit's range.
    smeared
        Whether `smear` can differ from 0.
    offsets
        The starting shift of each; by default 0. The margins are counted from there.
    """

    def __init__(
        self,
        histograms: Sequence[Histogram],
        low: float,
        high: float,
        smeared: bool,
        offsets: Array | None = None,
    ) -> None:
        self.smeared = smeared
        self._offsets = np.zeros(len(histograms)) if offsets is None else offsets
        self._cumulative = [
            (places + offset, below)
            for (places, below), offset in zip(map(_cumulative, histograms), self._offsets, strict=True)
        ]
        margin = MARGIN * (high - low)
        # Twice the margin, so that what the Fourier transform wraps around stays outside the range.
        self._start, self._length = low - 2 * margin, high - low + 4 * margin
        needed = _CELLS_IN_A_DECILE * self._length / min(_narrowest_decile(*it) for it in self._cumulative)
        self._cells = int(np.clip(2 ** np.ceil(np.log2(needed)), _FEWEST_CELLS, _MOST_CELLS))
        grid = np.clip(
            self._start + np.linspace(0, self._length, self._cells + 1), low - margin, high + margin
        )
        self._transforms = fft.rfft([np.diff(np.interp(grid, *it)) for it in self._cumulative])

    def __call__(self, edges: Array, number: Array, shift: Array, smear: Array) -> Array:
        numbers = number[..., 0].astype(np.intp)
        shift = shift - self._offsets[numbers][..., None]
        if self.smeared:
            return np.diff(self._smeared(edges, numbers, shift[..., 0], smear[..., 0]))
        places, chosen = np.broadcast_arrays(edges - shift, numbers[..., None])
        below = np.empty(places.shape)
        for each in np.unique(numbers):
            rows = chosen[..., 0] == each
            below[rows] = np.interp(places[rows], *self._cumulative[each])
        return np.diff(below)

    def _smeared(self, places: Array, numbers: Indices, shift: Array, smear: Array) -> Array:
        """The share of the moved and smeared template below each of `places`."""
        shift = np.where(np.abs(shift) < self._length / 4, shift, np.nan)  # further, it would wrap around
        settings = np.stack(np.broadcast_arrays(numbers, shift, np.abs(smear)), axis=-1)
        distinct, rows = np.unique(settings.reshape(-1, 3), axis=0, return_inverse=True)
        frequencies = 2 * np.pi * fft.rfftfreq(self._cells, self._length / self._cells)
        # The shift is a phase too. Shifting by interpolation would spoil the second derivatives.
        kernel = np.exp(-0.5 * (distinct[:, 2:] * frequencies) ** 2 - 1j * distinct[:, 1:2] * frequencies)
        cells = fft.irfft(self._transforms[distinct[:, 0].astype(np.intp)] * kernel)
        below = np.cumsum(cells, axis=1).ravel()  # at the upper edge of each cell
        position = np.clip((places - self._start) / self._length * self._cells - 1, 1, self._cells - 3)
        cell = position.astype(np.intp)
        t = position - cell
        index = rows.reshape(settings.shape[:-1])[..., None] * self._cells + cell
        a, b, c, d = (below[index + offset] for offset in (-1, 0, 1, 2))
        # A Catmull–Rom cubic.
        cubic: Array = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
        return cubic


def _cumulative(histogram: Histogram) -> tuple[Array, Array]:
    """Places, and the share of the template below each. It is linear between them."""
    below = np.concatenate([[0], np.cumsum(histogram.weights)])
    # Negative weights must not make it fall. The mean of the two envelopes leans to neither side.
    below = (np.maximum.accumulate(below) + np.minimum.accumulate(below[::-1])[::-1]) / 2
    below = (below - below[0]) / (below[-1] - below[0])
    if len(histogram.weights) <= MOST_PLAIN_BINS:
        return histogram.edges, below
    from scipy.interpolate import PchipInterpolator

    # A smooth curve through quantiles, which lie closer in the tails. Their number grows like
    # the best number of bins of a histogram.
    entries = histogram.weights.sum() ** 2 / histogram.squared_weights.sum()
    levels = np.sin(np.linspace(0, np.pi / 2, int(np.clip(2 * np.cbrt(entries), 4, 400)) + 1)) ** 2
    outermost = _OUTERMOST_EVENTS[levels[1] * entries / 2 > _OUTERMOST_EVENTS] / entries
    levels = np.sort([*levels, *outermost, *(1 - outermost)])
    first = np.searchsorted(below, 0, side="right") - 1
    knots = np.unique([first, *np.searchsorted(below, np.minimum(levels[1:], 1))])
    places = histogram.edges[knots[0] : knots[-1] + 1]
    return places, PchipInterpolator(histogram.edges[knots], below[knots])(places)


def _narrowest_decile(places: Array, below: Array) -> float:
    return float(np.diff(np.interp(np.linspace(0.001, 0.999, 11), below, places)).min())
