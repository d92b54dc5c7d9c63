"""Two-sided errors, against the PDG's rule written out."""

import numpy as np
import pytest
from analyses import changed, errors_of, fit, given, values_of
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import scanfit
from scanfit.measurement.observations.two_sided import TwoSidedValues

W = np.arange(1.0, 13)
DOWN, UP = np.linspace(0.5, 0.9, 12), np.linspace(0.8, 1.3, 12)


def pdg_terms(prediction, value, down, up):
    distance = prediction - value
    sigma = [np.interp(d, [-low, high], [low, high]) for d, low, high in zip(distance, down, up, strict=True)]
    return (distance / sigma) ** 2


def straight_line(seed):
    values = np.random.default_rng(seed).normal(5 + 0.3 * W, 0.8)
    return values, given("a + b * W", values, {"down": DOWN, "up": UP}, {"a": 4, "b": 0.1})


@pytest.mark.parametrize("seed", range(8))
def test_the_likelihood_follows_the_rule(seed):
    values, settings = straight_line(seed)
    scale = {"relative": {"c": {"cross_section": 0.05}}, "correlation": "full"}
    result = fit(settings | {"systematics": {"scale": scale}}, method="likelihood")

    def cost(x):
        return pdg_terms((x[0] + x[1] * W) * (1 - 0.05 * x[2]), values, DOWN, UP).sum() + x[2] ** 2

    best = minimize(cost, [5, 0.3, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    assert result.valid
    assert result.chi2 == pytest.approx(best.fun, abs=2e-3)
    assert np.abs((values_of(result) - best.x[:2]) / errors_of(result)).max() < 0.01


def test_a_minimum_on_a_corner_has_the_error_of_the_pieces_beside_it():
    """The second point pulls harder than the first does below its corner, and less hard than above it."""
    settings = given("k", [0.0, 2.0 + 0.4], {"down": [1.0, 1.0], "up": [2.0, 1.0]}, {"k": 1})
    result = fit(settings, method="likelihood")
    assert result.valid
    assert result.parameters["k"].value == pytest.approx(2, abs=0.01)
    # Half the second derivative is 1 for the second point; for the first it is 0 below and 1/4 above.
    assert 1.25**-0.5 - 1e-3 < result.parameters["k"].error < 1 + 1e-3


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted"])
def test_the_chi2_methods_average_and_say_when_that_matters(method):
    values, settings = straight_line(1)
    averaged = fit(given("a + b * W", values, (DOWN + UP) / 2, {"a": 4, "b": 0.1}), method=method)
    assert_allclose(values_of(fit(settings, method=method)), values_of(averaged), rtol=1e-6)

    scattered = np.random.default_rng(0).normal(5, 1, 80)
    for up, warned in (1.02, False), (1.6, True):
        settings = given("k", scattered, {"down": np.full(80, 2 - up), "up": np.full(80, up)}, {"k": 4})
        result = fit(settings, method=method)
        moved = values_of(fit(settings, method="likelihood")) - values_of(result)
        assert (abs(moved / errors_of(result))[0] > 0.3) == warned
        assert any("both sides are averaged" in warning for warning in result.warnings) == warned


def test_the_result_has_the_total_error_on_each_side():
    values, settings = straight_line(2)
    changes = {
        "channels.c.cross_section.unit": "pb",
        "systematics.scale": {"relative": {"c": {"cross_section": 0.1}}, "correlation": "full"},
    }
    channel = fit(changed(settings, changes)).channels["c"]
    assert_allclose(channel.error_down, np.hypot(DOWN, 0.1 * values) / 1000)
    assert_allclose(channel.error_up, np.hypot(UP, 0.1 * values) / 1000)
    assert fit(given("k", values, UP, {"k": 4})).channels["c"].error_up is None


def test_the_sides_of_yields_reach_the_likelihood_through_reduce(tmp_path):
    values, _ = straight_line(3)
    (tmp_path / "yields.txt").write_text(
        "W N\n"
        + "".join(
            f"{w} {n:.6f}+{up:.6f}-{down:.6f}\n" for w, n, up, down in zip(W, values, UP, DOWN, strict=True)
        )
    )
    settings = {
        "units": {"energy": "MeV", "cross_section": "nb"},
        "scans": {"s": {"table": "yields.txt", "energy": "W", "luminosity": 2}},
        "channels": {"c": {"events": "N", "model": {"formula": "a + b * W"}}},
        "parameters": {"a": 2, "b": 0.1},
    }
    analysis = scanfit.Analysis(settings, folder=tmp_path)
    result = analysis.fit(method="likelihood")
    assert result.chi2 == pytest.approx(
        pdg_terms(2 * result.channels["c"].model, values, DOWN, UP).sum(), abs=2e-3
    )
    assert_allclose(result.channels["c"].events_lower, -DOWN, rtol=2e-3)
    assert_allclose(result.channels["c"].events_upper, UP, rtol=2e-3)
    again = scanfit.load(analysis.reduce(tmp_path / "reduced")).fit(method="likelihood")
    assert again.chi2 == pytest.approx(result.chi2, abs=1e-9)


def test_the_luminosity_comes_out_of_both_sides():
    values, settings = straight_line(4)
    changes = {"scans.s.luminosity": {"value": np.ones(12), "error": np.full(12, 0.04)}}
    included = {"down": np.hypot(DOWN, 0.04 * values), "up": np.hypot(UP, 0.04 * values)}
    apart = fit(changed(settings, changes | {"channels.c.includes_luminosity": False}), method="likelihood")
    changes = {"channels.c.includes_luminosity": True, "channels.c.cross_section.error": included}
    assert fit(changed(settings, changes), method="likelihood").chi2 == pytest.approx(apart.chi2, abs=1e-6)


def test_a_side_of_zero_takes_the_other_side():
    settings = given("k", [0.0, 3.0], {"down": [0.0, 1.0], "up": [2.0, 1.0]}, {"k": 1})
    result = fit(settings, method="likelihood")
    assert result.parameters["k"].value == pytest.approx(3 / 1.25, abs=1e-3)
    assert not result.warnings


@pytest.mark.parametrize(
    ("error", "words"),
    [
        ({"down": [-1, 1], "up": 1}, "error.down: -1 in row 1 is a negative error"),
        ({"down": 1}, "error.up: this key is required"),
        ({"down": 1, "upp": 1}, "error.upp: unknown key; did you mean 'up'"),
    ],
)
def test_bad_sides(error, words):
    with pytest.raises(scanfit.InputError, match=f"channels.c.cross_section.{words}"):
        scanfit.Analysis(given("k", [1.0, 2.0], error, {"k": 1}))


def test_the_derivatives_of_a_term():
    distances = np.concatenate([np.linspace(-3.03, 4.1, 50), [-1.002, -0.997, 1.994, 2.008]])
    ones = np.ones(len(distances))
    observed = TwoSidedValues(0 * ones, 1.5 * ones, ones, 2 * ones)
    below, terms, above = (observed.terms(distances + step) for step in (-1e-6, 0, 1e-6))
    assert_allclose(terms.deviance, pdg_terms(distances, 0 * ones, ones, 2 * ones), atol=1e-3)
    assert_allclose(terms.force, (below.deviance - above.deviance) / 4e-6, atol=1e-6)
    assert_allclose(terms.curvature, (below.force - above.force) / 2e-6, atol=1e-5)


def test_toys_follow_the_density_of_the_rule():
    count, random = 4000, np.random.default_rng(0)
    ones = np.ones(count)
    drawn = TwoSidedValues(0 * ones, 1.5 * ones, ones, 2 * ones).redrawn(
        10 * ones, random.normal(size=count), random
    )
    grid = np.linspace(-8, 16, 2001)
    density = np.exp(-pdg_terms(grid, 0 * grid, 1 + 0 * grid, 2 + 0 * grid) / 2)
    for edge in -1, 0, 2:
        assert np.mean(10 - drawn.values < edge) == pytest.approx(
            density[grid < edge].sum() / density.sum(), abs=0.02
        )
