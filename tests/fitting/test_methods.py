"""chi2-predicted and the likelihood against brute force, and the advice that leads to them."""

import numpy as np
import pytest
from analyses import ENERGIES, changed, counted, errors_of, fit, given, hessian, peak, values_of
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.special import xlogy
from support import CASES, needs_cases

import scanfit


def brute_force(residuals, start, steps):
    """Minimise over the parameters and every nuisance parameter at once."""
    found = least_squares(residuals, start, x_scale=steps, xtol=1e-13, ftol=1e-13, jac="3-point")
    covariance = 2 * np.linalg.inv(
        hessian(lambda x: np.sum(residuals(x) ** 2), found.x, 1e-2 * np.array(steps))
    )
    return 2 * found.cost, found.x, covariance


def signed_deviance(count, mean):
    return np.sign(count - mean) * np.sqrt(2 * np.maximum(mean - count + xlogy(count, count / mean), 0))


@pytest.mark.parametrize(("luminosity", "energy_error"), [(0.02, 0.05), (100, 0.3)])
def test_likelihood_of_counts_with_crossfeed(luminosity, energy_error):
    changes = {
        "scans.phi.energy.error": energy_error,
        "channels.a.crossfeed.b": {"value": 0.02, "error": 0.005},
    }
    settings, n = changed(counted(3, luminosity=luminosity), changes), len(ENERGIES)
    result = fit(settings, method="likelihood")
    lumi, a, b = settings["scans"]["phi"]["luminosity"]["value"], *settings["channels"].values()

    def means(x):
        (mass, width, peak_a, peak_b), nu = x[:4], x[4:]
        nu_W, nu_L, nu_a, nu_b = nu[: 4 * n].reshape(4, n)
        scale, e_a, e_b, feed = nu[4 * n :]
        W, L = ENERGIES + energy_error * nu_W, lumi * (1 + 0.01 * nu_L + 0.02 * scale)
        sigma_a, sigma_b = peak(W, peak_a, mass, width), peak(W, peak_b, mass, width)
        mean_a = lumi * (2 + 0.3 * nu_a) + L * (
            0.5 * (1 + 0.01 * e_a) * sigma_a + (0.02 + 0.005 * feed) * sigma_b
        )
        mean_b = lumi * (2 + 0.3 * nu_b) + L * 0.3 * (1 + 0.01 * e_b) * sigma_b
        return np.concatenate([mean_a, mean_b])

    def residuals(x):
        return np.concatenate([signed_deviance(np.concatenate([a["events"], b["events"]]), means(x)), x[4:]])

    start = np.concatenate([[1019.4, 4.2, 2000, 1400], np.zeros(4 * n + 4)])
    chi2, best, covariance = brute_force(residuals, start, [*errors_of(result), *np.full(4 * n + 4, 0.3)])
    assert result.valid
    assert result.chi2 == pytest.approx(chi2, abs=1e-4)
    assert np.abs((values_of(result) - best[:4]) / errors_of(result)).max() < 5e-3
    assert_allclose(errors_of(result), covariance.diagonal()[:4] ** 0.5, rtol=2e-3)
    assert_allclose(result.nuisances["phi.energy"].local["phi"], best[4 : 4 + n], atol=5e-3)
    assert_allclose(
        result.scans["phi"].energy_shift, energy_error * best[4 : 4 + n], atol=5e-3 * energy_error
    )
    steps = np.diag(1e-4 * covariance.diagonal() ** 0.5)
    by_count = covariance @ np.array([(means(best + it) - means(best - it)) / (2 * it.sum()) for it in steps])
    by_count /= means(best) ** 0.5
    for row, name in enumerate(result.free):
        moves = np.concatenate([covariance[row, 4:], by_count[row]])
        moves *= covariance[row, row] ** 0.5 / np.linalg.norm(moves)
        places = {
            "phi.energy": slice(n),
            "scale": [4 * n],
            "a.crossfeed.b": [4 * n + 3],
            "a.events": slice(-2 * n, -n),
            "b.events": slice(-n, None),
        }
        for source, place in places.items():
            share = np.linalg.norm(moves[place])
            assert result.budget[name][source] == pytest.approx(share, abs=0.005 * errors_of(result)[row])
        assert np.linalg.norm(list(result.budget[name].values())) == pytest.approx(
            errors_of(result)[row], rel=1e-3
        )


