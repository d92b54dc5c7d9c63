"""Profiles, contours, the pulls of toys, and methods side by side."""

import math
import re
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from scanfit.arrays import Array
from scanfit.reporting.plots import style
from scanfit.reporting.plots.ranges import padded
from scanfit.reporting.rounding import Rounding, with_error
from scanfit.results.contents import estimates_of, names_with_pulls
from scanfit.results.studies import Comparison, Contour, Profile, PullSummary, Toys

_HIGHEST_PROFILE = 30  # in Δχ²: just above five standard deviations
_PULL_RANGE = 5  # honest errors put less than one toy in a million beyond it
_MANY_TOYS = 500  # from here on, twice as many bins are still well filled


def profile(study: Profile, ax: Axes | None = None) -> Axes:
    """Draw Δχ² along one parameter, beside the parabola that the HESSE error stands for.

    Parameters
    ----------
    study
        The result of `Analysis.profile`. If it has an upper limit, that is drawn too.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> plot.profile(analysis.profile("mass"))
    """
    ax = style.axes_or_new(ax)
    ax.plot(study.values, study.delta_chi2, "o-", color=style.BLUE, markersize=3, label="Profile", zorder=3)
    low, high = padded(style.finite(study.values), 0.02, 0.02)
    if study.error > 0:
        grid = np.linspace(low, high, 300)
        ax.plot(
            grid, ((grid - study.best) / study.error) ** 2, "--", color=style.GREY, label="HESSE parabola"
        )
    if study.lower is not None and study.upper is not None:
        interval = (study.best + study.lower, study.best + study.upper)
        ax.axvspan(*interval, color=style.BLUE, alpha=0.12, linewidth=0, label=r"$\Delta\chi^2 < 1$")
    if study.upper_limit is not None and study.confidence_level is not None:
        limit = Rounding.of(study.best, study.error).upper_limit(study.upper_limit)
        label = f"< {limit} at {100 * study.confidence_level:g}% CL"
        ax.axvline(study.upper_limit, color=style.RED, linestyle="-.", linewidth=1.2, label=label)
    heights = style.finite(study.delta_chi2)
    top = 1.15 * min(heights.max(initial=1.5), _HIGHEST_PROFILE)
    for level in (1, 4, 9):
        ax.axhline(level, color=style.GREY, linewidth=0.6, linestyle=":")
    ax.set(xlim=(low, high), ylim=(1.1 * heights.min(initial=0), top), ylabel=r"$\Delta\chi^2$")
    _name_axis(ax, "x", style.label_text(study.parameter, study.label))
    ax.set_title(style.label_text(study.method), loc="right", fontsize="small")
    ax.legend(loc="best", frameon=True, edgecolor="none", framealpha=0.9)
    style.mark_invalid(ax, study.valid)
    return ax


def _name_axis(ax: Axes, axis: str, label: str) -> None:
    # Centred, since the end of an axis is where matplotlib puts a power of ten.
    getattr(ax, f"set_{axis}label")(label, loc="center")
    style.whole_numbers(ax, axis)


