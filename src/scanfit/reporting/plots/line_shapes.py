"""Cross sections against energy: the data, the fitted curve and the pulls."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError
from scanfit.reporting.plots import style
from scanfit.reporting.plots.ranges import Range, energy_range, padded, peak_ranges, suits_log_scale
from scanfit.reporting.rounding import fixed
from scanfit.results.fit import Result
from scanfit.results.labels import cross_section_unit
from scanfit.results.points import ChannelResult, Curve
from scanfit.results.studies import Solutions

MOST_SOLUTIONS = 8
_CROWDED = 100  # points, from which on markers are small

Entries = list[tuple[Artist | tuple[Artist, ...], str]]


def channel(
    result: Result,
    name: str | None = None,
    ax: Axes | None = None,
    *,
    energies: Range | None = None,
    scale: str | None = None,
) -> Axes:
    """A channel's data with both error bars, and the fitted curve with its error band and components.

    `energies` is the range to show, and `scale` is "log" or "linear"; both are chosen if left out.
    Without `ax`, a new figure also gets the pulls, and a panel for each peak too narrow to see.
    """
    name, points = style.chosen("channel", name, result.channels)
    if energies is not None and not -np.inf < energies[0] < energies[1] < np.inf:
        raise InputError(f"the energies to show go from low to high, so not {energies}")
    if ax is None:
        return fill_figure(style.new_figure((6.4, 5.4)), result, name, energies=energies, scale=scale)
    entries = _draw_fit(ax, result, name, energies or energy_range(points), _scale(points, scale))
    _legend(ax, entries)
    _head(ax, result, name)
    return ax


def pulls(result: Result, name: str | None = None, ax: Axes | None = None) -> Axes:
    """A channel's pulls against energy, which respect the correlations between the points."""
    name, points = style.chosen("channel", name, result.channels)
    ax = style.axes_or_new(ax, (6.4, 2.4))
    reach = max(3.2, 1.2 * np.abs(style.finite(points.pull)).max(initial=0))
    ax.axhspan(-2, 2, color=style.BAND, alpha=0.5, linewidth=0, zorder=0)
    ax.axhspan(-1, 1, color=style.BAND, linewidth=0, zorder=0)
    ax.axhline(0, color=style.RED, linewidth=0.8)
    ax.plot(points.energy, points.pull, **_markers(points))
    ax.set_ylim(-reach, reach)
    ax.set_ylabel("Pull", loc="center")
    style.whole_numbers(ax, "y", 4)
    ax.set_yticks([], minor=True)
    if len(ax.get_shared_x_axes().get_siblings(ax)) == 1:
        ax.set_xlim(energy_range(points))
    _energy_axis(ax, result)
    return ax


def fill_figure(
    figure: Figure, result: Result, name: str, *, energies: Range | None = None, scale: str | None = None
) -> Axes:
    """The whole scan over its pulls, and beside it the same for each narrow peak. Returns the first axes."""
    points = result.channels[name]
    zooms = [] if energies else peak_ranges(points, result.curves.get(name))
    widths = [1.0] + [0.7] * len(zooms)
    width, height = 0.9 + 5.5 * sum(widths), 5.4
    # Margins that are set cost half the time of margins that are found, and a fit may have many channels.
    figure.set_layout_engine(None)
    figure.set_size_inches(width, height)
    margins: dict[str, Any] = {"left": 0.95 / width, "right": 1 - 0.25 / width, "bottom": 0.115}
    margins |= {"hspace": 0.06, "wspace": 0.75 / (5.5 * np.mean(widths) - 0.5)}
    figure.subplots_adjust(top=0.93, **margins)
    grid = figure.add_gridspec(2, len(widths), width_ratios=widths, height_ratios=(3.4, 1))
    tops = []
    for column, shown in enumerate([energies or energy_range(points), *zooms]):
        top = figure.add_subplot(grid[0, column])
        entries = _draw_fit(top, result, name, shown, _scale(points, scale, "linear" if column else None))
        bottom = pulls(result, name, figure.add_subplot(grid[1, column], sharex=top))
        top.tick_params(labelbottom=False)
        top.set_xlabel("")
        tops.append(top)
        if column:
            style.whole_numbers(bottom, "x", 4)
            tops[0].axvspan(*shown, color=style.BAND, alpha=0.6, linewidth=0, zorder=0)
            top.set_ylabel("")
            bottom.set_ylabel("")
        else:
            figure.align_ylabels([top, bottom])
            _legend(top, entries)
    if any(style.shows_power_of_ten(top) for top in tops):
        figure.subplots_adjust(top=0.885)  # the titles move up to make room for it
    _head(tops[0], result, name, last=tops[-1])
    return tops[0]


