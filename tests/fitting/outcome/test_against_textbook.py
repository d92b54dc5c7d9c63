"""Every number of a fit with all kinds of input, against the dense methods of `textbook`."""

from functools import cache

import numpy as np
import pytest
from analyses import errors_of, values_of
from experiments import METHODS, everything, textbook, textbook_falls, textbook_fit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scanfit
from scanfit.results.fit import Estimate

each_method = pytest.mark.parametrize("method", METHODS)


@cache
def fitted(method):
    return scanfit.Analysis(everything()).fit(method=method)


def stacked(result, field):
    return np.concatenate([getattr(channel, field) for channel in result.channels.values()])


def gradients(theta):
    """Of the free parameters and of the derived quantities."""
    _, width, peak_a, peak_b = theta
    derived = {"both": [0, 0, 1, 1], "area": [0, peak_a + peak_b, width, width]}
    return dict(zip(textbook().free, np.eye(4), strict=True)) | {k: np.array(it) for k, it in derived.items()}


@each_method
def test_the_minimum_and_its_covariance(method):
    result, expected = fitted(method), textbook_fit(method)
    errors = expected.covariance.diagonal() ** 0.5
    assert (result.valid, result.method, result.title) == (True, method, "Everything")
    assert result.free == ("mass", "width", "peak_a", "peak_b")
    assert_allclose((values_of(result) - expected.theta) / errors, 0, atol=3e-3)
    assert_allclose(errors_of(result), errors, rtol=2e-3)
    assert_allclose(result.covariance.diagonal(), errors**2, rtol=4e-3)
    assert_allclose(result.correlation, expected.covariance / np.outer(errors, errors), atol=2e-3)
    assert result.chi2 == pytest.approx(expected.chi2, abs=2e-3 if method == "chi2-predicted" else 2e-5)
    assert result.ndf == (6 + 5 + 5 + 3 + 3) + 1 - 4
    assert result.p_value == pytest.approx(stats.chi2.sf(result.chi2, 19))


@each_method
def test_derived_and_fixed_quantities(method):
    result = fitted(method)
    _, width, peak_a, peak_b = theta = values_of(result)
    for name, value in {"both": peak_a + peak_b, "area": (peak_a + peak_b) * width}.items():
        estimate, gradient = result.derived[name], gradients(theta)[name]
        error = (gradient @ result.covariance @ gradient) ** 0.5
        assert (estimate.value, estimate.error, estimate.fixed) == pytest.approx((value, error, False))
    assert result.parameters["floor"] == Estimate(30, 0, fixed=True)
    assert result.derived["twice"] == Estimate(60, 0, fixed=True)
    assert result.parameters["width"] == Estimate(width, errors_of(result)[1], label="Γ")


@each_method
def test_the_budget(method):
    result, expected = fitted(method), textbook_fit(method)
    statistical = ["a.events", "b.events", "c.cross_section", "d.events", "e.cross_section", "noise"]
    kinds = dict.fromkeys(expected.theta_moves, "systematic") | dict.fromkeys(statistical, "statistical")
    kinds |= {"a.factor": "external", "width": "external"}
    assert result.sources == kinds
    assert result.budget.keys() == gradients(expected.theta).keys()
    assert result.approximate_budgets == ()
    for name, gradient in gradients(expected.theta).items():
        shares = expected.budget(gradient)
        error = np.linalg.norm(list(shares.values()))
        assert result.budget[name] == pytest.approx(shares, rel=3e-3, abs=2e-4 * error)
        totals = {
            kind: np.linalg.norm([it for source, it in shares.items() if kinds[source] == kind])
            for kind in set(kinds.values())
        }
        assert result.totals[name] == pytest.approx(totals, rel=3e-3, abs=2e-4 * error)


@each_method
def test_the_points_and_their_covariance(method):
    result, book = fitted(method), textbook()
    theta, predicted = values_of(result), method == "chi2-predicted"
    assert_allclose(stacked(result, "cross_section"), book.sigma)
    assert_allclose(stacked(result, "error"), np.linalg.norm(book.sigma_moves, axis=1))
    assert_allclose(stacked(result, "model"), book.prediction(theta))
    assert_allclose(stacked(result, "slope"), book.slope(theta), rtol=1e-6)
    moves = book.moves(theta, predicted=predicted)
    assert_allclose(result.data_covariance(), moves @ moves.T, rtol=1e-6, atol=1e-6)
    assert all((it.predicted_uncertainties is not None) == predicted for it in result.channels.values())


