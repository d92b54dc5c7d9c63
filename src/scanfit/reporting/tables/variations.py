"""The tables of an analysis's variations, and its results with their errors included."""

import math
from collections.abc import Mapping

from scanfit.errors import counted
from scanfit.reporting.rounding import UNDEFINED, Rounding, fixed, plain
from scanfit.reporting.tables.fit import remarks_on
from scanfit.reporting.tables.kinds import KIND_HEADS
from scanfit.reporting.tables.number_cells import (
    approximate,
    count_cell,
    error_cell,
    signed_cell,
    significance_cell,
    value_cell,
)
from scanfit.reporting.tables.table import EMPTY, Cell, Table, cells
from scanfit.results.contents import estimates_of
from scanfit.results.fit import KINDS
from scanfit.results.variations import Variation, Variations

WITHOUT_VARIATIONS = "These errors do not include the variations."


def failed_names(study: Variations) -> list[str]:
    """The variations that should count in the total, and cannot."""
    return [name for name, it in study.variations.items() if it.kind == "systematic" and not it.valid]


def incomplete(study: Variations) -> str:
    """A sentence that says what the total lacks; empty if it lacks nothing."""
    failed = ", ".join(failed_names(study))
    return f"THE TOTAL OF THE VARIATIONS IS INCOMPLETE: it lacks {failed}." if failed else ""


def variations_verdict(study: Variations) -> str:
    """How many variations there are, and whether their total can be used."""
    checks = sum(it.kind == "check" for it in study.variations.values())
    verdict = (
        f"{counted(len(study.variations) - checks, 'variation')} in {counted(len(study.groups), 'group')}"
    )
    verdict += f", and {counted(checks, 'check')}." if checks else "."
    return f"{verdict} {incomplete(study)}".strip()


def _kinds(study: Variations) -> list[str]:
    return [kind for kind in KINDS if kind == "systematic" or kind in study.nominal.sources.values()]


def errors_with_variations(study: Variations) -> dict[str, dict[str, float]]:
    """For each varied name: its error of each kind and its "total", with the variations as systematic.

    A name that has no error budget has the total alone.
    """
    estimates, totals = estimates_of(study.nominal), study.nominal.totals
    errors = {}
    for name, varied in study.total.items():
        parts = {kind: totals[name][kind] for kind in _kinds(study)} if name in totals else {}
        if estimates[name].fixed:  # it may still move in a variation
            parts = {"systematic": 0.0}
        if parts:
            parts["systematic"] = math.hypot(parts["systematic"], varied)
        errors[name] = parts | {"total": math.hypot(estimates[name].error, varied)}
    return errors


def quoted_table(study: Variations) -> Table:
    """A row for each parameter and derived quantity: value ± stat ± syst, with the variations included."""
    result, errors, varied = study.nominal, errors_with_variations(study), study.total
    kinds = [*_kinds(study), "total"]
    lacking = "variations incomplete" if not study.complete else ""
    rows = []
    for name, estimate in estimates_of(result).items():
        own = errors.get(name, {})
        rounding = Rounding.of(estimate.value, own.get("total", estimate.error))
        parts = [error_cell(own[kind], rounding) if kind in own else EMPTY for kind in kinds]
        if name in result.approximate_budgets:
            parts[:-1] = map(approximate, parts[:-1])
        rows.append(
            [
                Cell(name, label=estimate.label),
                value_cell(estimate.value, rounding),
                *parts,
                error_cell(varied[name], rounding) if own else EMPTY,
                EMPTY if estimate.fixed else error_cell(estimate.error, rounding),
                signed_cell(estimate.lower, rounding),
                signed_cell(estimate.upper, rounding),
                Cell(", ".join(filter(None, [remarks_on(result, name), lacking if own else ""]))),
            ]
        )
    heads = KIND_HEADS | {"systematic": "Syst. with var.", "total": "Total with var."}
    header = cells("Parameter", "Value", *(heads[kind] for kind in kinds), "Variations", "Fit error")
    header += cells("MINOS lower", "MINOS upper", "Note")
    caveat = f"Syst. and Total include the variations. The other errors do not. {incomplete(study)}"
    return Table("Parameters, with the variations", header, rows, caveat=caveat.strip(), repeated=1)


def _roundings(study: Variations) -> dict[str, Rounding]:
    """One digit more than the total error has, so that the eye can compare the numbers of a column."""
    estimates = estimates_of(study.nominal)
    usual = {
        name: Rounding.of(estimates[name].value, errors["total"])
        for name, errors in errors_with_variations(study).items()
    }
    return {
        name: it if it.place is None else Rounding(it.place - 1, it.exponent) for name, it in usual.items()
    }


