"""Which tables go into a paper."""

from dataclasses import replace

from scanfit.reporting.tables.channels import chi2_table, cross_section_table
from scanfit.reporting.tables.fit import budget_table, parameter_table
from scanfit.reporting.tables.paper import flat_paper_table, paper_table
from scanfit.reporting.tables.solutions import flat_solutions_table, solutions_table
from scanfit.reporting.tables.table import Table
from scanfit.reporting.tables.variations import WITHOUT_VARIATIONS, quoted_table, variation_tables
from scanfit.reporting.tables.yields import correction_table, shape_table, spectrum_table, yield_table
from scanfit.results.fit import Result
from scanfit.results.names import file_stems
from scanfit.results.studies import Solutions
from scanfit.results.variations import Variations


def published_tables(
    result: Result, variations: Variations | None, solutions: Solutions | None = None, *, flat: bool = False
) -> dict[str, Table]:
    """The tables of a fit and of its variations.

    Parameters
    ----------
    result
        The result of a fit.
    variations
        Its variations, if it has any.
    solutions
        The solutions of the same analysis, at least one, if they are to have a table.
    flat
        Whether each number needs a cell of its own.

    Returns
    -------
    dict
        The tables by the names of their files.
    """
    tables = {"parameters": quoted_table(variations) if variations else parameter_table(result)}
    tables["budget"] = of_the_fit_alone(budget_table(result), variations)
    tables |= variation_tables(variations) if variations else {}
    if solutions:
        table = (flat_solutions_table if flat else solutions_table)(solutions, result)
        tables["solutions"] = of_the_fit_alone(table, variations)
    for name, stem in file_stems(result.channels).items():
        tables[f"paper-{stem}"] = (flat_paper_table if flat else paper_table)(result, name, variations)
        tables[f"cross-section-{stem}"] = of_the_fit_alone(cross_section_table(result, name), variations)
        tables |= {f"{kind}-{stem}": it for kind, it in step_tables(result, name, variations).items()}
    if (shares := chi2_table(result)).rows:
        tables["chi2-shares"] = shares
    return tables


def step_tables(result: Result, name: str, variations: Variations | None) -> dict[str, Table]:
    """Those tables of the steps from events to cross sections that the channel `name` has."""
    tables = {
        "yields": yield_table(result, name),
        "corrections": correction_table(result, name),
        "spectra": spectrum_table(result, name),
        "shape": shape_table(result, name),
    }
    return {
        kind: of_the_fit_alone(table, variations) if _has_errors(table) else table
        for kind, table in tables.items()
        if table.rows
    }


def _has_errors(table: Table) -> bool:
    """Whether a table of steps holds any error or upper limit."""
    return any(cell.text.startswith(("± ", "< ")) for row in table.rows for cell in row)


def of_the_fit_alone(table: Table, variations: Variations | None) -> Table:
    """The table of errors, which says that they lack the variations if there are any."""
    if not variations:
        return table
    caveat = f"{table.caveat} {WITHOUT_VARIATIONS}".strip()
    return replace(table, caveat=caveat, marks={**table.marks, "Variations": "not included"})
