"""What a result says about efficiency curves, and where a sample does not suit the fitted model."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.fitting.efficiencies import Produced
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.deferred import DeferredMapping
from scanfit.models.efficiency.estimates import Estimate
from scanfit.models.efficiency.smoothing import Smoothed
from scanfit.results.radiation import EfficiencyBins, EfficiencyCurve

# A curve is drawn through its own edges, and at these shares of the model's range in x.
_DRAWN_AT = np.linspace(0, 1, 101) ** 2
# The share of a point's cross section that may lie where no event was generated; and the share of its
# generated events that may lie beyond the model's cut.
_LARGEST_UNCOVERED = 0.01
# The same for the selected events, which the model then lacks.
_LARGEST_UNMODELLED = 0.002
# A stretch between events is a gap if it is wider than this share of the model's range in √x.
_NARROWEST_GAP = 1 / 25
# Generators put the photons below some such x at 0 exactly. No selection can tell them from none.
_SOFT_X = 0.01
# A generator's own spread moves events across the model's cut: by this many of the model's spreads, plus
# this much in x.
_SPREADS_BEYOND, _X_BEYOND = 5, 0.002


def efficiency_curves(fitter: Fitter, theta: Array) -> Mapping[str, tuple[EfficiencyCurve, ...]]:
    """Of each channel that has them, computed when first asked for."""
    problem = fitter.problem

    def of_channel(channel: str) -> tuple[EfficiencyCurve, ...]:
        produced = Produced(problem, fitter.predictor.evaluator, theta, (channel, "efficiency"))
        layout, largest_x = problem.measurement.layout, produced.reach()[0]
        cells = np.flatnonzero(layout.used[layout.cells[channel]]).tolist()
        return tuple(_curve(produced, cell, largest_x[cell]) for cell in cells)

    channels = [channel for channel, name in problem.efficiencies if name == "efficiency"]
    return DeferredMapping({channel: partial(of_channel, channel) for channel in channels})


def _curve(produced: Produced, cell: int, largest_x: float) -> EfficiencyCurve:
    measured, beam_energy = produced.measured, produced.energy[cell] / 2
    edges = measured.curves.edges[cell]
    x = np.union1d(largest_x * _DRAWN_AT, edges[edges < largest_x])
    bins = None
    if measured.estimates:
        given = measured.estimates[cell].bins
        bins = EfficiencyBins(given.x * beam_energy, given.efficiency, given.error)
    return EfficiencyCurve(x * beam_energy, measured.curves.at(x, np.array([cell])), bins)


def sample_doubts(fitter: Fitter, theta: Array) -> Iterator[str]:
    """Warnings where the events behind a curve and the model at `theta` cover different ranges of x."""
    for target, measured in fitter.problem.efficiencies.items():
        if measured.estimates:
            produced = Produced(fitter.problem, fitter.predictor.evaluator, theta, target)
            yield from _uncovered(produced)
            yield from _beyond_the_cut(produced)


def _uncovered(produced: Produced) -> Iterator[str]:
    measured, largest_x = produced.measured, produced.reach()[0]
    gaps = [_gaps(estimate, end) for estimate, end in zip(measured.estimates, largest_x, strict=True)]
    in_gaps = []  # for each cell, the share of the cross section in each gap
    for ends, (x, parts) in zip(gaps, produced.by_x([ends.ravel() for ends in gaps]), strict=True):
        inside = (x >= ends[:, :1]) & (x < ends[:, 1:])
        in_gaps.append(np.abs(inside @ parts) / (np.abs(parts).sum() + np.finfo(float).tiny))
    shares = np.array([it.sum() for it in in_gaps])
    cell = int(shares.argmax())
    if shares[cell] <= _LARGEST_UNCOVERED:
        return
    low, high = gaps[cell][in_gaps[cell].argmax()]
    where = f"between x = {low:.3g} and {high:.3g}"
    if high == 1:
        where = f"the events end at x = {low:.3g}, but the model's cut is at x = {largest_x[cell]:.3g}"
    points = _at(produced, cell, shares > _LARGEST_UNCOVERED)
    yield (
        f"{measured.key}: {points}, {shares[cell]:.1%} of the model's radiated cross section lies where "
        f"there are no generated events ({where}). The efficiency there is a guess; generate events over "
        "the model's whole range."
    )


def _gaps(estimate: Estimate, largest_x: float) -> Array:
    """The ranges of x without events, as (gaps, 2). The last one ends at 1."""
    gaps = np.concatenate([[0.0], estimate.covered.ravel(), [1.0]]).reshape(-1, 2)
    widths = np.diff(np.sqrt(gaps), axis=1)[:, 0]
    counts = (widths > _NARROWEST_GAP * np.sqrt(largest_x)) & (gaps[:, 1] > _SOFT_X)
    counts[-1] = True
    wide: Array = gaps[counts]
    return wide


def _beyond_the_cut(produced: Produced) -> Iterator[str]:
    measured, (largest_x, spread) = produced.measured, produced.reach()
    limits = largest_x + 2 * _SPREADS_BEYOND * spread / produced.energy + _X_BEYOND
    shares = np.zeros((len(limits), 2))
    for cell, estimate in enumerate(measured.estimates):
        # A point below w_min has no range to compare with.
        if isinstance(estimate, Smoothed) and largest_x[cell] > 0:
            shares[cell] = estimate.shares_beyond(limits[cell])
    excess = (shares / [_LARGEST_UNCOVERED, _LARGEST_UNMODELLED]).max(axis=1)
    cell = int(excess.argmax())
    if excess[cell] > 1:
        points, (generated, selected) = _at(produced, cell, excess > 1), shares[cell]
        yield (
            f"{measured.key}: the generator's range and the model's cut disagree: {points}, "
            f"{generated:.1%} of the generated and {selected:.1%} of the selected events lie beyond the cut "
            f"at x = {largest_x[cell]:.3g}. The model leaves such events out; give it the generator's "
            "w_min or x_max."
        )


def _at(produced: Produced, worst: int, affected: Mask) -> str:
    count = int(affected.sum())
    return f"at W = {produced.energy[worst]:.8g}" + (f" (the worst of {count} points)" if count > 1 else "")
