"""Which tables go into a paper."""

from dataclasses import replace

from scanfit.reporting.tables.channels import chi2_table, cross_section_table
from scanfit.reporting.tables.fit import budget_table, parameter_table
from scanfit.reporting.tables.table import Table
from scanfit.reporting.tables.variations import WITHOUT_VARIATIONS, quoted_table, variation_tables
from scanfit.results.fit import Result
from scanfit.results.names import file_stems
from scanfit.results.variations import Variations


def published_tables(result: Result, variations: Variations | None) -> dict[str, Table]:
    """The tables of a fit and of its variations, by the names of their files."""
    tables = {"parameters": quoted_table(variations) if variations else parameter_table(result)}
    tables["budget"] = of_the_fit_alone(budget_table(result), variations)
    tables |= variation_tables(variations) if variations else {}
    for name, stem in file_stems(result.channels).items():
        tables[f"cross-section-{stem}"] = of_the_fit_alone(cross_section_table(result, name), variations)
    if (shares := chi2_table(result)).rows:
        tables["chi2-shares"] = shares
    return tables


def of_the_fit_alone(table: Table, variations: Variations | None) -> Table:
    """The table of errors, which says that they lack the variations if there are any."""
    return replace(table, caveat=f"{table.caveat} {WITHOUT_VARIATIONS}".strip()) if variations else table
