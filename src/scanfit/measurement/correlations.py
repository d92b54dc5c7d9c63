"""Every kind of correlation between points, as independent shifts plus a few common ones."""

from collections.abc import Hashable, Sequence

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError, Warn
from scanfit.uncertainty import Uncertainty, covariance_matrix

# Negative eigenvalues of a correlation matrix: what float32 leaves, and what typing a few digits leaves.
STORAGE_ROUNDING = 1e-6
TYPED_ROUNDING = 1e-3
# What finding the eigenvalues of a correlation matrix leaves, for each of its rows.
EIGENVALUE_ROUNDING = 1e-13


def independent(errors: Array) -> Uncertainty:
    return Uncertainty(errors, np.zeros((len(errors), 0)))


def common(errors: Array) -> Uncertainty:
    return Uncertainty(np.zeros(len(errors)), errors[:, None])


def scaled(uncertainty: Uncertainty, sizes: Array) -> Uncertainty:
    return Uncertainty(uncertainty.local * sizes, uncertainty.common * sizes[:, None])


def placed(uncertainty: Uncertainty, where: Mask) -> Uncertainty:
    """Spread over the rows that `where` marks, with zeros between."""
    local, common = np.zeros(len(where)), np.zeros((len(where), uncertainty.common.shape[1]))
    local[where], common[where] = uncertainty.local, uncertainty.common
    return Uncertainty(local, common)


def with_coefficient(points: int, coefficient: float) -> Uncertainty:
    """Unit errors, any two of which have this correlation."""
    if coefficient == 0 or points == 1:
        return independent(np.ones(points))
    if coefficient > 0:
        return Uncertainty(np.full(points, (1 - coefficient) ** 0.5), np.full((points, 1), coefficient**0.5))
    if coefficient < -1 / (points - 1):
        raise InputError(
            f"{points} points cannot all have a correlation of {coefficient:g} with each other; "
            f"the least possible is {-1 / (points - 1):.3g}"
        )
    return from_covariance(coefficient + (1 - coefficient) * np.eye(points), lambda _: None)


def by_group(groups: Sequence[Hashable]) -> Uncertainty:
    """Unit errors, fully correlated within equal values of `groups` and independent between them."""
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
    member = np.array([numbers[group] for group in groups])
    sizes = np.bincount(member)
    return Uncertainty(1.0 * (sizes[member] == 1), 1.0 * (member[:, None] == np.flatnonzero(sizes > 1)))


def dense(uncertainty: Uncertainty) -> Array:
    """The covariance of one channel's points."""
    return covariance_matrix(uncertainty.local[:, None], uncertainty.common, np.eye(len(uncertainty.local)))


def from_covariance(covariance: Array, warn: Warn, rounded_like: Array | None = None) -> Uncertainty:
    """Shifts that reproduce a symmetric matrix, with as much of it as possible independent.

    Rounding is judged against the variances `rounded_like`, by default the matrix's own.
    """
    variances = np.diag(covariance) if rounded_like is None else rounded_like
    scale = np.sqrt(np.where(variances > 0, variances, max(np.abs(covariance).max(), 1e-300)))
    correlation = covariance / np.outer(scale, scale)
    if np.count_nonzero(correlation) == np.count_nonzero(np.diag(correlation)):
        _check_eigenvalues(np.diag(correlation), warn)
        return independent(scale * np.sqrt(np.maximum(np.diag(correlation), 0)))
    values, vectors = np.linalg.eigh(correlation)
    _check_eigenvalues(values, warn)
    # The lowest eigenvalue is the independent part; each one above it gives a common shift, largest first.
    floor = max(values.min(), 0)
    kept = np.flatnonzero(values - floor > EIGENVALUE_ROUNDING * len(values))[::-1]
    shifts = vectors[:, kept] * np.sqrt(values[kept] - floor)
    shifts *= np.where(shifts.sum(axis=0) < 0, -1, 1)
    return Uncertainty(scale * floor**0.5, scale[:, None] * shifts)


def _check_eigenvalues(values: Array, warn: Warn) -> None:
    lowest = values.min()
    if lowest < -TYPED_ROUNDING:
        raise InputError(
            "the matrix is not positive semi-definite: scaled to unit variances, "
            f"it has the eigenvalue {lowest:.3g}"
        )
    if lowest < -STORAGE_ROUNDING * max(values.max(), 1):
        warn(
            f"the matrix has the eigenvalue {lowest:.2g} (at unit variances), taken as rounding and set to 0"
        )
