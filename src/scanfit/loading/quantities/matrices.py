"""Refuses a matrix that cannot be the covariance it is said to be."""

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import InputError, Warn
from scanfit.loading.tables.rows import LARGEST

# As a share of the two errors' product: what storing or typing the two halves separately can leave.
ASYMMETRY = 1e-4
# A correlation that was stored as a float is 1 to this precision.
_SINGLE_PRECISION = 1e-6


def checked_covariance(matrix: Array, needed: Mask, warn: Warn) -> Array:
    """Check that a matrix can be a covariance of the needed rows.

    Parameters
    ----------
    matrix : ndarray, shape (rows, rows)
        The matrix, with a row for each row of the table.
    needed : ndarray of bool, shape (rows,)
        The rows that are used. The others may hold anything.
    warn : callable
        Takes a warning if the matrix may be a correlation matrix.

    Returns
    -------
    ndarray, shape (rows, rows)
        The matrix made exactly symmetric, with zeros in the rows that are not needed.
    """
    rows = len(needed)
    if matrix.shape != (rows, rows):
        raise InputError(
            f"the matrix is {matrix.shape[0]} x {matrix.shape[1]}, "
            f"but there are {rows} points (counted before select)"
        )
    matrix = np.where(np.outer(needed, needed), matrix, 0.0)
    _check_elements(matrix)
    _check_symmetry(matrix)
    if needed.sum() > 1:
        _check_not_correlations(matrix[np.ix_(needed, needed)], warn)
    return (matrix + matrix.T) / 2


def _check_elements(matrix: Array) -> None:
    for row, column in np.argwhere(~(np.abs(matrix) < LARGEST**2))[:1]:
        raise InputError(f"row {row + 1}, column {column + 1} is not a finite number (NaN or infinite)")
    for row in np.flatnonzero(matrix.diagonal() < 0)[:1]:
        raise InputError(f"the matrix is not positive semi-definite: row {row + 1} has a negative variance")


def _check_symmetry(matrix: Array) -> None:
    allowed = ASYMMETRY * np.outer(matrix.diagonal(), matrix.diagonal()) ** 0.5
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > allowed)[:1]:
        raise InputError(
            f"the matrix is not symmetric: row {row + 1}, column {column + 1} is {matrix[row, column]:g}, "
            f"but row {column + 1}, column {row + 1} is {matrix[column, row]:g}"
        )


def _check_not_correlations(matrix: Array, warn: Warn) -> None:
    variances = matrix.diagonal()
    all_one, all_hundred = (np.allclose(variances, size, rtol=_SINGLE_PRECISION, atol=0) for size in (1, 100))
    has_off_diagonal = np.count_nonzero(matrix) > len(matrix)
    if all_one and has_off_diagonal and np.abs(matrix).max() <= 1 + _SINGLE_PRECISION:
        raise InputError(
            "its diagonal is all 1, so this is a correlation matrix; "
            "a covariance has each element multiplied by the errors of its row and its column"
        )
    if all_one or all_hundred:
        warn(f"its diagonal is all {variances[0]:g}; make sure that it is no correlation matrix")
