"""The one-page report of a result and its studies."""

import base64
from collections.abc import Mapping, Sequence

from scanfit.reporting.pages import render
from scanfit.reporting.plots.gallery import Picture
from scanfit.reporting.tables import channels as channel_tables
from scanfit.reporting.tables import fit as fit_tables
from scanfit.reporting.tables.summaries import summary_of
from scanfit.results.contents import results_of
from scanfit.results.fit import Result
from scanfit.results.studies import Study

Records = Mapping[str, Result | Study]  # by the name of the saved file, without its ending
RESULT, VARIATIONS = "result", "variations"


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
        base64=lambda content: base64.b64encode(content).decode(),
    )
