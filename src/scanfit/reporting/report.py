"""The one-page report of a result and its studies."""

import base64
from collections.abc import Mapping, Sequence

from scanfit.reporting.pages import render
from scanfit.reporting.plots.gallery import Picture
from scanfit.reporting.tables import channels as channel_tables
from scanfit.reporting.tables import fit as fit_tables
from scanfit.reporting.tables.paper import paper_table
from scanfit.reporting.tables.published import of_the_fit_alone, step_tables
from scanfit.reporting.tables.summaries import summary_of
from scanfit.reporting.tables.variations import quoted_table
from scanfit.results.contents import results_of
from scanfit.results.fit import Result
from scanfit.results.studies import Study
from scanfit.results.variations import Variations

Records = Mapping[str, Result | Study]  # by the name of the saved file, without its ending
RESULT, VARIATIONS = "result", "variations"
MOST_POINTS = 5000  # in all channels; the tables of more would make a page that is slow to write and to open


def report_page(records: Records, pictures: Mapping[str, Sequence[Picture]], left_out: Sequence[str]) -> str:
    """The report as HTML that needs no other file.

    Parameters
    ----------
    records
        The records of one analysis by name. The result of the fit, if there is one, comes first.
    pictures
        The plots of each record, by the same names.
    left_out
        For each record that the report does not show, a sentence that says why.

    Returns
    -------
    str
        The whole page.
    """
    fits = [fit for record in records.values() for fit in results_of(record)]
    result = fits[0] if RESULT in records else None
    return render(
        "report.html",
        title=next((fit.title for fit in fits if fit.title), "scanfit report"),
        result=result,
        summaries={stem: summary_of(record) for stem, record in records.items()},
        pictures=pictures,
        tables=fit_tables,
        channel_tables=channel_tables,
        provenance=fits[0].provenance if fits else None,
        left_out=left_out,
        **(_tables_of(result, records.get(VARIATIONS)) if result else {}),
        base64=lambda content: base64.b64encode(content).decode(),
    )


def _tables_of(result: Result, study: Result | Study | None) -> dict[str, object]:
    """The tables of a fit that depend on its variations, by their names in the template."""
    variations = study if isinstance(study, Variations) else None
    fits_on_a_page = sum(len(channel.rows) for channel in result.channels.values()) <= MOST_POINTS
    point_tables, spectrum_tables = [], []
    for name in result.channels if fits_on_a_page else ():
        steps = step_tables(result, name, variations)
        spectrum_tables += [steps.pop(kind) for kind in ("shape", "spectra") if kind in steps]
        cross_sections = of_the_fit_alone(channel_tables.cross_section_table(result, name), variations)
        point_tables.append([paper_table(result, name, variations), cross_sections, *steps.values()])
    return {
        "variations": variations,
        "parameters": quoted_table(variations) if variations else fit_tables.parameter_table(result),
        "budget": of_the_fit_alone(fit_tables.budget_table(result), variations),
        "point_tables": point_tables,
        "spectrum_tables": spectrum_tables,
    }
