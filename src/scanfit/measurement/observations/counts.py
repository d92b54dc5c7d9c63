"""Plain counts of events, which follow Poisson's distribution."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.measurement.observations.base import ImpossibleError, Observation, Terms

# Keeps V regular where a model predicts no events at all.
LEAST_PREDICTED_COUNT = 1e-3
# Below this many events, √N errors can lead a χ² to another minimum than the likelihood's.
FEW_EVENTS = 10
# NumPy cannot draw from a larger mean.
LARGEST_MEAN = 1e18


@dataclass(frozen=True, eq=False)
class Counts(Observation):
    def variance(self) -> Array:
        return np.maximum(self.values, 1)

    def variance_at(self, expected: Array) -> Array:
        return np.maximum(expected, LEAST_PREDICTED_COUNT)

    def terms(self, expected: Array) -> Terms:
        seen, empty = self._seen_and_empty
        if not len(empty):
            return _with_events(self.values, expected, seen)
        deviance, force, curvature = np.empty((3, len(expected)))
        parts = (
            (seen, _with_events(self.values[seen], expected[seen], seen)),
            (empty, _without_events(expected[empty])),
        )
        for places, terms in parts:
            deviance[places], force[places], curvature[places] = terms.deviance, terms.force, terms.curvature
        return Terms(deviance, force, curvature)

    def redrawn(self, expected: Array, gaussians: Array, random: np.random.Generator) -> Self:
        return replace(self, values=random.poisson(np.clip(expected, 0, LARGEST_MEAN)).astype(float))

    def has_few_events(self) -> bool:
        return bool((self.values < FEW_EVENTS).any())

    def at_zero(self, expected: Array) -> Mask:
        return expected < 10 * LEAST_PREDICTED_COUNT

    @cached_property
    def _seen_and_empty(self) -> tuple[Indices, Indices]:
        return np.flatnonzero(self.values > 0), np.flatnonzero(self.values == 0)


def _with_events(count: Array, mean: Array, places: Indices) -> Terms:
    """2 (μ − N + N ln(N/μ)) for counts above 0."""
    if len(mean) and not mean.min() > 0:
        worst = np.argmin(mean)
        complaint = f"{mean[worst]:.3g} events are expected in {{where}}, but {count[worst]:g} were seen"
        raise ImpossibleError(int(places[worst]), complaint)
    # Written so that nothing cancels at millions of events.
    excess = (mean - count) / count
    logarithm = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(mean / count))
    return Terms(2 * count * (excess - logarithm), count / mean - 1, count / mean**2)


def _without_events(mean: Array) -> Terms:
    """2μ. The minimum may then lie at μ = 0; a steep parabola stands for the wall below it."""
    below = np.minimum(mean, 0)
    return Terms(
        2 * mean + below**2 / LEAST_PREDICTED_COUNT,
        -1 - below / LEAST_PREDICTED_COUNT,
        (mean < 0) / LEAST_PREDICTED_COUNT,
    )
