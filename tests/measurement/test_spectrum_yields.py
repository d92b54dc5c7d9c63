"""Yields from spectra in the line shape's fit, against one binned Poisson fit of all the spectra."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
import uproot
from analyses import UNITS, changed
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import kl_div
from textbook import differences

import scanfit

EDGES, LUMINOSITY = np.linspace(0, 1, 26), np.array([3.0, 0.5, 6])
SPECTRUM = {
    "histogram": "peaks.root:m_{E}",
    "range": [0, 1],
    "signal": {"shape": "gaussian", "mean": 0.5, "sigma": "sigma"},
    "background": {"shape": "exponential", "slope": 0},
    "parameters": {"sigma": 0.06},
}
CHANNEL = {"events": {"spectrum": SPECTRUM}, "efficiency": 0.5, "model": {"formula": "k"}}


def parts(signals, backgrounds, sigma):
    """The expected signal and background in each bin, both as (points, bins)."""
    peak = np.diff(stats.norm.cdf(EDGES, 0.5, sigma))
    return np.outer(signals, peak / peak.sum()), np.outer(backgrounds, np.diff(EDGES))


COUNTS = np.random.default_rng(3).poisson(sum(parts([160, 20, 270], [500, 150, 700], 0.07))).astype(float)


def joint_fit(signals_of, start):
    """x has the parameters of `signals_of`, then three backgrounds and the peak's width."""

    def residuals(x):
        means = sum(parts(signals_of(x[:-4]), x[-4:-1], x[-1]))
        return (np.sign(means - COUNTS) * np.sqrt(2 * kl_div(COUNTS, means))).ravel()

    start = np.array([*start, 500, 150, 700, 0.07])
    found = least_squares(residuals, start, x_scale=start, xtol=1e-12, ftol=1e-12)

    def gradient(x):
        return differences(lambda it: np.sum(residuals(it) ** 2), x, 1e-3 * start)

    return 2 * found.cost, found.x, lambda: 2 * np.linalg.inv(differences(gradient, found.x, 1e-3 * start))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.getbasetemp()


def analysis_in(folder, **changes):
    if not (folder / "peaks.root").exists():
        with uproot.recreate(folder / "peaks.root") as file:
            for point, counts in enumerate(COUNTS):
                file[f"m_{point + 1}"] = counts, EDGES
    settings = {
        "units": dict(UNITS),
        "scans": {"s": {"table": {"E": [1, 2, 3]}, "energy": "E", "luminosity": LUMINOSITY}},
        "channels": {"c": deepcopy(CHANNEL)},
        "parameters": {"k": 80},
    }
    return scanfit.Analysis(changed(settings, changes), folder=folder)


@cache
def plain(folder):
    return analysis_in(folder)


def test_the_yields_and_their_covariance(folder):
    least, best, covariance = joint_fit(lambda x: x, [160, 20, 270])
    result, covariance = plain(folder).fit(), covariance()
    channel, errors, exposure = result.channels["c"], covariance.diagonal() ** 0.5, 0.5 * LUMINOSITY
    assert result.sources == {"c.events": "statistical", "c.spectrum": "statistical"}
    assert_allclose([channel.events, channel.cross_section * exposure], [best[:3]] * 2, rtol=2e-3)
    assert_allclose([channel.events_error, channel.error * exposure], [errors[:3]] * 2, rtol=2e-3)
    assert_allclose(result.data_covariance() * np.outer(exposure, exposure), covariance[:3, :3], rtol=1e-2)
    for distance in channel.events_lower[1], channel.events_upper[1]:
        held = joint_fit(lambda x, at=best[1] + distance: [x[0], at, x[1]], [160, 270])[0]
        assert held - least == pytest.approx(1, abs=5e-3)
    assert_allclose(channel.error_down * exposure, -channel.events_lower)
    assert_allclose(channel.error_up * exposure, channel.events_upper)
    assert_allclose(channel.cross_section_limit * exposure, channel.events_limit)
    spectra = result.spectra["c"]
    sigma = spectra.parameters["sigma"]
    assert_allclose([sigma.values, sigma.errors], np.outer([best[-1], errors[-1]], np.ones(3)), rtol=3e-3)
    assert not sigma.per_point
    for point, counts, *fitted in zip(
        spectra.points, COUNTS, *parts(best[:3], best[3:6], best[6]), strict=True
    ):
        assert_allclose([point.low, point.high], [EDGES[:-1], EDGES[1:]])
        assert_allclose([point.data, point.error**2], [counts, counts])
        assert_allclose([point.signal, point.background], fitted, atol=0.05)
        pulls = np.sign(counts - sum(fitted)) * np.sqrt(2 * kl_div(counts, sum(fitted)))
        assert_allclose(point.pull, pulls, atol=0.01)
        assert point.p_value == pytest.approx(stats.chi2.sf(point.chi2, point.ndf))