@each_method
def test_each_channels_share_of_the_chi2(method):
    shares, book = textbook_fit(method).chi2_shares, textbook()
    for name, channel in fitted(method).channels.items():
        assert channel.chi2 == pytest.approx(shares[book.channel == name].sum(), abs=5e-3)


@pytest.mark.parametrize("method", METHODS[:2])
def test_the_pulls_of_a_chi2(method):
    assert_allclose(stacked(fitted(method), "pull"), textbook_fit(method).pulls, atol=3e-3)


def test_the_pulls_of_the_likelihood():
    """They come from a linear picture of the fit, so they are close to the true fall, but not equal."""
    pulls, points = stacked(fitted("likelihood"), "pull"), [0, 2, 4, 7, 9, 12, 17]
    falls = textbook_falls(tuple(points))
    assert_allclose(pulls[points], np.sign(textbook_fit("chi2").pulls[points]) * falls**0.5, atol=0.02)


@each_method
@pytest.mark.parametrize("quantity", ["energy", "luminosity"])
def test_the_scans_and_their_fitted_shifts(method, quantity):
    book, nu = textbook(), textbook_fit(method).nu
    for name, scan in fitted(method).scans.items():
        quoted = book.values[name, quantity]
        errors = np.linalg.norm(book.input(np.eye(len(nu)), name, quantity) - quoted, axis=0)
        assert_array_equal(scan.rows, np.arange(len(quoted)))
        assert_allclose(getattr(scan, quantity), quoted)
        assert_allclose(getattr(scan, f"{quantity}_error"), errors)
        moved = book.input(nu, name, quantity) - quoted
        assert_allclose(getattr(scan, f"{quantity}_shift") / errors, moved / errors, atol=3e-3)


@each_method
def test_the_nuisances(method):
    """Their split into local and common ones is a choice, but how far they move each σ and W is not."""
    result, book, nu = fitted(method), textbook(), textbook_fit(method).nu
    assert result.nuisances.keys() == set(book.source[~book.is_own])
    for source, nuisance in result.nuisances.items():
        own = nu * (book.source == source)
        for name, channel in result.channels.items():
            local = nuisance.local[channel.scan][channel.rows] if channel.scan in nuisance.local else 0
            energy = book.moved(own, channel.scan, "energy", "absolute")[channel.rows]
            sigma = (book.sigma_moves @ own)[book.channel == name]
            for found, moved in (channel.uncertainties, sigma), (channel.energy_uncertainties, energy):
                if (it := found.get(source)) is not None:
                    total = it.local * local + it.common @ nuisance.common
                    assert_allclose(total, moved, atol=3e-3 * it.error.max() + 1e-12)
    # A positive size raises the input that it names.
    assert_allclose(result.nuisances["scale"].common, nu[book.source == "scale"], atol=3e-3)
    assert result.nuisances["scale"].local == {}
    assert_allclose(
        result.nuisances["a.background"].local["early"], nu[book.source == "a.background"], atol=3e-3
    )


@each_method
def test_only_the_models_feed_from_a_point_that_is_not_selected(method):
    warnings = [it for it in fitted(method).warnings if "cross-feed comes from the models" in it]
    assert ["channel 'b' at row 2 (W = 1016.34)" in it for it in warnings] == [True] * (method != "chi2")


@pytest.mark.parametrize("method", ["chi2", "likelihood"])
def test_the_curves_and_their_errors(method):
    result, book = fitted(method), textbook()
    theta, steps = values_of(result), np.diag(1e-3 * errors_of(result))
    for name in "b", "d":
        curve, model = result.curves[name], book.models[name]
        assert_allclose(curve.value, model(curve.energy, theta))
        changes = [(model(curve.energy, theta + it) - model(curve.energy, theta - it)) / 2e-3 for it in steps]
        variances = np.einsum("ie,ij,je->e", changes, result.correlation, changes)
        assert_allclose(curve.error, variances**0.5, rtol=2e-3)
        assert (curve.born, curve.components) == (None, {})
