"""Draw a view on one pair of axes: its frame, points, curves and pulls."""

from collections.abc import Sequence
from itertools import combinations, cycle
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError
from scanfit.reporting.plots import style
from scanfit.reporting.plots.ranges import Range, energy_range, padded, suits_log_scale
from scanfit.reporting.plots.views import Series, View
from scanfit.results.contents import two_sides
from scanfit.results.labels import with_unit
from scanfit.results.points import ChannelResult, Curve

_BUSY, _CROWDED = 40, 100  # points: from the first on markers are smaller, and from the second tiny
_TALLEST_COMPONENT = 3  # times the curve; making room for a taller one would flatten the data
_FAR_ABOVE = 2  # radiation alone lowers a broad peak by less than this factor
_BELOW_THE_DATA = 3  # the factor by which a log scale reaches below the smallest value that was resolved
_LOG_MARGINS, _LINEAR_MARGINS = (0.06, 0.1), (0.08, 0.14)  # below and above; the legend needs room
# A linear scale starts at zero if the lowest point lies in this part of its height.
# Any lower, and the frame would cut its marker in half.
_NEAR_ZERO = (0.02, 0.3)
_LINE_WIDTH = 0.006  # of the frame; of two lines that are closer, one hides the other

Holding = Literal["points", "curves", "components"]
Line = tuple[Array, Array]  # energies and values
Entries = list[tuple[Artist | tuple[Artist, ...], str]]


def scale_of(view: View, asked: str | None, usual: str | None = None) -> str:
    """The scale that the caller asks for, or a channel's own, or the `usual` one, or that of the data."""
    own = next(filter(None, (channel.style.get("scale") for channel in view.channels)), None)
    scale = asked or own or usual or ("log" if suits_log_scale(_deciding(view).channels) else "linear")
    if scale not in ("log", "linear"):
        raise InputError(f"a plot's scale is 'log' or 'linear', not {scale!r}")
    return scale


def _deciding(view: View) -> View:
    """Born values get the scale of the measured ones, unless a narrow peak lifts them far above those."""
    if view.measured is None:
        return view
    return view if _highest(view) > _FAR_ABOVE * _highest(view.measured) else view.measured


def _highest(view: View) -> float:
    return float(style.finite(*(channel.cross_section for channel in view.channels)).max(initial=0))


def draw_view(ax: Axes, view: View, shown: Range, scale: str, *, holding: Holding = "curves") -> Entries:
    """Draw the points and the curves of a view.

    Parameters
    ----------
    ax
        The axes to draw on.
    view
        What to draw.
    shown
        The range of energies.
    scale
        "log" or "linear".
    holding
        What the vertical range must hold: the points alone, also the curves, or also those of their
        components that are far higher than their sum.

    Returns
    -------
    list
        The entries for a legend.
    """
    curves = view.curves
    held = [] if holding == "points" else curves
    draw_frame(ax, view, shown, scale, held, with_components=holding == "components")
    if len(view.series) == 1:
        (series,) = view.series
        data: Entries = [(draw_points(ax, series.points), series.name)]
        return [*data, *_draw_model(ax, series, shown, style.RED, view.model), *_draw_components(ax, curves)]
    entries: Entries = []
    one_curve = all(_coincide(ax, *pair) for pair in combinations(curves, 2))
    for series in view.series:
        entries.append((draw_points(ax, series.points), series.name))
        _draw_model(
            ax, series, shown, style.RED if one_curve else _markers(series.points)["color"], view.model
        )
    entries.append((Line2D([], [], color=style.RED if one_curve else "black", linewidth=1.4), view.model))
    return [*entries, *_draw_components(ax, curves)]


def _coincide(ax: Axes, one: Curve, other: Curve) -> bool:
    """Whether two curves look like one wherever both are drawn."""
    distance = _distance(ax, (one.energy, one.value), (other.energy, other.value))
    return not np.any((distance > _LINE_WIDTH) & _within(one.energy, ax.get_xlim()))


