"""What is shown of each kind of record."""

import math
from collections.abc import Mapping

from scanfit.errors import counted
from scanfit.reporting.rounding import Rounding, fixed, plain, with_error
from scanfit.reporting.tables import fit as fit_tables
from scanfit.reporting.tables.channels import chi2_table, energy_head, labelled, pull_table, shared_columns
from scanfit.reporting.tables.fit import with_remarks
from scanfit.reporting.tables.number_cells import count_cell, error_cell, sigma_cell, signed_cell, value_cell
from scanfit.reporting.tables.table import EMPTY, Cell, Summary, Table, cells
from scanfit.reporting.tables.variations import quoted_table, variation_tables, variations_verdict
from scanfit.results.check import Check
from scanfit.results.contents import estimates_of
from scanfit.results.displayed import Displayed
from scanfit.results.fit import Result
from scanfit.results.labels import with_unit
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Toys
from scanfit.results.variations import Variations

_ON_THE_EDGE = 1e-9  # of a grid's width: rounding alone keeps a line this far from the edge


def summary_of(record: Displayed) -> Summary:
    """All that is shown of a record, before any medium renders it.

    Parameters
    ----------
    record
        A result, a check or a study.

    Returns
    -------
    Summary
        Its title, verdict, tables and warnings.
    """
    match record:
        case Result():
            return _result(record)
        case Check():
            return _check(record)
        case Profile():
            return _profile(record)
        case Contour():
            return _contour(record)
        case Solutions():
            return _solutions(record)
        case Toys():
            return _toys(record)
        case Comparison():
            return _comparison(record)
        case Variations():
            return _variations(record)
    raise TypeError(f"{type(record).__name__} has no display")


def _number(value: float, digits: int = 10) -> Cell:
    return Cell(plain(value, digits), value)


def _measured(value: float, error: float) -> Cell:
    return Cell(with_error(value, error), value)


def _result(result: Result) -> Summary:
    makers = (
        fit_tables.parameter_table,
        fit_tables.budget_table,
        chi2_table,
        pull_table,
        fit_tables.shift_table,
    )
    tables = [make(result) for make in makers]
    return Summary(result.title, fit_tables.verdict(result), tables, result.warnings, result.valid)


def _check(check: Check) -> Summary:
    sources = Table(
        "Sources of uncertainty", cells("Source", "Kind"), [cells(*row) for row in check.sources.items()]
    )
    points = counted(sum(len(channel.rows) for channel in check.channels.values()), "point")
    free = counted(sum(not start.fixed for start in check.parameters.values()), "free parameter")
    verdict = f"{points} in {counted(len(check.channels), 'channel')}, {free}."
    verdict += f" At the starting values χ² = {fixed(check.chi2, 2)}."
    return Summary(check.title, verdict, [_channel_ranges(check), _starts(check), sources], check.warnings)


def _channel_ranges(check: Check) -> Table:
    quantity, own = shared_columns(check.channels, check.units)
    rows = [
        [
            Cell(name, label=channel.label),
            Cell(channel.scan),
            count_cell(len(channel.rows)),
            _span(channel.energy.min(), channel.energy.max(), 7),
            own[name],
            _span(channel.cross_section.min(), channel.cross_section.max(), 4),
            _span(channel.model.min(), channel.model.max(), 4),
        ]
        for name, channel in check.channels.items()
    ]
    heads = ["Channel", "Scan", "Points", energy_head(check.units), "Quantity"]
    heads += [with_unit(quantity.label, quantity.unit), with_unit("Model", quantity.unit)]
    return Table("Channels", [labelled(head) for head in heads], rows)


def _starts(check: Check) -> Table:
    rows = [
        [
            Cell(name, label=start.label),
            _number(start.value),
            Cell(f"± {plain(start.error)}", start.error) if start.error > 0 else EMPTY,
            Cell("fixed" if start.fixed else ""),
        ]
        for name, start in check.parameters.items()
    ]
    return Table("Parameters", cells("Parameter", "Start", "Constraint", "Note"), rows)


