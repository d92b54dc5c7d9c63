"""What the minimiser and the error analysis ask of every cost."""

from collections.abc import Callable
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
    """The Gauss-Newton model cost(θ + d) ≈ cost(θ) − 2 force·d + d·curvature·d."""

    force: Array
    curvature: Array

    def constrained(self, parameters: Parameters, theta: Array, vary: Indices) -> "Quadratic":
        weights = parameters.weights[vary]
        force = self.force - weights * (theta - parameters.centres)[vary]
        return Quadratic(force, self.curvature + np.diag(weights))


@dataclass(frozen=True, eq=False)
class Linearised:
    """The fit near one θ as a linear problem: residual ≈ jacobian dθ − shifts ν, with ν unit-Gaussian."""

    residual: Array
    jacobian: Array
    shifts: Array
    factor: Factor
    fitted: Draw
    # Under the likelihood, the fitted ν at any θ nearby.
    fitted_at: Callable[[Array], Draw] | None = None


class Cost(Protocol):
    """Each method raises ModelError at a θ where there is no value."""

    parameters: Parameters
    predictor: Predictor

    def __call__(self, theta: Array) -> float: ...

    def quadratic(self, theta: Array, vary: Indices, steps: Array) -> Quadratic:
        """In the parameters `vary`, from differences over `steps`."""

    def linearised(self, theta: Array, vary: Indices, steps: Array) -> Linearised: ...
