"""The fit near its minimum as linear least squares, from which the budget and the pulls follow."""

import numpy as np

from scanfit.arrays import Array
from scanfit.fitting.minimiser.descent import invert
from scanfit.fitting.minimiser.minimum import Minimum


class LinearFit:
    """In k coordinates z with θ = best + axes · z, in which even a polynomial is well conditioned.

    Attributes
    ----------
    axes : array, shape (parameters, k)
        Those of HESSE's covariance. If HESSE failed, they are the interior parameters themselves.
    jacobian, weighted : arrays, shape (data points, k)
        J and V⁻¹ J.
    constraints : array, shape (parameters, k)
        How each constraint's pull changes with z.
    covariance : array, shape (k, k)
        C = (Jᵀ V⁻¹ J + constraints)⁻¹.
    gain : array, shape (data points, k)
        The transpose of K = C Jᵀ V⁻¹: how z moves with each residual.
    """

    def __init__(self, minimum: Minimum) -> None:
        self.minimum, self.linear = minimum, minimum.linearised()
        plain = np.eye(len(minimum.theta))[:, minimum.interior]
        self.axes = plain if minimum.axes is None else minimum.axes
        self.jacobian = self.linear.jacobian @ self.axes[minimum.interior]
        self.weighted = self.linear.factor.solve(self.jacobian)
        self.constraints = np.sqrt(minimum.cost.parameters.weights)[:, None] * self.axes
        self.covariance = self._covariance(self.weighted)
        self.gain = self.weighted @ self.covariance

    @property
    def leverage(self) -> Array:
        """The share of each point's weight that goes into fixing the parameters, from 0 to 1."""
        leverage: Array = np.sum(self.gain * self.weighted, axis=1) / self.linear.factor.precision()
        return leverage

    def step(self, residual: Array, weighted: Array) -> Array:
        """The z (k,) of the least χ² for these residuals, with the V that gave `weighted` = V⁻¹ J."""
        parameters = self.minimum.cost.parameters
        pulls = np.sqrt(parameters.weights) * (self.minimum.theta - parameters.centres)
        step: Array = self._covariance(weighted) @ (weighted.T @ residual - self.constraints.T @ pulls)
        return step

    def _covariance(self, weighted: Array) -> Array:
        return invert(self.jacobian.T @ weighted + self.constraints.T @ self.constraints)
