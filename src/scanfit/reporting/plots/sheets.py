"""Many small panels on one sheet.

The whole sheet is one pair of axes, measured in inches, and all lines of one look are one artist.
Axes for each panel would take ten times as long.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.ticker import MaxNLocator

from scanfit.arrays import Array
from scanfit.reporting.plots import style
from scanfit.reporting.plots.ranges import Range

MOST_PANELS = 20  # they fill an upright page
_COLUMNS = 4
# In inches:
_WIDTH, _HEIGHT, _PULL_HEIGHT = 2.3, 1.55, 0.4  # of a panel
_GAP_LEFT, _GAP_BELOW = 0.5, 0.32  # of each panel, for its numbers
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.3, 0.2, 0.3, 0.5  # of the sheet
_TICK, _TEXT_GAP = 0.05, 0.05
_ROUNDING = 1e-6  # relative; a round number may be off by this much
_TEXT_SIZE = 9.5  # points
_FRAME = {"color": "black", "linewidth": 0.7, "solid_capstyle": "projecting"}
_GUIDE = {"color": style.GREY, "linewidth": 0.5}

Looks = Mapping[str, Mapping[str, Any]]  # matplotlib's keywords by name; one with a `label` is in the legend


@dataclass(frozen=True)
class Trace:
    """A line or a set of markers. NaN makes a gap in a line."""

    look: str
    x: Array
    y: Array


@dataclass(frozen=True)
class Panel:
    """What one panel shows. `pulls`, if there are any, go into a strip below it."""

    heading: str
    remarks: Sequence[str]
    x_range: Range
    y_range: Range
    traces: Sequence[Trace]
    pulls: Sequence[Trace] = ()
    is_alarming: bool = False


def bars(look: str, x: Array, low: Array, high: Array) -> Trace:
    """Upright bars as one line with gaps."""
    return Trace(look, np.repeat(x, 3), np.column_stack([low, high, np.full(len(x), np.nan)]).ravel())


def pull_reach(traces: Sequence[Trace]) -> float:
    """Half the range of an axis that holds these pulls."""
    return max(style.LEAST_PULL_RANGE, 1.1 * np.abs(style.finite(*(it.y for it in traces))).max(initial=0))


def draw_traces(ax: Axes, traces: Sequence[Trace], looks: Looks) -> None:
    """Draw the traces of one panel on axes of their own."""
    for trace in traces:
        ax.plot(trace.x, trace.y, **looks[trace.look])


@dataclass(frozen=True)
class _Box:
    """A frame on the sheet, and the ranges that it shows."""

    left: float
    bottom: float
    height: float
    x_range: Range
    y_range: Range

    def x(self, values: Any) -> Array:
        return np.asarray(np.interp(values, self.x_range, (self.left, self.left + _WIDTH)))

    def y(self, values: Any) -> Array:
        return np.asarray(np.interp(values, self.y_range, (self.bottom, self.bottom + self.height)))


class _Sheet:
    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self._lines: dict[str, list[Array]] = defaultdict(list)
        self._outline = cache(_outline)
        self._numbers: list[Path] = []

    def line(self, look: str, x: Any, y: Any) -> None:
        self._lines[look] += [np.column_stack([x, y]), np.full((1, 2), np.nan)]

    def text(self, x: Any, y: Any, text: str, across: str, upright: str, **look: Any) -> None:
        self._ax.text(float(x), float(y), text, ha=across, va=upright, **{"size": _TEXT_SIZE, **look})

    def number(self, x: Any, y: Any, label: str, anchor: tuple[float, float]) -> None:
        """A tick's number. `anchor` is the place in it, in shares of its size, that comes to (x, y)."""
        outline = self._outline(label)
        corner = np.array([x, y]) - np.max(outline.vertices, axis=0) * anchor
        self._numbers.append(Path(outline.vertices + corner, outline.codes))

    def box(self, box: _Box, traces: Sequence[Trace], y_ticks: Sequence[float], *, x_numbers: bool) -> None:
        left, right, bottom, top = box.left, box.left + _WIDTH, box.bottom, box.bottom + box.height
        self.line("frame", [left, right, right, left, left], [bottom, bottom, top, top, bottom])
        for place, label in _round_numbers(box.x_range).items():
            self.line("frame", box.x([place, place]), [bottom, bottom + _TICK])
            if x_numbers:
                self.number(box.x(place), bottom - _TEXT_GAP, label, (0.5, 1))
        for place in y_ticks:
            self.line("frame", [left, left + _TICK], box.y([place, place]))
        for trace in traces:
            self.line(trace.look, box.x(trace.x), box.y(trace.y))

    def y_numbers(self, box: _Box, ticks: Mapping[float, str]) -> None:
        for place, label in ticks.items():
            self.number(box.left - _TEXT_GAP, box.y(place), label, (1, 0.5))

    def finish(self, looks: Looks) -> list[Line2D]:
        """Draw the lines, and return those for the legend."""
        self._ax.add_artist(PathPatch(Path.make_compound_path(*self._numbers), color="black", linewidth=0))
        every_look: Looks = {"guide": _GUIDE, **looks, "frame": _FRAME}
        drawn = [
            self._ax.plot(*np.concatenate(self._lines[name]).T, **look)[0]
            for name, look in every_look.items()
            if name in self._lines
        ]
        return [line for line in drawn if not str(line.get_label()).startswith("_")]


