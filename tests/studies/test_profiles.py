"""Profiles, limits, significances and contours against closed forms."""

import numpy as np
import pytest
from analyses import changed, given
from numpy.testing import assert_allclose
from scipy import stats

import scanfit
from scanfit.studies.null_fit import significance

LINE = [2.1, 2.9, 4.2, 4.8, 6.1, 7.2]


@pytest.fixture(scope="module")
def line():
    parameters = {"a": 1, "b": 1, "c": {"value": 0, "fixed": True}}
    return scanfit.Analysis(given("a + b * W + c", LINE, 0.2, parameters, derived={"d": "a + b"}))


@pytest.mark.parametrize("values", [None, [0.5, 0.9, 1.0, 1.4]])
def test_a_linear_fit_has_a_parabola(line, values):
    b, profile = line.fit().parameters["b"], line.profile("b", values=values)
    assert_allclose(profile.delta_chi2, ((profile.values - b.value) / b.error) ** 2, rtol=1e-3, atol=1e-3)
    assert min(profile.delta_chi2[[0, -1]]) >= 9
    assert (profile.lower, profile.upper) == pytest.approx((-b.error, b.error), rel=1e-3)


@pytest.mark.parametrize("measured", [-4.0, -0.5, 1.2, 30.0])
@pytest.mark.parametrize("limits", [{}, {"min": 0}])
def test_the_upper_limit_of_a_gaussian(measured, limits):
    analysis = scanfit.Analysis(given("s", [measured], 1, {"s": {"value": 1, **limits}}))
    expected = stats.truncnorm.ppf(0.9, -measured, np.inf, loc=measured)
    assert analysis.profile("s", confidence_level=0.9).upper_limit == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("events", [0, 3])
def test_the_upper_limit_of_a_count(events):
    changes = {"scans.s.luminosity": 1, "channels.c": {"events": [events], "model": {"formula": "s"}}}
    analysis = scanfit.Analysis(changed(given("s", [0], 1, {"s": {"value": 1, "min": 0}}), changes))
    profile = analysis.profile("s", confidence_level=0.9, method="likelihood")
    assert profile.upper_limit == pytest.approx(stats.gamma.ppf(0.9, events + 1), rel=3e-3)


def test_no_limit_is_given_where_the_likelihood_stays_high():
    analysis = scanfit.Analysis(given("s / (1 + s)", [0.5], 0.4, {"s": {"value": 1, "min": 0}}))
    profile = analysis.profile("s", confidence_level=0.9)
    assert profile.upper_limit is None
    assert any("no upper limit" in warning for warning in profile.warnings)


def test_significance_counts_the_parameters_that_vanish_with_a_component():
    W = np.linspace(1, 20, 20)
    values = 5 + np.exp(-0.5 * (W - 10) ** 2) + np.random.default_rng(0).normal(0, 0.2, 20)
    analysis = scanfit.Analysis(
        given("b + s * exp(-0.5 * (W - m)**2)", values, 0.2, {"b": 5, "s": 1, "m": 10}, W)
    )
    profile = analysis.profile("s", null=0)
    rise = np.sum((values - values.mean()) ** 2) / 0.04 - analysis.fit().chi2
    assert (profile.null_delta_chi2, profile.null_ndf) == pytest.approx((rise, 2), rel=1e-4)
    assert profile.significance == pytest.approx(stats.norm.isf(stats.chi2.sf(rise, 2) / 2), rel=1e-4)


def test_significance_is_continuous_where_the_probability_underflows():
    assert significance(1000.001, 4) == pytest.approx(significance(999.999, 4), rel=1e-5)
    assert significance(1e6, 3) == pytest.approx(1000, rel=1e-3)


def test_a_contour_is_the_error_ellipse(line):
    result, contour = line.fit(), line.contour("a", "b", points=9)
    for name, level in contour.levels.items():
        assert stats.chi2.cdf(level, 2) == pytest.approx(float(name[:-1]) / 100, abs=1e-3)
        offsets = np.concatenate(contour.lines[name]) - contour.best
        assert_allclose(
            np.sum(offsets @ np.linalg.inv(result.covariance) * offsets, axis=1), level, rtol=5e-3
        )
    assert not contour.warnings


@pytest.mark.parametrize(
    ("study", "complaint"),
    [
        (lambda it: it.profile("c"), "parameters.c is fixed"),
        (lambda it: it.contour("a", "c"), "parameters.c is fixed"),
        (lambda it: it.contour("a", "a"), "two different"),
        (lambda it: it.profile("d"), "derived.d is not fitted"),
        (lambda it: it.profile("A"), "did you mean 'a'"),
        (lambda it: it.profile("a", confidence_level=90), "between 0 and 1"),
        (lambda it: it.profile("a", values=[1, 2], confidence_level=0.9), "whole profile"),
        (lambda it: it.toys(0, seed=1), "1 or more"),
        (lambda it: it.toys(5, seed=-1), "seed"),
        (lambda it: it.toys(5, seed=1, workers=0), "workers"),
        (lambda it: it.fit(method="likelyhood"), "did you mean 'likelihood'"),
    ],
)
def test_options_that_cannot_apply(line, study, complaint):
    with pytest.raises(scanfit.InputError, match=complaint):
        study(line)


def test_a_second_minimum_is_pointed_out():
    analysis = scanfit.Analysis(given("(s - 3)**2", [1.0], 0.5, {"s": 1.8}))
    profile = analysis.profile("s")
    assert_allclose(profile.delta_chi2, (((profile.values - 3) ** 2 - 1) / 0.5) ** 2, atol=1e-4)
    assert any("second minimum" in warning for warning in profile.warnings)
