"""How far expected yields are from the observed ones: Poisson for plain counts, else Gaussian."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.measurement.measurement import LEAST_PREDICTED_COUNT, Measurement

# A point with no error of its own gets this share of its other variance, so that the terms stay finite.
STAND_IN_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum, with −½ of its first derivative in each expected yield and ½ of its second."""

    value: float
    force: Array
    curvature: Array


class Deviance:
    def __init__(self, measurement: Measurement) -> None:
        self._layout = layout = measurement.layout
        self.observed = measurement.observed[layout.used]
        self._poisson = layout.poisson[layout.used]
        self._seen = np.flatnonzero(self._poisson & (self.observed > 0))
        self._empty = np.flatnonzero(self._poisson & (self.observed == 0))
        own = layout.noise[layout.used] ** 2
        other = np.sum(measurement.yields.shifts(measurement.sigma, None)[layout.used] ** 2, axis=1)
        self._variance = np.where(own > STAND_IN_VARIANCE**2 * other, own, STAND_IN_VARIANCE * other)
        self._variance[self._poisson] = 1
        if not self._variance.all():
            cell = np.flatnonzero(layout.used)[np.argmin(self._variance)]
            raise ModelError(f"the likelihood needs an error on {layout.describe(cell)}, beside the energy's")

    def variance(self, expected: Array) -> Array:
        return np.where(self._poisson, np.maximum(expected, LEAST_PREDICTED_COUNT), self._variance)

    def __call__(self, expected: Array) -> Terms:
        residual = self.observed - expected
        force = residual / self._variance
        values, curvature = force * residual, 1 / self._variance
        if len(self._seen):
            count, mean = self.observed[self._seen], expected[self._seen]
            if not mean.min() > 0:
                worst = np.argmin(mean)
                where = self._layout.describe(np.flatnonzero(self._layout.used)[self._seen[worst]])
                raise ModelError(
                    f"{mean[worst]:.3g} events are expected in {where}, but {count[worst]:g} were seen"
                )
            # Written so that nothing cancels at millions of events.
            excess = (mean - count) / count
            logarithm = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(mean / count))
            values[self._seen] = 2 * count * (excess - logarithm)
            force[self._seen] = count / mean - 1
            curvature[self._seen] = count / mean**2
        if len(self._empty):
            # With no events the minimum may lie at μ = 0; a steep parabola stands for the wall below it.
            mean = expected[self._empty]
            below = np.minimum(mean, 0)
            values[self._empty] = 2 * mean + below**2 / LEAST_PREDICTED_COUNT
            force[self._empty] = -1 - below / LEAST_PREDICTED_COUNT
            curvature[self._empty] = (mean < 0) / LEAST_PREDICTED_COUNT
        return Terms(float(values.sum()), force, curvature)
