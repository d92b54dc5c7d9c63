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
    """The data and the models before any fit. `Analysis.check` returns one.

    Attributes
    ----------
    title, units, sources, channels, warnings
        As in `Result`, with the models at the starting values.
    chi2 : float
        At the starting values.
    parameters : mapping of name to Estimate
        The starting values. A parameter's error is its constraint, or else NaN.
    """

    title: str
    units: Units
    chi2: float
    parameters: Mapping[str, Estimate]
    sources: Mapping[str, str]
    channels: Mapping[str, ChannelResult]
    warnings: tuple[str, ...]

    def data_covariance(self) -> Array:
        """The covariance V of the data at the starting values, with the energy term.

        Returns
        -------
        array, shape (points, points)
            The points stand channel after channel.
        """
        return covariance_of(self.channels, as_fitted=True)
