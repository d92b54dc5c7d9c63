"""The source of uncertainty that the shared shape parameters of a spectrum are."""

import numpy as np

from scanfit.arrays import Mask
from scanfit.measurement import correlations
from scanfit.measurement.observations.base import Observation
from scanfit.measurement.parts import Source
from scanfit.uncertainty import Uncertainty


def shape_source_name(channel: str) -> str:
    return f"{channel}.spectrum"


def shape_source(channel: str, observation: Observation, needed: Mask, kind: str) -> Source:
    """`needed` marks the channel's cells among the points of its scan."""
    no_local = np.zeros(len(observation.values))
    shifts = {
        (channel, name): correlations.placed(Uncertainty(no_local, common), needed)
        for name, common in observation.shape_shifts().items()
    }
    return Source(kind, shifts)
