"""Where the errors of a fit come from: correlations, the budget, the χ² and the fitted energy shifts."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from scanfit.arrays import Array
from scanfit.errors import InputError, counted
from scanfit.reporting.plots import style
from scanfit.reporting.rounding import fixed, plain
from scanfit.reporting.tables.channels import chi2_parts
from scanfit.results.fit import KINDS, Result

_MOST_NUMBERED = 16  # parameters, beyond which the cells have no room for numbers
_MOST_NAMED_POINTS = 32  # whose energies fit along an axis
_SMALLEST_SHARE = 0.5  # percent; a narrower bar cannot be seen, and needs no place in the legend
_THINNEST_BAR = 0.1  # percent; a thinner one is hidden by its own white edge, and only takes time
_LARGEST_REST = 5  # percent of any variance; more sources are named until the others hold no more
_PALER_COLORS = (to_hex(tuple(0.5 + np.array(to_rgb(color)) / 2)) for color in style.COLORS)
_BUDGET_COLORS = (*style.COLORS, *_PALER_COLORS)
_MOST_NAMED = len(_BUDGET_COLORS) - 1  # the last colour is kept for a single other source
_LEGEND_ROW = 0.26  # inches
_DARK_FROM = 0.6  # the correlation from which a cell is too dark for black text


def correlation_size(result: Result) -> tuple[float, float]:
    """The width and the height in inches that the correlation matrix needs."""
    side = min(3.2 + 0.42 * len(result.free), 12)
    return side + 1.2, side


def correlation(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the correlation matrix of the free parameters. A grey cell is undetermined.

    Parameters
    ----------
    result
        The result of a fit.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not result.free:
        raise InputError("no parameter is free, so there is no correlation to draw")
    ax = style.axes_or_new(ax, correlation_size(result))
    matrix = result.correlation
    edges = np.arange(len(matrix) + 1) - 0.5
    colors = colormaps["RdBu_r"].with_extremes(bad=style.GREY)
    mesh = ax.pcolormesh(edges, edges, matrix, cmap=colors, vmin=-1, vmax=1)
    ax.set_ylim(edges[-1], edges[0])
    ax.figure.colorbar(
        mesh, ax=ax, pad=0.02, ticks=[-1, -0.5, 0, 0.5, 1], label="Correlation"
    ).minorticks_off()
    names = style.parameter_labels(result, result.free)
    style.name_ticks(ax, "x", names, rotation=45, ha="right", rotation_mode="anchor")
    style.name_ticks(ax, "y", names)
    for (row, column), value in np.ndenumerate(matrix) if len(matrix) <= _MOST_NUMBERED else ():
        text, color = fixed(value, 2).replace("-", "−"), "white" if abs(value) > _DARK_FROM else "black"
        ax.text(column, row, text, ha="center", va="center", color=color, size="x-small", in_layout=False)
    style.mark_invalid(ax, result.valid)
    return ax


def variance_shares(result: Result) -> dict[str, dict[str, float]]:
    """For each parameter that has a budget, each source's share of its variance, in percent."""
    shares = {}
    for name, errors in result.budget.items():
        total = sum(error * error for error in errors.values())
        if 0 < total < np.inf:
            shares[name] = {source: 100 * error * error / total for source, error in errors.items()}
    return shares


def budget_size(result: Result) -> tuple[float, float]:
    """The width and the height in inches that the plot of the budget needs."""
    shares = variance_shares(result)
    entries = len(_budget_bars(shares, result.sources)) if shares else 0
    return 9.5, max(3.2, 1.2 + 0.38 * len(result.budget), 0.5 + _LEGEND_ROW * entries)


def budget(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each source's share of each parameter's variance.

    Statistical sources are hatched. A budget that is only approximate says so beside its name.

    Parameters
    ----------
    result
        The result of a fit.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    shares = variance_shares(result)
    if not shares:
        raise InputError("this result has no error budget to draw")
    ax = style.axes_or_new(ax, budget_size(result))
    rows, start = np.arange(len(shares)), np.zeros(len(shares))
    handles, labels = [], []
    for label, widths, color, is_statistical in _budget_bars(shares, result.sources):
        hatch = "//" if is_statistical else ""
        handles.append(
            ax.barh(rows, widths, 0.72, start, color=color, hatch=hatch, edgecolor="white", linewidth=0.4)
        )
        for bar in handles[-1][1:]:  # the legend shows the first
            bar.set_visible(bar.get_width() >= _THINNEST_BAR)
        labels.append(f" {label} (stat.)" if is_statistical else f" {label}")
        start = start + widths
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)
    names = [
        f"{label} (approximate)" if name in result.approximate_budgets else label
        for name, label in zip(shares, style.parameter_labels(result, shares), strict=True)
    ]
    style.name_ticks(ax, "y", names)
    _row_range(ax, len(shares))
    ax.set(xlim=(0, 100), xlabel="Share of the variance [%]")
    style.mark_invalid(ax, result.valid)
    return ax


