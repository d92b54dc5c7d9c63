"""Where the errors of a fit come from: correlations, the budget and the fitted energy shifts."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from scanfit.errors import InputError
from scanfit.reporting.plots import style
from scanfit.reporting.rounding import fixed, plain
from scanfit.results.fit import KINDS, Result

_MOST_NUMBERED = 16  # parameters, beyond which the cells have no room for numbers
_MOST_NAMED_POINTS = 32


def correlation_size(result: Result) -> tuple[float, float]:
    side = min(3.2 + 0.42 * len(result.free), 12)
    return side + 1.2, side


def correlation(result: Result, ax: Axes | None = None) -> Axes:
    """The correlation matrix of the free parameters. A grey cell is undetermined."""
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
        text, color = fixed(value, 2).replace("-", "−"), "white" if abs(value) > 0.6 else "black"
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
    return 9.5, max(3.2, 1.2 + 0.38 * len(result.budget))


def budget(result: Result, ax: Axes | None = None) -> Axes:
    """Each source's share of each parameter's variance. Statistical sources are hatched."""
    shares = variance_shares(result)
    if not shares:
        raise InputError("this result has no error budget to draw")
    ax = style.axes_or_new(ax, budget_size(result))
    table = {source: np.array([row.get(source, 0) for row in shares.values()]) for source in result.sources}
    ranked = sorted(table, key=lambda source: -table[source].max())
    named = [source for source in ranked[: len(style.COLORS)] if table[source].max() >= 0.5]
    named.sort(key=lambda source: KINDS.index(result.sources[source]))
    bars = [
        (style.label_text(source), table[source], color, result.sources[source] == "statistical")
        for source, color in zip(named, style.COLORS, strict=False)
    ]
    if others := [table[source] for source in ranked if source not in named]:
        bars.append(
            (f"{len(others)} other{'s' * (len(others) > 1)}", np.sum(others, axis=0), style.BAND, False)
        )
    rows, start, handles = np.arange(len(shares)), np.zeros(len(shares)), []
    for _, widths, color, hatched in bars:
        look = {"color": color, "hatch": "//" * hatched, "edgecolor": "white", "linewidth": 0.4}
        handles.append(ax.barh(rows, widths, 0.72, start, **look))  # type: ignore[arg-type]
        start = start + widths
    labels = [f" {label}{' (stat.)' * hatched}" for label, _, _, hatched in bars]
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)
    style.name_ticks(ax, "y", style.parameter_labels(result, shares))
    margin = max(0.65, 2.5 - len(shares) / 2)
    ax.set(xlim=(0, 100), ylim=(len(shares) - 1 + margin, -margin), xlabel="Share of the variance [%]")
    style.mark_invalid(ax, result.valid)
    return ax


def energy_shifts(result: Result, scan: str | None = None, ax: Axes | None = None) -> Axes:
    """How far the fit moved each energy of a scan, against the error with which it was measured."""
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
