"""Which kind of observation a channel's events or cross sections are."""

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn
from scanfit.loading.quantities.measured import Measured
from scanfit.measurement.observations.base import Observation
from scanfit.measurement.observations.counts import Counts
from scanfit.measurement.observations.fitted import FittedYields
from scanfit.measurement.observations.gaussian import GaussianValues
from scanfit.measurement.observations.sideband import CountsOverSideband
from scanfit.measurement.observations.two_sided import TwoSidedValues

# Taking the luminosity's term out of a side leaves at least this share of it.
LEAST_SIDE = 0.1


def observation_of(
    observed: Measured, noise: Array | None, background: Measured | None, warn: Warn
) -> Observation:
    """`noise` is the independent part of the error of each needed row, if there is an error."""
    needed = observed.slot.points.needed
    values = observed.values[needed]
    if background is not None and background.sideband_scale is not None:
        if not observed.plain_counts:
            raise InputError(
                f"{background.slot.key}.scale: a sideband goes with plain counts, but the events have an "
                "error, weights or a spectrum; give the scaled background with its error instead"
            )
        return CountsOverSideband.of(
            values, background.read.values[needed], background.sideband_scale[needed]
        )
    if observed.spectrum is not None:
        return FittedYields.of(observed.spectrum.fitted)
    if observed.plain_counts:
        return Counts(values)
    if noise is None:
        return GaussianValues(values, np.zeros(len(values)))
    if observed.sides is None:
        return GaussianValues(values, noise)
    if not noise.any():
        warn(f"{observed.slot.key}: the error is common to all points, so its two sides are averaged.")
        return GaussianValues(values, noise)
    return _two_sided(observed, noise, warn)


def _two_sided(observed: Measured, noise: Array, warn: Warn) -> TwoSidedValues:
    assert observed.sides is not None
    assert observed.errors is not None
    needed = observed.slot.points.needed
    values = observed.values[needed]
    down, up, whole = (it[needed] * observed.factor for it in (*observed.sides, observed.errors))
    # A side of 0 marks a boundary, as in 0 +1.8 −0. It says nothing about the likelihood beyond it.
    for row in np.flatnonzero(((down == 0) != (up == 0)) & (values != 0))[:1]:
        warn(
            f"{observed.slot.key}: the error in row {np.flatnonzero(needed)[row] + 1} is 0 on one side; "
            "the method likelihood takes the other side's error for both."
        )
    down, up = np.where(down > 0, down, up), np.where(up > 0, up, down)
    # With includes_luminosity, the noise is less than the whole error.
    removed = whole**2 - noise**2
    down, up = (np.sqrt(np.maximum(side**2 - removed, (LEAST_SIDE * side) ** 2)) for side in (down, up))
    return TwoSidedValues(values, noise, down, up)
