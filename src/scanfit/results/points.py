"""What a result holds for each point: cross sections, their uncertainties and the fitted shifts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.uncertainty import Uncertainty, covariance_matrix, with_energy_term


@dataclass(frozen=True)
class Observable:
    """What a channel's values are, if they are not cross sections. An empty `unit` is a pure number."""

    label: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class ChannelResult:
    """One channel at the best fit. Every array has an entry for each point used, in table order.

    A field is None where it does not apply, and in a result that was stored before the field existed.

    Attributes
    ----------
    scan : str
        The scan that the channel belongs to.
    rows : array of int
        Each point's row in the scan's table, counted from 0.
    energy, energy_error : array
        The centre-of-mass energy.
    cross_section, error : array
        The measured value. The error has all sources but the energy.
    model, slope : array
        The fitted value after radiation and spread, and its derivative by the energy.
    pull : array
        How far a point lies from what all other points predict for it, in standard deviations. It is NaN
        where that has no meaning.
    uncertainties, energy_uncertainties : mapping of source to Uncertainty
        Of the cross section and of the energy.
    predicted_uncertainties : mapping of source to Uncertainty
        Under chi2-predicted: the uncertainties evaluated at the prediction, which the fit used.
    correction, born_cross_section, born_error : array
        With radiation or spread: the model over its Born term, and the data divided by that.
    label, style, observable
        As in the analysis file.
    chi2 : float
        This channel's share of the χ².
    error_down, error_up : array
        For two-sided errors and for yields from a spectrum: `error` on each side. Both are positive.
    efficiency, factor : array
        For a channel of events, as are all the following.
    events, events_error : array
        The signal, which is the yield less the background and the cross-feed, and its statistical error.
    events_lower, events_upper : array
        The distances at which −2 ln L has risen by 1. The first is negative.
    significance : array
        Of the signal at each point. It is infinite for a count with no background.
    events_limit : array
        The 90% Bayesian upper limit on the signal.
    cross_section_limit, born_limit : array
        The same on the cross sections, with the point's systematic errors folded in.
    efficiency_correction_error : array
        With radiation or spread, for any channel: the error of efficiency × correction that follows from
        the parameters' covariance. It is not part of `error` or `born_error`.
    vacuum_factor, bare_cross_section, bare_error, bare_limit : array
        If the channel has a `vacuum_factor`: the Born cross section, its error and its limit divided by it.
    """

    scan: str
    rows: Indices
    energy: Array
    energy_error: Array
    cross_section: Array
    error: Array
    model: Array
    slope: Array
    pull: Array
    uncertainties: Mapping[str, Uncertainty]
    energy_uncertainties: Mapping[str, Uncertainty]
    predicted_uncertainties: Mapping[str, Uncertainty] | None = None
    correction: Array | None = None
    born_cross_section: Array | None = None
    born_error: Array | None = None
    label: str | None = None
    style: Mapping[str, str] = field(default_factory=dict)
    observable: Observable | None = None
    chi2: float | None = None
    error_down: Array | None = None
    error_up: Array | None = None
    efficiency: Array | None = None
    factor: Array | None = None
    events: Array | None = None
    events_error: Array | None = None
    events_lower: Array | None = None
    events_upper: Array | None = None
    significance: Array | None = None
    events_limit: Array | None = None
    cross_section_limit: Array | None = None
    born_limit: Array | None = None
    efficiency_correction_error: Array | None = None
    vacuum_factor: Array | None = None
    bare_cross_section: Array | None = None
    bare_error: Array | None = None
    bare_limit: Array | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """A channel's fitted line shape on a rising grid that resolves its peaks. NaN where it has no value.

    Attributes
    ----------
    energy, value, error : array
        The error comes from the parameters' covariance.
    components : mapping of name to array
        The parts of the model that have a name.
    born : array or None
        The model without radiation and spread, if it has either.
    """

    energy: Array
    value: Array
    error: Array
    components: Mapping[str, Array]
    born: Array | None = None


@dataclass(frozen=True, eq=False)
class ScanResult:
    """A scan's points, in the units of the analysis.

    Attributes
    ----------
    rows : array of int
        Each point's row in the table, counted from 0.
    energy, energy_error, energy_shift : array
        The quoted energy with its error, and how far the fit moved it.
    luminosity, luminosity_error, luminosity_shift : array or None
        The same for the luminosity, if the scan has one.
    """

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
    return covariance_matrix(local, common, 1.0 * (sites[:, None] == sites))


def covariance_parts(
    channels: Mapping[str, ChannelResult], *, as_fitted: bool
) -> tuple[Indices, Array, Array]:
    """`covariance_of` in parts with a row a point: its scan point, its local and its common shifts."""
    scans = {channel.scan: number for number, channel in enumerate(channels.values())}
    sites = np.concatenate([c.rows * len(channels) + scans[c.scan] for c in channels.values()])
    of_sigma = [(as_fitted and c.predicted_uncertainties) or c.uncertainties for c in channels.values()]
    of_energy = [c.energy_uncertainties if as_fitted else {} for c in channels.values()]
    common_counts = {
        source: uncertainty.common.shape[1]
        for pair in zip(of_sigma, of_energy, strict=True)
        for by_source in pair
        for source, uncertainty in by_source.items()
    }
    shifts = np.vstack(
        [
            with_energy_term(
                _side_by_side(sigma, common_counts, len(channel.rows)),
                channel.slope,
                _side_by_side(energy, common_counts, len(channel.rows)),
            )
            for channel, sigma, energy in zip(channels.values(), of_sigma, of_energy, strict=True)
        ]
    )
    return sites, shifts[:, : len(common_counts)], shifts[:, len(common_counts) :]


def _side_by_side(
    by_source: Mapping[str, Uncertainty], common_counts: Mapping[str, int], points: int
) -> Array:
    """(points, shifts): the local shift of every source, then the common ones; 0 for an absent source."""
    uncertainties = [
        by_source.get(source) or Uncertainty(np.zeros(points), np.zeros((points, count)))
        for source, count in common_counts.items()
    ]
    nothing = np.zeros((points, 0))
    return np.column_stack(
        [nothing, *(it.local for it in uncertainties), *(it.common for it in uncertainties)]
    )
