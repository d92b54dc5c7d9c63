"""The likelihood: each observation's own term, plus Σν² of the nuisance parameters, profiled at every θ."""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Linearised, Quadratic
from scanfit.cost.covariance import factorise
from scanfit.cost.nuisances import NuisanceSolver, Profiled, State
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Predictor
from scanfit.errors import ModelError
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.shifts import Draw

# How much lower a fresh start must end, to count as another minimum and not as rounding.
REALLY_LOWER = 1e-3
# Nearer than this to its prediction, in standard deviations, any observation is as good as Gaussian.
TINY_PULL = 1e-3
# The step for the models' derivatives in a force, as a share of each parameter's scale.
FORCE_STEP = 1e-4
# A force feels a miss in ν at first order, unlike a value. So a last step that gains more than this is taken.
LARGEST_UNTAKEN_GAIN = 1e-8


@dataclass(frozen=True, eq=False)
class _Anchor:
    """A solved θ, from which the nuisance parameters nearby are predicted."""

    theta: Array
    vary: Indices
    draw: Draw
    following: Draw  # ∂ν/∂θ[vary], along a last axis

    def guess(self, theta: Array) -> Draw:
        step = (theta - self.theta)[self.vary]
        return self.draw.moved(Draw(self.following.local @ step, self.following.common @ step), 1)


