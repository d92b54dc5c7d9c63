"""All plots of a record, as the bytes of PDF and PNG files."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanfit.reporting.plots import errors, interference, line_shapes, studies, style
from scanfit.reporting.plots.views import View, born_view, has_born_values, measured_view, processes
from scanfit.reporting.tables.channels import chi2_parts
from scanfit.results.fit import Result
from scanfit.results.names import file_stems
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Study, Toys

DOTS_PER_INCH = 130  # sharp on a screen; print uses the PDF
_TOYS_IN_A_ROW = 3
_MANY_CHANNELS = 10  # from here on, the time to draw matters more than minor ticks


@dataclass(frozen=True)
class Picture:
    """One plot: the name of its files without the ending, its caption, its size and its bytes."""

    stem: str
    caption: str
    inches: tuple[float, float]
    png: bytes
    pdf: bytes


Figures = Iterator[tuple[str, str, Figure]]


def pictures_of(record: Result | Study, stem: str) -> list[Picture]:
    """Draw all plots of a record.

    Parameters
    ----------
    record
        A result or a study.
    stem
        The name under which the record is saved. A study's plots are named after it.

    Returns
    -------
    list of Picture
        The plots, in the order of the report.
    """
    with _saved_style():
        figures = _fit_figures(record) if isinstance(record, Result) else _study_figures(record, stem)
        return [_picture(*figure) for figure in figures]


@contextmanager
def _saved_style() -> Iterator[None]:
    """Our style whatever the user's is, and no complaint about a letter that the fonts lack."""
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), matplotlib.style.context(["default", style.SAVED_STYLE]):
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout not applied")
            yield
    finally:
        log.setLevel(level)


def _picture(stem: str, caption: str, figure: Figure) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
    figure.set_layout_engine(None)  # the margins are found now, and finding them again is slow
    # Without a date, the same result gives the same file.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    width, height = figure.get_size_inches()
    return Picture(stem, caption, (width, height), png.getvalue(), pdf.getvalue())


def _drawn(draw: Callable[[Axes], object], size: tuple[float, float] = style.USUAL_SIZE) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.add_subplot())
    return figure


def _line_shape_figures(result: Result) -> Figures:
    def figure_of(view: View) -> Figure:
        figure = Figure()
        line_shapes.fill_figure(figure, view)
        for ax in figure.axes if len(result.channels) > _MANY_CHANNELS else ():
            ax.minorticks_off()  # they take a third of the time
        return figure

    stems = file_stems(result.channels)
    for name, stem in stems.items():
        yield f"channel-{stem}", f"Data, fit and pulls of {name}", figure_of(measured_view(result, [name]))
    for names in processes(result):
        stem, listed = stems[names[0]], ", ".join(names)
        if len(names) > 1:
            yield f"process-{stem}", f"All scans of {listed}", figure_of(measured_view(result, names))
        if any(has_born_values(result.channels[name]) for name in names):
            yield (
                f"born-{stem}",
                f"Born values and Born term of {listed}",
                figure_of(born_view(result, names)),
            )


def _fit_figures(result: Result) -> Figures:
    yield from _line_shape_figures(result)
    if len(chi2_parts(result)[0]) > 1:
        figure = _drawn(partial(errors.chi2_shares, result), errors.chi2_shares_size(result))
        yield "chi2-shares", "Each channel's share of the χ²", figure
    if len(result.free) > 1:
        figure = _drawn(partial(errors.correlation, result), errors.correlation_size(result))
        yield "correlation", "Correlations of the free parameters", figure
    if errors.variance_shares(result):
        yield "budget", "Error budget", _drawn(partial(errors.budget, result), errors.budget_size(result))
    for name, stem in file_stems(result.scans).items():
        if result.scans[name].energy_error.any():
            figure = _drawn(partial(errors.energy_shifts, result, name))
            yield f"energy-shifts-{stem}", f"Fitted energy shifts of {name}", figure


def _study_figures(study: Study, stem: str) -> Figures:
    match study:
        case Profile():
            yield stem, f"Profile of {study.parameter}", _drawn(partial(studies.profile, study))
        case Contour():
            yield (
                stem,
                f"Contours of {' and '.join(study.parameters)}",
                _drawn(partial(studies.contour, study)),
            )
        case Solutions() if study.solutions:
            for name, channel in file_stems(study.solutions[0].channels).items():
                figure = Figure(layout="constrained")
                interference.fill_figure(figure, study, name)
                yield f"{stem}-{channel}", f"Solutions in {name}", figure
        case Toys() if study.truth:
            yield stem, "Pulls of the toys, and the unit Gaussian", _toy_sheet(study)
        case Comparison():
            figure = _drawn(partial(studies.comparison, study), studies.comparison_size(study))
            yield stem, "The methods side by side", figure


def _toy_sheet(toys: Toys) -> Figure:
    columns = min(len(toys.truth), _TOYS_IN_A_ROW)
    rows = -(-len(toys.truth) // columns)
    figure = Figure(figsize=(3.7 * columns, 0.3 + 2.9 * rows), layout="constrained")
    for place, name in enumerate(toys.truth, 1):
        studies.toys(toys, name, figure.add_subplot(rows, columns, place))
    method = style.label_text(toys.method)
    figure.suptitle(f"{method}: {toys.toys:,} toys, {toys.failed:,} failed", fontsize="medium")
    return figure