def test_likelihood_of_cross_sections_with_a_covariance():
    random, W = np.random.default_rng(2), np.arange(1.0, 6)
    sigma, lumi = 10 * np.exp(-0.3 * W) * random.normal(1, 0.1, 5), np.linspace(2, 4, 5)
    mixing = random.normal(size=(5, 7)) * 0.04 * sigma[:, None]
    own = mixing @ mixing.T
    settings = changed(
        given("k * exp(-q * W)", sigma, 1, {"k": 9, "q": 0.2}),
        {
            "scans.s.luminosity": {"value": lumi, "error": 0.05 * lumi},
            "channels.c.cross_section": {"value": sigma, "covariance": own + np.diag(0.05 * sigma) ** 2},
            "channels.c.includes_luminosity": True,
            "systematics.both": {
                "relative": {"c": {"cross_section": 0.15}},
                "absolute": {"s": {"energy": 0.2}, "c": {"cross_section": 0.3}},
                "correlation": "full",
            },
        },
    )

    def residuals(x):
        (k, q, both), nu_L = x[:3], x[3:]
        predicted = k * np.exp(-q * (W + 0.2 * both)) * (1 + 0.05 * nu_L) * (1 - 0.15 * both)
        return np.concatenate(
            [np.linalg.solve(np.linalg.cholesky(own), sigma + 0.3 * both - predicted), x[2:]]
        )

    result = fit(settings, method="likelihood")
    chi2, best, covariance = brute_force(residuals, [9, 0.2, *np.zeros(6)], [1, 0.03, *np.ones(6)])
    assert result.chi2 == pytest.approx(chi2, abs=1e-4)
    assert np.abs((values_of(result) - best[:2]) / errors_of(result)).max() < 5e-3
    assert_allclose(errors_of(result), covariance.diagonal()[:2] ** 0.5, rtol=3e-3)


def few_counts(events, **parameter):
    channel = {"events": events, "model": {"formula": "rate"}}
    settings = given("rate", events, 1, {"rate": {"value": 2, **parameter}})
    return changed(settings, {"scans.s.luminosity": 1, "channels.c": channel})


@pytest.mark.parametrize("method", ["chi2-predicted", "likelihood"])
def test_low_counts_give_their_mean(method):
    rate = fit(few_counts([0, 3, 1, 7, 2, 0, 5, 2]), method=method).parameters["rate"]
    assert (rate.value, rate.error) == pytest.approx((2.5, (2.5 / 8) ** 0.5), rel=2e-3)


def test_no_events_at_all():
    result = fit(few_counts([0, 0, 0, 0], min=0), method="likelihood")
    assert result.valid
    assert result.parameters["rate"].at_limit
    assert result.parameters["rate"].error == pytest.approx(1 / 8, rel=2e-3)


def test_likelihood_of_points_whose_only_error_is_a_systematic():
    sigma = np.array([9.0, 10.5, 11.0, 9.8])
    scatter = {"scatter": {"relative": {"c": {"cross_section": 0.1}}, "correlation": "none"}}
    result = fit(given("k", sigma, 0, {"k": 8}, systematics=scatter), method="likelihood")
    assert result.valid
    # The least of Σ (1 − σ/k)².
    assert result.parameters["k"].value == pytest.approx(sigma @ sigma / sigma.sum(), rel=1e-3)


def peelle():
    """D'Agostini's example of a normalisation error that pulls an average below both values."""
    normalisation = {"norm": {"relative": {"c": {"cross_section": 0.1}}, "correlation": "full"}}
    return given("k", [8.0, 8.5], [0.16, 0.17], {"k": 8}, systematics=normalisation)


def test_the_normalisation_bias_its_cures_and_the_advice():
    results = scanfit.Analysis(peelle()).compare().results
    mean = np.average([8.0, 8.5], weights=[0.16**-2, 0.17**-2])
    assert results["chi2"].parameters["k"].value == pytest.approx(mean / (1 + 0.25 * 0.01 / 0.0545), rel=1e-4)
    for method in "chi2-predicted", "likelihood":
        assert results[method].parameters["k"].value == pytest.approx(mean, rel=1e-3)
        assert not results[method].warnings
    (advice,) = results["chi2"].warnings
    assert all(words in advice for words in ("normalisation", "k by +0.4 σ", "--method likelihood"))


