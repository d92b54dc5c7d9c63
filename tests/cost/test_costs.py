"""The value, the gradient and the curvature of each cost away from its minimum, against `textbook`."""

from copy import copy
from functools import cache

import numpy as np
import pytest
from analyses import changed, given
from experiments import STEPS, TRUTH, everything, textbook, textbook_fit, textbook_profile
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from textbook import differences

import scanfit
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter

AWAY = TRUTH + STEPS * [1.5, -1, 1, -2]
VARY = np.array([0, 1, 3])
# The second is large enough for V to be kept as blocks.
each_size = pytest.mark.parametrize("points", [6, 45])


def fitter_of(settings):
    return Fitter(scanfit.Analysis(settings)._problem)


@cache
def fitter(points=6):
    return fitter_of(everything(points))


def scaled(quadratic):
    """With the parameters in units of about one error."""
    return quadratic.force * STEPS[VARY], quadratic.curvature * np.outer(STEPS[VARY], STEPS[VARY])


@each_size
@pytest.mark.parametrize("predicted", [False, True])
def test_a_chi2_and_its_quadratic_model(points, predicted):
    book = textbook(points)
    cost = fitter(points).frozen_chi2(TRUTH) if predicted else fitter(points).chi2()
    frozen = book.moves(TRUTH, predicted=True) if predicted else None
    for theta in TRUTH, AWAY:
        assert cost(theta) == pytest.approx(book.chi2(theta, frozen), rel=1e-8)
    moves = frozen if predicted else book.moves(AWAY)
    inverse = np.linalg.inv(moves @ moves.T)
    nu = -moves.T @ inverse @ (book.sigma - book.prediction(AWAY))
    jacobian = book.jacobian(AWAY, 0 * nu if predicted else nu, STEPS)[:, VARY] * STEPS[VARY]
    force, curvature = scaled(cost.quadratic(AWAY, VARY, 1e-6 * STEPS[VARY]))
    gradient = differences(lambda it: book.chi2(it, frozen), AWAY, 1e-3 * STEPS)
    assert_allclose(force, -(gradient * STEPS)[VARY] / 2, rtol=1e-4)
    assert_allclose(curvature, jacobian.T @ inverse @ jacobian + np.diag([0, (0.2 / 0.3) ** 2, 0]), rtol=1e-4)


def test_the_likelihood_and_its_quadratic_model():
    expected, cost = textbook_fit("likelihood"), fitter().likelihood()
    value, gradient, curvature = textbook_profile(tuple(AWAY))
    assert cost(AWAY) == pytest.approx(value, abs=1e-6)
    found = scaled(cost.quadratic(AWAY, VARY, 1e-6 * STEPS[VARY]))
    assert_allclose(found[0], -(gradient * STEPS)[VARY] / 2, rtol=1e-4)
    assert_allclose(found[1], (curvature * np.outer(STEPS, STEPS))[np.ix_(VARY, VARY)], rtol=1e-3)
    # Neither its memory of the last θ nor a copy changes a value.
    other = copy(cost)
    assert other(expected.theta) == pytest.approx(expected.chi2, abs=1e-6)
    assert cost(AWAY) == pytest.approx(value, abs=1e-6)
    assert not cost.restart(AWAY)


@pytest.mark.parametrize("method", ["chi2", "likelihood"])
def test_the_true_curvature_along_skew_axes(method):
    axes = STEPS[:, None] * [[1, 0.3, 0], [-0.2, 0.8, 0.4], [0, 0, 0], [0.5, 0, 1.2]]

    def gradient(z):
        theta = AWAY + axes @ z
        if method == "likelihood":
            return textbook_profile(tuple(theta))[1] @ axes
        return differences(textbook().chi2, theta, 1e-3 * STEPS) @ axes

    found = getattr(fitter(), method)().expansion(AWAY, VARY, axes, 0.002)
    assert_allclose(found.force, -gradient(np.zeros(3)) / 2, rtol=1e-3)
    assert_allclose(found.curvature, differences(gradient, np.zeros(3), np.full(3, 0.01)) / 2, atol=3e-3)


