"""The table that a paper prints for each channel: from the luminosity and the yield to the cross section."""

import math
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array
from scanfit.reporting.rounding import Rounding, plain
from scanfit.reporting.tables.channels import CORRECTION_DIGITS, ENERGY_DIGITS, labelled, quantity_in_tables
from scanfit.reporting.tables.kinds import KIND_HEADS
from scanfit.reporting.tables.number_cells import digits_cell, limit_cell, measured_cell, significance_cell
from scanfit.reporting.tables.point_errors import Errors, errors_by_kind, errors_by_source
from scanfit.reporting.tables.table import EMPTY, Cell, Table
from scanfit.reporting.tables.variations import incomplete
from scanfit.results.fit import KINDS, Result
from scanfit.results.labels import plain_label, with_unit
from scanfit.results.points import ChannelResult
from scanfit.results.variations import Variations

SIGNIFICANT_FROM = 3.0  # standard deviations: below this, papers claim no evidence and give a limit
_LUMINOSITY_DIGITS = 5  # a luminosity is known to 0.1% at best
_SYMBOLS = {
    "energy": "$W$",
    "luminosity": "$L$",
    "events": "$N$",
    "significance": "Signif.",
    "efficiency": r"$\varepsilon$",
    "correction": r"$1+\delta$",
    "vacuum_factor": r"$f_\mathrm{vac}$",
    "limit": "Limit",
}


@dataclass(frozen=True)
class Column:
    """One quantity at each point of a channel, in the channel's order.

    Attributes
    ----------
    role : str
        What it is, whatever the channel calls it: "energy", "events", "born" and so on.
    head, unit : str
        What the tables call it.
    values : array, shape (points,)
        NaN where there is none.
    errors : mapping of kind of source to array, shape (2, points)
        Down and up.
    """

    role: str
    head: str
    unit: str
    values: Array
    errors: Errors = field(default_factory=dict)


def paper_columns(result: Result, name: str, variations: Variations | None) -> list[Column]:
    """Those columns of the paper's table that the channel `name` has."""
    channel, units = result.channels[name], result.units
    columns = [Column("energy", "W", units.energy, channel.energy)]
    if (luminosity := _luminosity(result, channel)) is not None:
        columns.append(Column("luminosity", "L", units.luminosity, luminosity))
    if channel.events is not None and channel.events_lower is not None and channel.events_upper is not None:
        sides = np.abs([channel.events_lower, channel.events_upper])
        columns.append(Column("events", "Yield", "", channel.events, {"statistical": sides}))
    plain_columns = {
        "significance": ("Significance", channel.significance),
        "efficiency": ("Efficiency", channel.efficiency),
        "factor": ("Factor", channel.factor),
        "correction": ("1 + δ", channel.correction),
        "vacuum_factor": ("Vacuum factor", channel.vacuum_factor),
    }
    columns += [Column(role, head, "", it) for role, (head, it) in plain_columns.items() if it is not None]
    columns += _cross_sections(result, name, variations)
    if (limit := _limit(channel)) is not None:
        columns.append(Column("limit", "Upper limit", columns[-1].unit, limit))
    return columns


def _luminosity(result: Result, channel: ChannelResult) -> Array | None:
    scan = result.scans.get(channel.scan)
    if scan is None or scan.luminosity is None or (channel.observable and channel.events is None):
        return None
    by_row = dict(zip(scan.rows.tolist(), scan.luminosity, strict=True))
    return np.array([by_row[row] for row in channel.rows.tolist()])