def _span(low: float, high: float, digits: int) -> Cell:
    return Cell(" to ".join(dict.fromkeys([plain(low, digits), plain(high, digits)])), low)


def _profile(profile: Profile) -> Summary:
    rounding = Rounding.of(profile.best, profile.error)
    rows = [
        [Cell("Best fit"), value_cell(profile.best, rounding)],
        [Cell("HESSE error"), error_cell(profile.error, rounding)],
    ]
    for side, shift in (("Lower", profile.lower), ("Upper", profile.upper)):
        found = Cell("not reached") if shift is None else signed_cell(shift, rounding)
        rows.append([Cell(f"{side} error (Δχ² = 1)"), found])
    if profile.upper_limit is not None and profile.confidence_level is not None:
        name = f"Upper limit at {100 * profile.confidence_level:g}% CL"
        rows.append([Cell(name), Cell(rounding.upper_limit(profile.upper_limit), profile.upper_limit)])
    if profile.null is not None and profile.null_delta_chi2 is not None:
        name = f"Δχ² at {plain(profile.null)} (ndf = {profile.null_ndf})"
        rows.append([Cell(name), Cell(fixed(profile.null_delta_chi2, 2), profile.null_delta_chi2)])
    if profile.significance is not None:
        rows.append([Cell("Significance"), Cell(f"{fixed(profile.significance, 1)} σ", profile.significance)])
    table = Table("", [Cell("Quantity"), Cell(profile.parameter, label=profile.label)], rows)
    title = f"Profile of {profile.parameter}"
    return Summary(title, _scan_verdict(profile), [table], profile.warnings, profile.valid)


def _scan_verdict(study: Profile | Contour) -> str:
    failed = sum(map(math.isnan, study.delta_chi2.flat))
    fits = counted(study.delta_chi2.size, "fit") + (f", of which {failed} failed" if failed else "")
    verdict = f"Method {study.method}, χ² = {fixed(study.chi2, 2)} at the best fit; {fits}."
    return verdict if study.valid else f"{fit_tables.NOT_VALID} {verdict}"


def _contour(contour: Contour) -> Summary:
    rows = [[Cell("Best fit"), EMPTY, *(_number(best, 8) for best in contour.best)]]
    for level, height in contour.levels.items():
        row = [Cell(level), Cell(fixed(height, 2), height)]
        for axis, grid in enumerate((contour.x, contour.y)):
            reach = [float(end) for line in contour.lines.get(level, ()) for end in line[:, axis]]
            row.append(_extent(reach, grid[0], grid[-1]))
        rows.append(row)
    names = [Cell(name, label=label) for name, label in zip(contour.parameters, contour.labels, strict=True)]
    table = Table(
        "", [*cells("Region", "Δχ²"), *names], rows, "Each range is the furthest that the lines reach."
    )
    title = f"Contours of {' and '.join(contour.parameters)}"
    return Summary(title, _scan_verdict(contour), [table], contour.warnings, contour.valid)


def _extent(reach: list[float], first: float, last: float) -> Cell:
    """How far a contour's lines reach along one axis of a grid from `first` to `last`."""
    if not reach:
        return Cell("no line")
    low, high = min(reach), max(reach)
    rounding = Rounding.of(high, (high - low) / 4)
    margin = _ON_THE_EDGE * (last - first)
    cut = " (cut by the grid)" if low <= first + margin or high >= last - margin else ""
    return Cell(f"{rounding.value(low)} to {rounding.value(high)}{cut}", low)


def _side_by_side(results: Mapping[str, Result]) -> Table:
    """A column for each fit."""
    fits = results.values()
    rows = [
        [Cell("χ²/ndf"), *(Cell(f"{fixed(fit.chi2, 2)}/{fit.ndf}", fit.chi2) for fit in fits)],
        [Cell("p-value"), *(_number(fit.p_value, 2) for fit in fits)],
    ]
    if not all(fit.valid for fit in fits):
        rows.append([Cell("Fit"), *(Cell("valid" if fit.valid else "NOT VALID") for fit in fits)])
    columns = [estimates_of(fit) for fit in fits]
    for name, first in columns[0].items() if columns else ():
        if not first.fixed:
            shown = (Cell(with_remarks(column[name]), column[name].value) for column in columns)
            rows.append([Cell(name, label=first.label), *shown])
    return Table("", cells("", *results), rows if columns else [])


