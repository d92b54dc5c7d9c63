"""Plots of results and studies.

Each function draws on the matplotlib axes `ax`, or on a new figure without one, and returns the axes.
They follow the current matplotlib style and change no setting.
"""

from scanfit.reporting.plots.errors import budget, correlation, energy_shifts
from scanfit.reporting.plots.line_shapes import channel, pulls, solutions
from scanfit.reporting.plots.studies import comparison, contour, profile, toys

__all__ = [
    "budget",
    "channel",
    "comparison",
    "contour",
    "correlation",
    "energy_shifts",
    "profile",
    "pulls",
    "solutions",
    "toys",
]