def test_the_likelihood_of_a_linear_problem_is_its_chi2():
    """Newton's method is exact here, and so is its account of the last step, which it does not take."""
    offsets = {"absolute": {"c": {"cross_section": [0.3, 0.1, 0.4]}}, "correlation": 0.5}
    settings = given("a + 2 * W", [3.3, 4.6, 7.4], [0.2, 0.3, 0.1], {"a": 1}, systematics={"o": offsets})
    both = fitter_of(changed(settings, {"scans.s.energy": {"value": [1, 2, 3], "error": 0.1}}))
    sizes = np.array([0.3, 0.1, 0.4])
    V = np.diag([0.08, 0.13, 0.05]) + np.outer(sizes, sizes) * (1 + np.eye(3)) / 2
    cost, only = both.likelihood(), np.array([0])
    cost.quadratic(np.array([1.2]), only[:0], np.zeros(0))
    # The second θ is so near that the ν of the first are within the solver's tolerance.
    for a in 1.2, 1.20005:
        theta, residual = np.array([a]), np.array([3.3, 4.6, 7.4]) - a - [2, 4, 6]
        pulled = np.linalg.solve(V, residual)
        assert cost(theta) == pytest.approx(residual @ pulled, abs=1e-10)
        assert_allclose(cost.fitted(theta)[1], [3.3, 4.6, 7.4] - pulled * [0.04, 0.09, 0.01], rtol=1e-11)
        linear = cost.linearised(theta, only[:0], np.zeros(0))
        assert_allclose(linear.residual, residual, rtol=1e-10)
        assert_allclose(linear.cost_shares, residual * pulled, rtol=1e-9)
        assert_allclose(-linear.fitted.total(linear.shifts, np.arange(3)), residual, rtol=1e-9)
    assert_allclose(cost.quadratic(theta, only, np.array([1e-3])).force, pulled.sum(), rtol=1e-9)


def on_a_peak(energy, correlation="none"):
    """The first point lies far below the peak's top, so the fit must move its energy to either side."""
    beam = {"absolute": {"s": {"energy": [-0.5, 0.0]}}, "correlation": correlation}
    formula = "k * exp(-0.5 * (W - mass)**2)"
    settings = given(formula, [6.0, 0.1], 0.1, {"k": 10, "mass": 100}, [energy, 103], systematics={"b": beam})

    def least(mass):
        def cost(nu):
            sigma = 10 * np.exp(-0.5 * (np.array([energy + 0.5 * nu, 103]) - mass) ** 2)
            return np.sum((sigma - [6.0, 0.1]) ** 2) / 0.01 + nu**2

        top = 2 * (mass - energy)
        return [minimize_scalar(cost, bounds=ends).fun for ends in ((top - 6, top), (top, top + 6))]

    return fitter_of(settings).likelihood(), least


@pytest.mark.parametrize("correlation", ["none", "full"])
@pytest.mark.parametrize("energy", [100, 100.001, 100.3])
def test_an_energy_on_top_of_a_peak_is_moved_off_it(energy, correlation):
    cost, least = on_a_peak(energy, correlation)
    assert cost(np.array([10.0, 100])) == pytest.approx(min(least(100)), abs=1e-5)


def test_a_restart_finds_the_better_side_of_a_peak():
    cost, least = on_a_peak(100)
    cost.quadratic(np.array([10.0, 99.8]), np.arange(2), np.full(2, 1e-6))
    theta = np.array([10.0, 100.1])
    assert cost(theta) == pytest.approx(max(least(100.1)), abs=1e-5)
    assert cost.restart(theta)
    assert cost(theta) == pytest.approx(min(least(100.1)), abs=1e-5)
    assert not cost.restart(theta)


def counts_with_a_loose_background(events):
    channel = {"events": events, "background": {"value": [3, 3], "error": 2}, "model": {"formula": "k"}}
    return changed(given("k", [0, 0], 1, {"k": 1}), {"scans.s.luminosity": 1, "channels.c": channel})


@pytest.mark.parametrize("k", [-2.5, 1.0, 40.0, 3000.0])
def test_newtons_steps_are_cut_short_where_they_would_leave_no_events(k):
    def least(count):
        def cost(mean):
            return 2 * (mean - count + count * np.log(count / mean)) + ((mean - k - 3) / 2) ** 2

        return minimize_scalar(cost, bounds=(1e-9, 4000), options={"xatol": 1e-9}).fun

    cost = fitter_of(counts_with_a_loose_background([1, 30])).likelihood()
    assert cost(np.array([k])) == pytest.approx(least(1) + least(30), abs=1e-5)