def contour(study: Contour, ax: Axes | None = None) -> Axes:
    """Draw the confidence regions of two parameters. Crosses mark where a fit failed.

    Parameters
    ----------
    study
        The result of `Analysis.contour`.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = style.axes_or_new(ax)
    (best,) = ax.plot(*study.best, "+", color="black", markersize=10, mew=1.5, label="Best fit", zorder=4)
    handles = [best]
    for (level, height), dashes in zip(study.levels.items(), cycle(style.LINE_STYLES)):
        lines = study.lines.get(level, ())
        # An open line, or a region that surrounds its lines, has no inside to shade.
        are_closed = all(np.array_equal(line[0], line[-1]) for line in lines)
        corner_is_outside = study.delta_chi2[0, 0] > height
        if lines and are_closed and corner_is_outside:
            region = Path.make_compound_path(*(Path(line, closed=True) for line in lines))
            ax.add_patch(PathPatch(region, color=style.BLUE, alpha=0.18, linewidth=0))
        for line in lines:
            ax.plot(line[:, 0], line[:, 1], color=style.BLUE, linestyle=dashes, linewidth=1.5)
        handles.append(Line2D([], [], color=style.BLUE, linestyle=dashes, label=style.label_text(level)))
    columns, rows = np.nonzero(np.isnan(study.delta_chi2))
    if len(rows):
        handles += ax.plot(study.x[columns], study.y[rows], "x", color=style.GREY, ms=3, label="Failed fit")
    ax.set(xlim=padded(study.x, 0, 0), ylim=padded(study.y, 0, 0))
    for axis, name, label in zip("xy", study.parameters, study.labels, strict=True):
        _name_axis(ax, axis, style.label_text(name, label))
    ax.set_title(style.label_text(study.method), loc="right", fontsize="small")
    ax.legend(handles=handles, loc="best", frameon=False)
    style.mark_invalid(ax, study.valid)
    return ax


def toys(study: Toys, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one parameter's pulls over the toys, against the unit Gaussian of a fit with honest errors.

    Parameters
    ----------
    study
        The result of `Analysis.toys`.
    parameter
        A free parameter or a derived quantity. It may be left out if there is only one.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    parameter, summary = style.chosen("parameter", parameter, study.parameters)
    ax = style.axes_or_new(ax)
    if parameter in names_with_pulls(study):
        _draw_pulls(ax, study.pulls(parameter), summary)
    else:
        style.say_in_the_middle(ax, "No pull is defined")
    ax.set(xlim=(-_PULL_RANGE, _PULL_RANGE), ylabel="Toys")
    without_unit = re.sub(r"\s+\[[^][$]*]$", "", study.labels.get(parameter, ""))
    ax.set_xlabel(f"Pull of {style.label_text(parameter, without_unit)}")
    return ax


def _draw_pulls(ax: Axes, pulls: Array, summary: PullSummary) -> None:
    import mplhep

    edges = np.linspace(-_PULL_RANGE, _PULL_RANGE, 21 if len(pulls) < _MANY_TOYS else 41)
    counts, _ = np.histogram(pulls, edges)
    mplhep.histplot(counts, edges, ax=ax, histtype="fill", color=style.BLUE, alpha=0.6, flow="none")
    grid = np.linspace(-_PULL_RANGE, _PULL_RANGE, 200)
    expected = len(pulls) * (edges[1] - edges[0]) * np.exp(-(grid**2) / 2) / math.sqrt(2 * math.pi)
    ax.plot(grid, expected, color=style.RED, linewidth=1.3)
    lines = [
        f"Mean {with_error(summary.pull_mean, summary.pull_mean_error)}".replace(" -", " −"),
        f"Width {with_error(summary.pull_width, summary.pull_width_error)}",
    ]
    if outside := len(pulls) - counts.sum():
        lines.append(f"{outside} beyond ±{_PULL_RANGE}")
    ax.text(0.04, 0.95, "\n".join(lines), transform=ax.transAxes, va="top", fontsize="small")
    ax.set_ylim(0, 1.45 * max(counts.max(), expected.max(), 1))


def comparison_size(study: Comparison) -> tuple[float, float]:
    """The width and the height in inches that the comparison of methods needs."""
    return 7.0, 1.8 + 0.6 * len(_compared(study))


def _compared(study: Comparison) -> list[str]:
    reference = estimates_of(next(iter(study.results.values())))
    return [name for name, estimate in reference.items() if not estimate.fixed and estimate.error > 0]


def comparison(study: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each method's values and errors, measured from those of the first method and in its errors.

    Parameters
    ----------
    study
        The result of `Analysis.compare`.
    ax
        The axes to draw on. Without them, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = style.axes_or_new(ax, comparison_size(study))
    (first_method, first), names = next(iter(study.results.items())), _compared(study)

    def values_and_errors(method: str) -> np.ndarray:
        estimates = estimates_of(study.results[method])
        return np.array([(estimates[name].value, estimates[name].error) for name in names]).reshape(-1, 2).T

    origin, unit = values_and_errors(first_method)
    ax.axvspan(-1, 1, color=style.BAND, linewidth=0, zorder=0)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    offsets = np.linspace(-0.45, 0.45, len(study.results) + 2)[1:-1]
    for method, offset, color, marker in zip(study.results, offsets, cycle(style.COLORS), cycle("osD^")):
        values, errors = values_and_errors(method)
        label = style.label_text(method) + ("" if study.results[method].valid else " (NOT VALID)")
        rows = np.arange(len(names)) + offset
        ax.errorbar(
            (values - origin) / unit, rows, None, errors / unit, marker, color=color, ms=4.5, label=label
        )
    style.name_ticks(ax, "y", style.parameter_labels(first, names))
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.set_xlabel(f"Shift from {style.label_text(first_method)}, in its errors")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
