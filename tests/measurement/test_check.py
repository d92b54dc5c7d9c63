"""All that `check` gives for an experiment with every kind of input, against the dense `textbook`."""

from functools import cache

import numpy as np
import pytest
from experiments import everything, textbook
from numpy.testing import assert_allclose, assert_array_equal
from textbook import derivatives

import scanfit
from scanfit.results.fit import Estimate
from scanfit.results.points import covariance_of


@cache
def checked():
    return scanfit.Analysis(everything()).check()


def test_the_cross_sections_and_the_inputs():
    book = textbook()
    assert checked().warnings == ()
    for name, channel in checked().channels.items():
        used, here = book.used[name], book.channel == name
        assert channel.scan == book.scan_of[name]
        assert_array_equal(channel.rows, np.flatnonzero(used))
        assert_allclose(channel.energy, book.values[channel.scan, "energy"][used])
        assert_allclose(channel.cross_section, book.sigma[here])
        assert_allclose(channel.error, np.linalg.norm(book.sigma_moves[here], axis=1))
        assert_allclose(channel.model, book.prediction(book.start)[here])
        assert_allclose(channel.slope, book.slope(book.start)[here], rtol=1e-6)
        for quantity in "efficiency", "factor":
            if name in "abd":
                assert_allclose(getattr(channel, quantity), book.input(book.nothing, name, quantity)[used])
            else:
                assert getattr(channel, quantity) is None
        assert (channel.correction, channel.born_cross_section, channel.born_error) == (None, None, None)


def test_each_sources_part_of_the_errors():
    book = textbook()
    for name, channel in checked().channels.items():
        energy = derivatives(lambda nu, scan=channel.scan: book.input(nu, scan, "energy"), book.nothing)
        energy, sigma = energy[channel.rows], book.sigma_moves[book.channel == name]
        assert_allclose(channel.energy_error, np.linalg.norm(energy, axis=1))
        for found, moves in (channel.uncertainties, sigma), (channel.energy_uncertainties, energy):
            # Solving for the cross-feed can leave a source with a trace of rounding.
            assert found.keys() >= set(book.source[np.abs(moves).max(axis=0) > 1e-12])
            assert all(it.error.any() for it in found.values())
            for source, it in found.items():
                own = moves[:, book.source == source]
                assert_allclose(np.diag(it.local**2) + it.common @ it.common.T, own @ own.T, atol=1e-9)
                assert_allclose(it.error, np.linalg.norm(own, axis=1), atol=1e-12)


def test_a_positive_size_raises_the_input_that_it_names():
    book, found = textbook(), checked().channels["a"].uncertainties
    moves = book.sigma_moves[book.channel == "a"]
    for source in "scale", "a.efficiency", "a.factor", "a.crossfeed.b":
        assert_allclose(found[source].common, moves[:, book.source == source])
    for source in "a.events", "b.events", "a.background", "early.luminosity", "noise":
        assert_allclose(found[source].local, moves[:, book.source == source].diagonal())


def test_the_covariance_the_chi2_and_the_pulls():
    check, book = checked(), textbook()
    moves, residual = book.moves(book.start), book.sigma - book.prediction(book.start)
    V = moves @ moves.T
    assert_allclose(check.data_covariance(), V, rtol=1e-6, atol=1e-6)
    of_sigma = covariance_of(check.channels, as_fitted=False)
    assert_allclose(of_sigma, book.sigma_moves @ book.sigma_moves.T, atol=1e-8)
    assert check.chi2 == pytest.approx(residual @ np.linalg.solve(V, residual))
    assert sum(channel.chi2 for channel in check.channels.values()) == pytest.approx(check.chi2)
    pulls = np.concatenate([channel.pull for channel in check.channels.values()])
    for point, pull in enumerate(pulls):
        others = np.arange(len(pulls)) != point
        weights = np.linalg.solve(V[np.ix_(others, others)], V[others, point])
        error = (V[point, point] - weights @ V[others, point]) ** 0.5
        assert pull == pytest.approx((residual[point] - weights @ residual[others]) / error, abs=1e-6)


def test_the_starting_values():
    parameters = checked().parameters
    assert parameters["width"] == Estimate(4.6, 0.3, label="Γ")
    assert (parameters["mass"].value, parameters["mass"].fixed, parameters["floor"].fixed) == (
        1019.3,
        False,
        True,
    )
    assert np.isnan(parameters["mass"].error)


def test_points_of_two_long_scans_share_no_local_error():
    moves = textbook(45).moves(textbook(45).start)
    found = scanfit.Analysis(everything(45)).check().data_covariance()
    assert_allclose(found, moves @ moves.T, rtol=1e-6, atol=1e-6)
