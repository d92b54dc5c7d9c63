"""A plain count over a background, with the same statements about its signal as a spectrum gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from scanfit.arrays import Array
from scanfit.spectra.intervals import Intervals


@dataclass(frozen=True, eq=False)
class CountOverBackground:
    """Poisson counts whose mean is a signal plus a background. All arrays are (points,).

    Make one with `known`, `gaussian` or `sideband`.

    Examples
    --------
    >>> counted = CountOverBackground.known(np.array([0.0]), np.array([0.0]))
    >>> counted.intervals.events_limit.round(2)
    array([2.3])
    """

    count: Array
    background: Array  # as it was measured
    background_error: Array
    scale: Array  # of a sideband's count; 0 where the background is Gaussian or known

    @classmethod
    def known(cls, count: Array, background: Array) -> "CountOverBackground":
        """The background has no error."""
        return cls.gaussian(count, background, np.zeros(len(count)))

    @classmethod
    def gaussian(cls, count: Array, background: Array, error: Array) -> "CountOverBackground":
        """The background has a Gaussian error, which may be 0. Neither it nor its true value is negative."""
        return cls(count, background, error, np.zeros(len(count)))

    @classmethod
    def sideband(cls, count: Array, sideband: Array, scale: Array) -> "CountOverBackground":
        """The background is `scale` times the mean of the Poisson count `sideband`."""
        return cls(count, scale * sideband, scale * np.sqrt(sideband), scale)

    @property
    def events(self) -> Array:
        return self.count - self.background

    @property
    def events_error(self) -> Array:
        """The HESSE error. A count of 0 has none, and gets that of one event."""
        return np.sqrt(np.maximum(self.count, 1) + self.background_error**2)

    @cached_property
    def intervals(self) -> Intervals:
        """Each point's interval, significance, limit and profile curve, with the background profiled."""
        return Intervals(self.events, self.events_error, self._rise, self._rise_at_zero)

    def deviance(self, expected: Array) -> tuple[Array, Array, Array]:
        """The rise of −2 ln L if the signal is `expected`, and its first two derivatives.

        The rise is infinite where no background can make the mean of the count positive.
        """
        with np.errstate(all="ignore"):
            has_sideband = self.scale > 0
            background = self.best_background(expected)
            term, force, stiffness = np.where(
                has_sideband, self._sideband_term(background), self._gaussian_term(background)
            )
            mean = expected + background
            seen = self.count > 0
            rise = 2 * special.kl_div(self.count, mean) + term
            own_stiffness = np.where(seen, self.count / mean**2, 0)
            # With no events the mean may rest at 0, and then the background follows the signal.
            follows = ~seen & (mean == 0) & (background > 0) & np.isfinite(stiffness)
            slope = np.where(follows, -force, 1 - np.where(seen, self.count / mean, 0))
            in_series = np.where(background > 0, 1 / (1 / own_stiffness + 1 / stiffness), own_stiffness)
            return rise, 2 * slope, 2 * np.where(follows, stiffness, in_series)

    def best_background(self, signal: Array) -> Array:
        """The most likely true background, if the signal is `signal`."""
        with np.errstate(all="ignore"):
            return np.where(self.scale > 0, self._of_sideband(signal), self._of_gaussian(signal))

    def _of_gaussian(self, signal: Array) -> Array:
        """The best background for this signal."""
        variance = self.background_error**2
        mean = _larger_root(variance - signal - self.background, -self.count * variance)
        return np.where(variance > 0, np.maximum(mean - signal, 0), self.background)

    def _of_sideband(self, signal: Array) -> Array:
        rate, sideband = 1 + 1 / self.scale, self.background / self.scale
        root = _larger_root(signal - (self.count + sideband) / rate, -sideband * signal / rate)
        # With no events the two roots are known, and the mean must come out as exactly 0 at its wall.
        return np.where(self.count > 0, np.maximum(root, 0), np.maximum(sideband / rate, -signal))

    def _gaussian_term(self, background: Array) -> Array:
        """The background's own term in −2 ln L, and half of its first two derivatives."""
        variance = np.broadcast_to(self.background_error**2, background.shape)
        force = np.where(variance > 0, (background - self.background) / variance, 0)
        return np.array([force * (background - self.background), force, 1 / variance])

    def _sideband_term(self, background: Array) -> Array:
        ratio = np.where(self.background > 0, self.background / background, 0)
        stiffness = np.where(self.background > 0, ratio / background, 0)
        term = 2 * special.kl_div(self.background, background)
        return np.array([it / self.scale for it in (term, 1 - ratio, stiffness)])

    def _rise(self, signal: Array) -> Array:
        return self.deviance(signal)[0]

    def _rise_at_zero(self) -> Array:
        return self._rise(np.zeros(len(self.count)))


def _larger_root(linear: Array, constant: Array) -> Array:
    """Of x² + linear x + constant, in the form that loses no digits."""
    root = np.sqrt(np.maximum(linear**2 - 4 * constant, 0))
    return np.where(linear > 0, -2 * constant / (linear + root), (root - linear) / 2)
