"""MIGRAD and HESSE, in coordinates where every error is about 1 and nothing is correlated.

The *axes* (n, k) of those coordinates are k moves of θ. Each is one error long, and axes · axesᵀ is the
covariance.
"""

from dataclasses import dataclass

import numpy as np
from iminuit import Minuit

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Trial
from scanfit.cost.parameters import Parameters
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.descent import RIDGE

# What Minuit sees where a model has no value: high, but with no overflow in its line search.
WALL = 1e8
# MIGRAD stops within 2e-3 × this of the lowest χ², which is 0.003 of an error.
TOLERANCE = 5e-3
# With a noisy cost it stops within ten times the noise.
TOLERANCE_PER_NOISE = 5e3
# Minuit's steps for derivatives, as a share of an error. HESSE needs room for three of them.
STEP = 0.01
# With a noisy cost, a step should raise the χ² by 2000 times the noise. If that is a large rise, which
# would also measure the cost's departure from a parabola, 200 times has to do.
RISE_PER_NOISE, LARGE_RISE, LEAST_RISE_PER_NOISE = 2000, 0.1, 200

# An axis is too long if the χ² rises some three times faster along it than foreseen. That is tested at 0.3
# of its length, where 0.09 is foreseen, and at 0.1, where 0.01 is.
AXIS_PROBE, MOST_RISE_AT_PROBE, MOST_RISE_NEARER = 0.3, 0.3, 0.05
MOST_SHORTENINGS = 20

# The noise is measured over steps of this share of the scale: so short that the true cost is a cubic.
NOISE_STEP = 2e-3


@dataclass(frozen=True, eq=False)
class Polished(Trial):
    """Where Minuit ended."""

    converged: bool
    covariance: Array | None  # (k, k), of θ[vary]; None unless HESSE found it positive definite
    axes: Array | None  # (n, k), of that covariance
    surprise: float  # the largest factor between a variance and the one foreseen
    blocked: set[int]  # parameters whose limit is in the way of HESSE
    wall: str | None  # what a model said when it had no value
    noise: float = 0.0  # of the cost, as allowed for


def axes_of(cost: Cost, vary: Indices, covariance: Array) -> Array:
    """The axes (n, k) of a covariance (k, k) of θ[vary]."""
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance / errors / errors[:, None] + RIDGE * np.eye(len(vary))
    axes = np.zeros((len(cost.parameters.free), len(vary)))
    # Triangular, with the line shape's parameters first: the later axes reuse its convolution.
    order = np.argsort(~cost.predictor.reshapes[vary], kind="stable")
    axes[vary[order]] = errors[order, None] * np.linalg.cholesky(correlation[order][:, order])
    return axes


def too_near_a_limit(parameters: Parameters, theta: Array, axes: Array) -> set[int]:
    """The parameters that have no room for HESSE's steps along the `axes` (n, k)."""
    return set(np.flatnonzero(parameters.room(theta) < 3 * STEP * np.linalg.norm(axes, axis=1)).tolist())


class _CostAlongAxes:
    """The cost above that of `start`, as a function of the coordinates (k,) along `axes`."""

    def __init__(self, cost: Cost, start: Trial, axes: Array) -> None:
        self._cost, self._start, self.axes = cost, start, axes
        self._known = {np.zeros(axes.shape[1]).tobytes(): 0.0}
        self.wall: str | None = None
        self._bounded = bool(np.isfinite([cost.parameters.lower, cost.parameters.upper]).any())

    def theta(self, coordinates: Array) -> Array:
        return self._start.theta + self.axes @ coordinates

    def __call__(self, coordinates: Array) -> float:
        key = coordinates.tobytes()
        if key in self._known:
            return self._known[key]
        theta = self.theta(coordinates)
        if self._outside(theta):
            return WALL
        try:
            self._known[key] = self._cost(theta) - self._start.value
        except ModelError as error:
            self.wall = str(error)
            return WALL
        return self._known[key]

    def _outside(self, theta: Array) -> bool:
        return self._bounded and bool(self._cost.parameters.outside(theta).any())

    def blocked(self, coordinates: Array) -> set[int]:
        return too_near_a_limit(self._cost.parameters, self.theta(coordinates), self.axes)

    def shorten_axes(self, scale: Array) -> None:
        """Turn to the principal axes, and cut back each along which the cost rises far faster than foreseen.

        Where two solutions merge, Gauss-Newton sees no curvature along one of them.
        """
        self.axes = self.axes @ np.linalg.svd(self.axes / scale[:, None], full_matrices=False)[2].T
        for axis, probe in enumerate(AXIS_PROBE * np.eye(self.axes.shape[1])):
            for _ in range(MOST_SHORTENINGS):
                self._known.clear()
                if self._rises_gently(probe):
                    break
                self.axes[:, axis] /= 3

    def _rises_gently(self, probe: Array) -> bool:
        # A limit in the way says nothing about the curvature.
        sides = [side for side in (probe, -probe) if not self._outside(self.theta(side))]
        if not sides or min(map(self, sides)) >= MOST_RISE_AT_PROBE:
            return False
        return bool(np.mean([self(side / 3) for side in sides]) < MOST_RISE_NEARER)