def solutions(found: Solutions, name: str | None = None, ax: Axes | None = None) -> Axes:
    """A channel's data, with the curve of each solution and, thinner, of its components."""
    if not found.solutions:
        raise InputError("no solution was found, so there is none to draw")
    best = found.solutions[0]
    name, points = style.chosen("channel", name, best.channels)
    ax = style.axes_or_new(ax)
    shown = energy_range(points)
    curves = [result.curves[name] for result in found.solutions[:MOST_SOLUTIONS] if name in result.curves]
    _frame(ax, best, points, curves, shown, _scale(points, None))
    entries: Entries = [(_draw_data(ax, points), "Data")]
    for index, (curve, dashes) in enumerate(zip(curves, cycle(style.LINE_STYLES))):
        color, worse = style.COLORS[index], index >= found.equally_good
        (line,) = ax.plot(curve.energy, curve.value, color=color, ls=dashes, linewidth=1 if worse else 2)
        for component in curve.components.values():
            ax.plot(curve.energy, component, color=color, ls=dashes, linewidth=0.6)
        chi2 = rf"$\chi^2$ = {fixed(found.solutions[index].chi2, 1)}"
        entries.append((line, f"{index + 1}: {chi2}{' (local)' * worse}"))
    _legend(ax, entries)
    ax.set_title(style.label_text(name, points.label), loc="left")
    first = f"First {len(curves)} of " if len(curves) < len(found.solutions) else ""
    ax.set_title(f"{first}{len(found.solutions)} solution{'s' * (len(found.solutions) > 1)}", loc="right")
    return ax


def _scale(points: ChannelResult, asked: str | None, usual: str | None = None) -> str:
    scale = asked or points.style.get("scale") or usual or ("log" if suits_log_scale(points) else "linear")
    if scale not in ("log", "linear"):
        raise InputError(f"a plot's scale is 'log' or 'linear', not {scale!r}")
    return scale


def _markers(points: ChannelResult) -> dict[str, Any]:
    color, marker = points.style.get("color", ""), points.style.get("marker", "o")
    return {
        "color": color if color and is_color_like(color) else "black",
        "marker": marker if marker in Line2D.markers else "o",
        "markersize": 4.5 if len(points.rows) < _CROWDED else 1.5,
        "linestyle": "none",
        "zorder": 4,
    }


def _energy_axis(ax: Axes, result: Result) -> None:
    ax.set_xlabel(rf"$\sqrt{{s}}$ [{result.units.energy}]")
    style.whole_numbers(ax, "x", 7)


def _head(ax: Axes, result: Result, name: str, last: Axes | None = None) -> None:
    ax.set_title(style.label_text(name, result.channels[name].label), loc="left")
    scope = "Global " if len(result.channels) > 1 else ""
    goodness = rf"{scope}$\chi^2$/ndf = {fixed(result.chi2, 1)}/{result.ndf}"
    (last or ax).set_title(goodness, loc="right", fontsize="small")
    style.mark_invalid(ax, result.valid)


