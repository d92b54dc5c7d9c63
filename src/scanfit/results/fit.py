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
from scanfit.units import Units

if TYPE_CHECKING:
    import hist

KINDS = ("statistical", "systematic", "external")


@dataclass(frozen=True)
class Estimate:
    """A parameter or a derived quantity. The error is NaN where the data do not determine it."""

    value: float
    error: float
    fixed: bool = False
    at_limit: bool = False
    lower: float | None = None  # MINOS, below zero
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
    """Everything that one fit found. Values are in `units`."""

    title: str
    units: Units
    method: str
    valid: bool
    chi2: float
    ndf: int
    p_value: float  # NaN without degrees of freedom
    warnings: tuple[str, ...]
    parameters: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    covariance: Array  # of the `free` parameters
    budget: Mapping[str, Mapping[str, float]]  # parameter or derived name -> source -> error
    sources: Mapping[str, str]  # source -> one of KINDS
    channels: Mapping[str, ChannelResult]
    curves: Mapping[str, Curve]
    scans: Mapping[str, ScanResult]
    nuisances: Mapping[str, Nuisance]
    provenance: Provenance
    # The names whose shares had to be scaled so much that their budget is only a guide.
    approximate_budgets: tuple[str, ...] = ()

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were fitted, in the order of `covariance`."""
        return tuple(name for name, estimate in self.parameters.items() if not estimate.fixed)

    @property
    def correlation(self) -> Array:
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
        """V at the best fit as a dense matrix, channel after channel, with the energy term."""
        return covariance_of(self.channels, as_fitted=True)

    def save(self, folder: str | PathLike[str], *, plots: bool = False, dense: bool = False) -> None:
        """Write `result.json` and `result.root`, and with `plots` also `plots/` and `report.html`.

        Past 1,000 data points the ROOT file holds the parts of V, and the matrix itself only if `dense`.
        """
        from scanfit.saving import save_result

        save_result(self, folder, plots=plots, dense=dense)

    def to_hist(self, channel: str) -> "dict[str, hist.Hist[Any]]":
        """A channel's `data`, `fit` and `pull` histograms: one bin a point, in order of energy."""
        from scanfit.storage.histograms import channel_histograms

        return channel_histograms(self, channel)
