"""Turn a finished figure into PNG and PDF, without the work that matplotlib would do over and over."""

import io

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from scanfit.reporting.plots.ticks import fix_ticks

DOTS_PER_INCH = 130  # sharp on a screen; print uses the PDF
_PNG_COMPRESSION = 3  # of 9. The usual 6 takes twice the time for files that are a tenth smaller.
_ABOVE_THE_TITLE = 0.06  # inches
_MARGIN = 0.5  # around all that is drawn, in the size of the font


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
    fix_ticks(figure)
    if find_margins:
        for title in figure.texts:  # the layout leaves room for it at the very top
            title.set_y(1 - _ABOVE_THE_TITLE / figure.get_figheight())
        TightLayoutEngine(pad=_MARGIN).execute(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": _PNG_COMPRESSION})
    # Without a date, the same result gives the same file.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