def _cross_sections(result: Result, name: str, variations: Variations | None) -> list[Column]:
    """The Born cross section, or else the measured one; and after it the bare one, if there is one."""
    channel = result.channels[name]
    quantity = quantity_in_tables(channel, result.units)
    errors = errors_by_kind(errors_by_source(result, name), result.sources)
    if (statistical := _following_the_yield(result, name)) is not None:
        errors = {"statistical": statistical} | {
            kind: it for kind, it in errors.items() if kind != "statistical"
        }
    role, head, values = "measured", quantity.label, channel.cross_section
    if channel.born_cross_section is not None and channel.correction is not None:
        role, head, values = "born", f"Born {head}", channel.born_cross_section
        divisor = np.where(channel.correction != 0, np.abs(channel.correction), np.nan)
        errors = {kind: error / divisor for kind, error in errors.items()}
    with_variations = _with_variations(errors, variations.point_total[name]) if variations else errors
    if channel.vacuum_factor is None or channel.bare_cross_section is None:
        return [Column(role, head, quantity.unit, values, with_variations)]
    bare_errors = {kind: error / channel.vacuum_factor for kind, error in errors.items()}
    if variations:
        bare_errors = _with_variations(bare_errors, variations.bare_total[name])
    return [
        Column(role, f"Dressed {quantity.label}", quantity.unit, values, with_variations),
        Column("bare", f"Bare {quantity.label}", quantity.unit, channel.bare_cross_section, bare_errors),
    ]


def _with_variations(errors: Errors, total: Array) -> Errors:
    errors = errors | {"systematic": np.hypot(errors.get("systematic", np.zeros((2, len(total)))), total)}
    return {kind: errors[kind] for kind in KINDS if kind in errors}


def _following_the_yield(result: Result, name: str) -> Array | None:
    """(2, points): the statistical error of counted events, with the two sides that their yield has.

    None for other channels: their errors have two sides already, or none.
    """
    channel = result.channels[name]
    luminosity = _luminosity(result, channel)
    if channel.error_down is not None or channel.events_lower is None or channel.events_upper is None:
        return None
    if luminosity is None or channel.efficiency is None or channel.factor is None:
        return None
    of_the_yield = np.abs([channel.events_lower, channel.events_upper]) / (
        luminosity * channel.efficiency * channel.factor
    )
    others = [
        it.error**2
        for source, it in channel.uncertainties.items()
        if result.sources[source] == "statistical" and source not in (f"{name}.events", f"{name}.background")
    ]
    errors: Array = np.sqrt(of_the_yield**2 + sum(others))
    return errors


def _limit(channel: ChannelResult) -> Array | None:
    """That on the last cross section of the table, at the points that are not significant."""
    limit = channel.cross_section_limit if channel.correction is None else channel.born_limit
    limit = limit if channel.vacuum_factor is None else channel.bare_limit
    if limit is None or channel.significance is None or np.all(channel.significance >= SIGNIFICANT_FROM):
        return None
    return np.where(channel.significance >= SIGNIFICANT_FROM, np.nan, limit)


def about_the_errors(result: Result, name: str, variations: Variations | None) -> str:
    """What the errors and the limits of the paper's table hold, in full sentences."""
    channel = result.channels[name]
    columns = paper_columns(result, name, variations)
    last = [column for column in columns if column.errors][-1:]
    kinds = list(last[0].errors) if last else []
    listed = " and ".join(filter(None, [", ".join(kinds[:-1]), *kinds[-1:]]))
    sentences = [f"The errors are {listed}."] if kinds else []
    if variations:
        sentences += ["The systematic error includes the variations.", incomplete(variations)]
    if columns[-1].role == "limit":
        sentences.append(
            f"A point below {SIGNIFICANT_FROM:g} standard deviations has an upper limit at 90% CL."
        )
        sentences.append("The limits do not include the variations." if variations else "")
    if share := _largest_correction_error(channel):
        sentences.append(
            f"The error of efficiency × (1 + δ) from the fitted line shape, up to {plain(100 * share, 2)}%, "
            "is not included."
        )
    return " ".join(filter(None, sentences))


def _largest_correction_error(channel: ChannelResult) -> float:
    if channel.efficiency_correction_error is None or channel.correction is None:
        return 0.0
    with np.errstate(all="ignore"):
        product = channel.correction * (1.0 if channel.efficiency is None else channel.efficiency)
        shares = np.abs(channel.efficiency_correction_error / product)
    return float(np.max(shares, where=np.isfinite(shares), initial=0))