def test_advice_on_low_counts():
    (advice,) = fit(few_counts([4, 3, 1, 7, 2, 6, 5, 2, 9, 4])).warnings
    assert "low counts" in advice


def test_advice_on_energy_errors():
    """The point on top of a peak can only be moved down, which a slope of zero does not know."""
    W = np.array([96.0, 98.5, 100, 101.5, 104])
    sigma = 100 * np.exp(-0.5 * ((W + np.array([0, 0, 0.3, 0, 0]) - 100) / 2) ** 2)
    fixed = {name: {"value": value, "fixed": True} for name, value in {"mass": 100, "width": 2}.items()}
    settings = given("k * exp(-0.5 * ((W - mass) / width)**2)", sigma, 0.05, {"k": 90, **fixed}, W)
    result = fit(
        changed(settings, {"scans.s.energy": {"value": W, "error": [0.002, 0.002, 0.3, 0.002, 0.002]}})
    )
    assert any("first-order" in warning and "k by" in warning for warning in result.warnings)


@needs_cases
@pytest.mark.parametrize(
    ("case", "fires"), [("besiii-jpsi", True), ("besiii-phieta", True), ("lep-hadrons", False)]
)
def test_advice_on_real_scans(case, fires):
    warnings = scanfit.load(CASES / case / "analysis.toml").fit().warnings
    assert any("--method likelihood" in warning for warning in warnings) == fires


def test_the_uncorrelated_fit_is_the_sum_of_its_channels():
    apart = scanfit.Analysis(counted()).compare().results["uncorrelated"]
    best = {name: estimate.value for name, estimate in apart.parameters.items()}
    total = 0
    for drop in "ab":
        alone = scanfit.Analysis(
            changed(counted(), {f"channels.{drop}": None, f"parameters.peak_{drop}": None})
        )
        total += alone.cost()(**{name: best[name] for name in alone.start})
    assert apart.chi2 == pytest.approx(total, rel=1e-9)
    assert not apart.data_covariance()[:9, 9:].any()


def test_the_fitted_shifts_point_at_the_wrong_energy():
    settings = counted(luminosity=300)
    settings["scans"]["phi"]["energy"]["value"][2] += 0.25
    for method in "chi2", "likelihood":
        shifts = fit(settings, method=method).scans["phi"].energy_shift
        assert np.argmin(shifts) == 2
        assert shifts[2] < -0.1


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_a_minimum_exactly_on_its_limit(method):
    result = fit(changed(few_counts([2, 2, 2, 2], min=0), {"channels.c.background": 2}), method=method)
    assert result.valid
    assert result.parameters["rate"].at_limit
    assert result.parameters["rate"].error == pytest.approx(0.5**0.5, rel=0.15)


@pytest.mark.parametrize("method", ["chi2-predicted", "likelihood"])
def test_a_fit_that_rests_on_zero_expected_events_says_so(method):
    def warned(events):
        result = fit(changed(few_counts(events), {"channels.c.background": 0.6}), method=method)
        return any("expects no events at all" in warning for warning in result.warnings)

    assert warned([0, 0, 0, 0])
    assert not warned([0, 1, 0, 0])


def test_with_few_events_the_plain_chi2_does_not_lead_the_others_astray():
    """√N errors drive the floor below zero, where it has no gradient left."""
    events = [0, 2, 0, 0, 1, 30, 62, 28, 0, 1, 0, 2, 0]
    model = {"formula": "max(floor, 0) + top * exp(-0.5 * ((W - 7) / 1.3)**2)"}
    settings = changed(few_counts(events), {"channels.c.model": model, "parameters": {"floor": 1, "top": 50}})
    settings["channels"]["c"]["background"] = 0.01
    assert not fit(settings).valid
    for method in "chi2-predicted", "likelihood":
        result = fit(settings, method=method)
        assert result.valid
        assert result.parameters["floor"].value > 0.1
