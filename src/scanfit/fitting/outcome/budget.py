"""Splits each error into the shares of its named sources.

A source's share is how far the result moves when the source moves by one standard deviation and the fit
is repeated. The first-order formulas give the proportions, and one factor for each quantity then makes
its shares add up to its reported error.
"""

from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.likelihood import Likelihood
from scanfit.fitting.minimiser.decorrelation import step_along_axes
from scanfit.fitting.outcome.linear_fit import LinearFit
from scanfit.fitting.outcome.propagation import Reported
from scanfit.measurement.layout import Layout
from scanfit.measurement.shifts import Draw

# A budget whose factor is beyond this, either way, is marked as approximate.
LARGEST_FACTOR = 1.5
# For derivatives of the fitted nuisances, as a share of an error. An interior parameter has that much room.
STEP = 0.025


@dataclass(frozen=True)
class Budget:
    shares: dict[str, dict[str, float]] = field(default_factory=dict)  # quantity -> source -> error
    approximate: tuple[str, ...] = ()


def budget(layout: Layout, fit: LinearFit, quantities: Reported) -> Budget:
    """For each quantity that has an error and depends on interior parameters only."""
    minimum = fit.minimum
    outside = np.setdiff1d(np.arange(len(minimum.theta)), minimum.interior)
    kept = np.isfinite(quantities.errors) & ~quantities.gradients[:, outside].any(axis=1)
    variances = _variances(layout, fit, quantities.gradients[kept] @ fit.axes)
    totals = np.sqrt(sum(variances.values(), np.zeros(kept.sum())))
    shares, approximate = {}, []
    for row, place in enumerate(np.flatnonzero(kept)):
        name, error, total = quantities.names[place], quantities.errors[place], totals[row]
        if error > 0 and not 0 < total < np.inf:
            continue
        factor = error / total if error > 0 else 1.0
        shares[name] = {source: float(factor * it[row] ** 0.5) for source, it in variances.items()}
        if not 1 / LARGEST_FACTOR <= factor <= LARGEST_FACTOR:
            approximate.append(name)
    return Budget(shares, tuple(approximate))


def _variances(layout: Layout, fit: LinearFit, gradients: Array) -> dict[str, Array]:
    """Each source's unscaled variance (quantities,), for `gradients` (quantities, k) along the fit's axes."""
    cost = fit.minimum.cost
    if isinstance(cost, Likelihood):
        # Along HESSE's axes, the likelihood's covariance is the unit matrix.
        covariances, moves = gradients, _moves_in_likelihood(layout, fit, cost, gradients)
    else:
        covariances, moves = gradients @ fit.covariance, _moves_in_chi2(layout, fit, gradients)
    by_shift = np.concatenate([np.sum(moves.local**2, axis=0), moves.common**2])
    variances = {source: by_shift[layout.index.of(source)].sum(axis=0) for source in layout.sources}
    for index in np.flatnonzero(cost.parameters.weights):
        variances[cost.parameters.free[index]] = (covariances @ fit.constraints[index]) ** 2
    return variances


def _moves_in_chi2(layout: Layout, fit: LinearFit, gradients: Array) -> Draw:
    """K · shift: how far each shift moves each quantity, which runs along a last axis."""
    sites, split, shifts = layout.sites, layout.index.local_count, fit.linear.shifts
    gain = fit.gain @ gradients.T
    local = sites.to_grid(shifts[:, :split]).transpose(0, 2, 1) @ sites.to_grid(gain)
    return Draw(local, shifts[:, split:].T @ gain)


def _moves_in_likelihood(layout: Layout, fit: LinearFit, cost: Likelihood, gradients: Array) -> Draw:
    """The same from the likelihood's own curvature.

    A nuisance moves a quantity by Cov(ν, quantity). An observed value with the error δ moves it by
    Cov(μ, quantity)/δ. Both come from how the fitted ν and μ change along the axes of the covariance.
    """
    theta, step = fit.minimum.theta, max(STEP, step_along_axes(fit.minimum.rounding or 0.0))
    local, common, expected = [], [], []
    for move in step * fit.axes.T:
        (up, expected_up), (down, expected_down) = cost.fitted(theta + move), cost.fitted(theta - move)
        local.append(up.local - down.local)
        common.append(up.common - down.common)
        expected.append(expected_up - expected_down)
    along = gradients.T / (2 * step)
    moves = Draw(np.stack(local, axis=-1) @ along, np.stack(common, axis=-1) @ along)
    noise = fit.linear.shifts[:, : layout.index.noise_count]  # (data points, noise shifts)
    by_value = np.stack(expected, axis=-1) @ along / np.sum(noise**2, axis=1)[:, None]
    sites = layout.sites
    moves.local[:, : noise.shape[1]] = sites.to_grid(noise).transpose(0, 2, 1) @ sites.to_grid(by_value)
    return moves
