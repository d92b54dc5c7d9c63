"""MINOS errors, limits, and the warnings about a fit, on problems with closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from analyses import changed, fit, given
from numpy.testing import assert_allclose
from scipy import stats

import scanfit
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.linear_fit import LinearFit
from scanfit.fitting.outcome.pulls import pulls_after
from scanfit.fitting.outcome.summary import summarise


def test_minos_errors_of_a_square():
    """k² = 4 ± 1."""
    result = fit(given("k**2", [4.0], [1.0], {"k": 1.5}), minos=True)
    k = result.parameters["k"]
    assert (k.value, k.error, k.lower, k.upper) == pytest.approx((2, 0.25, 3**0.5 - 2, 5**0.5 - 2), abs=1e-3)
    assert (result.ndf, np.isnan(result.p_value), result.warnings) == (0, True, ())


def test_minos_errors_that_end_at_a_limit_or_nowhere():
    result = fit(given("1 - exp(-k)", [0.8], [0.3], {"k": {"value": 1.5, "min": 1}}), minos=True)
    k = result.parameters["k"]
    assert_allclose([k.lower, k.upper], [1 - np.log(5), np.nan], atol=1e-2)
    below, above = result.warnings[-2:]
    assert re.search("below the best k.*ends at the limit", below)
    assert re.search("above the best k.*no MINOS error", above)


def test_minos_says_when_it_meets_a_lower_minimum():
    formula = "sqrt(3 + 0.3 * k + 0.3 * (k**2 - 1)**2)"
    result = fit(given(formula, [0.0], [1.0], {"k": 1}), minos=True)
    assert result.parameters["k"].value > 0
    assert any("A χ² lower by" in warning for warning in result.warnings)


def test_a_failed_fit_has_no_minos_errors_and_no_budget():
    result = fit(given("sqrt(k)", [-1.0, -2], 1, {"k": 1}, derived={"twice": "2 * k"}), minos=True)
    assert (result.valid, result.budget, result.parameters["k"].lower) == (False, {}, None)
    assert any("no MINOS errors" in warning for warning in result.warnings)
    assert not any("no finite value" in warning for warning in result.warnings)


def test_a_derived_quantity_without_a_value_or_without_an_error():
    derived = {"root": "sqrt(-k)", "flat": "0 * k", "fine": "k / 10", "endless": "1 / 0"}
    result = fit(given("k", [3.0, 5], 1, {"k": 1}, derived=derived))
    assert [warning.split()[0] for warning in result.warnings] == ["derived.root", "derived.endless"]
    assert np.isnan(result.derived["root"].error)
    assert result.budget["flat"] == {"c.cross_section": 0}
    assert result.budget["fine"] == pytest.approx({"c.cross_section": 0.1 / 2**0.5})
    assert "root" not in result.budget
    assert result.approximate_budgets == ()


def test_a_parameter_at_its_limit_has_no_budget_but_the_others_do():
    parameters = {"a": {"value": 1, "min": 0}, "b": 1}
    result = fit(given("a * W + b", [3.0, 2, 1], 1, parameters, derived={"sum": "a + b", "half": "b / 2"}))
    assert [it.at_limit for it in result.parameters.values()] == [True, False]
    assert result.budget.keys() == {"b", "half"}
    assert result.budget["half"] == pytest.approx({"c.cross_section": 0.5 / 3**0.5})


@pytest.mark.parametrize(("factor", "approximate"), [(0.6, True), (0.7, False), (1.45, False), (1.55, True)])
def test_a_budget_is_approximate_if_hesse_and_the_linear_picture_disagree(factor, approximate):
    """At k = 0 the second point has no slope, but it adds 1/factor² − 1 to the curvature."""
    result = fit(given("W < 1.5 ? k : k**2 / 2", [0, 1 - factor**-2], 1, {"k": 0.01}))
    assert result.budget["k"] == pytest.approx({"c.cross_section": factor}, rel=2e-3)
    assert result.approximate_budgets == ("k",) * approximate
    assert any("approximate" in warning for warning in result.warnings) == approximate


def with_chi2(chi2, pattern):
    """A constant fitted to points with unit errors, which scatter in this pattern."""
    scatter = pattern - np.mean(pattern)
    return fit(given("k", 50 + scatter * chi2**0.5 / np.linalg.norm(scatter), 1, {"k": 50}))


@pytest.mark.parametrize(
    ("chance", "words"), [(0.9e-3, "is poor"), (1.1e-3, None), (1 - 1.1e-4, None), (1 - 0.9e-4, "too good")]
)
@pytest.mark.parametrize("points", [2, 10])
def test_a_fit_that_is_too_poor_or_too_good(points, chance, words):
    result = with_chi2(stats.chi2.isf(chance, points - 1), np.arange(points) % 2)
    assert result.p_value == pytest.approx(chance, rel=1e-6)
    assert [words in warning for warning in result.warnings] == [True] * bool(words)


@pytest.mark.parametrize(("chance", "words"), [(1.1e-3, None), (0.9e-3, "stands out"), (1e-12, "is poor")])
def test_a_point_that_stands_out(chance, words):
    """The chance is that of such a pull among any of the 20 points."""
    pull = stats.norm.isf(chance / 40)
    result = with_chi2(pull**2, -1.0 * (np.arange(20) == 6))
    assert result.channels["c"].pull[6] == pytest.approx(-pull)
    expected = f"{words}.* is -{pull:.1f}, for channel 'c' at row 7 "
    assert [bool(re.search(expected, warning)) for warning in result.warnings] == [True] * bool(words)


def test_a_point_without_a_pull_hides_no_other():
    values = np.append(-5.0 * (np.arange(20) == 6), 3)
    result = fit(given("a + b * (W > 20.5)", values, 1, {"a": 1, "b": 1}))
    assert np.isnan(result.channels["c"].pull[-1])
    assert ["row 7" in warning for warning in result.warnings] == [True]


def counts(events, luminosity=1, formula="k", **channel):
    channel = {"events": events, "model": {"formula": formula}, **channel}
    return changed(given("k", events, 1, {"k": 2}), {"scans.s.luminosity": luminosity, "channels.c": channel})


@pytest.mark.parametrize(("count", "warned"), [(9, False), (10, True)])
def test_few_events_are_never_too_good(count, warned):
    assert any("too good" in warning for warning in fit(counts([count] * 8)).warnings) == warned


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_the_point_that_holds_a_fit_at_no_events_is_named(method):
    settings = counts([1, 0, 0, 0], background=[2, 1, 0.2, 1])
    warnings = [it for it in fit(settings, method=method).warnings if "expects no events" in it]
    assert ["at row 3" in warning for warning in warnings] == [True] * (method != "chi2")


def test_a_point_that_expects_no_events_but_holds_nothing():
    assert not fit(counts([0, 30, 40], formula="k * (W > 1.5)"), method="likelihood").warnings


def test_minos_errors_of_a_mean():
    result = fit(given("k", [1.0, 3], 1, {"k": 1}), minos=True)
    assert_allclose(
        [result.parameters["k"].lower, result.parameters["k"].upper], [-(0.5**0.5), 0.5**0.5], 1e-3
    )
    assert not result.warnings


def test_without_degrees_of_freedom_no_chi2_is_poor():
    result = fit(given("k", [-5.0], [1.0], {"k": {"value": 1, "min": 0}}))
    assert (result.chi2, result.ndf, np.isnan(result.p_value)) == (pytest.approx(25), 0, True)


def test_a_scan_without_errors_is_not_shifted():
    scan = fit(given("k", [1.0, 3], 1, {"k": 1})).scans["s"]
    assert_allclose([scan.energy_error, scan.energy_shift], 0)
    assert (scan.luminosity, scan.luminosity_error, scan.luminosity_shift) == (None, None, None)


@pytest.mark.parametrize("size", [1e-4, 1e4])
@pytest.mark.parametrize(("ratio", "pull"), [(500, 1), (2000, np.nan)])
def test_a_point_has_no_pull_if_the_others_say_nothing_about_it(size, ratio, pull):
    result = fit(given("k", [0, -ratio * size], [size, ratio * size], {"k": size}))
    assert_allclose(result.channels["c"].pull, [pull, -1], atol=0.01)


@pytest.mark.parametrize(
    ("offset", "chi2", "given_out"),
    [(0.2, 18, True), (0.23, 18, False), (-0.23, 18, False), (0, 16, True), (0, 15, False)],
)
def test_pulls_are_withheld_away_from_the_minimum_and_above_the_chi2(offset, chi2, given_out):
    """The true pulls are ±√18. An `offset` of θ, in errors of a point, would change them by √2 times it."""
    minimum = Fitter(scanfit.Analysis(given("k", [200.0, 800], 100, {"k": 1}))._problem).fit(pytest.fail)
    pulls = pulls_after(LinearFit(replace(minimum, theta=minimum.theta + 100 * offset, value=chi2)))
    assert np.isfinite(pulls).tolist() == [given_out] * 2


def test_what_is_left_of_a_result_without_derivatives_or_without_a_minimum(monkeypatch):
    fitter = Fitter(scanfit.Analysis(given("k", [1.0, 2], 1, {"k": 1}))._problem)
    minimum = fitter.fit(pytest.fail)
    for broken in replace(minimum, failure="it failed"), replace(minimum, axes=None):
        result = summarise(fitter, broken, [])
        assert result.budget == {}
        assert_allclose(result.channels["c"].pull, [-(0.5**0.5), 0.5**0.5], atol=1e-3)

    def fail(self):
        raise ModelError("no derivatives")

    monkeypatch.setattr(Minimum, "linearised", fail)
    result = summarise(fitter, minimum, [])
    assert (result.budget, result.chi2) == ({}, pytest.approx(0.5))
    assert np.isnan(result.channels["c"].pull).all()


def test_a_loose_constraint_is_a_degree_of_freedom_too():
    result = fit(given("k", [1.0, 3], 1, {"k": {"value": 1, "constraint": 50}}))
    assert (result.ndf, result.sources["k"]) == (2, "external")