def _name_cells(study: Variations) -> list[Cell]:
    estimates = estimates_of(study.nominal)
    return [Cell(name, label=estimates[name].label) for name in study.names]


def _size_cell(size: float, rounding: Rounding) -> Cell:
    if rounding.place is None or size == 0:
        return Cell(plain(size, 2), float(size))
    return value_cell(size, rounding)


def _shift_cell(shift: float, rounding: Rounding) -> Cell:
    text = _size_cell(abs(shift), rounding).text
    is_visible = any(digit in text.partition("e")[0] for digit in "123456789")
    return Cell(("+" if shift > 0 else "-") * is_visible + text, float(shift))


def group_table(study: Variations) -> Table:
    """A row for each group of variations with its error on each parameter, then the total."""
    roundings = _roundings(study)

    def row(name: str, errors: Mapping[str, float], note: str) -> list[Cell]:
        return [Cell(name), *(_size_cell(errors[it], roundings[it]) for it in roundings), Cell(note)]

    failed = {study.variations[name].group for name in failed_names(study)}
    rows = [row(group, errors, "INCOMPLETE" * (group in failed)) for group, errors in study.groups.items()]
    if rows:
        rows.append(row("Total", study.total, "INCOMPLETE" * bool(failed)))
    note = "A group's error is its largest shift. The total adds the groups in quadrature."
    header = [Cell("Group"), *_name_cells(study), Cell("Note")]
    return Table("Errors from the variations", header, rows, note, caveat=incomplete(study), repeated=1)


def _shift_table(study: Variations, kind: str, title: str, caveat: str = "") -> Table:
    roundings = _roundings(study)
    chosen = {name: it for name, it in study.variations.items() if it.kind == kind}
    groups = list(dict.fromkeys(it.group for it in chosen.values()))
    has_groups = any(it.group != name for name, it in chosen.items())
    rows = [
        [
            Cell(name),
            Cell(varied.group) if has_groups else EMPTY,
            Cell(fixed(varied.chi2, 2), float(varied.chi2)),
            count_cell(varied.ndf) if math.isfinite(varied.chi2) else Cell(UNDEFINED, math.nan),
            *(_shift_cell(varied.shifts.get(it, math.nan), roundings[it]) for it in roundings),
            Cell(_note(varied)),
        ]
        for name, varied in sorted(chosen.items(), key=lambda entry: groups.index(entry[1].group))
    ]
    nominal = f"The nominal fit has χ²/ndf = {fixed(study.nominal.chi2, 2)}/{study.nominal.ndf}."
    failures = [
        f"{name} failed: {_why(it)}"
        for name, it in chosen.items()
        if not it.valid and not it.gives_only_significance
    ]
    note = " ".join(["A shift is the varied value less the nominal one.", nominal, *failures])
    header = [*cells("Variation", "Group", "χ²", "ndf"), *_name_cells(study), Cell("Note")]
    return Table(title, header, rows, note, caveat=caveat, repeated=1)


def _note(variation: Variation) -> str:
    if variation.gives_only_significance:
        return "no shifts"
    return "" if variation.valid else "FAILED"


def _why(variation: Variation) -> str:
    return (variation.failure or "no reason is known").rstrip(".") + "."


def significance_table(study: Variations) -> Table:
    """A row for each variation that only adds or removes parameters."""
    rows = [
        [
            Cell(name),
            Cell(fixed(it.delta_chi2, 2), float(it.delta_chi2)),
            count_cell(it.delta_ndf),
            significance_cell(it.significance),
        ]
        for name, it in study.variations.items()
        if it.delta_chi2 is not None and it.delta_ndf is not None and it.significance is not None
    ]
    note = "Δχ² is how far the χ² falls with the Δndf extra parameters."
    note += " The significance is in standard deviations."
    header = cells("Variation", "Δχ²", "Δndf", "Significance")
    return Table("Significance of extra parameters", header, rows, note)


def variation_tables(study: Variations) -> dict[str, Table]:
    """The tables of the variations that have any rows, by the names of their files."""
    tables = {
        "variations": group_table(study),
        "variation-shifts": _shift_table(study, "systematic", "Shifts of the variations"),
        "variation-checks": _shift_table(study, "check", "Checks", "Checks are not counted in any error."),
        "variation-significances": significance_table(study),
    }
    return {stem: table for stem, table in tables.items() if table.rows}
