"""V = Σ (shift)(shift)ᵀ, factorised and never inverted: dense, or as per-point blocks plus common vectors."""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from scanfit.arrays import Array, Indices
from scanfit.errors import ModelError
from scanfit.measurement.sites import Sites
from scanfit.uncertainty import covariance_matrix

# Below this many points one dense factorisation beats the bookkeeping of blocks.
DENSE_UP_TO = 100
# The share of a point's variance that must be left once the points before it are known.
LEAST_PIVOT = 1e-12


class SingularError(ModelError):
    def __init__(self) -> None:
        super().__init__("the covariance of the data is not positive definite")


class Factor(Protocol):
    """Arguments are (points,) or (points, k)."""

    def whiten(self, vectors: Array) -> Array:
        """A linear map w for which w(a)ᵀ w(b) = aᵀ V⁻¹ b."""

    def solve(self, vectors: Array) -> Array: ...

    def precision(self) -> Array:
        """The diagonal of V⁻¹."""


class DenseFactor:
    """V = lower lowerᵀ, by Cholesky's method."""

    def __init__(self, covariance: Array) -> None:
        self._lower, failed = dpotrf(covariance, lower=True)
        if failed or not (self._lower.diagonal() ** 2 > LEAST_PIVOT * covariance.diagonal()).all():
            raise SingularError

    def whiten(self, vectors: Array) -> Array:
        return dtrtrs(self._lower, vectors, lower=True)[0] if vectors.size else vectors

    def solve(self, vectors: Array) -> Array:
        return dpotrs(self._lower, vectors, lower=True)[0] if vectors.size else vectors

    def precision(self) -> Array:
        precision: Array = np.sum(self.whiten(np.eye(len(self._lower))) ** 2, axis=0)
        return precision


class BlockFactor:
    """V = blocks + common commonᵀ, by Woodbury's identity. The work grows linearly with the points.

    `blocks` has the shape (sites, width, width), and `common` the shape (points, common shifts).
    """

    def __init__(self, sites: Sites, blocks: Array, common: Array) -> None:
        self._sites = sites
        try:
            self._lower = np.linalg.cholesky(blocks)
        except np.linalg.LinAlgError:
            raise SingularError from None
        pivots = np.diagonal(self._lower, axis1=1, axis2=2) ** 2
        common = sites.to_grid(common)
        variances = np.diagonal(blocks, axis1=1, axis2=2) + np.einsum("sck,sck->sc", common, common)
        if not (pivots > LEAST_PIVOT * variances).all():
            raise SingularError
        self._common = self._forward(common).reshape(sites.count * sites.width, common.shape[2])
        self._inner = DenseFactor(np.eye(common.shape[2]) + self._common.T @ self._common)

    def _forward(self, grid: Array) -> Array:
        """Solve every block's triangle at once; `grid` is (sites, width, k)."""
        solved = np.empty_like(grid)
        for row in range(self._sites.width):
            known = (self._lower[:, row : row + 1, :row] @ solved[:, :row])[:, 0]
            solved[:, row] = (grid[:, row] - known) / self._lower[:, row, row, None]
        return solved

    def _backward(self, flat: Array) -> Array:
        """The same for the transposed triangles, from (sites × width, k) to (points, k)."""
        grid = flat.reshape(self._sites.count, self._sites.width, flat.shape[1])
        solved = np.empty_like(grid)
        for row in reversed(range(self._sites.width)):
            known = (self._lower[:, None, row + 1 :, row] @ solved[:, row + 1 :])[:, 0]
            solved[:, row] = (grid[:, row] - known) / self._lower[:, row, row, None]
        return self._sites.from_grid(solved)

    def _split(self, vectors: Array) -> tuple[Array, Array]:
        """What the common shifts leave of the vectors, and the best values of those shifts."""
        matrix = vectors if vectors.ndim == 2 else vectors[:, None]
        flat = self._forward(self._sites.to_grid(matrix)).reshape(len(self._common), matrix.shape[1])
        shifts = self._inner.solve(self._common.T @ flat)
        return flat - self._common @ shifts, shifts

    def whiten(self, vectors: Array) -> Array:
        whitened = np.concatenate(self._split(vectors))
        return whitened.reshape(len(whitened), *vectors.shape[1:])

    def solve(self, vectors: Array) -> Array:
        return self._backward(self._split(vectors)[0]).reshape(vectors.shape)

    def precision(self) -> Array:
        of_blocks = self._backward(np.tile(np.eye(self._sites.width), (self._sites.count, 1)))
        of_common = self._backward(self._inner.whiten(self._common.T).T)
        precision: Array = np.sum(of_blocks**2, axis=1) - np.sum(of_common**2, axis=1)
        return precision


class Covariance:
    """V for `shifts` (points, shifts), of which the first `local_count` are local.

    The shifts at the places `moving` are given anew to each `factorise`; the rest of V is summed once.
    """

    def __init__(self, sites: Sites, local_count: int, shifts: Array, moving: Indices) -> None:
        self._sites = sites
        still = np.ones(shifts.shape[1], dtype=bool)
        still[moving] = False
        self._moving_local = int(np.count_nonzero(moving < local_count))
        self._local = shifts[:, :local_count][:, still[:local_count]]
        self._common = shifts[:, local_count:][:, still[local_count:]]
        points, common_count = len(shifts), shifts.shape[1] - local_count
        self._blocks: Array | None = None
        self._dense: tuple[Array, Array] | None = None
        # Blocks do not pay where the common shifts are nearly as many as the points.
        if points > DENSE_UP_TO and 2 * common_count < points:
            # A site with fewer channels than the widest is filled up with a unit matrix.
            vacant = 1 - sites.to_grid(np.ones(points))
            self._blocks = self._blocks_of(self._local) + vacant[:, :, None] * np.eye(sites.width)

    def factorise(self, moving: Array) -> Factor:
        """With the shifts `moving`, of shape (points, moving shifts). Raises SingularError."""
        local, common = moving[:, : self._moving_local], moving[:, self._moving_local :]
        if self._blocks is not None:
            try:
                blocks = self._blocks + self._blocks_of(local)
                return BlockFactor(self._sites, blocks, np.hstack([self._common, common]))
            except SingularError:
                # The common vectors can make up for singular blocks, but only for as many as they are.
                if np.count_nonzero(~blocks.any(axis=2)) > self._common.shape[1] + common.shape[1]:
                    raise
        return DenseFactor(self.dense(moving))

    def dense(self, moving: Array) -> Array:
        if self._dense is None:
            same_site = 1.0 * (self._sites.site[:, None] == self._sites.site)
            self._dense = same_site, covariance_matrix(self._local, self._common, same_site)
        same_site, still = self._dense
        if not moving.size:
            return still
        local, common = moving[:, : self._moving_local], moving[:, self._moving_local :]
        return still + covariance_matrix(local, common, same_site)

    def _blocks_of(self, local: Array) -> Array:
        grid = self._sites.to_grid(local)
        return grid @ grid.transpose(0, 2, 1)


def factorise(sites: Sites, local_count: int, shifts: Array) -> Factor:
    """For a V that is needed just once."""
    return Covariance(sites, local_count, shifts, np.zeros(0, dtype=np.intp)).factorise(shifts[:, :0])
