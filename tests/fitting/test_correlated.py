"""Strongly correlated parameters, against least squares in a variable that has no such trouble."""

import numpy as np
import pytest
from analyses import changed, errors_of, fit, given, values_of
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

import scanfit

METHODS = ["chi2", "chi2-predicted", "likelihood"]
ERROR = 0.05


def powers_of(variable, degree):
    return " + ".join(f"a{k} * {variable}**{k}" for k in range(degree + 1))


class Exact:
    """A polynomial fit, solved in x = (W − middle) / half the range and then converted to powers of W."""

    def __init__(self, low, high, degree, curvature=0.3):
        self.W, self.degree, self.middle = np.linspace(low, high, 15), degree, (low + high) / 2
        x = np.linspace(-1, 1, 15)
        self.y = np.random.default_rng(degree).normal(5 + x + curvature * x**2, ERROR)
        design = np.vander(x, degree + 1, increasing=True) / ERROR
        self.covariance = np.linalg.inv(design.T @ design)
        self.best = self.covariance @ design.T @ self.y / ERROR
        self.chi2 = np.sum((self.y / ERROR - design @ self.best) ** 2)
        converted = [Polynomial.basis(k, [low, high]).convert().coef for k in range(degree + 1)]
        to_powers = np.array([np.pad(row, (0, degree + 1 - len(row))) for row in converted]).T
        self.values = to_powers @ self.best
        self.errors = np.sqrt((to_powers @ self.covariance @ to_powers.T).diagonal())

    def settings(self, **parameters):
        start = {f"a{k}": float(k == 0) for k in range(self.degree + 1)} | parameters
        derived = {"middle": powers_of(self.middle, self.degree)}
        return given(powers_of("W", self.degree), self.y, ERROR, start, self.W, derived=derived)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("low", "high", "degree", "accuracy"),
    [
        (3090, 3104, 2, 1e-4),
        (3090, 3104, 3, 1e-3),
        (3090, 3104, 4, 2e-2),
        (3.090, 3.104, 3, 1e-3),
        (3096, 3098, 2, 1e-3),
        (3800, 4600, 5, 1e-4),
    ],
)
def test_a_polynomial_in_w(low, high, degree, accuracy, method):
    exact = Exact(low, high, degree)
    result = fit(exact.settings(), method=method)
    assert result.valid
    assert result.chi2 == pytest.approx(exact.chi2, abs=accuracy)
    assert np.abs((values_of(result) - exact.values) / exact.errors).max() < accuracy
    assert_allclose(errors_of(result), exact.errors, rtol=accuracy)
    assert result.derived["middle"].error == pytest.approx(exact.covariance[0, 0] ** 0.5, rel=accuracy)
    assert result.totals["a1"]["statistical"] == pytest.approx(exact.errors[1], rel=accuracy)
    assert not result.approximate_budgets
    curve = result.curves["c"]
    powers = np.vander((curve.energy - exact.middle) / (high - exact.middle), degree + 1, increasing=True)
    assert_allclose(curve.error, np.sum(powers @ exact.covariance * powers, axis=1) ** 0.5, rtol=2 * accuracy)