def _distance(ax: Axes, line: Line, other: Line) -> Array:
    """How far each vertex of a line lies from another line, as a share of the frame. NaN beyond its ends."""
    if min(len(line[0]), len(other[0])) < 2:
        return np.full(len(line[0]), np.nan)
    to_frame = (ax.transScale + ax.transLimits).transform
    (x, y), (other_x, other_y) = (to_frame(np.column_stack(it)).T for it in (line, other))
    with np.errstate(all="ignore"):
        vertical = np.abs(y - np.interp(x, other_x, other_y, left=np.nan, right=np.nan))
        distance: Array = vertical / np.hypot(1, np.gradient(y) / np.gradient(x))
    return distance


def draw_legend(ax: Axes, entries: Entries, **look: Any) -> None:
    """A legend where it hides least. `look` goes to matplotlib."""
    handles, labels = zip(*entries, strict=True)
    # The space keeps matplotlib from dropping a name that starts with an underscore.
    spaced = [f" {label}" for label in labels]
    ax.legend(handles, spaced, loc="best", frameon=False, handletextpad=0.4, **look)


def draw_pulls(ax: Axes, view: View) -> None:
    """The pulls of a view's points, over bands of one and two standard deviations."""
    pulls = style.finite(*(channel.pull for channel in view.channels))
    reach = max(style.LEAST_PULL_RANGE, 1.2 * np.abs(pulls).max(initial=0))
    if len(pulls):
        style.pull_bands(ax)
    else:
        style.say_in_the_middle(ax, "No pull is defined")
    for channel in view.channels:
        ax.plot(channel.energy, channel.pull, **_markers(channel))
    ax.set_ylim(-reach, reach)
    ax.set_ylabel("Pull", loc="center")
    style.whole_numbers(ax, "y", 4)
    ax.yaxis.set_minor_locator(NullLocator())
    if len(ax.get_shared_x_axes().get_siblings(ax)) == 1:
        ax.set_xlim(energy_range(view.channels))
    _energy_axis(ax, view)


def draw_points(ax: Axes, points: ChannelResult) -> Any:
    """A channel's points with both error bars, on axes whose range is set. Returns their artist."""
    markers = _markers(points)
    bars = {"elinewidth": _by_crowding(points, 1.0, 0.6, 0.3), **markers}
    energy_error = points.energy_error if points.energy_error.any() else None
    data = ax.errorbar(points.energy, points.cross_section, _error_bars(points), energy_error, **bars)
    if ax.get_yscale() == "log":
        # A point at or near zero has no place on this axis, so it is marked at the lower edge.
        lost = points.energy[points.cross_section < ax.get_ylim()[0]]
        markers |= {"marker": "v", "markerfacecolor": "white", "markersize": 6}
        ax.plot(lost, np.full(len(lost), 0.02), transform=ax.get_xaxis_transform(), **markers)
    return data


def draw_frame(
    ax: Axes, view: View, shown: Range, scale: str, curves: Sequence[Curve], *, with_components: bool = False
) -> None:
    """Set the ranges and the titles of the axes. `shown` and `scale` are as for `draw_view`.

    The vertical range holds the data, the `curves` and the tops of their components, but no error band.
    A component that towers over its curve is held only `with_components`.
    """
    inside = [(channel, _within(channel.energy, shown)) for channel in view.channels]
    values = np.concatenate([channel.cross_section[mask] for channel, mask in inside])
    errors = np.concatenate([channel.error[mask] for channel, mask in inside])
    fitted = [channel.model[mask] for channel, mask in inside]
    for curve in curves:
        total, *parts = (it[_within(curve.energy, shown)] for it in (curve.value, *curve.components.values()))
        tallest = _TALLEST_COMPONENT * style.finite(total).max(initial=0)
        peaks = [style.finite(part).max(initial=-np.inf, keepdims=True) for part in parts]
        fitted += [total, *(parts if with_components else [peak for peak in peaks if peak <= tallest])]
    down, up = np.hstack([_error_bars(channel)[:, mask] for channel, mask in inside])
    heights = style.finite(values - down, values + up, *fitted)
    # A value below its own error says only that the truth is below about that error.
    resolved = style.finite(np.maximum(values, errors))
    if scale == "log" and np.any(resolved > 0):
        floor = resolved[resolved > 0].min() / _BELOW_THE_DATA
        low, high = padded(np.log10(np.maximum(heights, floor)), *_LOG_MARGINS)
        style.log_scale(ax)
        ax.set_ylim(10**low, 10**high)
    else:
        low, high = padded(heights, *_LINEAR_MARGINS)
        starts_at_zero = _NEAR_ZERO[0] * high < heights.min(initial=np.inf) < _NEAR_ZERO[1] * high
        ax.set_ylim(0 if starts_at_zero else low, high)
        style.whole_numbers(ax, "y", 7)
    ax.set_xlim(shown)
    _energy_axis(ax, view)
    title = with_unit(view.quantity.label, view.quantity.unit)
    ax.set_ylabel(style.label_text(title, title))


