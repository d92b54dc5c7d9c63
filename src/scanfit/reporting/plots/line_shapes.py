"""Cross sections against energy: the data, the fitted curve and the pulls."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanfit.errors import InputError
from scanfit.reporting.plots import panels, style
from scanfit.reporting.plots.ranges import Range, energy_range, mostly_above_zero, peak_ranges
from scanfit.reporting.plots.views import View, born_view, chosen_channels, measured_view
from scanfit.reporting.rounding import fixed
from scanfit.results.fit import Result

# In inches: the main panel with its share of the margins, the figure, and the room for tick labels.
_PANEL_WIDTH, _FIGURE_HEIGHT, _LEFT_MARGIN, _RIGHT_MARGIN, _GAP = 5.5, 5.4, 0.95, 0.25, 0.75
_ABOVE_A_POWER = 22  # points between the axes and their title, if a power of ten stands there
_ZOOM_WIDTH = 0.7  # of the main panel's


def channel(
    result: Result,
    name: str | None = None,
    ax: Axes | None = None,
    *,
    energies: Range | None = None,
    scale: str | None = None,
) -> Axes:
    """Draw a channel's data with both error bars, and the fitted curve with its error band and components.

    Parameters
    ----------
    result
        The result of a fit.
    name
        The channel. It may be left out if there is only one.
    ax
        The axes to draw on. Without them, a new figure also gets the pulls, and a panel for each peak
        that is too narrow to see.
    energies
        The lowest and the highest energy to show. By default, all points are shown.
    scale
        "log" or "linear". By default it is the channel's own `scale`, or else it is chosen from the data.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that show the whole range.

    Examples
    --------
    >>> plot.channel(result, "mumu", energies=(3092, 3102)).figure.savefig("peak.pdf")
    """
    name, _ = style.chosen("channel", name, result.channels)
    return _draw(measured_view(result, [name]), ax, energies, scale)


def process(
    result: Result,
    channels: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    *,
    energies: Range | None = None,
    scale: str | None = None,
) -> Axes:
    """Draw a process that was measured in several scans in one panel, with a colour for each scan.

    Each scan has its own curve, since scans may differ in their energy spread and in their radiation.

    Parameters
    ----------
    result
        The result of a fit.
    channels
        The name of a channel, which stands for all channels that have its label in any scan; or a list
        of exactly the channels to draw. It may be left out if there is only one process.
    ax
        The axes to draw on. Without them, a new figure also gets the pulls, and a panel for each peak
        that is too narrow to see.
    energies
        The lowest and the highest energy to show. By default, all points are shown.
    scale
        "log" or "linear". By default it is the channel's own `scale`, or else it is chosen from the data.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that show the whole range.

    Examples
    --------
    >>> plot.process(result, ["mumu_2012", "mumu_2018"])
    """
    return _draw(measured_view(result, chosen_channels(result, channels)), ax, energies, scale)


def born(
    result: Result,
    channels: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    *,
    energies: Range | None = None,
    scale: str | None = None,
) -> Axes:
    """Draw the Born cross sections against the Born term, both free of radiation and energy spread.

    A channel whose model has neither radiation nor spread has no Born cross sections, and is left out.

    Parameters
    ----------
    result
        The result of a fit.
    channels
        The name of a channel, which stands for all channels that have its label in any scan; or a list
        of exactly the channels to draw. It may be left out if there is only one process.
    ax
        The axes to draw on. Without them, a new figure also gets the pulls, and a panel for each peak
        that is too narrow to see.
    energies
        The lowest and the highest energy to show. By default, all points are shown.
    scale
        "log" or "linear". By default it is the channel's own `scale`, or else it is chosen from the data.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that show the whole range.

    Examples
    --------
    >>> plot.born(result, "mumu", scale="log")
    """
    return _draw(born_view(result, chosen_channels(result, channels)), ax, energies, scale)


def pulls(result: Result, name: str | Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Draw the pulls against energy. They respect the correlations between the points.

    A point whose pull means nothing has no marker.

    Parameters
    ----------
    result
        The result of a fit.
    name
        The channel, or a list of channels. It may be left out if there is only one.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if name is None or isinstance(name, str):
        name = [style.chosen("channel", name, result.channels)[0]]
    view = measured_view(result, chosen_channels(result, name))
    ax = style.axes_or_new(ax, (6.4, 2.4))
    panels.draw_pulls(ax, view)
    return ax


def _draw(view: View, ax: Axes | None, energies: Range | None, scale: str | None) -> Axes:
    if energies is not None and not -np.inf < energies[0] < energies[1] < np.inf:
        raise InputError(f"the energies to show go from low to high, so not {energies}")
    if ax is None:
        return fill_figure(style.new_figure(style.USUAL_SIZE), view, energies=energies, scale=scale)
    shown = energies or energy_range(view.channels)
    panels.draw_legend(ax, panels.draw_view(ax, view, shown, panels.scale_of(view, scale)))
    _head(ax, view, ax)
    return ax


def fill_figure(
    figure: Figure, view: View, *, energies: Range | None = None, scale: str | None = None
) -> Axes:
    """Draw the whole scan over its pulls, and beside it the same for each narrow peak.

    Parameters
    ----------
    figure
        An empty figure. Its size is set here.
    view
        What to draw.
    energies, scale
        As for `channel`. With `energies`, no peak gets a panel of its own.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that show the whole scan.
    """
    # The points were placed around the measured peaks, which are wider than those of the Born term.
    measured = view.measured or view
    zooms = [] if energies else peak_ranges(measured.channels, measured.curves)
    (main, main_pulls), *zoomed = columns = _columns(figure, len(zooms))
    whole, main_scale = energies or energy_range(view.channels), panels.scale_of(view, scale)
    # A narrow Born peak towers over all points. It is shown whole beside the scan, on a log scale.
    towers = view.measured is not None and bool(zooms)
    holding: panels.Holding = "points" if towers and main_scale == "linear" else "curves"
    zoom_scale = "log" if towers and mostly_above_zero(view.channels) else "linear"
    panels.draw_legend(main, panels.draw_view(main, view, whole, main_scale, holding=holding))
    for (top, _), shown in zip(zoomed, zooms, strict=True):
        panels.draw_view(top, view, shown, panels.scale_of(view, scale, zoom_scale))
        main.axvspan(*shown, color=style.BAND, alpha=0.6, linewidth=0, zorder=0)
    for top, bottom in columns:
        panels.draw_pulls(bottom, view)
        top.tick_params(labelbottom=False)
        top.set_xlabel("")
    for top, bottom in zoomed:
        style.whole_numbers(bottom, "x", 4)
        top.set_ylabel("")
        bottom.set_ylabel("")
    figure.align_ylabels([main, main_pulls])
    if any(style.shows_power_of_ten(top) for top, _ in columns):
        figure.subplots_adjust(top=0.885)  # the titles move up to make room for it
    _head(main, view, columns[-1][0])
    return main


def _columns(figure: Figure, zooms: int) -> list[tuple[Axes, Axes]]:
    """The axes for the values and for the pulls: of the whole scan, and then of each zoom."""
    widths = [1.0] + [_ZOOM_WIDTH] * zooms
    width = 0.9 + _PANEL_WIDTH * sum(widths)
    # Margins that are set cost half the time of margins that are found, and a fit may have many channels.
    figure.set_layout_engine(None)
    figure.set_size_inches(width, _FIGURE_HEIGHT)
    margins: dict[str, Any] = {"left": _LEFT_MARGIN / width, "right": 1 - _RIGHT_MARGIN / width}
    margins |= {"hspace": 0.06, "wspace": _GAP / (_PANEL_WIDTH * np.mean(widths) - 0.5)}
    figure.subplots_adjust(top=0.93, bottom=0.115, **margins)
    grid = figure.add_gridspec(2, len(widths), width_ratios=widths, height_ratios=(3.4, 1))
    columns = []
    for column in range(len(widths)):
        top = figure.add_subplot(grid[0, column])
        columns.append((top, figure.add_subplot(grid[1, column], sharex=top)))
    return columns


def _head(first: Axes, view: View, last: Axes) -> None:
    result = view.result
    first.set_title(view.title, loc="left", pad=_ABOVE_A_POWER if style.shows_power_of_ten(first) else None)
    scope = "Global " if len(result.channels) > len(view.series) else ""
    goodness = f"{scope}χ²/ndf = {fixed(result.chi2, 1)}/{result.ndf}"
    last.set_title(goodness, loc="right", fontsize="small")
    style.mark_invalid(first, result.valid)
