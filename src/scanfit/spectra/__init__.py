"""Signal yields from an extended likelihood fit to a spectrum at every point, or from plain counts."""

from scanfit.spectra.binned import Binned, Histogram
from scanfit.spectra.counts import CountOverBackground
from scanfit.spectra.fitted import FittedParameter, FittedSpectrum, Problem, fit_spectrum
from scanfit.spectra.goodness import Goodness
from scanfit.spectra.intervals import Intervals
from scanfit.spectra.model import Component, ShapeParameter, SpectrumModel
from scanfit.spectra.views import SpectrumView

__all__ = [
    "Binned",
    "Component",
    "CountOverBackground",
    "FittedParameter",
    "FittedSpectrum",
    "Goodness",
    "Histogram",
    "Intervals",
    "Problem",
    "ShapeParameter",
    "SpectrumModel",
    "SpectrumView",
    "fit_spectrum",
]
