"""How far the expected values of all channels are from the observed ones, as −2 ln L."""

from copy import copy

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import ModelError
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.base import ImpossibleError, Observation, Terms


class Deviance:
    """Every array has an entry for each data point."""

    def __init__(self, measurement: Measurement) -> None:
        self._layout = layout = measurement.layout
        self.observed = measurement.observed[layout.used]
        other_variance = np.sum(measurement.response.shifts(measurement.sigma, None) ** 2, axis=1)
        # Channels of one kind are evaluated together, which saves NumPy calls.
        groups: dict[object, list[tuple[Indices, Observation]]] = {}
        for name, observation in measurement.observations.items():
            cells, points = layout.cells[name], layout.points[name]
            used = observation.with_some_noise(other_variance[cells]).at(layout.used[cells])
            group = groups.setdefault(type(used) if used.JOINS else name, [])
            group.append((np.arange(points.start, points.stop), used))
        self._groups = [_joined(group) for group in groups.values()]
        variance = self.variances(self.observed)[0]
        if not variance.all():
            where = layout.describe_point(int(np.argmin(variance)))
            raise ModelError(f"the likelihood needs an error on {where}, beside the energy's")

    def variances(self, expected: Array) -> Array:
        """(2, data points): of each value's own noise and of its sideband's, if its mean is `expected`."""
        variances = np.empty((2, len(expected)))
        for points, observation in self._groups:
            variances[0, points] = observation.likelihood_variance(expected[points])
            variances[1, points] = observation.sideband_variance(expected[points])
        return variances

    def without_corners(self, expected: Array) -> "Deviance":
        """A deviance that is the same at `expected`, and smooth around it; this one if it is smooth."""
        groups = [(points, it.without_corners(expected[points])) for points, it in self._groups]
        if all(new is old for (_, new), (_, old) in zip(groups, self._groups, strict=True)):
            return self
        other = copy(self)
        other._groups = groups
        return other

    def __call__(self, expected: Array) -> Terms:
        if len(self._groups) == 1:
            return self._terms(*self._groups[0], expected)
        deviance, force, curvature = np.empty((3, len(expected)))
        for points, observation in self._groups:
            terms = self._terms(points, observation, expected[points])
            deviance[points], force[points], curvature[points] = terms.deviance, terms.force, terms.curvature
        return Terms(deviance, force, curvature)

    def _terms(self, points: Indices, observation: Observation, expected: Array) -> Terms:
        try:
            return observation.terms(expected)
        except ImpossibleError as error:
            where = self._layout.describe_point(points[error.place])
            raise ModelError(error.complaint.format(where=where)) from None


def _joined(group: list[tuple[Indices, Observation]]) -> tuple[Indices, Observation]:
    if len(group) == 1:
        return group[0]
    observations = [observation for _, observation in group]
    return np.concatenate([points for points, _ in group]), observations[0].joined(observations)
