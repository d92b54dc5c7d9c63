"""Turn a finished figure into PNG and PDF, without the work that matplotlib would do over and over."""

import io

from matplotlib import markers, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

DOTS_PER_INCH = 130  # sharp on a screen; print uses the PDF
_PNG_COMPRESSION = 3  # of 9. The usual 6 takes twice the time for files that are a tenth smaller.
_MARGIN = 0.5  # around all that is drawn, in the size of the font
# For each axis: the marks at the start and at the end of the other axis, which point inwards.
_INWARD_MARKS = {"x": (markers.TICKUP, markers.TICKDOWN), "y": (markers.TICKRIGHT, markers.TICKLEFT)}


def empty_figure(size: tuple[float, float] | None = None) -> Figure:
    """A figure with the canvas that `rendered` draws on, so that each text is measured only once."""
    figure = Figure(figsize=size, dpi=DOTS_PER_INCH)
    FigureCanvasAgg(figure)
    return figure


def rendered(figure: Figure, *, find_margins: bool) -> tuple[bytes, bytes]:
    """Draw a figure whose ranges will not change any more.

    Parameters
    ----------
    figure
        From `empty_figure`. It is of no use afterwards.
    find_margins
        Whether the margins are still to be fitted to the labels.

    Returns
    -------
    png, pdf : bytes
        The two files.
    """
    for ax in figure.axes:
        for name in "xy" if ax.axison else ():
            _merge_minor_ticks(ax, name)
    if find_margins:
        TightLayoutEngine(pad=_MARGIN).execute(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": _PNG_COMPRESSION})
    # Without a date, the same result gives the same file.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def _merge_minor_ticks(ax: Axes, name: str) -> None:
    """Draw an axis's minor ticks as the markers of one line a side, in place of five artists each."""
    axis = getattr(ax, f"{name}axis")
    low, high = sorted(axis.get_view_interval())
    siblings = getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)
    places = [place for place in axis.get_minorticklocs() if low <= place <= high]
    if not places or any(axis.get_minor_formatter().format_ticks(places)):
        return  # a short log axis needs the labels of its minor ticks
    axis.set_minor_locator(NullLocator())  # of the siblings too
    size, width = (rcParams[f"{name}tick.minor.{key}"] for key in ("size", "width"))
    for sibling in siblings:
        transform = getattr(sibling, f"get_{name}axis_transform")()
        for side, marker in enumerate(_INWARD_MARKS[name]):
            x, y = (places, [side] * len(places))[:: 1 if name == "x" else -1]
            marks = Line2D(x, y, ls="none", marker=marker, ms=size, mew=width, color="black", zorder=2.5)
            marks.set(transform=transform, clip_on=False, in_layout=False)
            sibling.add_artist(marks)
