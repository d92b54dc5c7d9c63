"""The fit against closed forms and plain iminuit, and what it says when it cannot be trusted."""

import pickle

import numpy as np
import pytest
from analyses import (
    ENERGIES,
    UNITS,
    changed,
    counted,
    errors_of,
    fit,
    given,
    hessian,
    peak,
    two_states,
    values_of,
)
from iminuit import Minuit
from numpy.testing import assert_allclose
from scipy import stats

import scanfit

METHODS = ["chi2", "chi2-predicted", "likelihood"]
LINE = np.array([2.1, 2.9, 4.2, 4.8, 6.1, 7.2])


def said(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_model_has_the_closed_form(method):
    settings = given(
        "a + b * W + c",
        LINE,
        0.2,
        {"a": 0, "b": {"value": 0.9, "constraint": 0.05}, "c": {"value": 0.5, "fixed": True}},
        derived={"at_ten": "a + 10 * b", "twice_c": "2 * c"},
        systematics={"offset": {"absolute": {"c": {"cross_section": 0.3}}, "correlation": 0.5}},
    )
    result = fit(settings, method=method, minos=True)
    design = np.column_stack([np.ones(6), np.arange(1.0, 7)])
    parts = {"c.cross_section": 0.04 * np.eye(6), "offset": 0.045 * (1 + np.eye(6))}
    weight, prior = np.linalg.inv(sum(parts.values())), np.diag([0, 400.0])
    covariance = np.linalg.inv(design.T @ weight @ design + prior)
    best = covariance @ (design.T @ weight @ (LINE - 0.5) + prior @ [0, 0.9])
    residual = LINE - 0.5 - design @ best
    chi2 = residual @ weight @ residual + 400 * (best[1] - 0.9) ** 2

    assert result.valid
    assert (result.ndf, result.free) == (5, ("a", "b"))
    assert (result.chi2, result.p_value) == pytest.approx((chi2, stats.chi2.sf(chi2, 5)), abs=1e-5)
    assert_allclose(values_of(result), best, atol=1e-4)
    assert_allclose(result.covariance, covariance, rtol=1e-4)
    error = covariance[1, 1] ** 0.5
    assert (result.parameters["b"].lower, result.parameters["b"].upper) == pytest.approx(
        (-error, error), rel=1e-3
    )
    ten = np.array([1, 10])
    assert result.derived["at_ten"].error == pytest.approx((ten @ covariance @ ten) ** 0.5, rel=1e-4)
    assert (result.derived["twice_c"].value, result.derived["twice_c"].error) == (1, 0)
    gain = ten @ covariance @ design.T @ weight
    shares = {name: (gain @ part @ gain) ** 0.5 for name, part in parts.items()} | {
        "b": ten @ covariance[1] / 0.05
    }
    assert result.budget["at_ten"] == pytest.approx(shares, rel=1e-3)
    totals = dict(zip(("statistical", "systematic", "external"), shares.values(), strict=True))
    assert result.totals["at_ten"] == pytest.approx(totals, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_plain_iminuit_finds_the_same_minimum_errors_and_minos(method):
    analysis = scanfit.Analysis(counted(luminosity=0.1))
    result = analysis.fit(method=method, minos=True)
    minuit = Minuit(analysis.cost(method=method), **analysis.start)
    minuit.tol = 1e-3
    minuit.migrad().hesse().minos()
    assert minuit.valid
    assert (minuit.fval, minuit.ndof) == pytest.approx((result.chi2, result.ndf), abs=1e-3)
    assert np.abs((np.array(minuit.values) - values_of(result)) / errors_of(result)).max() < 0.01
    assert_allclose(minuit.errors, errors_of(result), rtol=0.01)
    for name, estimate in result.parameters.items():
        interval = minuit.merrors[name].lower, minuit.merrors[name].upper
        assert (estimate.lower, estimate.upper) == pytest.approx(interval, rel=0.01)


def test_the_cost_takes_limits_names_and_arrays():
    cost = scanfit.Analysis(given("a + b * W", LINE, 0.2, {"a": {"value": 1, "min": 0}, "b": 1})).cost()
    assert Minuit(cost, a=1, b=1).limits["a"] == (0, np.inf)
    expected = np.sum((LINE - 1 - 2 * np.arange(1, 7)) ** 2) / 0.04
    assert [cost(1, 2), cost(b=2, a=1), cost(np.array([1, 2]))] == pytest.approx([expected] * 3)
    with pytest.raises(scanfit.InputError, match="'bb'"):
        cost(a=1, bb=2)


def test_scales_far_apart_need_no_steps():
    def model(W, mass, width_ee, background):
        return background + 1e9 * width_ee * np.exp(-0.5 * (W - mass) ** 2)

    energies = np.linspace(3093, 3101, 17)
    truth = np.array([3096.9, 2e-6, 3.0])
    start = {"mass": 3097.5, "width_ee": 5e-6, "background": 0}
    result = fit(given({"function": model}, model(energies, *truth), 5.0, start, energies))
    assert result.valid
    assert np.abs((values_of(result) - truth) / errors_of(result)).max() < 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_a_poor_start_reaches_the_same_minimum(seed, method):
    random = np.random.default_rng(seed)
    start = {"mass": random.uniform(1015, 1024), "width": random.uniform(1, 12)}
    start |= {name: 10 ** random.uniform(2, 4.3) for name in ("peak_a", "peak_b")}
    result = fit(changed(counted(), {"parameters": start}), method=method)
    assert result.valid
    assert result.chi2 == pytest.approx(fit(counted(), method=method).chi2, abs=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_minimiser_that_strays_out_of_the_domain_recovers(method):
    strays = []

    def model(W, square, slope):
        strays.append(square < 0)
        return np.sqrt(square) + slope * W

    result = fit(given({"function": model}, LINE, 0.2, {"square": 400, "slope": 1}), method=method)
    assert any(strays)
    assert result.valid
    assert result.parameters["square"].value == pytest.approx(
        np.polyfit(np.arange(1, 7), LINE, 1)[1] ** 2, rel=1e-3
    )


def test_a_minimum_outside_the_domain_is_a_failed_fit():
    result = fit(given("sqrt(square) + slope * W", LINE - 5, 0.2, {"square": 4, "slope": 1}))
    assert not result.valid
    assert said(result, "failed", "square", "min or max")


@pytest.mark.parametrize("method", METHODS)
def test_a_parameter_at_its_limit(method):
    result = fit(given("a + b * W", LINE, 0.2, {"a": {"value": 2, "min": 1.5}, "b": 1}), method=method)
    W = np.arange(1, 7)
    assert result.valid
    assert (result.parameters["a"].value, result.parameters["a"].at_limit) == (1.5, True)
    assert result.parameters["b"].value == pytest.approx(W @ (LINE - 1.5) / (W @ W), rel=1e-4)
    assert said(result, "a is at its limit")
    a = 1.5 + result.parameters["a"].error
    assert np.sum((LINE - a - W * (W @ (LINE - a)) / (W @ W)) ** 2) / 0.04 == pytest.approx(
        result.chi2 + 1, abs=0.01
    )


def test_limits_that_are_not_reached_change_nothing():
    bounded = changed(counted(), {"parameters.width": {"value": 3, "min": 3, "max": 4.6}})
    assert_allclose(fit(bounded).covariance, fit(counted()).covariance, rtol=0.01, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formula", ["k + a * b * W", "k + (a + b) * W", "k + a / b * W"])
def test_parameters_that_the_data_cannot_tell_apart(formula, method):
    result = fit(given(formula, LINE, 0.2, {"k": 1, "a": 2, "b": 3}, derived={"d": "2 * a"}), method=method)
    assert not result.valid
    assert said(result, "cannot determine a and b")
    assert np.isnan(
        [result.parameters["a"].error, result.parameters["b"].error, result.derived["d"].error]
    ).all()
    assert result.parameters["k"].error == pytest.approx(0.2 * (91 / 105) ** 0.5, rel=1e-3)


def test_a_parameter_with_no_effect_on_these_points():
    result = fit(given("a + b * W + c * (W > 100)", LINE, 0.2, {"a": 1, "b": 1, "c": 1}))
    assert not result.valid
    assert said(result, "cannot determine c")


def test_more_parameters_than_points():
    result = fit(given("a + b * W + c * W**2", [1, 2], 0.2, {"a": 1, "b": 1, "c": 1}))
    assert not result.valid
    assert np.isnan(result.p_value)


def test_strong_correlation_is_not_degeneracy():
    energies = np.linspace(3050, 3120, 12)
    result = fit(
        given("a + b * W + c * W**2", 5 + 0.01 * (energies - 3085), 0.1, {"a": 1, "b": 0, "c": 0}, energies)
    )
    centred = np.vander(energies - 3085, 3) / 0.1
    assert result.valid
    assert result.parameters["c"].error == pytest.approx(
        np.linalg.inv(centred.T @ centred)[0, 0] ** 0.5, rel=0.01
    )


def test_a_minimum_where_the_jacobian_vanishes():
    """The data ask for more than cos can give, so the phase rests at 0, held by curvature alone."""
    result = fit(given("5 * cos(phase)", [5.3, 5.5], 0.1, {"phase": 1.0}))
    assert result.valid
    assert result.parameters["phase"].value == pytest.approx(0, abs=1e-3)
    assert result.parameters["phase"].error == pytest.approx((5 * 0.8 / 0.01) ** -0.5, rel=0.01)


def test_a_start_on_a_stationary_point():
    result = fit(given("5 * cos(phase)", [2.0, 2.2], 0.1, {"phase": 0}))
    assert result.valid
    assert abs(result.parameters["phase"].value) == pytest.approx(np.arccos(0.42), rel=1e-3)


def test_nothing_free():
    result = fit(given("k + W", LINE, 0.2, {"k": {"value": 1, "fixed": True}}))
    assert (result.valid, result.ndf) == (True, 6)
    assert result.chi2 == pytest.approx(np.sum((LINE - np.arange(2, 8)) ** 2) / 0.04)


def test_a_pull_is_the_fall_in_chi2_without_its_point():
    values = LINE + np.array([0, 0, 0, 1.6, 0, 0])
    tilt = {"tilt": {"absolute": {"c": {"cross_section": [3, -3, 3, -3, 3, -3]}}, "correlation": "full"}}

    def without(energy):
        settings = given("a + b * W", values, 0.2, {"a": 1, "b": 1}, systematics=tilt)
        return fit(changed(settings, {"channels.c.select": f"W != {energy}"}))

    result = without(0)
    pulls = result.channels["c"].pull
    assert_allclose(pulls**2, [result.chi2 - without(energy).chi2 for energy in range(1, 7)], atol=1e-4)
    assert np.argmax(pulls) == 3
    assert said(result, "row 4")


def test_the_curve_resolves_a_peak_between_the_points_and_survives_pickling():
    result = pickle.loads(pickle.dumps(fit(counted())))
    curve, (mass, width, height, _) = result.curves["a"], values_of(result)
    between = np.linspace(ENERGIES[0], ENERGIES[-1], 2000)
    assert_allclose(
        np.interp(between, curve.energy, curve.value), peak(between, height, mass, width), rtol=3e-3
    )
    assert np.interp(mass, curve.energy, curve.error) == pytest.approx(
        result.parameters["peak_a"].error, rel=0.01
    )


def test_an_irrelevant_sign_stays_as_it_started():
    for width in np.geomspace(0.3, 60, 12):
        result = fit(changed(counted(), {"parameters.width": width, "parameters.mass": 1021}))
        assert result.parameters["width"].value == pytest.approx(4.25, abs=0.2)


@pytest.mark.parametrize("method", ["chi2", "likelihood"])
def test_a_model_with_numerical_noise_gives_the_right_errors_or_fails(method):
    def noisy(size):
        def model(W, height, mass, width):
            exact = peak(W, height, mass, width)
            return exact * (1 + size * np.sin(1e13 * np.log(exact)))

        models = {
            f"channels.{c}.model": {"function": model, "arguments": {"height": f"peak_{c}"}} for c in "ab"
        }
        return fit(changed(counted(), models), method=method)

    exact = noisy(0)
    for size in 1e-11, 1e-9, 1e-8:
        result = noisy(size)
        assert result.valid
        assert_allclose(errors_of(result), errors_of(exact), rtol=0.02)
    assert method == "likelihood" or said(noisy(1e-5), "failed", "jitters")


def test_a_minimum_where_two_solutions_merge():
    """The dip is deeper than any amplitude allows, which puts a zero of it on the real axis."""
    model, W, start = two_states(phase=0.5)
    sigma = scanfit.LineShape(model, units=UNITS).value(W, **start)
    analysis = scanfit.Analysis(
        given(model, sigma - 0.2 * sigma.max() * (sigma < 0.2 * sigma.max()), 0.002, start, W)
    )
    result = analysis.fit()
    assert result.valid
    assert said(result, "not linear enough")
    axes = np.linalg.cholesky(result.covariance)
    curvature = hessian(
        lambda z: analysis.cost()(values_of(result) + axes @ z), np.zeros(7), np.full(7, 0.01)
    )
    assert_allclose(curvature / 2, np.eye(7), atol=0.05)
