"""One analysis under every method."""

from dataclasses import replace

from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.summary import fit
from scanfit.fitting.problem import METHODS, Problem
from scanfit.measurement.separation import without_channel_correlations
from scanfit.results.studies import Comparison


def compare(problem: Problem) -> Comparison:
    fitters = {method: Fitter(problem, method) for method in METHODS}
    results = {method: fit(fitter) for method, fitter in fitters.items()}
    # Its efficiency curves have their errors at the best fit.
    problem = fitters["chi2"].problem
    layout = problem.measurement.layout
    models = {
        name: replace(
            entry, columns={key: it[layout.used[layout.cells[name]]] for key, it in entry.columns.items()}
        )
        for name, entry in problem.models.items()
    }
    efficiencies = {
        (channel, name): measured.without_errors(layout.used[layout.cells[channel]])
        for (channel, name), measured in problem.efficiencies.items()
        if name == "efficiency"
    }
    measurement = without_channel_correlations(problem.measurement, [channel for channel, _ in efficiencies])
    apart = replace(problem, measurement=measurement, models=models, efficiencies=efficiencies)
    return Comparison(results | {"uncorrelated": fit(Fitter(apart, "chi2"), advice=False)})
