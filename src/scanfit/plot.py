"""Plots of results and studies.

Each function draws on the matplotlib axes `ax`, or on a new figure without one, and returns the axes.
They follow the current matplotlib style and change no setting.
"""

from scanfit.reporting.plots.efficiencies import efficiency
from scanfit.reporting.plots.errors import budget, chi2_shares, correlation, energy_shifts
from scanfit.reporting.plots.interference import solutions
from scanfit.reporting.plots.line_shapes import born, channel, process, pulls
from scanfit.reporting.plots.spectra import spectrum
from scanfit.reporting.plots.studies import comparison, contour, profile, toys

__all__ = [
    "born",
    "budget",
    "channel",
    "chi2_shares",
    "comparison",
    "contour",
    "correlation",
    "efficiency",
    "energy_shifts",
    "process",
    "profile",
    "pulls",
    "solutions",
    "spectrum",
    "toys",
]
