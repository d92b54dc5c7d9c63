"""The global χ² of Shao, Yan, Chen, Pi and Zhou, and where each of its terms is computed.

For channels a, b and points i, j:

    χ²        = Δᵀ V⁻¹ Δ + constraints                                   `Chi2._evaluate`, below
    Δ_a(i)    = σ_a(i) − model_a(W_i; θ)                                 σ is `Measurement.sigma`
    V(ai, bj) = δ_ab V_a(i, j)                                           (1) the channel's own errors
              + σ_a(i) σ_b(j) V_L(i, j) / (L_i L_j)                      (2) the shared luminosity
              + D_a(i) D_b(j) V_W(i, j),      D = ∂model/∂W              (3) the shared energy

The code never adds these three matrices. It writes each input's covariance as a sum over shifts u,
V_L = Σ u uᵀ, and follows every shift to Δ. That gives the same V, and works for any other uncertainty too.

(1) An error δN of a yield moves σ by δN/(L ε f): the noise in `Measurement.propagate`. Errors of the
    background, the efficiency and the factor are in `Response._direct_derivatives` and `Response.shifts`.
(2) A shift u of L moves σ by −σ u/L in every channel: "luminosity" in `Response._direct_derivatives`.
    `measurement.luminosity` takes this term out of a V_ch that already includes it.
(3) A shift u of W moves Δ by −D u in every channel: `uncertainty.with_energy_term`. D depends on θ, so
    `Chi2` renews these shifts, the *moving* ones, at every call.

`uncertainty.covariance_matrix` then forms V = Σ (shift)(shift)ᵀ, and `cost.covariance` factorises it.
"""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Linearised, Quadratic
from scanfit.cost.covariance import Covariance, Factor
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Prediction, Predictor
from scanfit.cost.second_differences import SecondDifferences
from scanfit.errors import ModelError
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.shifts import Draw
from scanfit.uncertainty import with_energy_term


@dataclass(frozen=True, eq=False)
class _Evaluation:
    key: bytes
    prediction: Prediction
    residual: Array
    factor: Factor
    value: float


