"""Sidebands, and each point's yield, significance and limits, against closed forms and brute force."""

import pickle

import numpy as np
import pytest
import uproot
from analyses import UNITS, changed, errors_of, fit, values_of
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import kl_div

import scanfit

COUNTS, SIDEBAND = np.array([0.0, 3, 1, 9, 25, 0]), np.array([2.0, 0, 7, 4, 6, 0])
LUMINOSITY = np.array([1.0, 2, 1, 8, 20, 0.5])


def counting(**channel):
    return {
        "units": dict(UNITS),
        "scans": {"s": {"energy": np.arange(1.0, 7), "luminosity": LUMINOSITY}},
        "channels": {"c": {"events": COUNTS, "efficiency": 0.5, "model": {"formula": "k"}, **channel}},
        "parameters": {"k": 1},
    }


def with_sideband():
    return counting(background={"value": SIDEBAND, "scale": 0.5})


def sideband_rise(signal, count, sideband):
    def cost(mean):
        return 2 * kl_div(count, signal + 0.5 * mean) + 2 * kl_div(sideband, mean)

    lowest = max(0, -2 * signal)
    return min(
        cost(lowest), minimize_scalar(cost, bounds=(lowest, lowest + 100), options={"xatol": 1e-10}).fun
    )


def upper_limit(values, likelihood):
    area = np.cumsum(likelihood) - likelihood / 2 - likelihood[0] / 2
    return np.interp(0.9 * area[-1], area, values)


def test_a_sideband_under_the_likelihood():
    def cost(k):
        return sum(map(sideband_rise, 0.5 * LUMINOSITY * k, COUNTS, SIDEBAND))

    result, best = fit(with_sideband(), method="likelihood"), minimize_scalar(cost, bounds=(0.1, 5))
    assert result.chi2 == pytest.approx(best.fun, abs=1e-4)
    assert result.parameters["k"].value == pytest.approx(best.x, abs=2e-3)
    curvature = (cost(best.x + 0.01) + cost(best.x - 0.01) - 2 * best.fun) / 2e-4
    assert result.parameters["k"].error == pytest.approx(curvature**-0.5, rel=2e-3)
    assert result.sources["c.background"] == "statistical"


def test_a_sideband_under_the_chi2():
    channel = fit(with_sideband()).channels["c"]
    assert_allclose(channel.cross_section, (COUNTS - 0.5 * SIDEBAND) / (0.5 * LUMINOSITY))
    variance = np.maximum(COUNTS, 1) + 0.25 * np.maximum(SIDEBAND, 1)
    assert_allclose(channel.error, variance**0.5 / (0.5 * LUMINOSITY))
    assert_allclose(
        channel.uncertainties["c.background"].local, -(np.maximum(SIDEBAND, 1) ** 0.5) / LUMINOSITY
    )


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_a_large_sideband_is_gaussian(method):
    random = np.random.default_rng(1)
    counts, sideband = random.poisson(5e4 + 3e3 * LUMINOSITY), random.poisson(2.5e4, 6)
    poisson = fit(counting(events=counts, background={"value": sideband, "scale": 2}), method=method)
    gaussian = fit(
        counting(events=counts, background={"value": 2 * sideband, "error": 2 * sideband**0.5}), method=method
    )
    assert abs(values_of(poisson) - values_of(gaussian)) < 0.02 * errors_of(gaussian)
    assert poisson.budget["k"] == pytest.approx(gaussian.budget["k"], rel=0.01)


def test_toys_redraw_the_sideband():
    settings = counting(events=np.round(20 + 6 * LUMINOSITY), background={"value": np.full(6, 4), "scale": 5})
    pulls = scanfit.Analysis(settings).toys(120, seed=1, method="likelihood").parameters["k"]
    assert abs(pulls.pull_mean) < 0.3
    assert 0.8 < pulls.pull_width < 1.2