class Likelihood:
    """−2 ln L against the saturated model. `predictor` covers all cells."""

    def __init__(self, measurement: Measurement, predictor: Predictor, parameters: Parameters) -> None:
        self.measurement, self.predictor, self.parameters = measurement, predictor, parameters
        self._layout = measurement.layout
        self._solver = NuisanceSolver(measurement, predictor)
        self._anchor: _Anchor | None = None
        self._last: tuple[bytes, Profiled] | None = None

    def __copy__(self) -> Self:
        """The copy remembers its own steps from now on."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _solver=copy(self._solver))
        return other

    def __call__(self, theta: Array) -> float:
        return self._profile(theta).value + self.parameters.penalty(theta)

    def restart(self, theta: Array) -> bool:
        """Profile afresh from ν = 0, and keep that if it is better.

        An energy can be pulled to either side of a peak, and the side first taken need not stay the best.
        """
        before, solver = self._profile(theta), self._solver
        try:
            fresh = solver.solve(theta, solver.state(theta, solver.origin))
        except ModelError:
            return False
        if fresh.value > before.value - REALLY_LOWER:
            return False
        self._last, self._anchor = (theta.tobytes(), fresh), None
        return True

    def without_corners(self, theta: Array) -> "Likelihood":
        """A likelihood that is the same at θ and has no corner nearby; this one if it has none at all."""
        here = self._profile(theta)
        smooth = self._solver.deviance.without_corners(self.fitted(theta)[1])
        if smooth is self._solver.deviance:
            return self
        other = copy(self)
        other._solver.deviance = smooth
        other._last = theta.tobytes(), other._solver.solve(theta, other._solver.state(theta, here.best))
        return other

    def quadratic(self, theta: Array, vary: Indices, steps: Array) -> Quadratic:
        here, solver = self._profile(theta), self._solver
        jacobian = self._jacobian(theta, here, vary, steps)
        variance = solver.deviance.variances(here.state.expected).sum(axis=0)
        weighted = jacobian / variance[:, None]
        # The nuisance parameters follow θ, and so absorb a part of the curvature.
        local, common = solver.project(here.shifts, weighted)
        system = solver.system(here.shifts, 1 / variance, np.zeros(self._layout.sites.count))
        local_moves, common_moves = system.solve(local, common)
        absorbed = np.tensordot(local, local_moves, axes=([0, 1], [0, 1])) + common.T @ common_moves
        force = jacobian.T @ self._force(here)
        return Quadratic(force, jacobian.T @ weighted - absorbed).constrained(self.parameters, theta, vary)

    def expansion(self, theta: Array, vary: Indices, axes: Array, step: float) -> Quadratic:
        """With the true curvature, along `axes` (n, k): from the forces this share of each axis away."""
        # Each parameter's error if all the others were known.
        scale = 1 / np.linalg.norm(np.linalg.inv(axes[vary]), axis=0)
        up, down = (
            np.array([self._force_on_theta(theta + move, vary, FORCE_STEP * scale) for move in moves])
            for moves in (step * axes.T, -step * axes.T)
        )
        curvature = (down - up) @ axes[vary] / (2 * step)
        return Quadratic(np.mean(up + down, axis=0) / 2 @ axes[vary], (curvature + curvature.T) / 2)

    def _force_on_theta(self, theta: Array, vary: Indices, steps: Array) -> Array:
        """Minus half the gradient (k,). The ν are at their best, so their change adds nothing to it."""
        here, parameters, solver = self._profile(theta), self.parameters, self._solver
        if here.state.value - here.value > LARGEST_UNTAKEN_GAIN:
            here = solver.solve(theta, solver.state(theta, here.best))
        state = here.state
        derivatives = self.predictor.jacobian(theta, state.prediction, vary, steps, state.response.energy)
        of_data = self._force(here) @ self._layout.at_points(state.response.change(derivatives.value))
        force: Array = of_data - (parameters.weights * (theta - parameters.centres))[vary]
        return force

    def linearised(self, theta: Array, vary: Indices, steps: Array) -> Linearised:
        layout, here, deviance = self._layout, self._profile(theta), self._solver.deviance
        state, site, noise_count = here.state, layout.sites.site, layout.index.noise_count
        variances = deviance.variances(state.expected)
        noise, noise_shifts = np.sqrt(variances.sum(axis=0)), layout.noise_shifts(variances, layout.used)
        # For counts and Gaussian values this is the observed value less the expected one.
        residual = self._force(here) * noise**2
        shifts = -here.shifts
        shifts[:, :noise_count] = noise_shifts
        local = here.best.local.copy()
        local[:, :noise_count] = layout.sites.total(-noise_shifts * self._force(here)[:, None])
        gaussian_pull = np.abs(state.terms.force) * noise
        skewed = gaussian_pull > TINY_PULL
        true_pull = np.sqrt(np.maximum(state.terms.deviance, 0))
        # At the minimum ν = shiftsᵀ force, so Σν² is a sum over the points too.
        pulled = here.best.total(here.shifts, site)
        deviances = state.terms.deviance - (state.terms.force + self._force(here)) * self._last_step(here)
        return Linearised(
            residual=residual + pulled,
            jacobian=self._jacobian(theta, here, vary, steps),
            shifts=shifts,
            factor=factorise(layout.sites, layout.index.local_count, shifts),
            fitted=Draw(local, here.best.common),
            cost_shares=deviances + self._force(here) * pulled,
            pull_factors=np.where(skewed, true_pull / np.where(skewed, gaussian_pull, 1), 1.0),
        )

    def fitted(self, theta: Array) -> tuple[Draw, Array]:
        """The best ν at θ, and the values (data points,) that are then expected."""
        here = self._profile(theta)
        return here.best, here.state.expected + self._last_step(here)

    def _profile(self, theta: Array) -> Profiled:
        if self._last is None or self._last[0] != theta.tobytes():
            self._last = theta.tobytes(), self._solver.solve(theta, self._first_state(theta))
        return self._last[1]

    def _first_state(self, theta: Array) -> State:
        if self._anchor is not None:
            for draw in (self._anchor.guess(theta), self._anchor.draw):
                try:
                    return self._solver.state(theta, draw)
                except ModelError:
                    continue
        return self._solver.state(theta, self._solver.origin)

    def _jacobian(self, theta: Array, here: Profiled, vary: Indices, steps: Array) -> Array:
        """∂μ/∂θ as (data points, vary). It also tells how ν follows θ, which anchors later calls."""
        state, layout, solver = here.state, self._layout, self._solver
        derivatives = self.predictor.jacobian(theta, state.prediction, vary, steps, state.response.energy)
        jacobian = layout.at_points(state.response.change(derivatives.value))
        tilt = state.terms.force[:, None] * layout.at_points(state.response.change(derivatives.slope))
        local, common = solver.project(here.shifts, -state.terms.curvature[:, None] * jacobian)
        tilt_local, tilt_common = solver.project(self.measurement.energy_shifts, tilt)
        following = solver.as_draw(*here.system.solve(local + tilt_local, common + tilt_common))
        self._anchor = _Anchor(theta.copy(), vary, here.best, following)
        return jacobian

    def _last_step(self, here: Profiled) -> Array:
        """What Newton's last, untaken step would add to the expected values."""
        return here.best.moved(here.state.draw, -1).total(here.shifts, self._layout.sites.site)

    def _force(self, here: Profiled) -> Array:
        """Each observation's force at the best ν."""
        return here.state.terms.force - here.state.terms.curvature * self._last_step(here)
