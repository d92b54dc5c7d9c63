"""All plots of a record, as the bytes of PDF and PNG files."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import product

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanfit.reporting.plots import (
    efficiencies,
    errors,
    interference,
    line_shapes,
    sheets,
    spectra,
    studies,
    style,
)
from scanfit.reporting.plots.rendering import empty_figure, rendered
from scanfit.reporting.plots.second_core import shared_map
from scanfit.reporting.plots.views import View, born_view, has_born_values, measured_view, processes
from scanfit.reporting.tables.channels import chi2_parts
from scanfit.reporting.tables.fit import SMALLEST_SHIFT
from scanfit.results.fit import Result
from scanfit.results.names import file_stems
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Study, Toys

_TOYS_IN_A_ROW = 3


@dataclass(frozen=True)
class Picture:
    """One plot: the name of its files without the ending, its caption, its size and its bytes.

    `section` is its place in the report of a fit.
    """

    stem: str
    caption: str
    inches: tuple[float, float]
    png: bytes
    pdf: bytes
    section: str = "plots"


@dataclass(frozen=True)
class _Plan:
    """A plot that is still to be drawn. `fill` takes an empty figure and sets its size."""

    stem: str
    caption: str
    fill: Callable[[Figure], object]
    has_margins: bool = False
    section: str = "plots"


Plans = Iterator[_Plan]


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
    plans = list(_fit_plans(record) if isinstance(record, Result) else _study_plans(record, stem))
    with _saved_style():
        return shared_map(_picture, plans)


@contextmanager
def _saved_style() -> Iterator[None]:
    """Our style whatever the user's is, and no complaint about a letter that the fonts lack."""
    style.add_saved_font()
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), matplotlib.style.context(["default", style.SAVED_STYLE]):
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|Tight layout not applied")
            yield
    finally:
        log.setLevel(level)


def _picture(plan: _Plan) -> Picture:
    figure = empty_figure()
    plan.fill(figure)
    width, height = figure.get_size_inches()
    png, pdf = rendered(figure, find_margins=not plan.has_margins)
    return Picture(plan.stem, plan.caption, (width, height), png, pdf, plan.section)


def _one_panel(
    draw: Callable[[Axes], object], size: tuple[float, float] = style.USUAL_SIZE
) -> Callable[[Figure], None]:
    def fill(figure: Figure) -> None:
        figure.set_size_inches(size)
        draw(figure.add_subplot())

    return fill


def _line_shape_plans(result: Result) -> Plans:
    def plan(stem: str, caption: str, view: View) -> _Plan:
        return _Plan(stem, caption, partial(line_shapes.fill_figure, view=view), has_margins=True)

    stems = file_stems(result.channels)
    for name, stem in stems.items():
        yield plan(f"channel-{stem}", f"Data, fit and pulls of {name}", measured_view(result, [name]))
    for names in processes(result):
        stem, listed = stems[names[0]], ", ".join(names)
        if len(names) > 1:
            yield plan(f"process-{stem}", f"All scans of {listed}", measured_view(result, names))
        if any(has_born_values(result.channels[name]) for name in names):
            yield plan(f"born-{stem}", f"Born values and Born term of {listed}", born_view(result, names))


def _sheet_plans(result: Result) -> Plans:
    """The spectra and the efficiency curves, in order of energy and in as many sheets as they need."""
    kinds = (
        ("spectra", "Spectra", result.spectra, spectra.fill_figure),
        ("efficiency", "Efficiency curves", result.efficiency_curves, efficiencies.fill_figure),
    )
    for (kind, title, of_channels, fill), (name, stem) in product(kinds, file_stems(result.channels).items()):
        if name in of_channels:
            order = np.argsort(result.channels[name].energy, kind="stable").tolist()
            parts = [order[i : i + sheets.MOST_PANELS] for i in range(0, len(order), sheets.MOST_PANELS)]
            for number, points in enumerate(parts, 1):
                ending = f".{number}" if number > 1 else ""  # no channel's stem has a dot
                caption = f"{title} of {name}" + (f", sheet {number} of {len(parts)}" if parts[1:] else "")
                of_points = partial(fill, result=result, name=name, points=points)
                yield _Plan(f"{kind}-{stem}{ending}", caption, of_points, has_margins=True, section=kind)


def _fit_plans(result: Result) -> Plans:
    yield from _line_shape_plans(result)
    yield from _sheet_plans(result)
    if len(chi2_parts(result)[0]) > 1:
        fill = _one_panel(partial(errors.chi2_shares, result), errors.chi2_shares_size(result))
        yield _Plan("chi2-shares", "Each channel's share of the χ²", fill)
    if len(result.free) > 1:
        fill = _one_panel(partial(errors.correlation, result), errors.correlation_size(result))
        yield _Plan("correlation", "Correlations of the free parameters", fill)
    if errors.variance_shares(result):
        fill = _one_panel(partial(errors.budget, result), errors.budget_size(result))
        yield _Plan("budget", "Error budget", fill, section="budget")
    for name, stem in file_stems(result.scans).items():
        scan = result.scans[name]
        if np.any(
            (scan.energy_error > 0) & (np.abs(scan.energy_shift) >= SMALLEST_SHIFT * scan.energy_error)
        ):
            fill = _one_panel(partial(errors.energy_shifts, result, name))
            yield _Plan(f"energy-shifts-{stem}", f"Fitted energy shifts of {name}", fill)


def _study_plans(study: Study, stem: str) -> Plans:
    match study:
        case Profile():
            yield _Plan(stem, f"Profile of {study.parameter}", _one_panel(partial(studies.profile, study)))
        case Contour():
            caption = f"Contours of {' and '.join(study.parameters)}"
            yield _Plan(stem, caption, _one_panel(partial(studies.contour, study)))
        case Solutions() if study.solutions:
            for name, channel in file_stems(study.solutions[0].channels).items():
                fill = partial(interference.fill_figure, found=study, name=name)
                yield _Plan(f"{stem}-{channel}", f"Solutions in {name}", fill)
        case Toys() if study.truth:
            yield _Plan(stem, "Pulls of the toys, and the unit Gaussian", partial(_toy_sheet, toys=study))
        case Comparison():
            panel = _one_panel(partial(studies.comparison, study), studies.comparison_size(study))
            yield _Plan(stem, "The methods side by side", panel)


def _toy_sheet(figure: Figure, toys: Toys) -> None:
    columns = min(len(toys.truth), _TOYS_IN_A_ROW)
    rows = -(-len(toys.truth) // columns)
    figure.set_size_inches(3.7 * columns, 0.3 + 2.9 * rows)
    for place, name in enumerate(toys.truth, 1):
        studies.toys(toys, name, figure.add_subplot(rows, columns, place))
    method = style.label_text(toys.method)
    figure.suptitle(f"{method}: {toys.toys:,} toys, {toys.failed:,} failed", fontsize="medium")
