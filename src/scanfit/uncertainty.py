"""Uncertainties as shifts, and the one place where shifts become a covariance matrix.

A *shift* says how far some values move when one unit-Gaussian number moves by 1. A *local* shift is drawn
anew at each scan point, and acts on all channels of that point. A *common* shift is drawn once for all.
"""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How one source moves n values when it moves by one standard deviation.

    Attributes
    ----------
    local : array, shape (n,)
        Acts independently at each scan point, but on all channels of that point at once.
    common : array, shape (n, k)
        Each of the k shifts acts on all points of all channels at once. k may be 0.
    """

    local: Array
    common: Array

    @property
    def error(self) -> Array:
        """The standard deviation of each value, shape (n,)."""
        error: Array = np.sqrt(self.local**2 + np.sum(self.common**2, axis=1))
        return error


def with_energy_term(shifts: Array, slope: Array, energy_shifts: Array) -> Array:
    """The shifts of Δ = σ − model(W), from those of σ and of W; each has the shape (points, shifts)."""
    return shifts - slope[:, None] * energy_shifts


def covariance_matrix(local: Array, common: Array, same_site: Array) -> Array:
    """V = Σ (shift)(shift)ᵀ, of shape (points, points).

    `local` and `common` have a row for each point and an entry for each shift. `same_site` is 1 where two
    points belong to the same scan point, which is as far as a local shift reaches, and 0 elsewhere.
    """
    if not local.size:
        return common @ common.T
    covariance: Array = local @ local.T * same_site
    return covariance + common @ common.T if common.size else covariance
