"""The fit near its minimum as linear least squares, from which the budget and the pulls follow."""

import numpy as np

from scanfit.arrays import Array
from scanfit.fitting.minimiser.descent import invert
from scanfit.fitting.minimiser.minimum import Minimum


class LinearFit:
    """In the interior parameters: those that HESSE varied.

    Attributes
    ----------
    weighted : array, shape (data points, interior)
        V⁻¹ J.
    covariance : array, shape (interior, interior)
        C = (Jᵀ V⁻¹ J + constraints)⁻¹.
    gain : array, shape (data points, interior)
        The transpose of K = C Jᵀ V⁻¹: how the parameters move with each residual.
    """

    def __init__(self, minimum: Minimum) -> None:
        interior = minimum.interior
        self.minimum = minimum
        self.linear = linear = minimum.cost.linearised(minimum.theta, interior, minimum.steps[interior])
        self.weights = minimum.cost.parameters.weights[interior]
        self.weighted = linear.factor.solve(linear.jacobian)
        self.covariance = invert(linear.jacobian.T @ self.weighted + np.diag(self.weights))
        self.gain = self.weighted @ self.covariance

    @property
    def leverage(self) -> Array:
        """The share of each point's weight that goes into fixing the parameters, from 0 to 1."""
        leverage: Array = np.sum(self.gain * self.weighted, axis=1) / self.linear.factor.precision()
        return leverage

    @property
    def remaining_step(self) -> Array:
        """From the minimum to that of the linear picture."""
        minimum = self.minimum
        off_centre = (minimum.theta - minimum.cost.parameters.centres)[minimum.interior]
        step: Array = self.covariance @ (self.weighted.T @ self.linear.residual - self.weights * off_centre)
        return step
