"""Newton's equations for the nuisance parameters: a small block a scan point, bordered by the common ones."""

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.covariance import DenseFactor, SingularError


class Arrowhead:
    """1 + Σ weight · row rowᵀ, for `rows` (sites, k, ν) whose first `local_count` ν are local.

    Raises SingularError unless that is positive definite, which a negative weight can prevent.
    """

    def __init__(self, rows: Array, weights: Array, local_count: int) -> None:
        weighted = rows * weights[:, :, None]
        upper = rows[:, :, :local_count].transpose(0, 2, 1) @ weighted
        self._blocks = upper[:, :, :local_count] + np.eye(local_count)
        if weights.min() < 0:
            try:
                np.linalg.cholesky(self._blocks)
            except np.linalg.LinAlgError:
                raise SingularError from None
        self._border = upper[:, :, local_count:]
        common = _flat(rows[:, :, local_count:])
        self._corner = np.eye(common.shape[1]) + common.T @ _flat(weighted[:, :, local_count:])

    def solve(self, local: Array, common: Array) -> tuple[Array, Array]:
        """For right-hand sides of the shapes (sites, local_count, m) and (common ν, m)."""
        count = len(common)
        try:
            solved = np.linalg.solve(self._blocks, np.concatenate([self._border, local], axis=2))
        except np.linalg.LinAlgError:
            raise SingularError from None
        eliminated = _flat(self._border).T @ _flat(solved)
        common = DenseFactor(self._corner - eliminated[:, :count]).solve(common - eliminated[:, count:])
        return solved[:, :, count:] - solved[:, :, :count] @ common, common


def _flat(grid: Array) -> Array:
    return grid.reshape(grid.shape[0] * grid.shape[1], grid.shape[2])