def solution_name(found: Solutions, index: int) -> str:
    """What the solution at this index is called; the first is 'Solution 1'."""
    return f"Solution {index + 1}" + (" (local minimum)" if index >= found.equally_good else "")


def _solutions(found: Solutions) -> Summary:
    results = {solution_name(found, index): result for index, result in enumerate(found.solutions)}
    worse = len(results) - found.equally_good
    verdict = f"{counted(found.equally_good, 'solution')} with the lowest χ²"
    verdict += f" and {worse} worse local {'minimum' if worse == 1 else 'minima'}" if worse else ""
    verdict += f", from {counted(found.starts, 'start')}."
    verdict += f" Method {found.solutions[0].method}." if results else ""
    warnings = [*found.warnings, *_warnings_of(results, found.warnings)]
    return Summary("Solutions", verdict, [_side_by_side(results)], warnings, sound=bool(results))


def _warnings_of(results: Mapping[str, Result], shown: tuple[str, ...] = ()) -> list[str]:
    """Each warning of several fits once, with the fits that gave it unless all did."""
    givers: dict[str, list[str]] = {}
    for name, result in results.items():
        for warning in result.warnings:
            givers.setdefault(warning, []).append(name)
    return [
        warning if len(names) == len(results) else f"{', '.join(names)}: {warning}"
        for warning, names in givers.items()
        if warning not in shown
    ]


def _toys(toys: Toys) -> Summary:
    rows = [
        [
            Cell(name, label=toys.labels.get(name)),
            _number(toys.truth[name], 7),
            _measured(pulls.pull_mean, pulls.pull_mean_error),
            _measured(pulls.pull_width, pulls.pull_width_error),
            _measured(100 * pulls.coverage, 100 * pulls.coverage_error),
        ]
        for name, pulls in toys.parameters.items()
    ]
    header = cells("Parameter", "Truth", "Pull mean", "Pull width", "Coverage [%]")
    table = Table("", header, rows, "A fit with no bias and honest errors gives 0, 1 and 68.3.")
    made = counted(toys.toys, "toy") + (
        f" of {toys.requested:,} requested" if toys.toys < toys.requested else ""
    )
    seeds = (
        f"seed {toys.seed}"
        if toys.seeds is None
        else f"seeds {', '.join(map(str, sorted(set(toys.seeds.tolist()))))}"
    )
    verdict = f"Method {toys.method}, {seeds}: {made}, {toys.failed:,} failed."
    return Summary("Toys", verdict, [table], toys.warnings, sound=toys.failed < toys.toys)


def _comparison(comparison: Comparison) -> Summary:
    results = comparison.results
    (reference_name, reference), *others = results.items()
    rows = [
        [
            Cell(name, label=base.label),
            *(sigma_cell((estimates_of(fit)[name].value - base.value) / base.error) for _, fit in others),
        ]
        for name, base in estimates_of(reference).items()
        if not base.fixed and base.error > 0 and others
    ]
    header = cells("Parameter", *(name for name, _ in others))
    shifts = Table(f"Shifts from {reference_name}, in its errors", header, rows)
    failed = [name for name, result in results.items() if not result.valid]
    verdict = f"NOT VALID: {', '.join(failed)}." if failed else "All fits are valid."
    if "uncorrelated" in results:
        verdict += " 'uncorrelated' is chi2 without the terms between channels."
    tables = [_side_by_side(results), shifts]
    return Summary("Comparison of methods", verdict, tables, _warnings_of(results), sound=not failed)


def _variations(study: Variations) -> Summary:
    verdict = f"{fit_tables.verdict(study.nominal)} {variations_verdict(study)}"
    tables = [quoted_table(study), *variation_tables(study).values()]
    return Summary(
        "Variations", verdict, tables, study.warnings, sound=study.nominal.valid and study.complete
    )
