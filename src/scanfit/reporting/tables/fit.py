"""The tables of one fit."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from scanfit.reporting.rounding import UNDEFINED, Rounding, fixed, plain
from scanfit.reporting.tables.table import EMPTY, Cell, Table, cells
from scanfit.results.contents import estimates_of
from scanfit.results.fit import KINDS, Estimate, Result
from scanfit.results.names import file_stems
from scanfit.results.points import ChannelResult
from scanfit.units import Units

NOT_VALID = "THE FIT IS NOT VALID: do not use these numbers."
LARGEST = 5
_KIND_HEADS = dict(zip(KINDS, ("Stat.", "Syst.", "Ext."), strict=True))


def goodness(result: Result) -> str:
    p_value = f", p = {plain(result.p_value, 2)}" if math.isfinite(result.p_value) else ""
    return f"χ²/ndf = {fixed(result.chi2, 2)}/{result.ndf}{p_value}"


def verdict(result: Result) -> str:
    return f"{'The fit is valid.' if result.valid else NOT_VALID} Method {result.method}, {goodness(result)}."


def remarks(estimate: Estimate, *, derived: bool = False) -> str:
    marks = {
        "derived": derived,
        "fixed": estimate.fixed,
        "at limit": estimate.at_limit,
        "undetermined": not estimate.fixed and not math.isfinite(estimate.error),
    }
    return ", ".join(mark for mark, applies in marks.items() if applies)


def value_cell(value: float, rounding: Rounding) -> Cell:
    return Cell(rounding.value(value), float(value))


def error_cell(error: float, rounding: Rounding) -> Cell:
    return Cell(UNDEFINED if math.isnan(error) else f"± {rounding.error(error)}", float(error))


def signed_cell(shift: float | None, rounding: Rounding) -> Cell:
    return EMPTY if shift is None else Cell("+" * int(shift > 0) + rounding.error(shift), float(shift))


def sigma_cell(deviation: float) -> Cell:
    return Cell(fixed(deviation, 2, signed=True), float(deviation))


def count_cell(count: int) -> Cell:
    return Cell(str(count), int(count))


def kinds_in(sources: Mapping[str, str]) -> list[str]:
    return [kind for kind in KINDS if kind in sources.values()]


def parameter_table(result: Result) -> Table:
    totals, kinds = result.totals, kinds_in(result.sources)
    rows = []
    for name, estimate in estimates_of(result).items():
        rounding = Rounding.of(estimate.value, estimate.error)
        parts = [error_cell(totals[name][kind], rounding) if name in totals else EMPTY for kind in kinds]
        rows.append(
            [
                Cell(name, label=estimate.label),
                value_cell(estimate.value, rounding),
                EMPTY if estimate.fixed else error_cell(estimate.error, rounding),
                signed_cell(estimate.lower, rounding),
                signed_cell(estimate.upper, rounding),
                *([EMPTY] * len(parts) if estimate.fixed else parts),
                Cell(remarks(estimate, derived=name in result.derived)),
            ]
        )
    heads = [_KIND_HEADS[kind] for kind in kinds]
    header = cells("Parameter", "Value", "Error", "MINOS lower", "MINOS upper", *heads, "Note")
    return Table("Parameters", header, rows)


def budget_table(result: Result) -> Table:
    """A row a source and a column a parameter, then the totals."""
    estimates = {name: estimates_of(result)[name] for name in result.budget}
    totals = result.totals

    def row(name: str, kind: str, errors: Mapping[str, float]) -> list[Cell]:
        shown = [_share(errors[parameter], estimate) for parameter, estimate in estimates.items()]
        return [Cell(name), Cell(kind), *shown]

    rows = []
    for kind in kinds_in(result.sources) if estimates else ():
        for source in (source for source, its_kind in result.sources.items() if its_kind == kind):
            rows.append(row(source, kind, {name: result.budget[name].get(source, 0.0) for name in estimates}))
    if rows:
        for kind in kinds_in(result.sources):
            rows.append(row(f"All {kind}", "sum", {name: totals[name][kind] for name in estimates}))
        rows.append(row("Total", "sum", {name: math.hypot(*totals[name].values()) for name in estimates}))
    header = [*cells("Source", "Kind"), *(Cell(name, label=e.label) for name, e in estimates.items())]
    return Table("Error budget", header, rows)


def _share(share: float, estimate: Estimate) -> Cell:
    # One digit more than the error has, and one place for a whole column, lets the eye compare the shares.
    rounding = Rounding.of(estimate.value, estimate.error)
    if rounding.place is None or share == 0:
        return Cell(plain(share, 2), float(share))
    return value_cell(share, Rounding(rounding.place - 1, rounding.exponent))


def error_by_kind(channel: ChannelResult, sources: Mapping[str, str], kind: str) -> list[float]:
    parts = [part.error**2 for source, part in channel.uncertainties.items() if sources[source] == kind]
    return [float(error) for error in np.sqrt(sum(parts, np.zeros(len(channel.rows))))]


def energy_cells(channel: ChannelResult, point: int) -> list[Cell]:
    energy, error = channel.energy[point], channel.energy_error[point]
    rounding = Rounding.of(energy, error)
    return [value_cell(energy, rounding), error_cell(error, rounding) if error else Cell("", 0.0)]


def cross_section_table(result: Result, name: str) -> Table:
    channel, units = result.channels[name], result.units
    kinds = kinds_in({source: result.sources[source] for source in channel.uncertainties})
    parts = [error_by_kind(channel, result.sources, kind) for kind in kinds]
    born, born_error = channel.born_cross_section, channel.born_error
    rows = []
    for point in np.argsort(channel.energy, kind="stable"):
        rounding = Rounding.of(channel.cross_section[point], channel.error[point])
        row = [
            *energy_cells(channel, point),
            value_cell(channel.cross_section[point], rounding),
            error_cell(channel.error[point], rounding),
            *(error_cell(errors[point], rounding) for errors in parts),
            value_cell(channel.model[point], rounding),
            sigma_cell(channel.pull[point]),
        ]
        if channel.correction is not None and born is not None and born_error is not None:
            rounding = Rounding.of(born[point], born_error[point])
            row.append(
                value_cell(channel.correction[point], Rounding.to_digits(channel.correction[point], 4))
            )
            row += [value_cell(born[point], rounding), error_cell(born_error[point], rounding)]
        rows.append(row)
    unit = units.cross_section
    header = cells(
        energy_head(units), "W error", f"σ [{unit}]", "σ error", *map(_KIND_HEADS.__getitem__, kinds)
    )
    header += cells(f"Fit [{unit}]", "Pull", "Correction", f"Born σ [{unit}]", "Born error")
    note = "The errors of σ leave out the energy errors. The pulls include those, and all correlations."
    return Table("Cross sections", header[: len(rows[0])], rows, note, Cell(name, label=channel.label))


def energy_head(units: Units) -> str:
    return f"W [{units.energy}]"


def pull_table(result: Result) -> Table:
    """The points that lie furthest from what the others predict."""
    points = [
        (name, channel, int(point))
        for name, channel in result.channels.items()
        for point in np.flatnonzero(np.isfinite(channel.pull))
    ]
    points.sort(key=lambda entry: -abs(entry[1].pull[entry[2]]))
    rows = []
    for name, channel, point in points[:LARGEST]:
        rounding = Rounding.of(channel.cross_section[point], channel.error[point])
        rows.append(
            [
                Cell(name, label=channel.label),
                Cell(plain(channel.energy[point], 8), float(channel.energy[point])),
                value_cell(channel.cross_section[point], rounding),
                error_cell(channel.error[point], rounding),
                value_cell(channel.model[point], rounding),
                sigma_cell(channel.pull[point]),
            ]
        )
    unit = result.units.cross_section
    header = cells("Channel", energy_head(result.units), f"σ [{unit}]", "Error", f"Fit [{unit}]", "Pull")
    return Table("Largest pulls", header, rows)


def shift_table(result: Result) -> Table:
    """The sources that the fit moved furthest, in their own standard deviations."""
    shifts = [shift for shift in _shifts(result) if abs(shift[2]) >= 0.005]
    shifts.sort(key=lambda shift: -abs(shift[2]))
    rows = [[Cell(source), Cell(where), sigma_cell(size)] for source, where, size in shifts[:LARGEST]]
    return Table("Largest fitted shifts", cells("Source", "Where", "Shift / error"), rows)


def _shifts(result: Result) -> Iterator[tuple[str, str, float]]:
    for source, nuisance in result.nuisances.items():
        for index, size in enumerate(nuisance.common):
            several = f"common part {index + 1} of {len(nuisance.common)}"
            yield source, "all points" if len(nuisance.common) == 1 else several, size
        for scan, sizes in nuisance.local.items():
            for point in np.argsort(-np.abs(sizes))[:LARGEST]:
                energy = plain(result.scans[scan].energy[point], 8)
                yield source, f"{scan}, W = {energy} {result.units.energy}", sizes[point]


def published_tables(result: Result) -> dict[str, Table]:
    """The tables that go into a paper, by the names of their files."""
    tables = {"parameters": parameter_table(result), "budget": budget_table(result)}
    for name, stem in file_stems(result.channels).items():
        tables[f"cross-section-{stem}"] = cross_section_table(result, name)
    return tables
