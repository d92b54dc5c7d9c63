"""Newton's equations for the nuisance parameters: a small block a scan point, bordered by the common ones."""

from functools import cached_property

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.covariance import DenseFactor, SingularError

# Up to this many local ν a site, their blocks are always solved as they are.
SMALL_BLOCK = 20
# Added to a matrix's diagonal, as a share of it and for its zeros, so that it has a Cholesky factor.
RIDGE, TINY = 1e-12, 1e-200


class Arrowhead:
    """1 + Σ weight · row rowᵀ, for `rows` (sites, k, ν) whose first `local_count` ν are local.

    Raises SingularError unless that is positive definite, which a negative weight can prevent.
    """

    def __init__(self, rows: Array, weights: Array, local_count: int) -> None:
        local, common = rows[:, :, :local_count], rows[:, :, local_count:]
        weighted = local * weights[:, :, None]
        has_few_rows = local_count > max(SMALL_BLOCK, rows.shape[1])
        self._blocks = _LowRankBlocks(local, weights) if has_few_rows else _Blocks(local, weighted)
        if weights.min() < 0:
            self._blocks.require_positive()
        self._border = weighted.transpose(0, 2, 1) @ common
        self._corner = np.eye(common.shape[2]) + _weighted_products(common, weights)

    def solve(self, local: Array, common: Array) -> tuple[Array, Array]:
        """For right-hand sides of the shapes (sites, local_count, m) and (common ν, m)."""
        try:
            solved = self._blocks.solve(local)
            if not len(common):
                return solved, common
            following, corner = self._eliminated
        except np.linalg.LinAlgError:
            raise SingularError from None
        common = corner.solve(common - _flat(self._border).T @ _flat(solved))
        return solved - following @ common, common

    @cached_property
    def _eliminated(self) -> tuple[Array, DenseFactor]:
        """How the local ν give way to the common ones, and the corner that is then left."""
        following = self._blocks.solve(self._border)
        return following, DenseFactor(self._corner - _flat(self._border).T @ _flat(following))


class _Blocks:
    """1 + rowsᵀ weighted at each site; both have the shape (sites, k, local ν)."""

    def __init__(self, rows: Array, weighted: Array) -> None:
        self._blocks = rows.transpose(0, 2, 1) @ weighted + np.eye(rows.shape[2])

    def require_positive(self) -> None:
        _cholesky(self._blocks)

    def solve(self, right: Array) -> Array:
        return np.asarray(np.linalg.solve(self._blocks, right), dtype=float)


class _LowRankBlocks:
    """The same for more ν than rows. By Woodbury's identity, it needs matrices of the shape (k, k) only."""

    def __init__(self, rows: Array, weights: Array) -> None:
        self._rows, self._weights, self._unit = rows, weights[:, :, None], np.eye(rows.shape[1])
        self._products = rows @ rows.transpose(0, 2, 1)

    def require_positive(self) -> None:
        # Any rows with the same products give the same eigenvalues, but for those that are 1.
        short_rows = _cholesky(self._products * (1 + RIDGE * self._unit) + TINY * self._unit)
        _Blocks(short_rows, self._weights * short_rows).require_positive()

    def solve(self, right: Array) -> Array:
        inner = self._unit + self._weights * self._products
        absorbed = np.linalg.solve(inner, self._weights * (self._rows @ right))
        solved: Array = right - self._rows.transpose(0, 2, 1) @ absorbed
        return solved


def _weighted_products(rows: Array, weights: Array) -> Array:
    """Σ weight · row rowᵀ over all sites. A matrix times its own transpose takes half the work."""
    scaled = _flat(np.multiply(rows, np.sqrt(np.abs(weights))[:, :, None], order="C"))
    negative = scaled[weights.ravel() < 0]
    products: Array = scaled.T @ scaled - 2 * (negative.T @ negative)
    return products


def _cholesky(matrices: Array) -> Array:
    try:
        return np.asarray(np.linalg.cholesky(matrices), dtype=float)
    except np.linalg.LinAlgError:
        raise SingularError from None


def _flat(grid: Array) -> Array:
    return grid.reshape(grid.shape[0] * grid.shape[1], grid.shape[2])
