"""What the minimiser and the error analysis ask of every cost."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.covariance import Factor
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Predictor
from scanfit.measurement.shifts import Draw


@dataclass(frozen=True, eq=False)
class Trial:
    """A θ and the cost there."""

    theta: Array
    value: float


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The model cost(θ + d) ≈ cost(θ) − 2 force·d + d·curvature·d.

    The curvature is Gauss-Newton's if it comes from a cost's `quadratic`, and the true one from `expansion`.
    """

    force: Array
    curvature: Array

    def constrained(self, parameters: Parameters, theta: Array, vary: Indices) -> "Quadratic":
        weights = parameters.weights[vary]
        force = self.force - weights * (theta - parameters.centres)[vary]
        return Quadratic(force, self.curvature + np.diag(weights))

    def along(self, axes: Array) -> "Quadratic":
        """In the coordinates z for which d = axes · z."""
        return Quadratic(self.force @ axes, axes.T @ self.curvature @ axes)


@dataclass(frozen=True, eq=False)
class Linearised:
    """The fit near one θ as a linear problem: residual ≈ jacobian dθ − shifts ν, with ν unit-Gaussian."""

    residual: Array  # (data points,)
    jacobian: Array  # (data points, varied parameters)
    shifts: Array  # (data points, shifts)
    factor: Factor  # of the V that these shifts make
    fitted: Draw  # the best ν
    cost_shares: Array  # (data points,): with the constraints, they add up to the cost
    # For an observation that is not Gaussian: what turns its Gaussian pull into the root of its deviance.
    pull_factors: Array | float = 1.0


class Cost(Protocol):
    """Each method raises ModelError at a θ where there is no value."""

    parameters: Parameters
    predictor: Predictor

    def __call__(self, theta: Array) -> float: ...

    def quadratic(self, theta: Array, vary: Indices, steps: Array) -> Quadratic:
        """In the parameters `vary`, from differences over `steps`."""

    def linearised(self, theta: Array, vary: Indices, steps: Array) -> Linearised: ...
