"""The structured solvers against dense matrices, and what they do with a matrix that has no inverse."""

import numpy as np
import pytest
from analyses import changed, given
from numpy.testing import assert_allclose

import scanfit
from scanfit.cost.arrowhead import Arrowhead
from scanfit.cost.covariance import Covariance, SingularError, factorise
from scanfit.measurement.sites import Sites


def scattered_sites(random, count):
    """Three channels that each miss some of the points."""
    return Sites(np.concatenate([np.flatnonzero(random.random(count) < 0.8) for _ in range(3)]), count)


def dense(sites, local_count, shifts):
    local, common = shifts[:, :local_count], shifts[:, local_count:]
    return local @ local.T * (sites.site[:, None] == sites.site) + common @ common.T


@pytest.mark.parametrize("count", [4, 50])
@pytest.mark.parametrize("moving", [[], [1], [6], [0, 3, 5, 7]])
@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_a_covariance_with_moving_shifts(count, moving, size):
    random = np.random.default_rng(count)
    sites = scattered_sites(random, count)
    shifts = size * random.normal(size=(len(sites.site), 8))
    covariance = Covariance(sites, 5, shifts.copy(), np.array(moving, dtype=int))
    shifts[:, moving] *= 0.02
    factor, inverse = covariance.factorise(shifts[:, moving]), np.linalg.inv(dense(sites, 5, shifts))
    vectors = size * random.normal(size=(len(sites.site), 2))
    assert_allclose(factor.solve(vectors), inverse @ vectors)
    assert_allclose(factor.solve(vectors[:, 0]), inverse @ vectors[:, 0])
    assert_allclose(factor.whiten(vectors).T @ factor.whiten(vectors), vectors.T @ inverse @ vectors)
    assert_allclose(np.sum(factor.whiten(vectors[:, 0]) ** 2), vectors[:, 0] @ inverse @ vectors[:, 0])
    assert_allclose(factor.precision(), inverse.diagonal())
    assert factor.solve(vectors[:, :0]).shape == (len(vectors), 0)


@pytest.mark.parametrize("own_error", [0, 1e-9])
@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
def test_common_shifts_make_up_for_as_many_points_without_an_error_as_they_are(own_error, size):
    random, sites = np.random.default_rng(0), Sites(np.arange(120) // 2, 60)
    shifts, vector = size * random.normal(size=(120, 4)), size * random.normal(size=120)
    shifts[0::2, 1] = shifts[1::2, 0] = 0
    shifts[:2, :2] *= own_error
    moving = np.array([3])
    factor = Covariance(sites, 2, shifts, moving).factorise(shifts[:, moving])
    assert_allclose(factor.solve(vector), np.linalg.solve(dense(sites, 2, shifts), vector), rtol=1e-6)
    shifts[2, :2] *= own_error
    with pytest.raises(SingularError):
        factorise(sites, 2, shifts)


@pytest.mark.parametrize("count", [2, 60])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_a_point_that_repeats_another_up_to_rounding_is_singular(count, size):
    sites = Sites(np.tile(np.arange(count), 2), count)
    shifts = size * np.column_stack([np.ones(2 * count), np.arange(2 * count) >= count])
    shifts[-1, 1] = 1e-4 * size
    assert factorise(sites, 2, shifts).precision()[-1] == pytest.approx((1e-4 * size) ** -2, rel=1e-6)
    shifts[-1, 1] = 1e-7 * size
    with pytest.raises(SingularError):
        factorise(sites, 2, shifts)


def arrowhead_case(lowest_weight):
    random = np.random.default_rng(0)
    rows, weights = random.normal(size=(4, 3, 5)), random.uniform(0.5, 2, (4, 3))
    weights[1, 2] = lowest_weight
    whole = np.zeros((4, 3, 4 * 2 + 3))
    for site in range(4):
        whole[site, :, 2 * site : 2 * site + 2], whole[site, :, 8:] = rows[site, :, :2], rows[site, :, 2:]
    return rows, weights, np.eye(11) + np.einsum("sri,sr,srj->ij", whole, weights, whole)


@pytest.mark.parametrize("lowest_weight", [0.3, -0.1])
def test_newtons_equations_in_blocks(lowest_weight):
    rows, weights, matrix = arrowhead_case(lowest_weight)
    right = np.random.default_rng(1).normal(size=(11, 2))
    local, common = Arrowhead(rows, weights, 2).solve(right[:8].reshape(4, 2, 2), right[8:])
    assert_allclose(np.vstack([local.reshape(8, 2), common]), np.linalg.solve(matrix, right))


def test_newtons_equations_must_curve_upward():
    with pytest.raises(SingularError):
        Arrowhead(np.full((2, 1, 1), 2.0), np.array([[1.0], [-0.5]]), 1)


def test_a_singular_covariance_names_only_the_channels_and_sources_that_cause_it():
    settings = given("k", [1e-4, 2e-4], 1e-5, {"k": 1})
    model = {"formula": "k"}
    settings["channels"]["d"] = {"events": {"value": [1, 2], "error": 0}, "model": model}
    settings["channels"]["e"] = {"cross_section": [3e4, 4e4], "model": model, "select": "W > 1"}
    sizes = {"d": {"events": 0.1}, "e": {"cross_section": 0.3}}
    changed(
        settings, {"scans.s.luminosity": 1, "systematics.both": {"relative": sizes, "correlation": "none"}}
    )
    words = r"^channels.d.events and channels.e.cross_section: the covariance .* there \(both\) are"
    with pytest.raises(scanfit.InputError, match=words):
        scanfit.Analysis(settings)
    changed(settings, {"systematics.both.relative.e.cross_section": [0.3, 0]})
    with pytest.raises(
        scanfit.InputError, match=r"^channels.e.cross_section: channel 'e' at row 2 .* no unc"
    ):
        scanfit.Analysis(settings)


@pytest.mark.parametrize("size", [0.1, 30])
@pytest.mark.parametrize("share", [-3, 0.99, 1.01])
def test_newtons_equations_with_more_local_shifts_than_rows(size, share):
    """One weight is this `share` of the most negative one that leaves the matrix positive definite."""
    random = np.random.default_rng(0)
    rows, weights = size * random.normal(size=(1, 4, 25)), np.array([[0, 0.7, 2, 1.5]])
    rows[0, 3] = 0
    others = np.eye(25) + rows[0].T * weights @ rows[0]
    weights[0, 0] = -share / (rows[0, 0] @ np.linalg.solve(others, rows[0, 0]))
    if share > 1:
        with pytest.raises(SingularError):
            Arrowhead(rows, weights, 25)
        return
    right, matrix = random.normal(size=(1, 25, 2)), np.eye(25) + rows[0].T * weights @ rows[0]
    local, _ = Arrowhead(rows, weights, 25).solve(right, np.zeros((0, 2)))
    assert_allclose(local[0], np.linalg.solve(matrix, right[0]), rtol=1e-5)


def test_a_grid_in_which_every_channel_has_every_point():
    grid = Sites(np.tile(np.arange(3), 2), 3).to_grid(np.arange(6.0))
    assert grid.tolist() == [[0, 3], [1, 4], [2, 5]]
