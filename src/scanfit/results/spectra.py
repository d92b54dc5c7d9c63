"""The fits to a channel's spectra, as they are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

from scanfit.arrays import Array


@dataclass(frozen=True, eq=False)
class PointSpectrum:
    """One point's spectrum and its fit, in bins that suit the eye.

    Attributes
    ----------
    low, high : arrays, shape (bins,)
        The edges of the bins, which follow each other without a gap.
    data, error : arrays, shape (bins,)
        Σw and √Σw² in each bin.
    signal, background : arrays, shape (bins,)
        The fitted events in each bin.
    pull : array, shape (bins,)
        The signed root of the bin's Poisson deviance.
    chi2, ndf, p_value : float
        The goodness of fit. With too few events for a test, `ndf` is 0.
    """

    low: Array
    high: Array
    data: Array
    error: Array
    signal: Array
    background: Array
    pull: Array
    chi2: float
    ndf: float
    p_value: float


@dataclass(frozen=True, eq=False)
class ShapeParameter:
    """A parameter of a spectrum's shapes, at each point. Its error is 0 where it was held."""

    values: Array
    errors: Array
    per_point: bool


@dataclass(frozen=True, eq=False)
class Spectra:
    """The spectra of one channel. `points` and the parameters' arrays follow the channel's points."""

    variable: str  # its expression; empty for a histogram
    parameters: Mapping[str, ShapeParameter]
    points: tuple[PointSpectrum, ...]
