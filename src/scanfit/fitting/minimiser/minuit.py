"""MIGRAD and HESSE, in coordinates where every error is about 1 and nothing is correlated."""

from dataclasses import dataclass

import numpy as np
from iminuit import Minuit

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Trial
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import invert

# What Minuit sees where a model has no value: high, but with no overflow in its line search.
WALL = 1e8
# MIGRAD stops within 2e-3 × this of the lowest χ², which is 0.003 of an error.
TOLERANCE = 5e-3
# Minuit's steps for derivatives, as a share of an error, unless the cost is too noisy for that.
STEP = 0.01


@dataclass(frozen=True, eq=False)
class Polished(Trial):
    converged: bool
    covariance: Array | None  # of θ[vary]; None unless HESSE found it positive definite
    surprise: float  # the largest factor between a variance and the one foreseen
    blocked: set[int]  # parameters whose limit is in the way of HESSE
    wall: str | None
    noise: float = 0.0  # of the cost, as allowed for


class _Whitened:
    def __init__(self, cost: Cost, start: Trial, vary: Indices, covariance: Array) -> None:
        self._cost, self._origin, self.offset = cost, start.theta, start.value
        theta = start.theta
        self._known = {np.zeros(len(vary)).tobytes(): 0.0}
        self.wall: str | None = None
        self._bounded = bool(np.isfinite([cost.parameters.lower, cost.parameters.upper]).any())
        errors = np.sqrt(covariance.diagonal())
        correlation = covariance / errors / errors[:, None] + 1e-12 * np.eye(len(vary))
        self.axes = np.zeros((len(theta), len(vary)))
        # Triangular, with the line shape's parameters first: the later axes reuse its convolution.
        order = np.argsort(~cost.predictor.reshapes[vary], kind="stable")
        self.axes[vary[order]] = errors[order, None] * np.linalg.cholesky(correlation[order][:, order])

    def theta(self, coordinates: Array) -> Array:
        return self._origin + self.axes @ coordinates

    def __call__(self, coordinates: Array) -> float:
        key = coordinates.tobytes()
        if key in self._known:
            return self._known[key]
        theta = self.theta(coordinates)
        if self._outside(theta):
            return WALL
        try:
            self._known[key] = self._cost(theta) - self.offset
        except ModelError as error:
            self.wall = str(error)
            return WALL
        return self._known[key]

    def _outside(self, theta: Array) -> bool:
        return self._bounded and bool(self._cost.parameters.outside(theta).any())

    def blocked(self, coordinates: Array) -> set[int]:
        """The parameters that are too near a limit for Minuit's steps."""
        room = self._cost.parameters.room(self.theta(coordinates))
        return set(np.flatnonzero(room < 3 * STEP * np.linalg.norm(self.axes, axis=1)).tolist())

    def shorten_axes(self, scale: Array) -> None:
        """Turn to the principal axes, and cut back each along which the cost rises far faster than foreseen.

        Where two solutions merge, Gauss-Newton sees no curvature along one of them.
        """
        self.axes = self.axes @ np.linalg.svd(self.axes / scale[:, None], full_matrices=False)[2].T
        for axis, probe in enumerate(0.3 * np.eye(self.axes.shape[1])):
            for _ in range(20):
                self._known.clear()
                # A limit in the way says nothing about the curvature.
                sides = [side for side in (probe, -probe) if not self._outside(self.theta(side))]
                if (
                    sides
                    and min(map(self, sides)) < 0.3
                    and np.mean([self(side / 3) for side in sides]) < 0.05
                ):
                    break
                self.axes[:, axis] /= 3


def polish(
    cost: Cost,
    start: Trial,
    vary: Indices,
    covariance: Array,
    *,
    near: bool,
    hesse: bool = True,
    noise: float = 0.0,
) -> Polished:
    """Minimise over θ[vary], whose `covariance` is foreseen; `near` says that θ is about the minimum."""
    function = _Whitened(cost, start, vary, covariance)
    if not near:
        scale = np.ones(len(start.theta))
        scale[vary] = invert(covariance).diagonal() ** -0.5
        function.shorten_axes(scale)
    minuit = Minuit(function.__call__, np.zeros(len(vary)))
    minuit.errordef, minuit.errors, minuit.tol = 1.0, 1.0, max(TOLERANCE, 5e3 * noise)
    # Minuit derives its steps from the precision; left alone, it takes some 20 times shorter ones.
    minuit.precision = (min(max(STEP**2, 2000 * noise), 0.1) / 8) ** 2
    minuit.strategy = 0 if near else 1
    minuit.migrad(ncall=500 + 60 * len(vary) ** 2, iterate=1)
    if minuit.valid and hesse:
        function.wall = None
        minuit.strategy = 0  # a higher one adds a gradient with ever shorter steps, which measures noise
        minuit.hesse()
    assert minuit.fmin is not None
    coordinates = np.array(minuit.values)
    found, surprise, blocked = None, np.inf, function.blocked(coordinates)
    if hesse and minuit.valid and minuit.accurate and not blocked and function.wall is None:
        inner = np.array(minuit.covariance)
        variances = np.linalg.eigvalsh(inner)
        if variances[0] > 0:
            found = function.axes[vary] @ inner @ function.axes[vary].T
            surprise = max(1 / variances[0], variances[-1])
    if not minuit.fmin.fval <= 0:
        coordinates[:] = 0
    value = function.offset + function(coordinates)
    return Polished(
        function.theta(coordinates),
        value,
        minuit.valid,
        found,
        surprise,
        blocked,
        function.wall,
        noise,
    )


def noise_of(cost: Cost, theta: Array, vary: Indices, scale: Array) -> float:
    """The scatter of the cost about a smooth curve, as from a model that integrates or rounds coarsely."""
    parameters, step = cost.parameters, np.zeros(len(theta))
    step[vary] = 2e-3 * np.fmin(scale, parameters.size(theta))[vary] * np.cos(np.arange(len(vary)))
    try:
        points = theta + np.arange(-5, 6)[:, None] * step
        if parameters.outside(points).any():
            return 0.0
        # A fourth difference is blind to a cubic, and holds √70 times the scatter.
        return float(np.sqrt(np.mean(np.diff([cost(point) for point in points], 4) ** 2) / 70))
    except ModelError:
        return 0.0
