"""The per-point part of a result: channels, scans and fitted shifts."""

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError, Warn
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.corrections import with_bare
from scanfit.fitting.outcome.yields import with_yields
from scanfit.measurement.layout import Layout
from scanfit.measurement.shifts import Draw
from scanfit.results.points import ChannelResult, Nuisance, ScanResult


def channel_results(
    fitter: Fitter, theta: Array, pulls: Array, cost_shares: Array, warn: Warn
) -> dict[str, ChannelResult]:
    problem, predictor = fitter.problem, fitter.predictor
    measurement, layout = problem.measurement, problem.measurement.layout
    prediction, values = predictor(theta), problem.parameters.values(theta)
    at_prediction = fitter.method == "chi2-predicted"
    predicted = measurement.predicted_shifts(fitter.cell_predictor(theta).value) if at_prediction else None
    sigma, errors = measurement.sigma[layout.used], np.linalg.norm(measurement.shifts, axis=1)
    results = {}
    for name, channel in layout.channels.items():
        span, part = layout.points[name], predictor.parts[name]
        correction = None
        if part.model.convolved:
            try:
                born = predictor.evaluator.born(part.model, predictor.energy[span], values, part.columns)
                correction = prediction.value[span] / np.where(born != 0, born, np.nan)
            except ModelError as error:
                warn(f"Channel {name!r} has no Born cross sections: {error}.")
        divisor = None if correction is None else np.where(correction != 0, correction, np.nan)
        inputs = {key: it[layout.used][span] for key, it in layout.inputs.items() if channel.observes_events}
        result = ChannelResult(
            scan=channel.scan,
            rows=layout.scans[channel.scan].rows[channel.used],
            energy=predictor.energy[span].copy(),
            energy_error=np.linalg.norm(measurement.energy_shifts[span], axis=1),
            cross_section=sigma[span],
            error=errors[span],
            model=prediction.value[span],
            slope=prediction.slope[span],
            pull=pulls[span],
            uncertainties=layout.index.by_source(measurement.shifts[span]),
            energy_uncertainties=layout.index.by_source(measurement.energy_shifts[span]),
            predicted_uncertainties=None if predicted is None else layout.index.by_source(predicted[span]),
            correction=correction,
            born_cross_section=None if divisor is None else sigma[span] / divisor,
            born_error=None if divisor is None else errors[span] / np.abs(divisor),
            label=problem.looks[name].label,
            style=problem.looks[name].style,
            observable=problem.looks[name].observable,
            chi2=float(cost_shares[span].sum()),
            efficiency=inputs.get("efficiency"),
            factor=inputs.get("factor"),
        )
        results[name] = with_yields(with_bare(result, problem.vacuum_factors.get(name)), measurement, name)
    return results


def scan_results(layout: Layout, fitted: Draw) -> dict[str, ScanResult]:
    errors, moves = {}, {}
    for quantity in "energy", "luminosity":
        errors[quantity], moves[quantity] = np.zeros((2, layout.sites.count))
        if (shifts := layout.shifts.get(quantity)) is not None:
            errors[quantity][layout.site] = np.linalg.norm(shifts.sizes, axis=1)
            moves[quantity][layout.site] = shifts.moved_by(fitted)
    results = {}
    for name, scan in layout.scans.items():
        span, lit = layout.scan_sites[name], scan.luminosity is not None
        results[name] = ScanResult(
            rows=scan.rows.copy(),
            energy=scan.energy.copy(),
            energy_error=errors["energy"][span],
            energy_shift=moves["energy"][span],
            luminosity=None if scan.luminosity is None else scan.luminosity.copy(),
            luminosity_error=errors["luminosity"][span] if lit else None,
            luminosity_shift=moves["luminosity"][span] if lit else None,
        )
    return results


def nuisances(layout: Layout, fitted: Draw) -> dict[str, Nuisance]:
    """Of every source but the observed values' own errors, for which the pulls stand."""
    index, found = layout.index, {}
    for name, source in layout.sources.items():
        if source.own_to is None:
            span = index.common[name]
            owners = (owner for owner, _ in source.shifts if name in index.local)
            scans = [layout.channels[owner].scan if owner in layout.channels else owner for owner in owners]
            found[name] = Nuisance(
                fitted.common[span.start - index.local_count : span.stop - index.local_count],
                {scan: fitted.local[layout.scan_sites[scan], index.local[name]] for scan in scans},
            )
    return found
