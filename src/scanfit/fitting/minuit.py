"""MIGRAD and HESSE, in coordinates where every error is about 1 and nothing is correlated."""

from dataclasses import dataclass

import numpy as np
from iminuit import Minuit

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost
from scanfit.errors import ModelError

# What Minuit sees where a model has no value: high, but with no overflow in its line search.
WALL = 1e8
# MIGRAD stops within 2e-3 × this of the lowest χ², which is 0.003 of an error.
TOLERANCE = 5e-3


@dataclass(frozen=True, eq=False)
class Polished:
    theta: Array
    value: float
    converged: bool
    covariance: Array | None  # of θ[vary]; None unless HESSE found it positive definite
    well_scaled: bool  # the errors were near those foreseen, so that HESSE's steps were fitting
    blocked: set[int]  # parameters whose limit was in the way of HESSE
    wall: str | None


class _Whitened:
    def __init__(self, cost: Cost, theta: Array, vary: Indices, covariance: Array) -> None:
        self._cost, self._origin = cost, theta
        self.offset = cost(theta)
        self._known = {np.zeros(len(vary)).tobytes(): 0.0}
        self.blocked: set[int] = set()
        self.wall: str | None = None
        self._bounded = bool(np.isfinite([cost.parameters.lower, cost.parameters.upper]).any())
        # Triangular, with the line shape's parameters first: the later axes reuse its convolution.
        order = np.argsort(~cost.predictor.reshapes[vary], kind="stable")
        errors = np.sqrt(covariance.diagonal())
        correlation = (covariance / errors / errors[:, None])[order][:, order] + 1e-14 * np.eye(len(vary))
        self.axes = np.zeros((len(theta), len(vary)))
        self.axes[vary[order]] = errors[order, None] * np.linalg.cholesky(correlation)

    def theta(self, coordinates: Array) -> Array:
        return self._origin + self.axes @ coordinates

    def __call__(self, coordinates: Array) -> float:
        key = coordinates.tobytes()
        if key in self._known:
            return self._known[key]
        theta, parameters = self.theta(coordinates), self._cost.parameters
        if self._bounded and (outside := (theta < parameters.lower) | (theta > parameters.upper)).any():
            self.blocked.update(np.flatnonzero(outside).tolist())
            return WALL
        try:
            self._known[key] = self._cost(theta) - self.offset
        except ModelError as error:
            self.wall = str(error)
            return WALL
        return self._known[key]

    def shorten_axes(self) -> None:
        """Cut back each axis along which the cost rises far faster than Gauss-Newton foresaw."""
        for axis, probe in enumerate(0.3 * np.eye(self.axes.shape[1])):
            for _ in range(20):
                self._known.clear()
                if min(self(probe), self(-probe)) < 0.3 and self(probe / 3) + self(-probe / 3) < 0.1:
                    break
                self.axes[:, axis] /= 3


def polish(
    cost: Cost, theta: Array, vary: Indices, covariance: Array, *, near: bool, hesse: bool = True
) -> Polished:
    """Minimise over θ[vary], whose `covariance` is foreseen; `near` says that θ is about the minimum."""
    function = _Whitened(cost, theta, vary, covariance)
    if not near:
        function.shorten_axes()
    minuit = Minuit(function.__call__, np.zeros(len(vary)))
    minuit.errordef, minuit.errors, minuit.tol = 1.0, 1.0, TOLERANCE
    minuit.strategy = 0 if near else 1
    minuit.migrad(ncall=500 + 60 * len(vary) ** 2, iterate=1)
    function.blocked.clear()
    if minuit.valid and hesse:
        function.wall = None
        minuit.hesse()
    assert minuit.fmin is not None
    coordinates = np.array(minuit.values)
    found, well_scaled = None, False
    if hesse and minuit.valid and minuit.accurate and not function.blocked and function.wall is None:
        inner = np.array(minuit.covariance)
        variances = np.linalg.eigvalsh(inner)
        if variances[0] > 0:
            found = function.axes[vary] @ inner @ function.axes[vary].T
            well_scaled = bool(variances[0] > 0.1 and variances[-1] < 10)
    if not minuit.fmin.fval <= 0:
        coordinates[:] = 0
    value = function.offset + function(coordinates)
    return Polished(
        function.theta(coordinates), value, minuit.valid, found, well_scaled, function.blocked, function.wall
    )