def _error_bars(points: ChannelResult) -> Array:
    """(2, points): down and up."""
    sides = two_sides(points)
    return np.array([points.error, points.error]) if sides is None else sides


def _by_crowding(points: ChannelResult, few: float, busy: float, crowded: float) -> float:
    count = len(points.rows)
    return few if count < _BUSY else busy if count < _CROWDED else crowded


def _markers(points: ChannelResult) -> dict[str, Any]:
    color, marker = points.style.get("color", ""), points.style.get("marker", "o")
    return {
        "color": color if color and is_color_like(color) else "black",
        "marker": marker if marker in Line2D.markers else "o",
        "markersize": _by_crowding(points, 4.5, 3.0, 1.5),
        "linestyle": "none",
        "zorder": 4,
    }


def _energy_axis(ax: Axes, view: View) -> None:
    ax.set_xlabel(rf"$\sqrt{{s}}$ [{view.result.units.energy}]")
    style.whole_numbers(ax, "x", 7)


def _draw_model(ax: Axes, series: Series, shown: Range, color: str, name: str) -> Entries:
    points, curve = series.points, series.curve
    if curve is None or np.count_nonzero(np.isfinite(curve.value) & _within(curve.energy, shown)) < 2:
        # Without a curve, the model is known at the points alone.
        (marks,) = ax.plot(points.energy, points.model, "_", color=color, markersize=14, mew=1.6)
        return [(marks, name)]
    low, high = curve.value - curve.error, curve.value + curve.error
    band = ax.fill_between(curve.energy, low, high, color=color, alpha=0.22, linewidth=0)
    on_top = _by_crowding(points, 3, 5, 5)
    (line,) = ax.plot(curve.energy, curve.value, color=color, linewidth=1.4, zorder=on_top)
    return [((band, line), f"{name} ± 1σ") if np.any(curve.error > 0) else (line, name)]


def _draw_components(ax: Axes, curves: Sequence[Curve]) -> Entries:
    """Components of one name look alike in all curves. With several curves, colours stand for those."""
    names = dict.fromkeys(name for curve in curves for name in curve.components)
    colors = [color for color in style.COLORS if color not in (style.RED, style.GREY)]
    colors = colors if len(curves) == 1 else ["dimgrey"]
    entries: Entries = []
    for name, color, dashes in zip(names, cycle(colors), cycle(style.DASHES)):
        parts = [(curve.energy, curve.components[name]) for curve in curves if name in curve.components]
        lines = [
            ax.plot(energy, _not_yet_drawn(ax, energy, value, parts[:place]), color=color, ls=dashes, lw=1.3)[
                0
            ]
            for place, (energy, value) in enumerate(parts)
        ]
        is_seen = any(np.any(_within(x, ax.get_xlim()) & _within(y, ax.get_ylim())) for x, y in parts)
        entries.append((lines[0], style.label_text(name, name) + ("" if is_seen else " (off scale)")))
    return entries


def _not_yet_drawn(ax: Axes, energy: Array, value: Array, earlier: Sequence[Line]) -> Array:
    """The values, with NaN where an earlier line runs. Dashes that lie over other dashes look solid."""
    is_covered = [_distance(ax, (energy, value), line) < 2 * _LINE_WIDTH for line in earlier]
    return np.where(np.any(is_covered, axis=0), np.nan, value)


def _within(energy: Array, shown: Range) -> Mask:
    return (energy >= shown[0]) & (energy <= shown[1])
