"""The spectrum of each point: its events, the fitted signal and background, and the pulls."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanfit.errors import InputError
from scanfit.reporting.plots import sheets, style
from scanfit.reporting.plots.ranges import Range
from scanfit.reporting.plots.sheets import Looks, Panel, Trace
from scanfit.reporting.rounding import fixed, plain, with_error
from scanfit.results.fit import Result
from scanfit.results.spectra import PointSpectrum

_POOR_FIT = 1e-3  # a p-value below this is written in red
_HEADROOM = 1.45  # keeps the highest point clear of the text above it
_UNIT = re.compile(r" \[([kMGT]?eV[^\[\]]*)\]$")  # at the end of a label, as in "M [GeV/$c^2$]"
_LOOKS: Looks = {
    "bars": {"color": "black", "linewidth": 0.7},
    "data": {"color": "black", "marker": "o", "markersize": 2.5, "linestyle": "none", "label": "Data"},
    "fit": {"color": style.RED, "linewidth": 1.3, "label": "Fit", "zorder": 3},
    "signal": {"color": style.ORANGE, "linewidth": 1.1, "label": "Signal"},
    "background": {"color": style.BLUE, "linewidth": 1.1, "linestyle": "--", "label": "Background"},
    "pull": {"color": "black", "marker": "o", "markersize": 2, "linestyle": "none"},
}


def spectrum(
    result: Result, name: str | None = None, point: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one point's spectrum with the fitted signal and background, its yield and its goodness of fit.

    Parameters
    ----------
    result
        The result of a fit.
    name
        A channel whose yields come from a spectrum. It may be left out if there is only one.
    point
        The point's place in the channel's lists, from 0. By default, the point with the largest yield.
    ax
        The axes to draw on. Without them, a new figure also gets the pulls.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that show the spectrum.

    Examples
    --------
    >>> plot.spectrum(result, "hc", 4).figure.savefig("mass.pdf")
    """
    if not result.spectra:
        raise InputError("no channel of this result has its yields from a spectrum")
    name, spectra = style.chosen("channel with a spectrum", name, result.spectra)
    if point is None:
        point = int(np.argmax([it.signal.sum() for it in spectra.points]))
    panel = _panel(result, name, style.chosen_point(point, len(spectra.points)))
    x_title, y_title = _axis_titles(result, name, [point])
    if ax is None:
        ax, lowest = style.new_figure((6.4, 5.4)).subplots(2, sharex=True, height_ratios=(3.4, 1))
        _draw_pulls(lowest, panel.pulls)
        ax.figure.align_ylabels()
    else:
        lowest = ax
    sheets.draw_traces(ax, panel.traces, _LOOKS)
    ax.set(xlim=panel.x_range, ylim=panel.y_range, ylabel=y_title)
    lowest.set_xlabel(x_title)
    style.whole_numbers(ax, "x", 7)
    ax.set_title(f"{style.label_text(name, result.channels[name].label)}, {panel.heading}", loc="left")
    ax.text(0.03, 0.96, "\n".join(panel.remarks), transform=ax.transAxes, va="top", fontsize="small")
    ax.legend(loc="upper right", frameon=False, ncols=2, fontsize="small")
    return ax


def _draw_pulls(ax: Axes, pulls: Sequence[Trace]) -> None:
    style.pull_bands(ax)
    sheets.draw_traces(ax, pulls, _LOOKS)
    reach = sheets.pull_reach(pulls)
    ax.set_ylim(-reach, reach)
    ax.set_ylabel("Pull", loc="center")
    style.whole_numbers(ax, "y", 4)


def fill_figure(figure: Figure, result: Result, name: str, points: Sequence[int]) -> Axes:
    """Draw the spectra of these points of the channel `name` as a sheet, into an empty figure."""
    title = style.label_text(name, result.channels[name].label)
    panels = [_panel(result, name, point) for point in points]
    return sheets.fill_sheet(figure, panels, _LOOKS, (title, *_axis_titles(result, name, points)))


def _axis_titles(result: Result, name: str, points: Sequence[int]) -> tuple[str, str]:
    spectra = result.spectra[name]
    widths = np.concatenate([spectra.points[point].high - spectra.points[point].low for point in points])
    title, y_title = spectra.variable or "Fitted variable", "Events / bin"
    if np.allclose(widths, widths[0], rtol=1e-6, atol=0):
        unit = _UNIT.search(title)
        y_title = f"Events / {plain(widths[0], 3)}" + (f" {unit[1]}" if unit else "")
    return style.label_text(title, title), style.label_text(y_title, y_title)


def _panel(result: Result, name: str, point: int) -> Panel:
    channel, shown = result.channels[name], result.spectra[name].points[point]
    centres, edges = (shown.low + shown.high) / 2, np.column_stack([shown.low, shown.high]).ravel()
    filled = shown.error > 0  # an empty bin has no marker
    curves = {"fit": shown.signal + shown.background, "signal": shown.signal, "background": shown.background}
    traces = [
        sheets.bars(
            "bars", centres[filled], *(shown.data[filled] + side * shown.error[filled] for side in (-1, 1))
        ),
        Trace("data", centres[filled], shown.data[filled]),
        *(Trace(look, edges, np.repeat(values, 2)) for look, values in curves.items()),
    ]
    remarks = [_goodness(shown)]
    if channel.events is not None and channel.events_error is not None:
        remarks.insert(
            0, f"N = {with_error(channel.events[point], channel.events_error[point])}".replace("-", "−")
        )
    return Panel(
        heading=style.energy_text(channel.energy[point], result.units),
        remarks=remarks,
        x_range=(edges[0], edges[-1]),
        y_range=_y_range(traces),
        traces=traces,
        pulls=[Trace("pull", centres, shown.pull)],
        is_alarming=shown.p_value < _POOR_FIT,
    )


def _goodness(shown: PointSpectrum) -> str:
    if not shown.ndf > 0:
        return "too few events to test"
    return f"χ²/ndf = {fixed(shown.chi2, 1)}/{fixed(shown.ndf, 1)}, p = {plain(shown.p_value, 2)}"


def _y_range(traces: Sequence[Trace]) -> Range:
    heights = style.finite(*(trace.y for trace in traces))
    low, high = heights.min(initial=0), heights.max(initial=0) or 1.0
    return 1.1 * low, low + _HEADROOM * (high - low)
