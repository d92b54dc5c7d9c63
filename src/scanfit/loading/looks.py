"""How a channel is to be labelled and drawn."""

from scanfit.config.channels import ChannelSection
from scanfit.fitting.problem import Look
from scanfit.results.points import Observable


def look_of(given: ChannelSection) -> Look:
    style = {key: value for key, value in given.style or () if value}
    observable = None if given.observable is None else Observable(**dict(given.observable))
    spectrum = None if given.events is None else given.events.spectrum
    return Look(given.label, style, observable, "" if spectrum is None else spectrum.variable or "")