class Chi2:
    """With `frozen` (the shifts of Δ), all of V is held at that; else its energy term follows θ."""

    def __init__(
        self,
        measurement: Measurement,
        predictor: Predictor,
        parameters: Parameters,
        frozen: Array | None = None,
    ) -> None:
        self.measurement, self.predictor, self.parameters = measurement, predictor, parameters
        layout = measurement.layout
        self._sigma = measurement.sigma[layout.used]
        self._shifts = measurement.shifts if frozen is None else frozen
        self._moving = np.flatnonzero(measurement.energy_shifts.any(axis=0) & (frozen is None))
        self._moving_sigma = self._shifts[:, self._moving]
        self._moving_energy = measurement.energy_shifts[:, self._moving]
        self._moving_local = int(np.count_nonzero(self._moving < layout.index.local_count))
        self._covariance = Covariance(layout.sites, layout.index.local_count, self._shifts, self._moving)
        self._last: _Evaluation | None = None

    def __call__(self, theta: Array) -> float:
        return self._evaluate(theta).value

    def quadratic(self, theta: Array, vary: Indices, steps: Array) -> Quadratic:
        here = self._evaluate(theta)
        whitened = here.factor.whiten(
            np.column_stack([here.residual, self._jacobian(here, theta, vary, steps)])
        )
        products = whitened.T @ whitened
        return Quadratic(products[0, 1:], products[1:, 1:]).constrained(self.parameters, theta, vary)

    def expansion(self, theta: Array, vary: Indices, axes: Array, step: float) -> Quadratic:
        """With the true curvature, along `axes` (n, k). Differences span the share `step` of each error.

        With u = V⁻¹Δ and J = ∂(σ^the + D δW)/∂θ, the force is Jᵀu. Its derivative gives the curvature

            (J − S T)ᵀ V⁻¹ (J − S T) − TᵀT − Σ u ∂²(σ^the + D δW)/∂θ².

        S are the shifts of Δ. T = (shifts of W)ᵀ (u ∂D/∂θ) says how the pull on each shift changes with θ.
        """
        here, steps = self._evaluate(theta), step * np.linalg.norm(axes[vary], axis=1)
        differences = SecondDifferences(self.predictor, theta, here.prediction, vary, steps)
        derivatives, energy_shift = differences.jacobian(), self._energy_shift(here)
        weights = here.factor.solve(here.residual)
        jacobian = derivatives.value + derivatives.slope * energy_shift[:, None]
        through_shifts, pull_products = self._changing_pulls(here, weights[:, None] * derivatives.slope)
        whitened = here.factor.whiten(jacobian - through_shifts)
        bends = differences.weighted_sum(np.array([weights, weights * energy_shift]))
        plain = Quadratic(weights @ jacobian, whitened.T @ whitened - pull_products - bends)
        return plain.constrained(self.parameters, theta, vary).along(axes[vary])

    def _changing_pulls(self, here: _Evaluation, tilts: Array) -> tuple[Array, Array]:
        """S T as (points, k) and TᵀT as (k, k), for `tilts` = u ∂D/∂θ. See `expansion`."""
        sites, split = self.measurement.layout.sites, self._moving_local
        energy, shifts = self._moving_energy, self._moving_shifts(here.prediction)
        local = sites.to_grid(energy[:, :split]).transpose(0, 2, 1) @ sites.to_grid(tilts)
        common = energy[:, split:].T @ tilts
        moved = sites.from_grid(sites.to_grid(shifts[:, :split]) @ local) + shifts[:, split:] @ common
        return moved, np.tensordot(local, local, axes=([0, 1], [0, 1])) + common.T @ common

    def linearised(self, theta: Array, vary: Indices, steps: Array) -> Linearised:
        here = self._evaluate(theta)
        shifts = self._shifts.copy()
        shifts[:, self._moving] = self._moving_shifts(here.prediction)
        fitted = self._fitted(here, shifts, self.measurement.layout.index.local_count)
        return Linearised(
            residual=here.residual,
            jacobian=self._jacobian(here, theta, vary, steps),
            shifts=shifts,
            factor=here.factor,
            fitted=fitted,
            cost_shares=here.residual * here.factor.solve(here.residual),
        )

    def _evaluate(self, theta: Array) -> _Evaluation:
        key, last = theta.tobytes(), self._last
        if last is not None and last.key == key:
            return last
        prediction = self.predictor(theta)
        if last is None or len(self._moving):
            factor = self._covariance.factorise(self._moving_shifts(prediction))
        else:
            factor = last.factor
        residual = self._sigma - prediction.value
        whitened = factor.whiten(residual)
        value = float(whitened @ whitened) + self.parameters.penalty(theta)
        if not value < np.inf:
            raise ModelError("the χ² is not finite")
        self._last = _Evaluation(key, prediction, residual, factor, value)
        return self._last

    def _moving_shifts(self, prediction: Prediction) -> Array:
        return with_energy_term(self._moving_sigma, prediction.slope, self._moving_energy)

    def _fitted(self, here: _Evaluation, shifts: Array, local_count: int) -> Draw:
        """The values of the `shifts` that best explain the residuals: −shiftsᵀ V⁻¹ Δ."""
        pulls, sites = -here.factor.solve(here.residual), self.measurement.layout.sites
        return Draw(sites.total(shifts[:, :local_count] * pulls[:, None]), pulls @ shifts[:, local_count:])

    def _jacobian(self, here: _Evaluation, theta: Array, vary: Indices, steps: Array) -> Array:
        """∂(σ^the + D δW)/∂θ at the fitted δW, which makes the gradient exact although V moves."""
        jacobian = self.predictor.jacobian(theta, here.prediction, vary, steps)
        if not len(self._moving):
            return jacobian.value
        total: Array = jacobian.value + jacobian.slope * self._energy_shift(here)[:, None]
        return total

    def _energy_shift(self, here: _Evaluation) -> Array:
        """The fitted δW (points,), or 0 where V is frozen."""
        fitted = self._fitted(here, self._moving_shifts(here.prediction), self._moving_local)
        return fitted.total(self._moving_energy, self.measurement.layout.sites.site)
