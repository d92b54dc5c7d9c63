"""The error budget and the pulls, against fits that are really repeated."""

from copy import deepcopy

import numpy as np
import pytest
from analyses import UNITS, changed, counted, errors_of, fit, given, two_states, values_of
from numpy.testing import assert_allclose

import scanfit

METHODS = ["chi2", "chi2-predicted", "likelihood"]


def moves_with_counts(settings, channel, method):
    """How far each parameter moves when each count moves by its error, added in quadrature."""
    moves = []
    for point, count in enumerate(settings["channels"][channel]["events"]):
        sides = []
        for sign in 1, -1:
            moved = deepcopy(settings)
            moved["channels"][channel]["events"][point] += sign * round(count**0.5)
            sides.append(values_of(fit(moved, method=method)))
        moves.append((sides[0] - sides[1]) / 2)
    return np.linalg.norm(moves, axis=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_shares_add_up_to_the_reported_error(method, seed):
    random = np.random.default_rng(seed)
    changes = {
        "scans.phi.energy.error": np.full(9, random.uniform(0.05, 0.4)),
        "parameters.width": {"value": 4.25, "constraint": 0.1},
        "derived.area": "peak_a * width",
    }
    result = fit(changed(counted(seed, luminosity=10 ** random.uniform(-1.5, 2)), changes), method=method)
    estimates = {**result.parameters, **result.derived}
    assert result.budget.keys() == estimates.keys()
    for name, estimate in estimates.items():
        assert np.linalg.norm(list(result.budget[name].values())) == pytest.approx(estimate.error, rel=1e-9)
        assert np.linalg.norm(list(result.totals[name].values())) == pytest.approx(estimate.error, rel=1e-9)
    assert result.approximate_budgets == ()


def test_a_statistical_error_far_below_the_total():
    """With millions of events, the energy errors make nearly all of the mass's variance."""
    settings = counted(1, luminosity=30_000)
    del settings["channels"]["b"], settings["parameters"]["peak_b"]
    result = fit(settings, method="likelihood")
    statistical = np.array([result.totals[name]["statistical"] for name in result.free])
    assert statistical[0] < 0.05 * errors_of(result)[0]
    assert_allclose(statistical, moves_with_counts(settings, "a", "likelihood"), rtol=0.05)


def merged_solutions():
    """The dip is deeper than any amplitude allows, so the two solutions are one."""
    model, W, start = two_states(phase=0.5)
    sigma = scanfit.LineShape(model, units=UNITS).value(W, **start)
    return given(model, sigma - 0.2 * sigma.max() * (sigma < 0.2 * sigma.max()), np.full(30, 0.002), start, W)


@pytest.mark.parametrize("method", METHODS)
def test_the_only_source_has_the_whole_error_where_solutions_merge(method):
    result = fit(merged_solutions(), method=method)
    assert result.valid
    assert_allclose([result.totals[name]["statistical"] for name in result.free], errors_of(result))
    assert "s2" in result.approximate_budgets
    assert "m1" not in result.approximate_budgets
    assert any("approximate" in warning and "s2" in warning for warning in result.warnings)


def test_a_point_that_alone_fixes_a_parameter_has_no_pull():
    result = fit(given("a + b * (W > 3.5)", [1.0, 1.3, 0.7, 5.0], np.full(4, 0.1), {"a": 1, "b": 1}))
    assert_allclose(
        result.channels["c"].pull, [0, 3 / (2 / 3) ** 0.5, -3 / (2 / 3) ** 0.5, np.nan], atol=1e-3
    )


def test_no_pull_comes_from_a_direction_that_the_model_cannot_take():
    """At b = 0 the model has a slope by b² but none by b, and the fit would like a negative b²."""
    W = np.arange(1.0, 7)
    values = np.array([1.0, 1.1, 0.9, 1.0, 1.05, 0.5])
    result = fit(given("a + b**2 * (W / 6)**20", values, np.full(6, 0.1), {"a": 1, "b": 0.3}, W))
    pulls = result.channels["c"].pull
    assert np.isnan(pulls[-1]) or pulls[-1] == pytest.approx(-4.25 / (5 / 6) ** 0.5, abs=0.1)
    assert not (pulls**2 > result.chi2).any()


def test_the_pull_of_a_small_count_is_the_root_of_its_deviance():
    settings = {
        "units": UNITS,
        "scans": {"s": {"energy": [1, 2, 3], "luminosity": [0.2, 0.5, 1e5]}},
        "channels": {"c": {"events": [3, 0, 100_000], "model": {"formula": "k"}}},
        "parameters": {"k": 1.1},
    }
    pulls = fit(settings, method="likelihood").channels["c"].pull
    assert_allclose(pulls[:2], [(2 * (0.2 - 3 + 3 * np.log(15))) ** 0.5, -1], rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_channels_shares_add_up_to_the_chi2(method):
    settings = changed(counted(2), {"parameters.width": {"value": 4.0, "constraint": 0.1}})
    result = fit(settings, method=method)
    penalty = ((result.parameters["width"].value - 4.0) / 0.1) ** 2
    assert sum(channel.chi2 for channel in result.channels.values()) + penalty == pytest.approx(result.chi2)


@pytest.mark.parametrize("method", METHODS)
def test_the_share_of_an_uncorrelated_channel_is_its_own_chi2(method):
    settings = given("k", [1.0, 1.2, 0.9], np.full(3, 0.1), {"k": 1})
    settings["channels"]["d"] = {
        "cross_section": {"value": [1.5, 0.6, 1.0], "error": [0.2, 0.2, 0.4]},
        "model": {"formula": "k"},
    }
    for channel in fit(settings, method=method).channels.values():
        own = np.sum(((channel.cross_section - channel.model) / channel.error) ** 2)
        assert channel.chi2 == pytest.approx(own)


@pytest.mark.parametrize(("overstated", "warned"), [(1, False), (2, True)])
def test_a_fit_that_is_far_too_good(overstated, warned):
    values = np.random.default_rng(0).normal(1, 0.1, 114)
    result = fit(given("k", values, np.full(114, 0.1 * overstated), {"k": 1}))
    assert any("far too good" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("degree", [2, 3])
def test_a_polynomial_far_from_zero(method, degree):
    """Its coefficients are almost fully correlated. Least squares in a centred variable gives the answers."""
    W = np.linspace(3080, 3120, 21)
    values = np.random.default_rng(degree).normal(5, 0.05, 21)
    formula = " + ".join(f"a{power} * W**{power}" for power in range(degree + 1))
    start = {f"a{power}": 1.0 * (power == 0) for power in range(degree + 1)}
    offsets = {"absolute": {"c": {"cross_section": 0.12}}, "correlation": "none"}
    result = fit(
        given(formula, values, np.full(21, 0.05), start, W, systematics={"o": offsets}), method=method
    )

    design = np.vander((W - 3100) / 20, degree + 1)
    covariance = 0.13**2 * np.linalg.inv(design.T @ design)
    leverage = np.diag(design @ covariance @ design.T) / 0.13**2
    residual = values - design @ np.linalg.lstsq(design, values)[0]
    assert not result.approximate_budgets
    highest = covariance[0, 0] ** 0.5 / 20**degree
    expected = {"c.cross_section": highest * 5 / 13, "o": highest * 12 / 13}
    assert result.budget[f"a{degree}"] == pytest.approx(expected, rel=2e-3)
    assert_allclose(result.channels["c"].pull, residual / 0.13 / (1 - leverage) ** 0.5, atol=3e-3)
    curve = result.curves["c"]
    along = np.vander((curve.energy - 3100) / 20, degree + 1)
    assert_allclose(curve.error, np.sum(along @ covariance * along, axis=1) ** 0.5, rtol=3e-3)