def _budget_bars(
    shares: Mapping[str, Mapping[str, float]], sources: Mapping[str, str]
) -> list[tuple[str, Array, str, bool]]:
    """For the largest sources, and for the rest together: label, widths, colour, and whether statistical."""
    widths = {source: np.array([row.get(source, 0) for row in shares.values()]) for source in sources}
    ranked = sorted(widths, key=lambda source: -widths[source].max())
    count = _how_many_to_name([widths[source] for source in ranked])
    named = sorted(ranked[:count], key=lambda source: KINDS.index(sources[source]))
    bars = [
        (style.label_text(source), widths[source], color, sources[source] == "statistical")
        for source, color in zip(named, _BUDGET_COLORS, strict=False)
    ]
    if others := ranked[count:]:
        is_statistical = all(sources[source] == "statistical" for source in others)
        rest = np.sum([widths[source] for source in others], axis=0)
        bars.append((counted(len(others), "other"), rest, style.BAND, is_statistical))
    return bars


def _how_many_to_name(ranked: Sequence[Array]) -> int:
    """`ranked` has each source's shares (parameters,), the largest source first."""
    visible = sum(shares.max() >= _SMALLEST_SHARE for shares in ranked)
    count = min(visible, len(style.COLORS))
    while count < min(visible, _MOST_NAMED) and np.sum(ranked[count:], axis=0).max() > _LARGEST_REST:
        count += 1
    return len(ranked) if len(ranked) == count + 1 else count  # one name is as short as "1 other"


def _row_range(ax: Axes, rows: int) -> None:
    """Rows from the top down. A few rows get wide margins, so that their bars stay slim."""
    margin = max(0.65, 2.5 - rows / 2)
    ax.set_ylim(rows - 1 + margin, -margin)


def chi2_shares_size(result: Result) -> tuple[float, float]:
    """The width and the height in inches that the plot of the shares of the χ² needs."""
    return 6.4, max(3.2, 1.8 + 0.34 * len(result.channels))


def chi2_shares(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each channel's share of the χ², beside its number of points.

    A share can be negative where channels are correlated. With the constraints, the shares add up to χ².

    Parameters
    ----------
    result
        The result of a fit.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    shares = {name: channel.chi2 for name, channel in result.channels.items() if channel.chi2 is not None}
    if len(shares) < len(result.channels):
        raise InputError("this result does not hold each channel's share of the χ²")
    ax = style.axes_or_new(ax, chi2_shares_size(result))
    names, widths = _channel_labels(result), list(shares.values())
    if constraints := chi2_parts(result)[1]:
        names, widths = [*names, "Constraints"], [*widths, constraints]
    ax.barh(range(len(widths)), widths, 0.6, color=style.BLUE, label="Share of χ²")
    points = [len(channel.rows) for channel in result.channels.values()]
    ax.plot(points, range(len(points)), "D", color="black", markersize=5, label="Number of points")
    ax.axvline(0, color="black", linewidth=0.8)
    style.name_ticks(ax, "y", names)
    _row_range(ax, len(names))
    ax.set_xlabel(f"Share of χ² = {fixed(result.chi2, 1)}", loc="center")  # clear of a power of ten
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    style.mark_invalid(ax, result.valid)
    return ax


def _channel_labels(result: Result) -> list[str]:
    """Each channel's label, with its name where another channel has the same label."""
    labels = {name: style.label_text(name, channel.label) for name, channel in result.channels.items()}
    uses = Counter(labels.values())
    return [f"{it} ({style.label_text(name)})" if uses[it] > 1 else it for name, it in labels.items()]


def energy_shifts(result: Result, scan: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw how far the fit moved each energy of a scan, against the error with which it was measured.

    Parameters
    ----------
    result
        The result of a fit.
    scan
        The name of the scan. It may be left out if there is only one.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    scan, points = style.chosen("scan", scan, result.scans)
    ax = style.axes_or_new(ax)
    order = np.argsort(points.energy, kind="stable")
    places, edges = np.arange(len(order)), np.arange(len(order) + 1) - 0.5
    error, shift = points.energy_error[order], points.energy_shift[order]
    ax.stairs(
        error, edges, baseline=-error, fill=True, color=style.BAND, label="Error of the energy", zorder=0
    )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    size = 5 if len(order) <= 3 * _MOST_NAMED_POINTS else 1.5
    ax.plot(places, shift, "o", color="black", markersize=size, label="Fitted shift")
    named = places[:: -(-len(order) // _MOST_NAMED_POINTS)]
    ax.set_xticks(named, [plain(points.energy[order[i]], 6) for i in named], rotation=90, fontsize="x-small")
    ax.set_xticks([], minor=True)
    # A few poorly known energies must not dwarf the shifts of the others.
    reach = np.abs(style.finite(np.minimum(error, 3 * np.median(error)), shift)).max(initial=0) or 1.0
    ax.set(xlim=(edges[0], edges[-1]), ylim=(-1.15 * reach, 1.5 * reach))
    ax.set_xlabel(rf"Scan point, by $\sqrt{{s}}$ [{result.units.energy}]")
    ax.set_ylabel(f"Fitted − measured energy [{result.units.energy}]")
    style.whole_numbers(ax, "y", 7)
    ax.set_title(style.label_text(scan), loc="right")
    ax.legend(loc="upper center", ncols=2, frameon=True, edgecolor="none")
    style.mark_invalid(ax, result.valid)
    return ax