def _legend(ax: Axes, entries: Entries) -> None:
    handles, labels = zip(*entries, strict=True)
    # The space keeps matplotlib from dropping a name that starts with an underscore.
    ax.legend(handles, [f" {label}" for label in labels], loc="best", frameon=False, handletextpad=0.4)


def _draw_fit(ax: Axes, result: Result, name: str, shown: Range, scale: str) -> Entries:
    points, curve = result.channels[name], result.curves.get(name)
    _frame(ax, result, points, [] if curve is None else [curve], shown, scale)
    entries: Entries = [(_draw_data(ax, points), "Data")]
    if curve is None or np.count_nonzero(np.isfinite(curve.value) & _within(curve.energy, shown)) < 2:
        # A model that takes a column of the table has a value at the points alone.
        (marks,) = ax.plot(points.energy, points.model, "_", color=style.RED, markersize=14, mew=1.6)
        return [*entries, (marks, "Fit")]
    low, high = curve.value - curve.error, curve.value + curve.error
    band = ax.fill_between(curve.energy, low, high, color=style.RED, alpha=0.22, linewidth=0)
    on_top = 3 if len(points.rows) < _CROWDED else 5
    (line,) = ax.plot(curve.energy, curve.value, color=style.RED, linewidth=1.4, zorder=on_top)
    entries.append(((band, line), r"Fit $\pm\,1\sigma$") if np.any(curve.error > 0) else (line, "Fit"))
    colors = cycle(color for color in style.COLORS if color != style.RED)
    for (component, values), color, dashes in zip(curve.components.items(), colors, cycle(style.DASHES)):
        (part,) = ax.plot(curve.energy, values, color=color, linestyle=dashes, linewidth=1.3)
        entries.append((part, style.label_text(component, component)))
    return entries


def _draw_data(ax: Axes, points: ChannelResult) -> Any:
    markers = _markers(points)
    bars = {"elinewidth": 1.0 if len(points.rows) < _CROWDED else 0.3, **markers}
    energy_error = points.energy_error if points.energy_error.any() else None
    data = ax.errorbar(points.energy, points.cross_section, points.error, energy_error, **bars)
    if ax.get_yscale() == "log":
        # A point at or below zero has no place on this axis, so it is marked at the lower edge.
        lost = points.energy[points.cross_section <= 0]
        markers |= {"marker": "v", "markerfacecolor": "white", "markersize": 6}
        ax.plot(lost, np.full(len(lost), 0.02), transform=ax.get_xaxis_transform(), **markers)
    return data


def _within(energy: Array, shown: Range) -> Mask:
    return (energy >= shown[0]) & (energy <= shown[1])


def _frame(
    ax: Axes, result: Result, points: ChannelResult, curves: Sequence[Curve], shown: Range, scale: str
) -> None:
    """Set the ranges by the data and the fitted curves, whatever the bands and components do."""
    inside = _within(points.energy, shown)
    values, errors = points.cross_section[inside], points.error[inside]
    fitted = style.finite(points.model[inside], *(c.value[_within(c.energy, shown)] for c in curves))
    heights = style.finite(values, values + errors, points.model[inside])
    if scale == "log" and np.any(heights > 0):
        floor = heights[heights > 0].min() / 3
        logs = np.log10(np.maximum(style.finite(values - errors, heights, fitted), floor))
        low, high = padded(logs, 0.06, 0.1)
        ax.set_yscale("log")
        ax.set_ylim(10**low, 10**high)
    else:
        heights = style.finite(values - errors, heights, fitted)
        low, high = padded(heights, 0.08, 0.14)
        # A range that nearly reaches zero starts there, unless that would cut a marker in half.
        ax.set_ylim(0 if 0.02 * high < heights.min(initial=np.inf) < 0.3 * high else low, high)
        style.whole_numbers(ax, "y", 7)
    ax.set_xlim(shown)
    _energy_axis(ax, result)
    ax.set_ylabel(f"Cross section [{cross_section_unit(result.units)}]")
