"""The efficiency of each point against the energy that an event radiated."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from scanfit.errors import InputError
from scanfit.reporting.plots import sheets, style
from scanfit.reporting.plots.ranges import padded
from scanfit.reporting.plots.sheets import Looks, Panel, Trace
from scanfit.results.fit import Result

_HEADROOM = 1.3  # keeps the highest point clear of the text above it
_FOOTROOM = 0.04  # keeps an efficiency of 0 clear of the frame
_LOOKS: Looks = {
    "bars": {"color": "black", "linewidth": 0.7},
    "bins": {"color": "black", "marker": "o", "markersize": 2.5, "linestyle": "none", "label": "Bins"},
    "curve": {"color": style.RED, "linewidth": 1.3, "label": "Curve"},
    "mean": {"color": style.BLUE, "linewidth": 1.0, "linestyle": "--", "label": "Mean at the best fit"},
}


def efficiency(
    result: Result, name: str | None = None, point: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the efficiency against the radiated energy.

    Parameters
    ----------
    result
        The result of a fit.
    name
        A channel whose efficiency follows the line shape. It may be left out if there is only one.
    point
        A point's place in the channel's lists, from 0. Its curve is drawn with the bins behind it.
        By default the curves of all points are drawn, with a colour for their energy.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> plot.efficiency(result, "signal", 0)
    """
    if not result.efficiency_curves:
        raise InputError("no channel of this result has an efficiency that follows the line shape")
    name, curves = style.chosen("channel with efficiency curves", name, result.efficiency_curves)
    panel = None if point is None else _panel(result, name, style.chosen_point(point, len(curves)))
    ax = style.axes_or_new(ax)
    title, x_title, y_title = _titles(result, name)
    if panel is None:
        _overlay(ax, result, name)
    else:
        sheets.draw_traces(ax, panel.traces, _LOOKS)
        ax.set(xlim=panel.x_range, ylim=panel.y_range)
        ax.legend(loc="upper right", frameon=False)
        title += f", {panel.heading}"
    ax.set(xlabel=x_title, ylabel=y_title)
    ax.set_title(title, loc="left")
    return ax


def _overlay(ax: Axes, result: Result, name: str) -> None:
    energies, colors = result.channels[name].energy, colormaps["viridis"]
    shade = Normalize(*padded(energies, 0, 0))
    for energy, curve in zip(energies, result.efficiency_curves[name], strict=True):
        ax.plot(curve.radiated_energy, curve.efficiency, color=colors(shade(energy)), linewidth=1)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    label = rf"$\sqrt{{s}}$ [{result.units.energy}]"
    ax.figure.colorbar(ScalarMappable(shade, colors), ax=ax, pad=0.02, label=label)


def fill_figure(figure: Figure, result: Result, name: str, points: Sequence[int]) -> Axes:
    """Draw the curves of these points of the channel `name` as a sheet, into an empty figure."""
    panels = [_panel(result, name, point) for point in points]
    return sheets.fill_sheet(figure, panels, _LOOKS, _titles(result, name))


def _titles(result: Result, name: str) -> tuple[str, str, str]:
    title = style.label_text(name, result.channels[name].label)
    return title, f"Radiated energy [{result.units.energy}]", "Efficiency"


def _panel(result: Result, name: str, point: int) -> Panel:
    channel, curve = result.channels[name], result.efficiency_curves[name][point]
    traces = [Trace("curve", curve.radiated_energy, curve.efficiency)]
    heights = [curve.efficiency]
    if bins := curve.bins:
        # A bin of a few events has a huge error, which must not set the scale.
        heights.append(bins.efficiency)
        traces += [
            sheets.bars(
                "bars", bins.radiated_energy, bins.efficiency - bins.error, bins.efficiency + bins.error
            ),
            Trace("bins", bins.radiated_energy, bins.efficiency),
        ]
    end = style.finite(*(trace.x for trace in traces)).max(initial=0) or 1.0
    if channel.efficiency is not None:
        traces.append(Trace("mean", np.array([0, end]), np.full(2, channel.efficiency[point])))
    top = _HEADROOM * (style.finite(*heights).max(initial=0) or 1.0)
    return Panel(
        style.energy_text(channel.energy[point], result.units), [], (0, end), (-_FOOTROOM * top, top), traces
    )
