"""What a result holds for each point: cross sections, their uncertainties and the fitted shifts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How one source moves n values when it moves by one standard deviation.

    `local` (n,) acts independently at each scan point, but on all channels of that point at once.
    Each column of `common` (n, k) acts on all points of all channels at once; k may be 0.
    """

    local: Array
    common: Array

    @property
    def error(self) -> Array:
        error: Array = np.sqrt(self.local**2 + np.sum(self.common**2, axis=1))
        return error


@dataclass(frozen=True)
class Observable:
    """What a channel's values are, if they are not cross sections. An empty `unit` is a pure number."""

    label: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class ChannelResult:
    """One channel at the best fit. Every array has an entry for each point used, in table order."""

    scan: str
    rows: Indices  # of the scan's table, from 0
    energy: Array
    energy_error: Array
    cross_section: Array
    error: Array  # without the energy term
    model: Array
    slope: Array
    pull: Array  # how far a point lies from what all other points predict for it, in standard deviations
    uncertainties: Mapping[str, Uncertainty]  # of the measured cross section, by source
    energy_uncertainties: Mapping[str, Uncertainty]  # of the energy, by source
    # Under chi2-predicted: the uncertainties evaluated at the prediction, which the fit used.
    predicted_uncertainties: Mapping[str, Uncertainty] | None = None
    # With radiation or spread: observed model over Born model, and the data divided by that.
    correction: Array | None = None
    born_cross_section: Array | None = None
    born_error: Array | None = None
    label: str | None = None
    style: Mapping[str, str] = field(default_factory=dict)  # color, marker, scale ("log" or "linear")
    observable: Observable | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """A channel's fitted line shape on a rising grid that resolves its peaks. NaN where it has no value."""

    energy: Array
    value: Array
    error: Array
    components: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class ScanResult:
    """A scan's points, and how far the fit moved each one's energy and luminosity, in their units."""

    rows: Indices
    energy: Array
    energy_error: Array
    energy_shift: Array
    luminosity: Array | None
    luminosity_error: Array | None
    luminosity_shift: Array | None


@dataclass(frozen=True, eq=False)
class Nuisance:
    """How far the fit moved one source, in its own standard deviations."""

    common: Array  # an entry for each column of the source's Uncertainty.common
    local: Mapping[str, Array]  # by scan, along that ScanResult's rows


def covariance_of(channels: Mapping[str, ChannelResult], *, as_fitted: bool) -> Array:
    """The dense covariance of all points, channel after channel.

    That of the measured cross sections, or `as_fitted`: the V of the χ², with the energy term.
    """
    sites, local, common = covariance_parts(channels, as_fitted=as_fitted)
    covariance: Array = (local @ local.T) * (sites[:, None] == sites) + common @ common.T
    return covariance


def covariance_parts(
    channels: Mapping[str, ChannelResult], *, as_fitted: bool
) -> tuple[Indices, Array, Array]:
    """`covariance_of` in parts with a row a point: its scan point, its local and its common shifts."""
    scans = {channel.scan: number for number, channel in enumerate(channels.values())}
    sites = np.concatenate([c.rows * len(channels) + scans[c.scan] for c in channels.values()])
    terms: dict[str, list[tuple[slice, Array, Uncertainty]]] = {}
    start = 0
    for channel in channels.values():
        span = slice(start, start := start + len(channel.rows))
        own = (as_fitted and channel.predicted_uncertainties) or channel.uncertainties
        for source, uncertainty in own.items():
            terms.setdefault(source, []).append((span, np.ones(len(channel.rows)), uncertainty))
        for source, uncertainty in channel.energy_uncertainties.items() if as_fitted else ():
            terms.setdefault(source, []).append((span, -channel.slope, uncertainty))

    local = np.zeros((len(sites), len(terms)))
    commons = [np.zeros((len(sites), 0))]
    for column, parts in enumerate(terms.values()):
        commons.append(np.zeros((len(sites), max(part.common.shape[1] for _, _, part in parts))))
        for span, factor, part in parts:
            local[span, column] += factor * part.local
            commons[-1][span, : part.common.shape[1]] += factor[:, None] * part.common
    return sites, local, np.hstack(commons)
