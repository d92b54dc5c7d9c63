"""How a channel is to be labelled and drawn."""

from scanfit.config.channels import ChannelSection
from scanfit.config.spectrum import SpectrumSection
from scanfit.fitting.problem import Look
from scanfit.results.points import Observable


def look_of(given: ChannelSection) -> Look:
    style = {key: value for key, value in given.style or () if value}
    observable = None if given.observable is None else Observable(**dict(given.observable))
    spectrum = None if given.events is None else given.events.spectrum
    return Look(given.label, style, observable, "" if spectrum is None else _axis_title(spectrum))


def _axis_title(spectrum: SpectrumSection) -> str:
    """A label, in which the dollar signs of an expression such as `Sum$(e)/Length$(e)` stay text."""
    variable = spectrum.variable or ""
    return spectrum.label or (variable.replace("$", r"\$") if variable.count("$") > 1 else variable)
