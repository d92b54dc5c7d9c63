"""Parameters, their periods, and derivatives by them near limits, against closed forms."""

import numpy as np
import pytest
from analyses import given
from numpy.testing import assert_allclose, assert_array_equal

import scanfit
from scanfit.cost.parameters import Parameter, Parameters
from scanfit.cost.periods import Periods
from scanfit.errors import ModelError
from scanfit.expressions import parse
from scanfit.fitting.methods import Fitter

W = np.arange(1.0, 4)


def test_limits_sizes_and_constraints():
    declared = {
        "a": Parameter(-3, lower=-4, upper=2),
        "held": Parameter(7, fixed=True),
        "b": Parameter(5, constraint=0.25),
        "c": Parameter(0),
        "d": Parameter(9, step=0.1, constraint=4),
    }
    parameters = Parameters(declared, {"x": parse("a * held"), "y": parse("x + b"), "z": parse("c")})
    theta = np.array([1.5, 5.5, 0, -1])
    assert parameters.values(theta) == {
        "a": 1.5,
        "b": 5.5,
        "c": 0,
        "d": -1,
        "held": 7,
        "x": 10.5,
        "y": 16,
        "z": 0,
    }
    assert parameters.behind(["y"]) == {"y", "x", "a", "held", "b"}
    assert parameters.penalty(theta) == pytest.approx(2**2 + 2.5**2)
    assert parameters.with_centres(theta - 1).penalty(theta) == pytest.approx(4**2 + 0.25**2)
    assert_array_equal(parameters.typical, [3, 0.25, 1, 0.1])
    assert_array_equal(parameters.size(theta), [3, 5.5, 1, 1])
    for a, room in (-5, -1), (-4, 0), (-3, 1), (1.5, 0.5), (2, 0), (3, -1):
        theta = np.array([a, -1e9, 1e9, 0])
        assert_array_equal(parameters.room(theta), [room, np.inf, np.inf, np.inf])
        assert_array_equal(parameters.outside(theta), [room < 0, False, False, False])
        assert_array_equal(parameters.clip(theta), [min(max(a, -4), 2), -1e9, 1e9, 0])


def predictor_of(formula, parameters):
    settings = given(formula, W, 1, parameters)
    settings["channels"]["other"] = given("b**2 * W", W, 1, {})["channels"]["c"]
    return Fitter(scanfit.Analysis(settings)._problem).predictor


@pytest.mark.parametrize(
    ("more", "limits", "step", "taken"),
    [
        ("", {}, 0.25, 0.25),
        ("", {"max": 2.25}, 0.25, 0.25),
        ("", {"max": 2.1}, 0.25, -0.25),
        ("", {"min": 1.9}, -0.25, 0.25),
        ("", {"min": 1.75}, -0.25, -0.25),
        (" + (a > 2.1 ? sqrt(-a) : 0)", {}, 0.25, -0.25),
    ],
)
def test_a_step_turns_back_at_a_limit_and_where_the_model_ends(more, limits, step, taken):
    predictor = predictor_of(f"a**2 * W**2 + b{more}", {"b": 3, "a": {"value": 2, **limits}})
    theta = np.array([3.0, 2.0])
    found = predictor.jacobian(theta, predictor(theta), np.array([1, 0]), np.array([step, 0.5]))
    # The difference quotient of x² is 2x plus the step.
    assert_allclose(found.value.T, [[*((4 + taken) * W**2), 0, 0, 0], [1, 1, 1, *(6.5 * W)]])
    assert_allclose(found.slope.T, [[*((4 + taken) * 2 * W), 0, 0, 0], [0, 0, 0, 6.5, 6.5, 6.5]], atol=1e-6)


@pytest.mark.parametrize(("limits", "bias"), [({}, 0), ({"max": 2.1}, -0.25), ({"min": 1.9}, 0.25)])
def test_derivatives_from_moves_of_several_parameters(limits, bias):
    predictor = predictor_of("a**2 * W**2 + b", {"b": 3, "a": {"value": 2, **limits}})
    theta, moves = np.array([3.0, 2.0]), np.array([[0.1, 0.5], [0.25, 0]])
    found = predictor.jacobian(theta, predictor(theta), np.array([1, 0]), moves, 2 * W[[0, 1, 2] * 2])
    assert_allclose(found.value[:3].T, [(4 + bias) * 4 * W**2, [1, 1, 1]])
    assert_allclose(found.slope[:3, 0], (4 + bias) * 4 * W, rtol=1e-6)
    assert_allclose(found.value[3:, 1], 12 * W)


def test_limits_that_leave_no_room_for_a_move():
    predictor = predictor_of("a * W + b", {"b": 3, "a": {"value": 2, "min": 1.9, "max": 2.1}})
    with pytest.raises(ModelError, match="no room"):
        predictor.jacobian(np.array([3.0, 2.0]), None, np.arange(2), np.eye(2))


def test_periods_are_found_from_the_models_alone():
    declared = {
        "radians": Parameter(0),
        "degrees": Parameter(-700),
        "constrained": Parameter(1, constraint=0.1),
        "idle": Parameter(1),
        "even": Parameter(-np.pi),
        "amplitude": Parameter(0),
        "bounded": Parameter(0.5),
        "mass": Parameter(-3000),
        "on_the_edge": Parameter(2),
    }

    def predict(theta):
        radians, degrees, constrained, _, even, amplitude, bounded, mass, on_the_edge = theta
        if bounded > 3 or on_the_edge > 2 or abs(mass + 3000) > 1:
            raise ModelError("no value")
        phases = radians, np.radians(degrees), constrained
        return 1e-12 * np.array([*(amplitude * np.cos(phases)), even**2, bounded, mass, on_the_edge])

    periods = Periods(Parameters(declared, {}), predict)
    assert [periods.of(index) for index in range(9)] == [2 * np.pi, 360, 0, 0, 0, 0, 0, 0, 0]
    declared["on_the_edge"] = Parameter(1)
    periods = Periods(Parameters(declared, {}), predict)
    assert [periods.of(index) for index in range(9)] == [2 * np.pi, 360, 0, 0, 0, 0, 0, 0, 0]


def test_what_a_predictor_knows_about_its_models(monkeypatch):
    blurred = {"formula": "a * W", "spread": "0.01 * b", "scale": "size", "peaks": []}
    settings = given(blurred, W, 1, {"a": 1, "b": 1, "size": 1})
    settings["channels"]["own"] = given({"function": lambda W: W}, W, 1, {})["channels"]["c"]
    predictor = Fitter(scanfit.Analysis(settings)._problem).predictor
    assert predictor.runs_user_code
    assert_array_equal(predictor.reshapes, [False, True, False])
    # One refined integration outdates the values of all channels.
    refined = iter([False, True, False, False])
    monkeypatch.setattr(predictor.evaluator, "verify", lambda *_: next(refined))
    assert [predictor.verify(np.ones(3), pytest.fail) for _ in range(2)] == [True, False]


def test_a_predictor_finds_the_phase_of_one_of_its_channels():
    predictor = predictor_of("3 * cos(a + W)", {"b": 3, "a": 0.4})
    assert [predictor.periods.of(index) for index in range(2)] == [0, 2 * np.pi]
    found = predictor.jacobian(np.array([3, 0.4]), None, np.arange(2), 1e-5 * np.eye(2))
    assert_allclose(found.value[:3, 1], -3 * np.sin(0.4 + W))