def test_the_likelihood_is_that_of_all_spectra(folder):
    least = joint_fit(lambda x: x, [160, 20, 270])[0]
    value, best, covariance = joint_fit(lambda x: 0.5 * LUMINOSITY * x[0], [90])
    result, error = plain(folder).fit(method="likelihood"), covariance()[0, 0] ** 0.5
    assert result.chi2 == pytest.approx(value - least, abs=0.02)
    assert result.parameters["k"].value == pytest.approx(best[0], abs=0.01 * error)
    assert result.parameters["k"].error == pytest.approx(error, rel=5e-3)


def test_the_terms_and_the_predicted_variance_of_a_part_of_the_points(folder):
    whole = plain(folder)._problem.measurement.observations["c"]
    _, best, _ = joint_fit(lambda x: x, [160, 20, 270])
    part, expected = whole.at(np.array([False, True, True])).at(np.array([True, False])), np.array([31.0])
    peak, flat = (it[0] for it in parts([1], [1], best[-1]))
    means = 31 * peak + best[4] * flat
    information = np.array([[np.sum(a * b / means) for a in (peak, flat)] for b in (peak, flat)])
    assert_allclose(part.variance_at(expected), np.linalg.inv(information)[0, 0], rtol=5e-3)
    below, terms, above = (part.terms(expected + it) for it in (-1e-3, 0, 1e-3))
    assert_allclose(terms.force, (below.deviance - above.deviance) / 4e-3, rtol=1e-4)
    assert_allclose(terms.curvature, (below.force - above.force) / 2e-3, rtol=1e-4)
    assert_allclose(part.variance(), 1 / part.terms(part.values).curvature, rtol=1e-2)
    assert whole.has_few_events()
    assert not whole.at(best[:3] > 10).has_few_events()


def test_a_point_that_only_feeds_another_channel_is_left_out(folder):
    fed = {"events": [30, 40, 50], "crossfeed": {"c": 0.01}, "model": {"formula": "k"}}
    changes = {"channels.fed": fed, "channels.c.select": "E != 2", "channels.c.events.kind": "systematic"}
    some, whole = analysis_in(folder, **changes).fit(), plain(folder).fit()
    assert some.sources["c.spectrum"] == "systematic"
    for field in "events", "events_limit", "cross_section_limit", "error_up":
        assert_allclose(getattr(some.channels["c"], field), getattr(whole.channels["c"], field)[[0, 2]])
    assert_allclose([point.data for point in some.spectra["c"].points], COUNTS[[0, 2]])
    assert len(some.spectra["c"].parameters["sigma"].values) == 2
    assert list(some.spectra) == ["c"]


def test_a_fixed_shape_is_no_source(folder):
    fixed = {"channels.c.events.spectrum.parameters.sigma": {"value": 0.07, "fixed": True}}
    assert list(analysis_in(folder, **fixed).check().sources) == ["c.events"]


def test_a_toy_fits_new_spectra_and_does_not_move_the_shape_twice(folder):
    scale = {"relative": {"s": {"luminosity": 0.02}}, "correlation": "full"}
    measurement = analysis_in(folder, **{"systematics.scale": scale})._problem.measurement
    random = np.random.default_rng(0)
    inputs = measurement.draw_inputs(random)
    luminosity, shape = inputs.common
    assert (shape, luminosity != 0) == (0, True)
    toy = measurement.draw_outcome(np.full(3, 4000.0), inputs, random)
    spectrum = toy.observations["c"].spectrum
    assert_allclose(toy.sigma, 4000 * (1 + 0.02 * luminosity), rtol=0.1)
    assert_allclose(toy.shifts[:, -1] * 0.5 * LUMINOSITY, spectrum.shifts[:, 0])


def test_two_channels_with_the_same_spectra_count_twice(folder):
    twice = analysis_in(folder, **{"channels.again": CHANNEL})
    assert twice._problem.measurement.is_skewed
    assert twice.cost(method="likelihood")(85) == pytest.approx(
        2 * plain(folder).cost(method="likelihood")(85)
    )
