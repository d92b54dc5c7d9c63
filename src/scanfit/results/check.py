"""An analysis as read, evaluated at its starting values."""

from collections.abc import Mapping
from dataclasses import dataclass

from scanfit.arrays import Array
from scanfit.results.displayed import Displayed
from scanfit.results.fit import Estimate
from scanfit.results.points import ChannelResult, covariance_of
from scanfit.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class Check(Displayed):
    """The data and the models before any fit. A parameter's error is its constraint, or else NaN."""

    title: str
    units: Units
    chi2: float
    parameters: Mapping[str, Estimate]
    sources: Mapping[str, str]
    channels: Mapping[str, ChannelResult]
    warnings: tuple[str, ...]

    def data_covariance(self) -> Array:
        """V as a dense matrix, channel after channel, with the energy term."""
        return covariance_of(self.channels, as_fitted=True)
