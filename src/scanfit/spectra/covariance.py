"""The errors of the yields and of the shape parameters, from the Hessian at the minimum.

With weights, the covariance is H⁻¹ (Σ w² ∂ln μ ∂ln μᵀ) H⁻¹, which holds for any weights.
"""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.spectra.fitting import Minimum
from scanfit.spectra.likelihood import Expansion, Information, Likelihood, weighted_square
from scanfit.spectra.yields import inverse_within, restricted

# A negative yield whose HESSE error is below this share of the expected one is squeezed against a wall.
_LEAST_ERROR_RATIO = 0.6


@dataclass(frozen=True, eq=False)
class Covariance:
    independent: Array  # (points,): the error of the signal with the shared parameters held
    shifts: Array  # (points, shared parameters that are free)
    moves: Array  # (parameters, shifts): how each shift moves the shared parameters, in scales
    parameter_errors: Array  # (points, parameters); 0 where one is held or at a limit
    dispersion: Array  # (points,): the true variance over that of the likelihood; 1 with no weights
    regular: Mask  # (points,): whether the minimum is a parabola's, and not at a wall
    own: Mask  # (points, components + parameters): what is fitted at this point alone
    shared_gradients: Array  # (points, parameters): of each point's cost, in scales
    shared_hessians: Array  # (points, parameters, parameters): when what is its own follows


def covariance_at(minimum: Minimum, expansion: Expansion) -> Covariance:
    likelihood, best = minimum.likelihood, minimum.best
    model, bins, components = likelihood.model, likelihood.bins, best.yields.shape[-1]
    information = expansion.information
    inside = (best.values[0] > model.lower) & (best.values[0] < model.upper)
    free = np.hstack([np.ones((bins.points, components), dtype=bool), likelihood.free[0] & inside])
    is_shared = np.concatenate([np.zeros(components, dtype=bool), likelihood.shared])
    own, shared = free & ~is_shared, np.flatnonzero(free[0] & is_shared)

    expected = information(best.yields)[0]
    observed = np.nan_to_num(expansion.hessian[0])
    regular = ~expansion.at_wall[0] & _is_positive(restricted(observed, own))
    hessian = np.where(regular[:, None, None], observed, expected)
    inverse, follows, reduced = _eliminate(hessian, own, shared)
    if not _is_positive(reduced.sum(axis=0)):
        hessian, regular = expected, np.zeros_like(regular)
        inverse, follows, reduced = _eliminate(hessian, own, shared)

    typical = bins.typical_weights()[1]
    scatter = _scatter(likelihood, expansion, hessian, regular) if bins.weighted else hessian
    shared_inverse = np.linalg.pinv(reduced.sum(axis=0), hermitian=True, rcond=0)
    leverage = shared_inverse @ follows.swapaxes(1, 2)  # (points, shared, all)
    shared_covariance = (leverage @ scatter @ leverage.swapaxes(1, 2)).sum(axis=0)
    sizes, axes = np.linalg.eigh(shared_covariance)
    roots = axes * np.sqrt(np.maximum(sizes, 0))
    shifts = follows @ roots  # (points, all, shared)
    # Written as a correction, so that a singular Hessian gives a huge error and not a tiny one.
    excess = scatter - typical[:, None, None] * hessian
    alone = np.einsum("paa->pa", typical[:, None, None] * inverse + inverse @ excess @ inverse)
    # With weights, a point's own noise is not quite independent of the shared parameters'.
    crossed = 2 * np.einsum("pas,psa->pa", follows, leverage @ scatter @ inverse)
    variances = np.maximum(alone + crossed, alone / 2)
    dispersion = np.where(regular, variances[:, 0] / inverse[:, 0, 0], typical)

    # At or near a wall the curvature says nothing. The error is then that expected with at least one event.
    at_least_one = np.column_stack([np.maximum(best.yields[0, :, 0], typical), best.yields[0, :, 1:]])
    fallback = signal_variance(information, at_least_one, own) * typical
    near_wall = (best.yields[0, :, 0] < 0) & (variances[:, 0] < _LEAST_ERROR_RATIO**2 * fallback)
    signal = np.maximum(np.where(regular & ~near_wall, variances[:, 0], fallback), typical**2)

    errors = np.sqrt(np.maximum(variances, 0) + (shifts**2).sum(axis=2))[:, components:] * likelihood.scales
    count = len(model.parameters)
    hessians = np.zeros((bins.points, count, count))
    hessians[:, shared[:, None] - components, shared - components] = reduced
    gradients = expansion.gradient[0, :, components:] * likelihood.shared
    moves = np.zeros((count, len(shared)))
    moves[shared - components] = roots
    return Covariance(
        np.sqrt(signal), shifts[:, 0], moves, errors, dispersion, regular, own, gradients, hessians
    )


def _scatter(likelihood: Likelihood, expansion: Expansion, hessian: Array, regular: Mask) -> Array:
    """The variance of each point's gradient, for weighted events."""
    bins, components = likelihood.bins, len(likelihood.model.components)
    prior = np.zeros(hessian.shape)
    prior[:, components:, components:] = likelihood.prior.hessian[0]
    measured = weighted_square(expansion.jacobian[0], bins.squared_weights / expansion.expected[0] ** 2)
    assumed = bins.typical_weights()[1][:, None, None] * (hessian - prior)
    return prior + np.where(regular[:, None, None], measured, assumed)


def signal_variance(information: Information, yields: Array, own: Mask) -> Array:
    """The expected variance of each signal, for true `yields` (points, components) and no weights."""
    return inverse_within(information(yields[None])[0], own)[:, 0, 0]


def _eliminate(hessian: Array, own: Mask, shared: Indices) -> tuple[Array, Array, Array]:
    """The inverse of each point's own block; how everything follows the shared parameters; their Hessian."""
    inverse = inverse_within(hessian, own)
    follows = np.eye(hessian.shape[1])[:, shared] - inverse @ hessian[:, :, shared]
    return inverse, follows, hessian[:, shared] @ follows


def _is_positive(matrices: Array) -> Mask:
    sizes = np.sqrt(np.maximum(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)), 1e-300))
    scaled = matrices / sizes[..., :, None] / sizes[..., None, :]
    return np.asarray((np.linalg.eigvalsh(scaled) > 0).all(axis=-1))
