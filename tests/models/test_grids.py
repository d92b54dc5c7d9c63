"""The integration on a shared grid, against the rules that it stands in for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scanfit
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter
from scanfit.models.born.resonances import Resonances
from scanfit.models.integration.integrator import Integrator
from scanfit.studies.solutions.fitters import descending_fitter, gridded_fitter

W = np.linspace(3.9, 4.6, 12)
START = {"mass": 4.2, "width": 0.06, "size": 2.0}
STATES = [
    {"mass": "mass", "width": "width", "strength": "1e-9 * size"},
    {"mass": 4.4, "width": 0.1, "strength": 3e-9, "phase": 2},
]
RESONANCES = {"builtin": "resonances", "arguments": {"states": STATES, "continuum": "8 / W"}}
THREE_BODY = {
    "builtin": "resonances",
    "arguments": {"states": STATES, "phase_space": "three_body(W, 0.14, 0.14, 3.525)"},
}
FORMULA = {"formula": "abs2(1 + size * propagator(W, mass, width * W / mass))"}
RADIATED = {"isr": "kuraev-fadin", "w_min": 3.7}


def problem_of(model, efficiency=0.5, **more_parameters):
    settings = {
        "units": {"energy": "GeV", "cross_section": "pb"},
        "scans": {"scan": {"table": {"W": W, "blur": 1e-3 * W / 4}, "energy": "W", "luminosity": 10}},
        "channels": {"c": {"events": np.full(len(W), 100), "efficiency": efficiency, "model": model}},
        "parameters": START | more_parameters,
    }
    return scanfit.Analysis(settings)._problem


def assert_same(found, expected):
    assert_allclose(found.value, expected.value, rtol=2e-6)
    assert_allclose(found.slope, expected.slope, rtol=1e-4, atol=1e-6 * np.abs(expected.slope).max())


@pytest.mark.parametrize(
    ("model", "efficiency"),
    [
        (RESONANCES | RADIATED, 0.5),
        (RESONANCES | RADIATED, {"curve": "0.5 / (1 + exp((photon_energy - 0.06) / 0.015))"}),
        (RESONANCES | {"isr": "three-term", "x_max": 0.2}, 0.5),
        (RESONANCES | {"isr": "three-term", "x_max": 0.2, "spread": "blur"}, 0.5),
        (RESONANCES | {"isr": "three-term", "w_min": "0.9 * W"}, 0.5),
        (THREE_BODY | RADIATED, 0.5),
        (FORMULA | RADIATED | {"spread": 0.0015}, 0.5),
        (FORMULA | {"spread": 0.004}, 0.5),
    ],
)
def test_a_grid_follows_a_state_wherever_it_goes(model, efficiency, monkeypatch):
    problem = problem_of(model, efficiency)
    # At the start; moved; narrow and on a point; very narrow and between two points.
    thetas = np.array([[4.2, 0.06, 2], [4.5, 0.2, 9], [W[3], 0.002, 1], [4.1234, 1e-4, 5]])
    plain = Fitter(problem).predictor
    plain.verify(thetas[0], print)
    expected = [plain(theta) for theta in thetas]
    gridded, descending = gridded_fitter(problem, "chi2").predictor, descending_fitter(problem).predictor
    gridded.verify(thetas[0], print)
    monkeypatch.delattr(Integrator, "observe")  # so that no rule can stand in
    for theta, curve in zip(thetas, expected, strict=True):
        assert_same(gridded(theta), curve)
        assert_allclose(descending(theta).value, curve.value, rtol=3e-3)


@pytest.mark.parametrize(
    ("model", "efficiency"),
    [
        (THREE_BODY | RADIATED | {"scale": "size * W"}, 0.5),
        (FORMULA | RADIATED, {"curve": "0.5 * (1 - x)"}),
        ([RESONANCES | RADIATED, {"formula": "size / W", "peaks": []} | RADIATED, {"formula": "mass"}], 0.5),
    ],
)
@pytest.mark.parametrize("theta", [[4.25, 0.05, 3], [4.1234, 1e-3, 5]])
def test_derivatives_that_are_taken_together_are_those_taken_in_turn(model, efficiency, theta):
    problem, theta = problem_of(model, efficiency), np.array(theta)
    together, in_turn = (
        predictor.jacobian(theta, predictor(theta), np.arange(3), np.array([1e-7, 1e-7, 1e-4]))
        for predictor in (descending_fitter(problem).predictor, Fitter(problem).predictor)
    )
    for found, expected in (together.value, in_turn.value), (together.slope, in_turn.slope):
        size = np.abs(expected).max(axis=0)
        assert_allclose(found / size, expected / size, atol=3e-3)


def test_a_parameter_with_no_effect_has_a_derivative_of_exactly_zero():
    model = {"builtin": "resonances", "arguments": {"states": STATES, "continuum": "level"}} | RADIATED
    predictor = descending_fitter(problem_of(model, level=-1.0)).predictor
    theta = predictor.parameters.start
    assert not predictor.jacobian(theta, predictor(theta), np.arange(4), np.full(4, 1e-6)).value[:, 3].any()


def test_the_born_term_is_computed_once_for_all_steps(monkeypatch):
    predictor, calls = descending_fitter(problem_of(RESONANCES | RADIATED)).predictor, []
    theta, value = predictor.parameters.start, Resonances.value
    base = predictor(theta)
    monkeypatch.setattr(Resonances, "value", lambda *arguments: calls.append(1) or value(*arguments))
    predictor.jacobian(theta, base, np.arange(3), np.full(3, 1e-6))
    assert len(calls) == 2  # for the centre, and for the steps


@pytest.mark.parametrize(
    "model",
    [
        RESONANCES | RADIATED | {"spread": "0.001 * other"},
        RESONANCES | {"isr": "three-term", "x_max": "0.2 * other"},
        {"formula": f"{FORMULA['formula']} * two_body(W, 1.9 * other, 1.9)"} | RADIATED,
        {"formula": f"{FORMULA['formula']} * other * blur"} | RADIATED,
    ],
)
def test_there_is_no_grid_for_a_spread_cut_or_threshold_that_moves_or_for_a_column(model):
    problem = problem_of(model, other=1.0)
    plain, theta = Fitter(problem).predictor, 1.01 * problem.parameters.start
    plain.verify(problem.parameters.start, print)
    assert_array_equal(descending_fitter(problem).predictor(theta).value, plain(theta).value)


def test_a_value_does_not_depend_on_the_calls_before_it():
    problem = problem_of(RESONANCES | RADIATED)
    thetas = np.random.default_rng(0).uniform([4.0, 0.001, 1], [4.5, 0.03, 3], (5, 3))
    forward, backward = (descending_fitter(problem).predictor for _ in range(2))
    assert_array_equal(
        [forward(it).value for it in thetas], [backward(it).value for it in thetas[::-1]][::-1]
    )


@pytest.mark.parametrize(
    "model",
    [
        RESONANCES,
        {"formula": "size / (width**2 + (W - mass)**2)", "peaks": [{"mass": "mass", "width": "width"}]},
    ],
)
def test_a_negative_width_is_refused_as_by_a_rule(model):
    with pytest.raises(ModelError, match="width: must be positive"):
        descending_fitter(problem_of(model | RADIATED)).predictor(np.array([4.2, -0.06, 2]))


def test_the_check_drops_a_grid_that_misses_a_peak():
    """This peak has no tails, and lies between the grid's nodes."""
    model = {"formula": "size + 1e3 * exp(-0.5 * ((W - mass) / (1e-5 * width))**2)"}
    problem = problem_of(model | RADIATED | {"peaks": [{"mass": "mass", "width": "1e-5 * width"}]})
    start = problem.parameters.start
    assert_same(descending_fitter(problem).predictor(start), Fitter(problem).predictor(start))