def polish(
    cost: Cost,
    start: Trial,
    vary: Indices,
    axes: Array,
    *,
    near: bool,
    hesse: bool = True,
    noise: float = 0.0,
) -> Polished:
    """Minimise over θ[vary] along the foreseen `axes`; `near` says that θ is about the minimum."""
    function = _CostAlongAxes(cost, start, axes.copy())
    if not near:
        scale = np.ones(len(start.theta))
        scale[vary] = 1 / np.linalg.norm(np.linalg.inv(axes[vary]), axis=0)
        function.shorten_axes(scale)
    minuit = _run_minuit(function, near=near, hesse=hesse, noise=noise)
    assert minuit.fmin is not None
    coordinates = np.array(minuit.values)
    found, found_axes, surprise, blocked = None, None, np.inf, function.blocked(coordinates)
    unhindered = not blocked and function.wall is None
    if hesse and minuit.valid and minuit.accurate and unhindered:
        along_axes = np.array(minuit.covariance)
        variances, directions = np.linalg.eigh(along_axes)
        if variances[0] > 0:
            found = function.axes[vary] @ along_axes @ function.axes[vary].T
            found_axes = function.axes @ directions * np.sqrt(variances)
            surprise = max(1 / variances[0], variances[-1])
    if not minuit.fmin.fval <= 0:  # it ended above its start
        coordinates[:] = 0
    theta, value = function.theta(coordinates), start.value + function(coordinates)
    return Polished(theta, value, minuit.valid, found, found_axes, surprise, blocked, function.wall, noise)


def _run_minuit(function: _CostAlongAxes, *, near: bool, hesse: bool, noise: float) -> Minuit:
    count = function.axes.shape[1]
    minuit = Minuit(function.__call__, np.zeros(count))
    minuit.errordef, minuit.errors = 1.0, 1.0
    minuit.tol = max(TOLERANCE, TOLERANCE_PER_NOISE * noise)
    # Minuit aims at steps that raise the cost by 8 √precision; left alone, they are some 20 times shorter.
    rise = min(max(STEP**2, RISE_PER_NOISE * noise), LARGE_RISE)
    rise = min(max(rise, LEAST_RISE_PER_NOISE * noise), 1.0)
    minuit.precision = (rise / 8) ** 2
    minuit.strategy = 0 if near else 1
    minuit.migrad(ncall=500 + 60 * count**2, iterate=1)
    if minuit.valid and hesse:
        function.wall = None
        minuit.strategy = 0  # a higher one adds a gradient with ever shorter steps, which measures noise
        minuit.hesse()
    return minuit


def noise_of(cost: Cost, theta: Array, vary: Indices, scale: Array) -> float:
    """The scatter of the cost about a smooth curve, as from a model that integrates or rounds coarsely."""
    parameters, step = cost.parameters, np.zeros(len(theta))
    any_direction = np.cos(np.arange(len(vary)))
    step[vary] = NOISE_STEP * np.fmin(scale, parameters.size(theta))[vary] * any_direction
    line = theta + np.arange(-5, 6)[:, None] * step  # (11, n)
    if parameters.outside(line).any():
        return 0.0
    try:
        values = [cost(place) for place in line]
    except ModelError:
        return 0.0
    # A fourth difference is blind to a cubic, and holds √70 times the scatter.
    return float(np.sqrt(np.mean(np.diff(values, 4) ** 2) / 70))