@pytest.mark.parametrize("degree", [2, 3])
def test_minos_and_the_profile_of_a_polynomial(degree):
    exact = Exact(3090, 3104, degree)
    analysis = scanfit.Analysis(exact.settings())
    estimates = analysis.fit(minos=True).parameters.values()
    assert_allclose([(it.lower, it.upper) for it in estimates], np.outer(exact.errors, [-1, 1]), rtol=2e-3)
    distances = np.array([-3, -1, 0.5, 2])
    profile = analysis.profile("a1", values=exact.values[1] + exact.errors[1] * distances)
    assert_allclose(profile.delta_chi2, distances**2, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_beyond_double_precision_there_is_a_reason_and_no_error(method):
    result = fit(Exact(3096, 3098, 4).settings(), method=method)
    assert not result.valid
    assert "double precision" in result.warnings[0]
    assert np.isnan([*errors_of(result), result.derived["middle"].error]).all()


def test_only_a_covariance_matrix_that_is_too_coarse_gets_a_warning():
    quadratic, cubic = (fit(Exact(3090, 3104, degree).settings()) for degree in (2, 3))
    assert not any("too coarse" in warning for warning in quadratic.warnings)
    assert any("too coarse" in warning for warning in cubic.warnings)


@pytest.mark.parametrize("start", [0, 1e-3])
def test_a_limit_on_a_coefficient_holds_only_if_it_is_reached(start):
    bounded = {"value": start, "min": 0}
    inside, outside = Exact(3090, 3104, 2), Exact(3090, 3104, 2, curvature=-0.3)
    assert_allclose(errors_of(fit(inside.settings(a2=bounded))), inside.errors, rtol=1e-3)
    held = fit(outside.settings(a2=bounded))
    assert (held.valid, held.parameters["a2"].at_limit) == (True, True)
    pull = outside.values[2] / outside.errors[2]
    assert held.chi2 == pytest.approx(outside.chi2 + pull**2, abs=1e-3)


def test_a_constraint_on_a_coefficient():
    exact = Exact(3090, 3104, 3)
    constrained = fit(exact.settings(a3={"value": 0, "constraint": exact.errors[3]})).parameters["a3"]
    assert constrained.error == pytest.approx(exact.errors[3] / 2**0.5, rel=1e-3)
    assert constrained.value == pytest.approx(exact.values[3] / 2, abs=1e-3 * exact.errors[3])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("background", ["{}", "exp({})"])
def test_a_counted_peak_on_a_cubic_fits_as_with_an_offset(background, method):
    W = np.linspace(3080, 3120, 25)
    x = (W - 3100) / 20
    sigma = 3 + x - 0.8 * x**3 + 4 / (1 + ((W - 3097) / 2) ** 2)
    events = np.random.default_rng(0).poisson(500 * sigma).astype(float)

    def fitted(variable):
        formula = background.format(powers_of(variable, 3)) + " + height / (1 + ((W - mass) / width)**2)"
        start = {"a0": 1, "a1": 0, "a2": 0, "a3": 0, "height": 3, "mass": 3097.5, "width": 3}
        changes = {
            "scans.s": {"energy": {"value": W, "error": 0.02}, "luminosity": {"value": 500, "error": 3}},
            "channels.c": {"events": events, "model": {"formula": formula}},
        }
        return fit(changed(given(formula, sigma, 1, start, W), changes), method=method)

    plain, offset = fitted("W"), fitted("(W - 3100)")
    assert plain.valid
    assert plain.chi2 == pytest.approx(offset.chi2, abs=2e-3)
    assert np.abs((values_of(plain) - values_of(offset)) / errors_of(offset))[3:].max() < 0.01
    assert_allclose(errors_of(plain)[3:], errors_of(offset)[3:], rtol=5e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("plain", "centred", "start"),
    [
        ("a * {0}**-b", "a * ({0} / 3097)**-b", {"a": 5e7, "b": 2}),
        ("a * exp(-b * {0})", "a * exp(-b * ({0} - 3097))", {"a": {"value": 40, "min": 0}, "b": 6e-4}),
    ],
)
def test_a_bent_valley_fits_as_about_the_middle_of_the_scan(plain, centred, start, method):
    W = np.linspace(3090, 3104, 15)
    values = np.random.default_rng(0).normal(5 * (3097 / W) ** 2, ERROR)

    def fitted(formula, start):
        settings = given(formula.format("W"), values, ERROR, start, W, derived={"at": formula.format(3100)})
        return fit(settings, method=method)

    result, expected = fitted(plain, start), fitted(centred, start | {"a": 5})
    assert result.valid
    assert result.chi2 == pytest.approx(expected.chi2, abs=1e-4)
    assert result.parameters["b"].error == pytest.approx(expected.parameters["b"].error, rel=5e-3)
    assert result.derived["at"].error == pytest.approx(expected.derived["at"].error, rel=5e-3)
    assert_allclose(result.curves["c"].error[[0, -1]], expected.curves["c"].error[[0, -1]], rtol=5e-3)