def test_a_count_that_cannot_happen_is_named():
    settings = counts_with_a_loose_background([0, 4])
    settings["channels"] = {"first": given("1", [1, 2], 1, {})["channels"]["c"], **settings["channels"]}
    with pytest.raises(ModelError, match=r"-2 events are expected in channel 'c' at row 2 \(W = 2\), but 4"):
        fitter_of(settings).likelihood()(np.array([-5.0]))


def test_a_point_whose_only_error_is_its_energys_has_no_likelihood():
    settings = given("k * W", [1, 2, 3], [0.1, 0, 0.1], {"k": 1})
    changed(settings, {"scans.s.energy": {"value": [1, 2, 3], "error": 0.1}})
    with pytest.raises(ModelError, match="needs an error on channel 'c' at row 2"):
        fitter_of(settings).likelihood()


@pytest.mark.parametrize("size", [1e-4, 1, 1e4])
def test_a_point_whose_only_error_is_a_systematic(size):
    offsets = {"absolute": {"c": {"cross_section": [0.3 * size, 0.2 * size]}}, "correlation": "none"}
    settings = given("k", [size, 2 * size], [0, 0.1 * size], {"k": size}, systematics={"o": offsets})
    value = fitter_of(settings).likelihood()(np.array([1.5 * size]))
    assert value == pytest.approx(0.25 / 0.09 + 0.25 / 0.05, rel=1e-5)


@pytest.mark.parametrize("method", ["chi2", "likelihood"])
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_cost_that_overflows_has_no_value(method):
    with pytest.raises(ModelError, match="not finite"):
        getattr(fitter_of(given("k", [1, 2], 1e-100, {"k": 1})), method)()(np.array([1e90]))


def test_skewed_errors_that_curve_downward():
    values, down, up = np.array([0.0, 0.4, 0.9]), 0.2, 1.5
    offset = {"absolute": {"c": {"cross_section": 3.0}}, "correlation": "none"}
    settings = given("k", values, {"down": down, "up": up}, {"k": 1}, systematics={"o": offset})

    def cost(nu):
        distance = 1.4 - values - 3 * nu
        return np.sum((distance / np.interp(distance, [-down, up], [down, up])) ** 2 + nu**2)

    least = minimize(cost, np.zeros(3), method="Nelder-Mead", options={"fatol": 1e-9}).fun
    assert fitter_of(settings).likelihood()(np.array([1.4])) == pytest.approx(least, abs=1e-4)


def test_a_restart_that_finds_no_value_keeps_the_old_one():
    cost = fitter_of(counts_with_a_loose_background([4, 6])).likelihood()
    cost.quadratic(np.array([-2.9]), np.arange(1), np.array([1e-6]))
    before = cost(np.array([-3.1]))
    assert not cost.restart(np.array([-3.1]))
    assert cost(np.array([-3.1])) == before


def test_a_model_that_jumps_lets_no_energy_settle():
    settings = given("k * W + 100 * (W > 1.01)", [1.5, 102], 0.1, {"k": 1})
    changed(settings, {"scans.s.energy": {"value": [1, 2], "error": 0.2}})
    with pytest.raises(ModelError, match="do not settle"):
        fitter_of(settings).likelihood()(np.array([1.0]))


def test_a_corner_is_smoothed_beside_a_channel_that_has_none():
    """Half the second derivative is 1 for the Gaussian, and 1/4 just above the corner."""
    settings = given("k", [0.0], {"down": [1.0], "up": [2.0]}, {"k": 1})
    settings["channels"]["d"] = given("k", [2.4], [1.0], {})["channels"]["c"]
    cost, theta = fitter_of(settings).likelihood(), np.array([2.001])
    smooth = cost.without_corners(theta)
    assert smooth(theta) == pytest.approx(cost(theta))
    assert smooth(theta + 1) + smooth(theta - 1) - 2 * smooth(theta) == pytest.approx(2 * 1.25)


def test_a_background_that_is_all_but_free_takes_up_the_counts():
    """Newton's first step is more than ten times too long."""
    settings = changed(counts_with_a_loose_background([1, 2]), {"channels.c.background.error": 1000})
    value = fitter_of(settings).likelihood()(np.array([20.0]))
    assert value == pytest.approx(0.022**2 + 0.021**2, abs=1e-6)