def paper_table(result: Result, name: str, variations: Variations | None) -> Table:
    """A row for each point in order of energy, with each value and its errors in one cell."""
    channel, caveat = result.channels[name], about_the_errors(result, name, variations)
    columns = paper_columns(result, name, variations)
    if channel.factor is not None and np.ptp(channel.factor) == 0:
        columns = [column for column in columns if column.role != "factor"]
        if channel.factor[0] != 1:
            caveat += f" The factor is {plain(channel.factor[0], CORRECTION_DIGITS)} at all points."
    if channel.significance is not None and np.isinf(channel.significance).all():  # there is no background
        columns = [column for column in columns if column.role != "significance"]
    order = np.argsort(channel.energy, kind="stable")
    by_column = [
        _cells(column, before) for column, before in zip(columns, [columns[0], *columns], strict=False)
    ]
    rows = [[column[point] for column in by_column] for point in order]
    header = [_head(column) for column in columns]
    about = Cell(name, label=channel.label)
    return Table("Table for the paper", header, rows, about=about, caveat=caveat.strip(), repeated=1)


def _head(column: Column) -> Cell:
    unit = column.unit.replace("ub", "μb") if column.unit.removeprefix("1/") == "ub" else column.unit
    unit = f"{unit.removeprefix('1/')}$^{{-1}}$" if column.role == "luminosity" else unit
    label = with_unit(_SYMBOLS.get(column.role, column.head), unit)
    return Cell(plain_label(with_unit(column.head, column.unit)), label=label)


def _cells(column: Column, before: Column) -> list[Cell]:
    """A cell for each point. A limit is rounded like the cross section in the column `before` it."""
    points = range(len(column.values))
    match column.role:
        case "energy":
            return _aligned(column.values, ENERGY_DIGITS)
        case "luminosity":
            return _aligned(column.values, _LUMINOSITY_DIGITS)
        case "significance":
            return [significance_cell(value) for value in column.values]
        case "limit":
            limits = zip(points, column.values, strict=True)
            return [EMPTY if math.isnan(it) else limit_cell(it, _rounding(before, i)) for i, it in limits]
        case "efficiency" | "factor" | "correction" | "vacuum_factor":
            return [digits_cell(value, CORRECTION_DIGITS) for value in column.values]
    return [
        measured_cell(column.values[i], [it[:, i] for it in column.errors.values()], _rounding(column, i))
        for i in points
    ]


def _aligned(values: Array, digits: int) -> list[Cell]:
    """Each with as many decimals as the most precise of them needs, up to so many digits in the largest."""
    texts = [plain(value, digits) for value in values]
    if any("e" in text for text in texts):
        return [Cell(text, float(value)) for text, value in zip(texts, values, strict=True)]
    needed = max(len(text.partition(".")[2]) for text in texts)
    # The smallest value keeps three digits in any case.
    allowed = max(digits - 1 - _power(values.max()), 2 - _power(values.min()), 0)
    return [Cell(f"{value:.{min(needed, allowed)}f}", float(value)) for value in values]


def _power(value: float) -> int:
    return math.floor(math.log10(value)) if 0 < value < math.inf else 0


def _rounding(column: Column, point: int) -> Rounding:
    """By the largest error, on its smaller side unless that is 0, as it is for a count of none."""
    sides = np.reshape([error[:, point] for error in column.errors.values()], (-1, 2)).max(axis=0, initial=0)
    return Rounding.of(column.values[point], sides.min() or sides.max())


def flat_paper_table(result: Result, name: str, variations: Variations | None) -> Table:
    """The paper's table for programs: each number has a column of its own, and no cell has a text."""
    heads, numbers = [], []
    for column in paper_columns(result, name, variations):
        heads.append(with_unit(column.head, column.unit))
        numbers.append(column.values)
        for kind, (down, up) in column.errors.items():
            head = f"{column.head} {KIND_HEADS[kind].lower()}"
            heads += [f"{head} down", f"{head} up"]
            numbers += [-down, up]
    order = np.argsort(result.channels[name].energy, kind="stable")
    rows = [[Cell("", number) for number in row] for row in np.column_stack(numbers)[order].tolist()]
    marks = {}
    if variations:
        marks["Variations"] = "in syst., not in limits" + ("" if variations.complete else "; INCOMPLETE")
    caveat = about_the_errors(result, name, variations)
    return Table("", [labelled(head) for head in heads], rows, caveat=caveat, marks=marks)
