"""One analysis under every method."""

from dataclasses import replace

from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.summary import fit
from scanfit.fitting.problem import METHODS, Problem
from scanfit.measurement.separation import without_channel_correlations
from scanfit.results.studies import Comparison


def compare(problem: Problem) -> Comparison:
    results = {method: fit(Fitter(problem, method)) for method in METHODS}
    layout = problem.measurement.layout
    models = {
        name: replace(
            entry, columns={key: it[layout.used[layout.cells[name]]] for key, it in entry.columns.items()}
        )
        for name, entry in problem.models.items()
    }
    apart = replace(problem, measurement=without_channel_correlations(problem.measurement), models=models)
    return Comparison(results | {"uncorrelated": fit(Fitter(apart, "chi2"), advice=False)})