def _outline(label: str) -> Path:
    """A number as a shape, in inches. A sheet has a hundred and more, which as texts take half its time."""
    in_points = TextPath((0, 0), label, size=_TEXT_SIZE)
    return Path(np.asarray(in_points.vertices) / style.POINTS_PER_INCH, in_points.codes)


def _round_numbers(shown: Range) -> dict[float, str]:
    """The ticks of a range, with labels that all have as many decimals."""
    places = np.array(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*shown))
    step = places[1] - places[0]
    decimals = max(0, -int(np.floor(np.log10(step) + _ROUNDING)))
    inside = (shown[0] - _ROUNDING * step <= places) & (places <= shown[1] + _ROUNDING * step)
    return {float(place): f"{place:z.{decimals}f}".replace("-", "−") for place in places[inside]}


def fill_sheet(figure: Figure, panels: Sequence[Panel], looks: Looks, titles: tuple[str, str, str]) -> Axes:
    """Draw panels in rows.

    Parameters
    ----------
    figure
        An empty figure. Its size is set here.
    panels
        At least one. Each must have ranges that hold its traces.
    looks
        The look of each kind of trace, in the order in which they are drawn.
    titles
        Of the sheet, of the x axes and of the y axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that span the sheet.
    """
    columns = min(len(panels), _COLUMNS)
    rows = -(-len(panels) // columns)
    row_height = _HEIGHT + _GAP_BELOW + (_PULL_HEIGHT if panels[0].pulls else 0)
    # Even a single panel needs room for the title and the legend.
    width = _LEFT + max(columns, _COLUMNS - 1) * (_GAP_LEFT + _WIDTH) + _RIGHT
    height = _BOTTOM + rows * row_height + _TOP
    figure.set_size_inches(width, height)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    ax.set_axis_off()
    sheet = _Sheet(ax)
    for place, panel in enumerate(panels):
        row, column = divmod(place, columns)
        left = _LEFT + _GAP_LEFT + column * (_GAP_LEFT + _WIDTH)
        _draw_panel(sheet, panel, left, height - _TOP - row * row_height, is_first=column == 0)
    title, x_title, y_title = titles
    right = _LEFT + columns * (_GAP_LEFT + _WIDTH)
    sheet.text(_LEFT + _GAP_LEFT, height - _TOP / 2, title, "left", "center", size="medium")
    sheet.text(right, _BOTTOM / 2 + _TEXT_GAP, x_title, "right", "center", size="medium")
    sheet.text(_LEFT / 2 + _TEXT_GAP, height - _TOP, y_title, "center", "top", size="medium", rotation=90)
    entries = sheet.finish(looks)
    corner = (1 - _RIGHT / width, 1 - _TOP / 2 / height)
    ax.legend(
        handles=entries, loc="center right", bbox_to_anchor=corner, ncols=len(entries) or 1, frameon=False
    )
    return ax


def _draw_panel(sheet: _Sheet, panel: Panel, left: float, top: float, *, is_first: bool) -> None:
    main = _Box(left, top - _HEIGHT, _HEIGHT, panel.x_range, panel.y_range)
    ticks = _round_numbers(panel.y_range)
    sheet.box(main, panel.traces, list(ticks), x_numbers=not panel.pulls)
    sheet.y_numbers(main, ticks)
    below_top = top - 1.5 * _TEXT_GAP
    sheet.text(left + 2 * _TEXT_GAP, below_top, panel.heading, "left", "top")
    if panel.remarks:
        color = style.RED if panel.is_alarming else "black"
        remarks = "\n".join(panel.remarks)
        sheet.text(
            left + _WIDTH - _TEXT_GAP, below_top, remarks, "right", "top", color=color, size="xx-small"
        )
    if panel.pulls:
        reach = pull_reach(panel.pulls)
        strip = _Box(left, main.bottom - _PULL_HEIGHT, _PULL_HEIGHT, panel.x_range, (-reach, reach))
        sheet.box(strip, panel.pulls, [], x_numbers=True)
        for level in (-2, 0, 2):
            sheet.line("guide", strip.x(panel.x_range), strip.y([level, level]))
        if is_first:
            sheet.text(left - _TEXT_GAP, strip.y(0), "Pull\n(±2)", "right", "center", size="xx-small")
