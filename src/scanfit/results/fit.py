"""The result of one fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from scanfit.arrays import Array
from scanfit.results.displayed import Displayed
from scanfit.results.points import ChannelResult, Curve, Nuisance, ScanResult, covariance_of
from scanfit.results.radiation import BornShape, EfficiencyCurve
from scanfit.results.spectra import Spectra
from scanfit.units import Units

if TYPE_CHECKING:
    import hist

KINDS = ("statistical", "systematic", "external")


@dataclass(frozen=True)
class Estimate:
    """A parameter or a derived quantity.

    Attributes
    ----------
    value, error : float
        The error is HESSE's. It is NaN where the data do not determine the quantity, and 0 if it is fixed.
    fixed : bool
        Whether it was held, or depends on held parameters only.
    at_limit : bool
        Whether the fit ended on its `min` or `max`.
    lower, upper : float or None
        The MINOS errors, if they were asked for. `lower` is negative.
    label : str or None
        For plots and tables.
    """

    value: float
    error: float
    fixed: bool = False
    at_limit: bool = False
    lower: float | None = None
    upper: float | None = None
    label: str | None = None


@dataclass(frozen=True)
class Provenance:
    """Where a result came from."""

    analysis_file: str | None  # its name; None for an analysis built in Python
    analysis_text: str | None
    checksums: Mapping[str, str]
    versions: Mapping[str, str]
    fingerprint: str  # equal for results of the same data, models and parameters
    # The masses and widths that were looked up, as 'mass_of("K+")' -> the value in the analysis' unit.
    particles: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """Everything that one fit found. `Analysis.fit` and `read_result` return one.

    Attributes
    ----------
    title : str
        That of the analysis.
    units : Units
        The units of all energies and cross sections here.
    method : str
        "chi2", "chi2-predicted" or "likelihood".
    valid : bool
        Whether the minimum and its errors can be trusted. If not, the first warning says why.
    chi2, ndf, p_value : float, int, float
        The goodness of fit. The p-value is NaN without degrees of freedom.
    warnings : tuple of str
        All that a reader of this result should know.
    parameters, derived : mapping of name to Estimate
        The values and errors.
    covariance : array, shape (free, free)
        Of the parameters in `free`.
    budget : mapping of name to (mapping of source to float)
        Each source's share of the error. The shares add in quadrature to the error.
    sources : mapping of source to str
        Whether each source is "statistical", "systematic" or "external".
    channels : mapping of name to ChannelResult
        The cross sections, the model and the pulls at each point.
    curves : mapping of name to Curve
        Each channel's fitted line shape on a fine grid.
    scans : mapping of name to ScanResult
        The energies and luminosities, and how far the fit moved them.
    nuisances : mapping of source to Nuisance
        How far the fit moved each source.
    provenance : Provenance
        The analysis file, the inputs' checksums and the versions.
    approximate_budgets : tuple of str
        The names whose budget is only a guide, because the fit is far from linear in them.
    spectra : mapping of name to Spectra
        The mass fits of each channel whose yields come from a spectrum.
    efficiency_curves : mapping of name to tuple of EfficiencyCurve
        For each channel whose efficiency follows the line shape: the curve of each of its points.
    born_shapes : mapping of name to BornShape
        For each channel with radiation or spread: the line shape to give to a generator.
    """

    title: str
    units: Units
    method: str
    valid: bool
    chi2: float
    ndf: int
    p_value: float
    warnings: tuple[str, ...]
    parameters: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    covariance: Array
    budget: Mapping[str, Mapping[str, float]]
    sources: Mapping[str, str]
    channels: Mapping[str, ChannelResult]
    curves: Mapping[str, Curve]
    scans: Mapping[str, ScanResult]
    nuisances: Mapping[str, Nuisance]
    provenance: Provenance
    approximate_budgets: tuple[str, ...] = ()
    spectra: Mapping[str, Spectra] = field(default_factory=dict)
    efficiency_curves: Mapping[str, tuple[EfficiencyCurve, ...]] = field(default_factory=dict)
    born_shapes: Mapping[str, BornShape] = field(default_factory=dict)

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were fitted, in the order of `covariance`."""
        return tuple(name for name, estimate in self.parameters.items() if not estimate.fixed)

    @property
    def correlation(self) -> Array:
        """The correlation matrix of the parameters in `free`."""
        errors = np.sqrt(np.diag(self.covariance))
        with np.errstate(all="ignore"):
            correlation: Array = self.covariance / np.outer(errors, errors)
        return correlation

    @property
    def totals(self) -> dict[str, dict[str, float]]:
        """The statistical, systematic and external error of each name in the budget."""
        return {
            name: {
                kind: math.hypot(*(error for source, error in shares.items() if self.sources[source] == kind))
                for kind in KINDS
            }
            for name, shares in self.budget.items()
        }

    def data_covariance(self) -> Array:
        """The covariance V of the data at the best fit, with the energy term.

        Returns
        -------
        array, shape (points, points)
            The points stand channel after channel.
        """
        return covariance_of(self.channels, as_fitted=True)

    def save(self, folder: str | PathLike[str], *, plots: bool = False, dense: bool = False) -> None:
        """Write `result.json` and `result.root`.

        Parameters
        ----------
        folder : path
            It is made if it does not exist. An earlier result there is replaced.
        plots : bool
            Also write `plots/` and `report.html`.
        dense : bool
            Store V as a matrix even past 1,000 data points, where only its parts are stored by default.

        Examples
        --------
        >>> result.save("results", plots=True)  # doctest: +SKIP
        """
        from scanfit.saving import save_result

        save_result(self, folder, plots=plots, dense=dense)

    def to_hist(self, channel: str) -> "dict[str, hist.Hist[Any]]":
        """One channel as histograms, with one bin for each point, in order of energy.

        Parameters
        ----------
        channel : str
            The channel's name.

        Returns
        -------
        dict of hist.Hist
            Under the keys "data", "fit" and "pull".
        """
        from scanfit.storage.histograms import channel_histograms

        return channel_histograms(self, channel)
