"""Splits each error into the shares of its named sources, and finds the points that stand out."""

from collections.abc import Callable

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Linearised
from scanfit.errors import Warn
from scanfit.fitting.minimiser.descent import invert, unit_diagonal
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.propagation import Reported
from scanfit.measurement.layout import Layout
from scanfit.measurement.shifts import Draw

NONLINEAR = 0.1
STEP = 0.025  # of an error; a parameter that is not at its limit has that much room


class LinearFit:
    """C = (Jᵀ V⁻¹ J + constraints)⁻¹ and K = C Jᵀ V⁻¹ of the interior parameters."""

    def __init__(self, minimum: Minimum, linear: Linearised) -> None:
        self.minimum, self.linear = minimum, linear
        self.weights = minimum.cost.parameters.weights[minimum.interior]
        self.weighted = linear.factor.solve(linear.jacobian)
        self.covariance = invert(linear.jacobian.T @ self.weighted + np.diag(self.weights))
        self.gain = self.weighted @ self.covariance


def pulls(linear: Linearised, fit: LinearFit | None = None) -> Array:
    """Each point against what all the others predict for it; 0 if they say nothing about it.

    Its square is the fall in χ² if the point were left out and, given `fit`, the fit repeated.
    """
    precision = linear.factor.precision()
    left = precision if fit is None else precision - np.sum(fit.gain * fit.weighted, axis=1)
    testable = left > 1e-6 * precision
    return np.where(
        testable, linear.factor.solve(linear.residual) / np.sqrt(np.where(testable, left, 1)), 0.0
    )


def budget(layout: Layout, fit: LinearFit, quantities: Reported, warn: Warn) -> dict[str, dict[str, float]]:
    minimum, linear = fit.minimum, fit.linear
    outside = np.setdiff1d(np.arange(len(minimum.theta)), minimum.interior)
    kept = np.isfinite(quantities.errors) & ~quantities.gradients[:, outside].any(axis=1)
    names = [name for name, keep in zip(quantities.names, kept, strict=True) if keep]
    gradients, errors = quantities.gradients[kept][:, minimum.interior], quantities.errors[kept]

    columns, sites = layout.index, layout.sites
    gain = fit.gain @ gradients.T
    local = sites.to_grid(linear.shifts[:, : columns.local_count]).transpose(0, 2, 1) @ sites.to_grid(gain)
    variances = _by_column(Draw(local, linear.shifts[:, columns.local_count :].T @ gain))
    covariances = fit.covariance @ gradients.T
    if linear.fitted_at is not None:
        covariances = _hesse(minimum) @ gradients.T
    constraints = covariances**2 * fit.weights[:, None]
    if linear.fitted_at is not None:
        noise = variances[: columns.noise_count]
        variances = _by_column(_with_nuisances(minimum, linear.fitted_at, gradients))
        # The counts share what is left as they would if the fit were linear.
        rest = np.maximum(errors**2 - variances.sum(axis=0) - constraints.sum(axis=0), 0)
        variances[: columns.noise_count] = rest * noise / np.maximum(noise.sum(axis=0), 1e-300)

    shares = {source: variances[columns.of(source)].sum(axis=0) for source in layout.sources}
    free = minimum.cost.parameters.free
    shares |= {free[minimum.interior[row]]: constraints[row] for row in np.flatnonzero(fit.weights)}
    totals = np.sqrt(sum(shares.values(), np.zeros(len(names))))
    apart = [
        f"{name} ({total:.2g} against {error:.2g})"
        for name, total, error in zip(names, totals, errors, strict=True)
        if abs(total - error) > NONLINEAR * error
    ]
    if apart:
        warn(
            f"The error budget adds up to more than 10% away from the HESSE error for {', '.join(apart)}: "
            "the fit is not linear enough for a budget. Look at the MINOS errors or a profile."
        )
    return {
        name: {source: float(variance[row]) ** 0.5 for source, variance in shares.items()}
        for row, name in enumerate(names)
    }


def _hesse(minimum: Minimum) -> Array:
    return np.nan_to_num(minimum.covariance[minimum.interior][:, minimum.interior])


def _with_nuisances(minimum: Minimum, fitted_at: Callable[[Array], Draw], gradients: Array) -> Draw:
    """Cov(ν, quantity), from how the fitted ν move along each axis of the parameters' covariance."""
    correlation, scale = unit_diagonal(_hesse(minimum))
    variances, directions = np.linalg.eigh(correlation)
    axes = directions * np.sqrt(np.maximum(variances, 0)) / scale[:, None]
    local, common = [], []
    for axis in axes.T:
        step = np.zeros(len(minimum.theta))
        step[minimum.interior] = STEP * axis
        up, down = fitted_at(minimum.theta + step), fitted_at(minimum.theta - step)
        local.append(up.local - down.local)
        common.append(up.common - down.common)
    along = (gradients @ axes).T / (2 * STEP)
    return Draw(np.stack(local, axis=-1) @ along, np.stack(common, axis=-1) @ along)


def _by_column(effects: Draw) -> Array:
    return np.concatenate([np.sum(effects.local**2, axis=0), effects.common**2])
