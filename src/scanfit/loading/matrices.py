"""Refuses a matrix that cannot be the covariance it is said to be."""

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError, Warn
from scanfit.loading.table_rows import LARGEST

# As a share of the two errors' product: what storing or typing the two halves separately can leave.
ASYMMETRY = 1e-4


def checked_covariance(matrix: Array, needed: Mask, warn: Warn) -> Array:
    """The matrix made exactly symmetric, with zeros in the rows that are not needed."""
    rows = len(needed)
    if matrix.shape != (rows, rows):
        raise InputError(
            f"the matrix is {matrix.shape[0]} x {matrix.shape[1]}, "
            f"but there are {rows} points (counted before select)"
        )
    matrix = np.where(np.outer(needed, needed), matrix, 0.0)
    for row, column in np.argwhere(~(np.abs(matrix) < LARGEST**2))[:1]:
        raise InputError(f"row {row + 1}, column {column + 1} is not a finite number (NaN or infinite)")
    variances = matrix.diagonal()
    for row in np.flatnonzero(variances < 0)[:1]:
        raise InputError(f"the matrix is not positive semi-definite: row {row + 1} has a negative variance")
    for row, column in np.argwhere(
        np.abs(matrix - matrix.T) > ASYMMETRY * np.outer(variances, variances) ** 0.5
    )[:1]:
        raise InputError(
            f"the matrix is not symmetric: row {row + 1}, column {column + 1} is {matrix[row, column]:g}, "
            f"but row {column + 1}, column {row + 1} is {matrix[column, row]:g}"
        )
    if needed.sum() > 1:
        correlated = np.count_nonzero(matrix) > needed.sum()
        unit, percent = (np.allclose(variances[needed], size, rtol=1e-6, atol=0) for size in (1, 100))
        if unit and correlated and np.abs(matrix).max() <= 1 + 1e-6:
            raise InputError(
                "its diagonal is all 1, so this is a correlation matrix; "
                "a covariance has each element multiplied by the errors of its row and its column"
            )
        if unit or percent:
            warn(f"its diagonal is all {variances[needed][0]:g}; make sure that it is no correlation matrix")
    return (matrix + matrix.T) / 2