def test_a_sideband_from_a_second_cut_and_through_reduce(tmp_path):
    point = np.concatenate([np.repeat(np.arange(1.0, 7), it.astype(int)) for it in (COUNTS, SIDEBAND)])
    mass = np.where(np.arange(len(point)) < COUNTS.sum(), 0.0, 1.0)
    with uproot.recreate(tmp_path / "data.root") as file:
        file.mktree("t", {"e": "f8", "m": "f8"}).extend({"e": point, "m": mass})
    settings = counting(
        events={"ntuple": "data.root:t", "cut": "e == E && m < 0.5"},
        background={"ntuple": "data.root:t", "cut": "e == E && m > 0.5", "scale": "ratio"},
    )
    settings["scans"]["s"]["table"] = {"E": np.arange(1.0, 7), "ratio": np.full(6, 0.5)}
    analysis = scanfit.Analysis(settings, folder=tmp_path)
    for it in analysis, scanfit.load(analysis.reduce(tmp_path / "reduced")):
        assert it.fit(method="likelihood").chi2 == pytest.approx(
            fit(with_sideband(), method="likelihood").chi2
        )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"background.value": SIDEBAND / 2}, "background: 3.5 in row 3 is no count"),
        ({"background.value": 3}, "background: the same 3 events"),
        ({"background.scale": 0}, "background.scale: 0 is not above 0"),
        ({"background.error": 1}, "background.error: this cannot go with scale"),
        ({"events": {"value": COUNTS, "error": 1}}, "background.scale: a sideband goes with plain counts"),
        ({"efficiency": {"value": 0.5, "scale": 1}}, "efficiency.scale: this key belongs to background"),
    ],
)
def test_bad_sidebands(changes, words):
    settings = changed(with_sideband(), {f"channels.c.{key}": value for key, value in changes.items()})
    with pytest.raises(scanfit.InputError, match=f"channels.c.{words}"):
        scanfit.Analysis(settings)


def test_the_statements_about_a_count_over_a_known_background():
    background = np.array([0.7, 0.4, 3.5, 2.0, 3.0, 0.0])
    channel = fit(counting(background=background, factor=0.8)).channels["c"]
    assert_allclose(channel.events, COUNTS - background)
    assert_allclose(channel.events_error, np.maximum(COUNTS, 1) ** 0.5)
    assert_allclose([channel.efficiency, channel.factor], [np.full(6, 0.5), np.full(6, 0.8)])
    seen = COUNTS > 0
    assert_allclose(2 * kl_div(COUNTS, COUNTS + channel.events_upper), 1, rtol=1e-6)
    assert_allclose(2 * kl_div(COUNTS, COUNTS + channel.events_lower)[seen], 1, rtol=1e-6)
    assert (channel.events_lower[seen] < 0).all()
    assert_allclose(channel.significance, (2 * kl_div(COUNTS, background)) ** 0.5 * (background < COUNTS))
    # With a flat prior, the posterior of the mean is a gamma distribution cut at the background.
    posterior = stats.gamma(COUNTS + 1)
    limits = posterior.isf(0.1 * posterior.sf(background)) - background
    assert_allclose(channel.events_limit, limits, rtol=1e-3)
    assert_allclose(channel.cross_section_limit, limits / (0.4 * LUMINOSITY), rtol=1e-3)


def test_the_statements_about_a_count_over_a_sideband():
    channel, signals = fit(with_sideband()).channels["c"], np.linspace(0, 25, 126)
    for point in 1, 2, 3:
        observed = COUNTS[point], SIDEBAND[point]
        rises = np.array([sideband_rise(it, *observed) for it in signals])
        assert channel.events_limit[point] == pytest.approx(
            upper_limit(signals, np.exp(-rises / 2)), rel=3e-3
        )
        assert channel.significance[point] == pytest.approx(rises[0] ** 0.5 * (channel.events[point] > 0))
        for distance in channel.events_lower[point], channel.events_upper[point]:
            assert sideband_rise(channel.events[point] + distance, *observed) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("relative", "background_error"), [(0.02, 0), (0.2, 0), (0.1, 0.3)])
