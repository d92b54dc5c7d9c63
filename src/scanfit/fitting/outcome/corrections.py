"""From observed to Born and bare cross sections: the error of the correction, and the vacuum factor."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.deferred import DeferredChannel
from scanfit.results.points import ChannelResult


def with_bare(channel: ChannelResult, vacuum_factor: Array | None) -> ChannelResult:
    """The channel with its bare cross sections, if it has a vacuum factor."""
    if vacuum_factor is None:
        return channel
    dressed = channel.cross_section if channel.born_cross_section is None else channel.born_cross_section
    error = channel.error if channel.born_error is None else channel.born_error
    return replace(
        channel,
        vacuum_factor=vacuum_factor.copy(),
        bare_cross_section=dressed / vacuum_factor,
        bare_error=error / vacuum_factor,
    )


def with_correction_error(
    channel: ChannelResult, name: str, fitter: Fitter, minimum: Minimum
) -> ChannelResult:
    """The channel with the error of efficiency × correction, which is computed when first asked for."""
    if channel.correction is None:
        return channel
    makers: dict[str, Callable[[], Any]] = {
        "efficiency_correction_error": lambda: _correction_error(name, fitter, minimum, channel.efficiency)
    }
    return DeferredChannel.of(channel, makers)


def _correction_error(name: str, fitter: Fitter, minimum: Minimum, quoted: Array | None) -> Array:
    problem, predictor = fitter.problem, fitter.predictor
    part, layout = predictor.parts[name], problem.measurement.layout
    measured, energy = problem.efficiencies.get((name, "efficiency")), predictor.energy[part.span]
    efficiency, constant = None, 1.0 if quoted is None else quoted
    if measured is not None:
        efficiency, constant = (
            measured.curves.of_all_points()[np.flatnonzero(layout.used[layout.cells[name]])],
            1.0,
        )

    def product(theta: Array) -> Array:
        at = part.model, energy, problem.parameters.values(theta), part.columns
        born = predictor.evaluator.born(*at)
        return constant * predictor.evaluator.evaluate(*at, efficiency)[0] / np.where(born != 0, born, np.nan)

    try:
        with np.errstate(all="ignore"):
            return np.sqrt(np.maximum(minimum.variances(minimum.gradients(product)), 0))
    except ModelError:
        return np.full(len(energy), np.nan)
