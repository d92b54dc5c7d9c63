"""The solutions of a fit with interfering states: a panel for each, and their table."""

import math
from collections.abc import Sequence
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanfit.errors import InputError, counted
from scanfit.reporting.plots import panels, style
from scanfit.reporting.plots.ranges import energy_range
from scanfit.reporting.plots.views import measured_view
from scanfit.reporting.rounding import fixed
from scanfit.reporting.tables.fit import with_remarks
from scanfit.results.contents import estimates_of
from scanfit.results.fit import Result
from scanfit.results.studies import Solutions

MOST_SOLUTIONS = 8  # those of four states; more panels would not fit on a page
MOST_PARAMETERS = 20  # in the table under the panels
_PANEL_SIZE = (4.6, 3.6)  # inches
_ROW_HEIGHT = 0.27  # inches
_NAME_COLUMN = 0.8  # the width of the table's first column, against that of the others


def solutions(found: Solutions, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the first eight solutions over a channel's data, each with its components.

    Parameters
    ----------
    found
        The result of `Analysis.solutions`.
    name
        The channel. It may be left out if there is only one.
    ax
        Axes on which all solutions are laid over one another. Without them, a new figure gets a panel
        for each solution, and the table of their parameters.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or else the panel of the first solution.

    Examples
    --------
    >>> found = analysis.solutions()
    >>> plot.solutions(found).figure.savefig("solutions.pdf")
    >>> plot.channel(found.solutions[1])  # the second solution alone
    """
    if not found.solutions:
        raise InputError("no solution was found, so there is none to draw")
    name, _ = style.chosen("channel", name, found.solutions[0].channels)
    if ax is None:
        return fill_figure(style.new_figure(style.USUAL_SIZE), found, name)
    _overlay(ax, found, name)
    return ax


def fill_figure(figure: Figure, found: Solutions, name: str) -> Axes:
    """Draw a panel for each solution, and their table below.

    Parameters
    ----------
    figure
        An empty figure with a constrained layout. Its size is set here.
    found
        At least one solution.
    name
        The channel to show.

    Returns
    -------
    matplotlib.axes.Axes
        The panel of the first solution.
    """
    results = found.solutions[:MOST_SOLUTIONS]
    rows = 1 if len(results) <= 3 else 2
    columns = math.ceil(len(results) / rows)
    table = _table(found)
    heights = [*[_PANEL_SIZE[1]] * rows, _ROW_HEIGHT * (len(table) + 1)]
    figure.set_size_inches(max(_PANEL_SIZE[0] * columns, style.USUAL_SIZE[0]), sum(heights) + 0.4)
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=heights)
    for index, result in enumerate(results):
        ax, view = figure.add_subplot(grid[divmod(index, columns)]), measured_view(result, [name])
        scale = panels.scale_of(view, None)
        entries = panels.draw_view(ax, view, energy_range(view.channels), scale, holding="components")
        style.whole_numbers(ax, "x", 5)
        ax.set_title(_heading(found, index), loc="left")
        ax.set_title(f"χ² = {fixed(result.chi2, 1)}", loc="right", fontsize="small")
        style.mark_invalid(ax, result.valid)
        if index == 0:
            panels.draw_legend(ax, entries, fontsize="x-small")
    _draw_table(figure.add_subplot(grid[rows, :]), table)
    figure.suptitle(f"{view.title}: {_how_many(found)}", fontsize="medium")
    return figure.axes[0]


def _heading(found: Solutions, index: int) -> str:
    return f"Solution {index + 1}" + (" (local)" if index >= found.equally_good else "")


def _how_many(found: Solutions) -> str:
    first = f"first {MOST_SOLUTIONS} of " if len(found.solutions) > MOST_SOLUTIONS else ""
    return first + counted(len(found.solutions), "solution")


def _table(found: Solutions) -> list[list[str]]:
    """Rows of text: the header, the χ² and the parameters, with a column for each solution."""
    results = found.solutions[:MOST_SOLUTIONS]
    free = [name for name, estimate in estimates_of(results[0]).items() if not estimate.fixed]
    most_different = sorted(free, key=lambda name: -_spread(results, name))[:MOST_PARAMETERS]
    names = [name for name in free if name in most_different]
    rows = [
        ["", *(_heading(found, index) for index in range(len(results)))],
        ["χ²/ndf", *(f"{fixed(result.chi2, 2)}/{result.ndf}" for result in results)],
    ]
    for name, label in zip(names, style.parameter_labels(results[0], names), strict=True):
        rows.append([label, *(with_remarks(estimates_of(fit)[name]).replace("-", "−") for fit in results)])
    if len(names) < len(free):
        rows.append([f"and {len(free) - len(names)} that differ less", *[""] * len(results)])
    return rows


def _spread(results: Sequence[Result], name: str) -> float:
    """How far a parameter differs between the solutions, in its error."""
    estimates = [estimates_of(result)[name] for result in results]
    values = [estimate.value for estimate in estimates]
    return (max(values) - min(values)) / estimates[0].error if estimates[0].error > 0 else 0.0


def _draw_table(ax: Axes, rows: list[list[str]]) -> None:
    count = len(rows[0]) - 1
    ax.set(xlim=(-_NAME_COLUMN, count), ylim=(len(rows) - 0.4, -0.6))
    ax.set_axis_off()
    ax.hlines([-0.55, 0.5, len(rows) - 0.45], -_NAME_COLUMN, count, color="black", linewidth=0.8)
    for row, (name, *texts) in enumerate(rows):
        ax.text(-_NAME_COLUMN, row, name, va="center", fontsize="small", in_layout=False)
        for column, text in enumerate(texts):
            ax.text(column + 0.5, row, text, va="center", ha="center", fontsize="small", in_layout=False)


def _overlay(ax: Axes, found: Solutions, name: str) -> None:
    view = measured_view(found.solutions[0], [name])
    curves = [result.curves[name] for result in found.solutions[:MOST_SOLUTIONS] if name in result.curves]
    panels.draw_frame(ax, view, energy_range(view.channels), panels.scale_of(view, None), curves)
    entries: panels.Entries = [(panels.draw_points(ax, view.channels[0]), "Data")]
    for index, (curve, dashes) in enumerate(zip(curves, cycle(style.LINE_STYLES))):
        color, is_worse = style.COLORS[index], index >= found.equally_good
        (line,) = ax.plot(curve.energy, curve.value, color=color, ls=dashes, linewidth=1 if is_worse else 2)
        for component in curve.components.values():
            ax.plot(curve.energy, component, color=color, ls=dashes, linewidth=0.6)
        chi2 = f"χ² = {fixed(found.solutions[index].chi2, 1)}"
        entries.append((line, f"{index + 1}: {chi2}{' (local)' if is_worse else ''}"))
    panels.draw_legend(ax, entries)
    ax.set_title(view.title, loc="left")
    ax.set_title(_how_many(found).capitalize(), loc="right")
