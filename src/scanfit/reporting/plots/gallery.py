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

from scanfit.reporting.plots import errors, line_shapes, studies, style
from scanfit.results.fit import Result
from scanfit.results.names import file_stems
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Study, Toys

DOTS_PER_INCH = 130
_TOYS_IN_A_ROW = 3
_MANY_CHANNELS = 10


@dataclass(frozen=True)
class Picture:
    stem: str
    caption: str
    inches: tuple[float, float]
    png: bytes
    pdf: bytes


Figures = Iterator[tuple[str, str, Figure]]


def pictures_of(record: Result | Study, stem: str) -> list[Picture]:
    """The plots of a record that is saved under the name `stem`."""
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


def _drawn(draw: Callable[[Axes], object], size: tuple[float, float] = (6.4, 4.8)) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.add_subplot())
    return figure


def _fit_figures(result: Result) -> Figures:
    for name, stem in file_stems(result.channels).items():
        figure = Figure()
        line_shapes.fill_figure(figure, result, name)
        for ax in figure.axes if len(result.channels) > _MANY_CHANNELS else ():
            ax.minorticks_off()  # they take a third of the time
        yield f"channel-{stem}", f"Data, fit and pulls of {name}", figure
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
                figure = _drawn(partial(line_shapes.solutions, study, name))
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
