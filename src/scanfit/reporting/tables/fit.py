"""The tables of one fit."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from scanfit.reporting.rounding import Rounding, fixed, plain, with_error
from scanfit.reporting.tables.channels import ENERGY_DIGITS
from scanfit.reporting.tables.kinds import KIND_HEADS, kinds_in
from scanfit.reporting.tables.number_cells import approximate, error_cell, sigma_cell, signed_cell, value_cell
from scanfit.reporting.tables.table import EMPTY, Cell, Table, cells
from scanfit.results.contents import estimates_of
from scanfit.results.fit import Estimate, Result

NOT_VALID = "THE FIT IS NOT VALID: do not use these numbers."
APPROXIMATE = "≈ marks an approximate budget: its shares are only a guide."
MOST_SHIFTS = 5  # enough to show whether one shift stands out
SMALLEST_SHIFT = 0.005  # in standard deviations; a smaller one would be printed as 0.00


def goodness(result: Result) -> str:
    """χ², ndf and the p-value, as one phrase."""
    p_value = f", p = {plain(result.p_value, 2)}" if math.isfinite(result.p_value) else ""
    return f"χ²/ndf = {fixed(result.chi2, 2)}/{result.ndf}{p_value}"


def verdict(result: Result) -> str:
    """Whether the fit is valid, with its method and its χ²."""
    return f"{'The fit is valid.' if result.valid else NOT_VALID} Method {result.method}, {goodness(result)}."


def remarks(estimate: Estimate, *, derived: bool = False, approximate_budget: bool = False) -> str:
    """What a reader must know about an estimate, in a few words."""
    marks = {
        "derived": derived,
        "fixed": estimate.fixed,
        "at limit": estimate.at_limit,
        "undetermined": not estimate.fixed and not math.isfinite(estimate.error),
        "approximate budget": approximate_budget,
    }
    return ", ".join(mark for mark, applies in marks.items() if applies)


def with_remarks(estimate: Estimate) -> str:
    """A value with its error, and any remark in brackets: `0.0 ± 0.5 (at limit)`."""
    text, remark = with_error(estimate.value, estimate.error), remarks(estimate)
    return f"{text} ({remark})" if remark else text


def remarks_on(result: Result, name: str) -> str:
    """All remarks on one parameter or derived quantity of a result."""
    return remarks(
        estimates_of(result)[name],
        derived=name in result.derived,
        approximate_budget=name in result.approximate_budgets,
    )


def parameter_table(result: Result) -> Table:
    """A row for each parameter and derived quantity, with its error and that error's parts."""
    totals, kinds = result.totals, kinds_in(result.sources)
    rows = []
    for name, estimate in estimates_of(result).items():
        rounding = Rounding.of(estimate.value, estimate.error)
        parts = [error_cell(totals[name][kind], rounding) if name in totals else EMPTY for kind in kinds]
        if name in result.approximate_budgets:
            parts = [approximate(part) for part in parts]
        rows.append(
            [
                Cell(name, label=estimate.label),
                value_cell(estimate.value, rounding),
                EMPTY if estimate.fixed else error_cell(estimate.error, rounding),
                signed_cell(estimate.lower, rounding),
                signed_cell(estimate.upper, rounding),
                *([EMPTY] * len(parts) if estimate.fixed else parts),
                Cell(remarks_on(result, name)),
            ]
        )
    heads = [KIND_HEADS[kind] for kind in kinds]
    header = cells("Parameter", "Value", "Error", "MINOS lower", "MINOS upper", *heads, "Note")
    return Table("Parameters", header, rows, repeated=1)


def budget_table(result: Result) -> Table:
    """A row a source and a column a parameter, then the totals."""
    estimates = {name: estimates_of(result)[name] for name in result.budget}
    totals = result.totals
    approximate_names = [name for name in result.approximate_budgets if name in estimates]

    def row(name: str, kind: str, errors: Mapping[str, float], *, is_total: bool = False) -> list[Cell]:
        shown = {parameter: _share(errors[parameter], estimate) for parameter, estimate in estimates.items()}
        marked = {parameter: approximate(shown[parameter]) for parameter in approximate_names if not is_total}
        return [Cell(name), Cell(kind), *(shown | marked).values()]

    rows = []
    for kind in kinds_in(result.sources) if estimates else ():
        for source in (source for source, its_kind in result.sources.items() if its_kind == kind):
            rows.append(row(source, kind, {name: result.budget[name].get(source, 0.0) for name in estimates}))
    if rows:
        for kind in kinds_in(result.sources):
            rows.append(row(f"All {kind}", "sum", {name: totals[name][kind] for name in estimates}))
        whole = {name: math.hypot(*totals[name].values()) for name in estimates}
        rows.append(row("Total", "sum", whole, is_total=True))
    header = [*cells("Source", "Kind"), *(Cell(name, label=e.label) for name, e in estimates.items())]
    caveat, marks = "", {}
    if approximate_names:
        caveat, marks = APPROXIMATE, {"Approximate for": " ".join(approximate_names)}
    return Table("Error budget", header, rows, caveat=caveat, repeated=2, marks=marks)


def _share(share: float, estimate: Estimate) -> Cell:
    # One digit more than the error has, and one place for a whole column, lets the eye compare the shares.
    rounding = Rounding.of(estimate.value, estimate.error)
    if rounding.place is None or share == 0:
        return Cell(plain(share, 2), float(share))
    return value_cell(share, rounding.finer())


def shift_table(result: Result) -> Table:
    """The sources that the fit moved furthest, in their own standard deviations."""
    shifts = [shift for shift in _shifts(result) if abs(shift[2]) >= SMALLEST_SHIFT]
    shifts.sort(key=lambda shift: -abs(shift[2]))
    rows = [[Cell(source), Cell(where), sigma_cell(size)] for source, where, size in shifts[:MOST_SHIFTS]]
    return Table("Largest fitted shifts", cells("Source", "Where", "Shift / error"), rows)


def _shifts(result: Result) -> Iterator[tuple[str, str, float]]:
    for source, nuisance in result.nuisances.items():
        for index, size in enumerate(nuisance.common):
            several = f"common part {index + 1} of {len(nuisance.common)}"
            yield source, "all points" if len(nuisance.common) == 1 else several, size
        for scan, sizes in nuisance.local.items():
            for point in np.argsort(-np.abs(sizes))[:MOST_SHIFTS]:
                energy = plain(result.scans[scan].energy[point], ENERGY_DIGITS)
                yield source, f"{scan}, W = {energy} {result.units.energy}", sizes[point]
