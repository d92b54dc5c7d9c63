"""V = Σ (shift)(shift)ᵀ, factorised: dense, or as per-point blocks plus common vectors."""

from functools import cached_property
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
            lower = np.asarray(np.linalg.cholesky(blocks), dtype=float)
        except np.linalg.LinAlgError:
            raise SingularError from None
        pivots = np.diagonal(lower, axis1=1, axis2=2) ** 2
        common = sites.to_grid(common)
        variances = np.diagonal(blocks, axis1=1, axis2=2) + np.einsum("sck,sck->sc", common, common)
        if not (pivots > LEAST_PIVOT * variances).all():
            raise SingularError
        self._inverse = _inverse_of_triangles(lower)
        self._common = self._forward(common)
        self._inner = DenseFactor(np.eye(common.shape[2]) + self._common.T @ self._common)

    def _forward(self, grid: Array) -> Array:
        """Solve every block's triangle at once, from (sites, width, k) to (sites × width, k)."""
        return (self._inverse @ grid).reshape(self._sites.count * self._sites.width, grid.shape[2])

    def _backward(self, flat: Array) -> Array:
        """The same for the transposed triangles, from (sites × width, k) to (points, k)."""
        grid = flat.reshape(self._sites.count, self._sites.width, flat.shape[1])
        return self._sites.from_grid(self._inverse.transpose(0, 2, 1) @ grid)

    def _split(self, vectors: Array) -> tuple[Array, Array]:
        """What the common shifts leave of the vectors, and the best values of those shifts."""
        matrix = vectors if vectors.ndim == 2 else vectors[:, None]
        flat = self._forward(self._sites.to_grid(matrix))
        shifts = self._inner.solve(self._common.T @ flat)
        if len(shifts):
            flat -= self._common @ shifts
        return flat, shifts

    def whiten(self, vectors: Array) -> Array:
        whitened = np.concatenate(self._split(vectors))
        return whitened.reshape(len(whitened), *vectors.shape[1:])

    def solve(self, vectors: Array) -> Array:
        return self._backward(self._split(vectors)[0]).reshape(vectors.shape)

    def precision(self) -> Array:
        return self._precision

    @cached_property
    def _precision(self) -> Array:
        of_blocks = self._sites.from_grid(np.sum(self._inverse**2, axis=1))
        of_common = self._backward(self._inner.whiten(self._common.T).T)
        precision: Array = of_blocks - np.einsum("pk,pk->p", of_common, of_common)
        return precision


def _inverse_of_triangles(lower: Array) -> Array:
    """Of lower triangles (sites, width, width), row by row for all sites at once."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        known = (lower[:, row : row + 1, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, row] = 1 / lower[:, row, row]
        inverse[:, row, :row] = -known * inverse[:, row, row, None]
    return inverse


class Covariance:
    """V for `shifts` (points, shifts), of which the first `local_count` are local.

    The shifts at the places `moving` are given anew to each `factorise`; the rest of V is summed once.
    """

    def __init__(self, sites: Sites, local_count: int, shifts: Array, moving: Indices) -> None:
        self._sites = sites
        still = np.ones(shifts.shape[1], dtype=bool)
        still[moving] = False
        self._moving_local = int(np.count_nonzero(moving < local_count))
        self._local = shifts[:, :local_count].compress(still[:local_count], axis=1)
        self._common = shifts[:, local_count:].compress(still[local_count:], axis=1)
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
                all_common = np.hstack([self._common, common]) if common.size else self._common
                return BlockFactor(self._sites, blocks, all_common)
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
