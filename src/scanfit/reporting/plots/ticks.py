"""Replace the ticks of a finished figure by a few plain lines and texts, which look the same.

Matplotlib makes five artists for each tick, and places them anew whenever anything asks for a size.
That took half of the time of a plot.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, Formatter, NullLocator

from scanfit.reporting.plots.style import POINTS_PER_INCH, SAVED_STYLE

# Matplotlib's markers that point inwards, from the start and from the end of the other axis.
_INWARD_MARKS: dict[str, tuple[Any, Any]] = {"x": (2, 3), "y": (1, 0)}
_ON_THE_EDGE = 1e-10  # of the range: rounding alone can put a tick this far outside


@dataclass(frozen=True)
class _Ticks:
    """The ticks of one axis: their labels by their places, for "major" and for "minor"."""

    ax: Axes
    name: str
    labels: dict[str, dict[float, str]]

    @property
    def axis(self) -> Axis:
        return self.ax.xaxis if self.name == "x" else self.ax.yaxis


def fix_ticks(figure: Figure) -> None:
    """Draw the ticks of a figure in the saved style once and for all. No range may change afterwards."""
    # Axes may share their ticks, so all are found before any is removed.
    found = [ticks for ax in figure.axes if ax.axison for name in "xy" if (ticks := _find(ax, name))]
    depths = [_draw(ticks) for ticks in found]
    for ticks, depth in zip(found, depths, strict=True):
        if ticks.name == "y":  # the titles of panels above one another stay in line
            left = ticks.ax.get_position().x0
            column = [it.name == "y" and it.ax.get_position().x0 == left for it in found]
            depth = max(other for other, is_in_column in zip(depths, column, strict=True) if is_in_column)
        ticks.axis.labelpad += depth
        ticks.axis.set_major_locator(NullLocator())
        ticks.axis.set_minor_locator(NullLocator())


def _find(ax: Axes, name: str) -> _Ticks | None:
    """None for an axis with names or with a power of ten, which is left to matplotlib."""
    axis = ax.xaxis if name == "x" else ax.yaxis
    if isinstance(axis.get_major_locator(), FixedLocator):
        return None
    low, high = sorted(axis.get_view_interval())
    scaled_low, scaled_high = axis.get_transform().transform([low, high])
    margin = _ON_THE_EDGE * (scaled_high - scaled_low)

    def shown(places: Any, formatter: Formatter) -> dict[float, str]:
        scaled = axis.get_transform().transform(np.asarray(places, dtype=float))
        labelled = zip(places, scaled, formatter.format_ticks(places), strict=True)
        return {
            place: text for place, at, text in labelled if scaled_low - margin <= at <= scaled_high + margin
        }

    major = shown(axis.get_majorticklocs(), axis.get_major_formatter())
    minor = shown(axis.get_minorticklocs(), axis.get_minor_formatter())
    return (
        None
        if axis.get_major_formatter().get_offset()
        else _Ticks(ax, name, {"major": major, "minor": minor})
    )


def _draw(ticks: _Ticks) -> float:
    """Add the marks and the labels. Returns how far the labels reach from the frame, in points."""
    ax, name = ticks.ax, ticks.name
    transform = ax.get_xaxis_transform() if name == "x" else ax.get_yaxis_transform()
    model = ticks.axis.majorTicks[0]
    sizes = [0.0]
    for rank, labels in ticks.labels.items():
        size, width = (SAVED_STYLE[f"{name}tick.{rank}.{key}"] for key in ("size", "width"))
        for side, marker in enumerate(_INWARD_MARKS[name]) if labels else ():
            along, across = list(labels), [side] * len(labels)
            x, y = (along, across) if name == "x" else (across, along)
            look = {
                "marker": marker,
                "ms": size,
                "mew": width,
                "color": "black",
                "zorder": ticks.axis.get_zorder(),
            }
            ax.add_artist(
                Line2D(x, y, ls="none", transform=transform, clip_on=False, in_layout=False, **look)
            )
        for place, label in labels.items():
            if label and model.label1.get_visible():
                text = Text(place, 0, label) if name == "x" else Text(0, place, label)
                text.update_from(model.label1)
                ax.add_artist(text).set_clip_on(False)
                box = text.get_window_extent()
                sizes.append(box.height if name == "x" else box.width)
    depth = max(sizes) * POINTS_PER_INCH / ax.figure.dpi
    return float(depth and depth + SAVED_STYLE[f"{name}tick.major.pad"])