def test_systematics_are_folded_into_the_limit(relative, background_error):
    settings = counting(
        events=[0, 3, 1, 9, 2500, 0],
        background={"value": np.full(6, 2.0), "error": np.full(6, background_error)},
        efficiency={"value": 0.5, "error": 0.5 * 0.6 * relative},
        model={"formula": "k", "isr": "kuraev-fadin", "x_max": 0.1, "peaks": []},
    )
    scale = {"relative": {"s": {"luminosity": 0.8 * relative}}, "correlation": "full"}
    changed(settings, {"systematics.scale": scale, "scans.s.energy": np.arange(3000.0, 3006)})
    channel, pulls = fit(settings).channels["c"], np.linspace(-5, 5, 1001)
    for point, count in enumerate(settings["channels"]["c"]["events"]):
        signals = np.linspace(0, 4 * count + 60, 3000)[:, None]
        means = 2 + signals + pulls * np.hypot(relative * signals, background_error)
        likelihood = np.where(means > 0, stats.poisson.pmf(count, np.abs(means)), 0) @ stats.norm.pdf(pulls)
        limit = upper_limit(signals[:, 0], likelihood) / (0.5 * LUMINOSITY[point])
        assert channel.cross_section_limit[point] == pytest.approx(limit, rel=4e-3)
    assert_allclose(channel.born_limit, channel.cross_section_limit / channel.correction)


def test_a_background_error_is_profiled_if_it_is_statistical():
    def significance(**more):
        background = {"value": np.full(6, 3.0), "error": np.full(6, 1.5), **more}
        return fit(counting(background=background)).channels["c"].significance[3]

    profiled = minimize(lambda b: 2 * kl_div(9, b[0]) + ((b[0] - 3) / 1.5) ** 2, [4]).fun
    assert significance(kind="statistical") == pytest.approx(profiled**0.5, rel=1e-5)
    assert significance() == pytest.approx((2 * kl_div(9, 3)) ** 0.5)


def test_the_statements_about_a_yield_with_its_error():
    events = {"value": COUNTS - 2, "error": np.full(6, 3.0)}
    background = {"value": np.ones(6), "error": np.full(6, 4.0), "kind": "statistical"}
    channel = fit(counting(events=events, background=background)).channels["c"]
    assert_allclose([channel.events, channel.events_error], [COUNTS - 3, np.full(6, 5)])
    assert_allclose([channel.events_lower, channel.events_upper], [np.full(6, -5), np.full(6, 5)])
    assert_allclose(channel.significance, np.maximum(COUNTS - 3, 0) / 5)
    gaussian = stats.norm(COUNTS - 3, 5)
    assert_allclose(channel.events_limit, gaussian.isf(0.1 * gaussian.sf(0)), rtol=1e-3)


def test_crossfeed_is_no_signal():
    settings = counting(crossfeed={"other": 0.01})
    settings["channels"]["other"] = {"events": np.full(6, 200), "model": {"formula": "q"}}
    channel = fit(changed(settings, {"parameters.q": 10})).channels["c"]
    assert_allclose(channel.events, COUNTS - 2, atol=1e-12)
    assert channel.significance[3] == pytest.approx((2 * kl_div(9, 2)) ** 0.5)
    limit = brentq(lambda s: stats.poisson.cdf(9, 2 + s) / stats.poisson.cdf(9, 2) - 0.1, 0, 50)
    assert channel.events_limit[3] == pytest.approx(limit, rel=1e-3)


def test_the_statements_wait_until_they_are_asked_for(monkeypatch, tmp_path):
    from scanfit.measurement.signals import Signal

    made, make = [], Signal.__init__
    monkeypatch.setattr(Signal, "__init__", lambda *given: made.append(make(*given)))
    result = fit(with_sideband())
    assert not made
    result.save(tmp_path)
    assert len(made) == 1
    for other in scanfit.read_result(tmp_path), pickle.loads(pickle.dumps(result)):
        assert_allclose(other.channels["c"].events_limit, result.channels["c"].events_limit)
