"""Shifts must give back the covariance that they were made from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scanfit.errors import InputError
from scanfit.measurement import correlations


def matrix_of(uncertainty):
    return np.diag(uncertainty.local**2) + uncertainty.common @ uncertainty.common.T


def with_lowest_eigenvalue(lowest):
    """Three points, whose correlation matrix has the other eigenvalues near 1.5."""
    return np.where(np.eye(3), 1, (lowest - 1) / 2)


@pytest.mark.parametrize(
    ("points", "coefficient"), [(1, -1), (1, 0.5), (2, -1), (4, -1 / 3), (4, 0), (4, 0.3)]
)
def test_one_coefficient_between_all_points(points, coefficient):
    found = correlations.with_coefficient(points, coefficient)
    assert_allclose(matrix_of(found), np.where(np.eye(points), 1, coefficient), atol=1e-12)
    assert (found.common.size == 0) == (points == 1 or coefficient == 0)


def test_a_coefficient_that_is_too_negative():
    with pytest.raises(InputError, match=r"the least possible is -0.333"):
        correlations.with_coefficient(4, -0.34)


def test_groups():
    groups = np.array([*"abacdcc"])
    found = correlations.by_group(list(groups))
    assert_allclose(matrix_of(found), groups[:, None] == groups)
    assert found.common.shape == (7, 2)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_a_covariance_is_split_into_its_independent_part_and_the_largest_shifts_first(size):
    errors, warnings = size * np.array([1.0, 30, 0.02, 4]), []
    signs = np.array([[1, 1, 1, -1], [1, 1, -1, 1]]).T
    shifts = signs * [0.7, 0.4] * errors[:, None]
    found = correlations.from_covariance(np.diag(0.35 * errors**2) + shifts @ shifts.T, warnings.append)
    assert_allclose(found.local, 0.35**0.5 * errors)
    assert_allclose(found.common, shifts)
    diagonal = correlations.from_covariance(np.diag(errors**2 * [1, 0, 1, 1]), warnings.append)
    assert_allclose(diagonal.local, errors * [1, 0, 1, 1])
    assert diagonal.common.size == 0
    assert not correlations.from_covariance(np.zeros((2, 2)), warnings.append).error.any()
    assert not warnings


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_a_point_without_variance_can_have_no_covariance(size):
    matrix = size * np.array([[0, 0, 0], [0, 4, 1], [0, 1, 1.0]])
    assert_allclose(matrix_of(correlations.from_covariance(matrix, pytest.fail)), matrix, atol=1e-12 * size)
    matrix[0, 1] = matrix[1, 0] = size
    with pytest.raises(InputError, match="not positive semi-definite"):
        correlations.from_covariance(matrix, pytest.fail)


@pytest.mark.parametrize(("lowest", "warned"), [(-1.3e-6, False), (-1.7e-6, True), (-9e-4, True)])
def test_a_slightly_negative_eigenvalue_is_rounding(lowest, warned):
    warnings = []
    found = correlations.from_covariance(9 * with_lowest_eigenvalue(lowest), warnings.append)
    assert_allclose(matrix_of(found), 9 * (with_lowest_eigenvalue(lowest) - lowest / 3), rtol=1e-9)
    assert len(warnings) == warned


def test_a_more_negative_eigenvalue_is_refused():
    with pytest.raises(InputError, match=r"it has the eigenvalue -0.0011"):
        correlations.from_covariance(with_lowest_eigenvalue(-1.1e-3), pytest.fail)


def test_what_a_subtraction_leaves_is_judged_against_the_whole():
    found = correlations.from_covariance(np.diag([-5e-5, 4.0]), pytest.fail, rounded_like=np.full(2, 100.0))
    assert_allclose(found.local, [0, 2])
