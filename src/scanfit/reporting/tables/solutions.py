"""The table of the solutions of a fit with interfering states, as a paper prints it."""

import numpy as np

from scanfit.reporting.rounding import Rounding, fixed
from scanfit.reporting.tables.fit import remarks_on
from scanfit.reporting.tables.kinds import KIND_HEADS, kinds_in
from scanfit.reporting.tables.number_cells import count_cell, measured_cell, value_cell
from scanfit.reporting.tables.summaries import solution_name
from scanfit.reporting.tables.table import EMPTY, Cell, Table, cells
from scanfit.results.contents import estimates_of, same_minimum
from scanfit.results.fit import Result
from scanfit.results.studies import Solutions


def quoted_names(found: Solutions) -> list[str]:
    """The parameters and derived quantities that are not fixed."""
    return [name for name, estimate in estimates_of(found.solutions[0]).items() if not estimate.fixed]


def quoted_errors(found: Solutions, solution: Result, name: str) -> dict[str, float]:
    """The errors by kind; or the "total" alone, unless every number of the table has an error budget."""
    if not _has_budgets(found):
        return {"total": estimates_of(solution)[name].error}
    return {kind: solution.totals[name][kind] for kind in kinds_in(solution.sources)}


def _has_budgets(found: Solutions) -> bool:
    names = quoted_names(found)
    return all(name in solution.budget for solution in found.solutions for name in names)


def solution_remarks(solution: Result, name: str) -> str:
    """What a reader must know about one number of one solution."""
    return ", ".join(filter(None, ["" if solution.valid else "NOT VALID", remarks_on(solution, name)]))


def about_the_solutions(found: Solutions, result: Result) -> str:
    """How the solutions were found, and which of them is the `result` that the other tables show."""
    first = found.solutions[0]
    sentences = [f"The method is {first.method}."]
    places = (place for place, it in enumerate(found.solutions, 1) if same_minimum(it, result))
    if place := next(places, None):
        sentences.append(f"The other tables are those of solution {place}.")
    else:
        sentences.append("The other tables are those of another fit.")
    if found.interrupted:
        sentences.append("THE SEARCH WAS INTERRUPTED, so solutions may be missing.")
    sentences += [f"Warning: {warning}" for warning in found.warnings if warning not in result.warnings]
    return " ".join(sentences)


def solutions_table(found: Solutions, result: Result) -> Table:
    """A column for each solution and a row for each parameter, with its value and its errors in one cell."""
    solutions = found.solutions
    rows = [[Cell("χ²/ndf"), *(Cell(f"{fixed(it.chi2, 2)}/{it.ndf}", it.chi2) for it in solutions)]]
    if not all(it.valid for it in solutions):
        rows.append([Cell("Fit"), *(Cell("valid" if it.valid else "NOT VALID") for it in solutions)])
    for name in quoted_names(found):
        label = estimates_of(solutions[0])[name].label
        rows.append([Cell(name, label=label), *(_quoted_cell(found, it, name) for it in solutions)])
        remarks = [remarks_on(it, name).removeprefix("derived").removeprefix(", ") for it in solutions]
        if any(remarks):
            rows.append([EMPTY, *cells(*(remark and f"({remark})" for remark in remarks))])
    header = cells("Parameter", *(solution_name(found, index) for index in range(len(solutions))))
    kinds = kinds_in(solutions[0].sources) if _has_budgets(found) else ["total"]
    caveat = f"The errors are {' and '.join(kinds)}. {about_the_solutions(found, result)}"
    return Table("Solutions", header, rows, caveat=caveat, repeated=1)


def _quoted_cell(found: Solutions, solution: Result, name: str) -> Cell:
    estimate, errors = estimates_of(solution)[name], quoted_errors(found, solution, name)
    rounding = Rounding.of(estimate.value, estimate.error)
    if not np.isfinite(sum(errors.values())):
        return value_cell(estimate.value, rounding)
    return measured_cell(estimate.value, [np.full(2, error) for error in errors.values()], rounding)


def flat_solutions_table(found: Solutions, result: Result) -> Table:
    """The same for programs: a row for each parameter of each solution, and a column for each number."""
    kinds = kinds_in(found.solutions[0].sources)
    rows = []
    for index, solution in enumerate(found.solutions):
        totals = solution.totals
        for name in quoted_names(found):
            estimate = estimates_of(solution)[name]
            parts = [totals[name][kind] if name in totals else np.nan for kind in kinds]
            rows.append(
                [
                    count_cell(index + 1),
                    Cell(name),
                    *(Cell("", float(it)) for it in (estimate.value, estimate.error, *parts, solution.chi2)),
                    count_cell(solution.ndf),
                    Cell("best" if index < found.equally_good else "local"),
                    Cell(solution_remarks(solution, name)),
                ]
            )
    heads = ["Solution", "Parameter", "Value", "Error", *(KIND_HEADS[kind] for kind in kinds)]
    header = cells(*heads, "χ²", "ndf", "Minimum", "Note")
    return Table("Solutions", header, rows, caveat=about_the_solutions(found, result))
