"""What all plots share: colours, safe labels, axes, and the style of the saved files."""

from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, ScalarFormatter

from scanfit.arrays import Array
from scanfit.errors import InputError, nearest
from scanfit.results.contents import estimates_of
from scanfit.results.fit import Result
from scanfit.results.labels import printable, split_math
from scanfit.units import Units

Entry = TypeVar("Entry")

# Petroff's sequence, which readers with any colour vision can tell apart.
COLORS = (
    *("#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6"),
    *("#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd"),
)
BLUE, ORANGE, RED, GREY = COLORS[:4]
BAND = "#e6e9e9"
DASHES: tuple[Any, ...] = ("--", "-.", ":", (0, (5, 1.5, 1, 1.5, 1, 1.5)))
LINE_STYLES: tuple[Any, ...] = ("-", *DASHES)
LEAST_PULL_RANGE = 3.2  # shows the band of ±2 with room around it
POINTS_PER_INCH = 72
USUAL_SIZE = (6.4, 4.8)  # inches
LONGEST_TEXT = 40  # characters; a longer name would push the axes out of the figure
_LONGEST_DECADE = 1e5  # on a log scale, more zeros are hard to count
_PLAIN_POWERS = (-4, 6)  # between these powers of ten, tick labels are written out

# The look of ROOT's plots, at sizes that stay legible in one column of a journal.
SAVED_STYLE: dict[str, Any] = {
    "xaxis.labellocation": "right",
    "yaxis.labellocation": "top",
    "xtick.top": True,
    "ytick.right": True,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.labelsize": "small" for axis in "xy"},
    **{f"{axis}tick.minor.visible": True for axis in "xy"},
    "legend.fontsize": "small",
    "legend.handlelength": 1.5,
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "font.size": 13,
    "mathtext.fontset": "stixsans",
    "mathtext.default": "it",
    "axes.linewidth": 1.0,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # to find a free place for a title takes as long as to draw the axes
    "axes.unicode_minus": True,
    "legend.borderpad": 0.3,
    "legend.labelspacing": 0.3,
    **{f"{axis}tick.major.size": 6 for axis in "xy"},
    "xtick.major.pad": 6,
    "ytick.major.pad": 3.5,
    **{f"{axis}tick.minor.size": 3 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.8 for axis in "xy"},
    **{f"{axis}tick.minor.width": 0.6 for axis in "xy"},
}


@cache
def add_saved_font() -> None:
    """Let matplotlib find TeX Gyre Heros, which comes with mplhep. Importing mplhep is slow."""
    for family in (files("mplhep_data") / "fonts").iterdir():
        for font in family.iterdir() if family.is_dir() else ():
            if font.name.lower() == "texgyreheros-regular.otf":
                fontManager.addfont(str(font))


@lru_cache(maxsize=1024)
def label_text(name: str, label: str | None = None) -> str:
    """A label with its mathematics, or else the name. Whatever cannot be typeset is shown as typed."""
    text = printable(label or name)
    if label and len(split_math(text)) > 1:
        try:
            MathTextParser("path").parse(text)
        except (ValueError, RecursionError):
            pass
        else:
            return text
    if label:
        text = text.replace(r"\$", "$")
    if len(text) > LONGEST_TEXT:
        text = f"{text[: LONGEST_TEXT // 2]}…{text[-LONGEST_TEXT // 2 + 1 :]}"
    return text.replace("$", r"\$")


def parameter_labels(result: Result, names: Iterable[str]) -> list[str]:
    """The label to draw for each of these parameters or derived quantities."""
    estimates = estimates_of(result)
    return [label_text(name, estimates[name].label) for name in names]


def chosen(what: str, name: str | None, known: Mapping[str, Entry]) -> tuple[str, Entry]:
    """The entry of this name, or without a name the only one."""
    if name is None and len(known) != 1:
        raise InputError(f"name the {what} to draw{nearest('', known)}")
    name = next(iter(known)) if name is None else name
    if name not in known:
        raise InputError(f"there is no {what} {name!r}{nearest(name, known)}")
    return name, known[name]


def chosen_point(point: int, count: int) -> int:
    """The place of a point in the lists of a channel that has `count` points."""
    if not isinstance(point, int | np.integer) or not -count <= point < count:
        raise InputError(
            f"a point is given by its place in the channel, from 0 to {count - 1}, so not {point!r}"
        )
    return point


def energy_text(energy: float, units: Units) -> str:
    """A point's energy as a heading."""
    return f"{energy:.7g} {units.energy}"


def pull_bands(ax: Axes) -> None:
    """Bands of one and of two standard deviations around 0."""
    ax.axhspan(-2, 2, color=BAND, alpha=0.5, linewidth=0, zorder=0)
    ax.axhspan(-1, 1, color=BAND, linewidth=0, zorder=0)
    ax.axhline(0, color=RED, linewidth=0.8)


def new_figure(size: tuple[float, float]) -> Figure:
    """A figure that pyplot knows, so that a notebook shows it and `plt.show()` does."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = USUAL_SIZE) -> Axes:
    """The given axes, or else those of a new figure of this size in inches."""
    return new_figure(size).add_subplot() if ax is None else ax


class _WholeNumbers(ScalarFormatter):
    """Typesets the power of ten alone: `useMathText` would typeset every label, which is slow."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits(_PLAIN_POWERS)

    def get_offset(self) -> str:
        exponent = super().get_offset().partition("e")[2]
        return rf"$\times 10^{{{exponent}}}$" if exponent else ""


def whole_numbers(ax: Axes, axis: str, ticks: int = 5) -> None:
    """Tick labels that need no offset added to them: 3096.9 rather than 0.9 + 3096."""
    line = getattr(ax, f"{axis}axis")
    line.set_major_formatter(_WholeNumbers())
    line.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))


class _Decades(LogFormatterSciNotation):
    """Writes out the numbers of a log scale while they are short: 0.1, 1, 10."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        typeset = super().__call__(x, pos)
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        are_short = low > 10.0 ** _PLAIN_POWERS[0] and high < _LONGEST_DECADE
        return f"{x:g}" if typeset and are_short else typeset


def log_scale(ax: Axes) -> None:
    """Make the y axis logarithmic."""
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(_Decades())
    ax.yaxis.set_minor_formatter(_Decades(labelOnlyBase=False))


def shows_power_of_ten(ax: Axes) -> bool:
    """Whether the y axis may have a power of ten above it."""
    power = np.log10(np.abs(ax.get_ylim()).max())
    return ax.get_yscale() == "linear" and not _PLAIN_POWERS[0] + 1 <= power < _PLAIN_POWERS[1]


def name_ticks(ax: Axes, axis: str, names: list[str], **text: Any) -> None:
    """Name the positions 0, 1, 2… of an axis."""
    line = getattr(ax, f"{axis}axis")
    line.set_ticks(range(len(names)), names, **text)
    line.set_ticks([], minor=True)
    line.set_tick_params(length=0)


def mark_invalid(ax: Axes, valid: bool) -> None:
    """Write a warning across the axes unless the fit is valid."""
    if not valid:
        box = {"facecolor": "white", "edgecolor": RED, "alpha": 0.85}
        ax.text(0.5, 0.5, "FIT NOT VALID", transform=ax.transAxes, ha="center", color=RED, bbox=box, zorder=9)


def say_in_the_middle(ax: Axes, text: str) -> None:
    """Explain why the axes are empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize="small")


def finite(*arrays: Array) -> Array:
    """The finite numbers of all arrays, as one flat array."""
    values: Array = np.concatenate([np.ravel(array) for array in arrays])
    return values[np.isfinite(values)]
