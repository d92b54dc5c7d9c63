"""Mistakes are refused by name, and wild parameters give a number or a ModelError."""

import math
import re
import warnings

import numpy as np
import pytest
from models.building import JPSI, PEAK, PEAKS, SCAN, Shape

from scanfit.errors import InputError, ModelError

DIMUON = {"builtin": "dimuon"}
OBSERVED = {"isr": "three-term", "x_max": 0.3, "spread": 0.9}
STATE = {"mass": "mass", "width": "width", "strength": "width_ee"}
ROOT = {"formula": "sqrt(W - 3049)", "peaks": []}


def resonances(state=STATE, **arguments):
    return {"builtin": "resonances", "arguments": {"states": [state], **arguments}}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"formula": "mas * W"},
            "model.formula: 'mas' is not W, a parameter, a derived name or a column; did",
        ),
        ({"formula": "Sum$(W)"}, "model.formula: Sum$ has a meaning only in"),
        ({"formula": "a", "arguments": {"a": "b"}}, "model.arguments.a: 'b' is not W"),
        (
            {"formula": "mass", "arguments": {"mas": 1}},
            "model.arguments.mas: the formula has no such argument",
        ),
        ({"formula": "W", "arguments": {"W": 1}}, "model.arguments.W: W is the energy"),
        ({"formula": "W", "peaks": [{"mass": "m", "width": 1}]}, "model.peaks[0].mass: 'm' is not"),
        ({"builtin": "dimuons"}, "model.builtin: there is no 'dimuons'; did you mean 'dimuon'?"),
        ({"builtin": "bhabha"}, "model.arguments: bhabha needs 'cos_theta_max'"),
        ({"builtin": "resonances"}, "model.arguments: resonances needs states"),
        (DIMUON | {"arguments": {"vacuum": 1}}, "model.arguments.vacuum: dimuon has no such argument; did"),
        (DIMUON | {"arguments": {"states": [STATE]}}, "model.arguments.states: only"),
        (resonances(STATE | {"phase": "phi"}), "model.arguments.states[0].phase: 'phi' is not"),
        (DIMUON | {"isr": "kuraev", "x_max": 0.1}, "model.isr: there is no radiator 'kuraev'; did you mean"),
        (DIMUON | {"isr": "three-term"}, "model.isr: radiation needs a cut"),
        (DIMUON | {"w_min": 1}, "model.w_min: this limits radiation, but there is no isr"),
        (DIMUON | OBSERVED | {"w_min": 1}, "model: give x_max or w_min, not both"),
        (DIMUON | {"spread": "sigma"}, "model.spread: 'sigma' is not"),
        (DIMUON | {"scale": "k"}, "model.scale: 'k' is not"),
        ({"function": lambda w, masss: w}, "model.arguments: the function needs 'masss'"),
        ({"function": lambda w: w, "arguments": {"a": 1}}, "model.arguments.a: the function has no such"),
        ({"function": lambda: 1}, "model.function: the function must take the energies"),
        ({"function": 3}, "model.function: 3 is not a function"),
        ([DIMUON | {"name": "a"}] * 2, "model[1].name: another component is already called 'a'"),
    ],
)
def test_a_mistake_in_the_description_is_named(table, message):
    with pytest.raises(InputError, match="^" + re.escape(message)):
        Shape(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            DIMUON | {"arguments": {"width": "-width"}},
            "arguments.width: must be positive, but is -0.0926 (with",
        ),
        (DIMUON | OBSERVED | {"arguments": {"width": 0}}, "arguments.width: must be positive, but is 0"),
        (DIMUON | OBSERVED | {"arguments": {"width": 1e-20}}, "arguments.width: must be at least 1e-11"),
        (DIMUON | {"arguments": {"width_ee": -1}}, "arguments.width_ee: must be zero or positive"),
        (DIMUON | {"arguments": {"cos_theta_max": 1.1}}, "arguments.cos_theta_max: must be above 0"),
        ({"builtin": "bhabha", "arguments": {"cos_theta_max": 1}}, "must be above 0 and below 1"),
        (resonances(STATE | {"strength": -1}), "states[0].strength: must be zero or positive"),
        (resonances(phase_space="W - 3100"), "phase_space, at the mass of states[0]: must be positive"),
        (DIMUON | {"spread": -1}, "spread: must be zero or positive, but is -1"),
        (DIMUON | {"spread": "3100 - W"}, "spread: must be zero or positive, but is -0.6 at W = 3100.6"),
        (DIMUON | OBSERVED | {"spread": 900}, "spread: must be at most 5% of the energy"),
        (DIMUON | OBSERVED | {"x_max": 1}, "x_max: must be between 0 and 1, but is 1"),
        (DIMUON | OBSERVED | {"x_max": 0}, "x_max: must be between 0 and 1, but is 0"),
        (DIMUON | {"scale": "log(-mass)"}, "scale: the scale is NaN at W = 3050"),
        ({"formula": PEAK, "peaks": [{"mass": 1, "width": -1}], "spread": 1}, "peaks[0].width: must be"),
        ({"formula": "sqrt(W - 3060)"}, "the model is NaN at W = 3050; is that at or below a threshold?"),
        ({"formula": "1 / (W - 3050)"}, "the model is infinite at W = 3050"),
        ({"formula": "sqrt(W - 3050)"}, "the model's slope is infinite at W = 3050"),
        (ROOT | {"isr": "three-term", "w_min": 3000}, "raise w_min to the threshold"),
        (ROOT | OBSERVED, "replace x_max by w_min"),
        (ROOT | {"spread": 1}, "which the spread reaches"),
        ({"function": lambda w: w[:-1]}, "must return as many values, but returned an array of shape"),
        ({"function": lambda w: w[:, None]}, "must return as many values"),
        ({"function": lambda w: w.mean()}, "returned a single one"),
        ({"function": lambda w: w[0]}, "returned a single one"),
        ({"function": lambda w: 1j * w}, "complex"),
        ({"function": lambda w: None}, "must return numbers, but returned None"),
        ({"function": lambda w: np.ma.sqrt(w - 3060)}, "NaN at W = 3050"),
        ({"function": lambda w, mass: {}["key"]}, "it raised KeyError: 'key' (with mass = 3096.9)"),
        ({"function": lambda w: math.exp(w)}, "W is an array"),
    ],
)
def test_a_model_with_no_value_says_why(table, message):
    with warnings.catch_warnings(action="error"), pytest.raises(ModelError, match=r"^model") as caught:
        Shape(table)()
    assert message in str(caught.value)


def test_energies_in_the_wrong_unit_are_too_low_to_radiate():
    with pytest.raises(ModelError, match="20 electron masses"):
        Shape(DIMUON | OBSERVED)(SCAN / 1000)


@pytest.mark.parametrize(
    "kind",
    [DIMUON, {"formula": PEAK, "peaks": PEAKS}, resonances(continuum="W - mass", phase_space="W - low")],
)
@pytest.mark.parametrize(
    "stages",
    [
        {},
        {"spread": "spread"},
        {"isr": "kuraev-fadin", "w_min": "low"},
        {"isr": "three-term", "w_min": "low", "spread": "spread"},
        {"isr": "three-term", "x_max": "cut", "spread": "spread"},
        {"isr": "kuraev-fadin", "x_max": "cut * W / 3000", "spread": "spread"},
    ],
)
def test_wild_parameters_give_numbers_or_a_model_error_and_leave_no_trace(kind, stages):
    shape = Shape(kind | stages, JPSI | {"spread": 0.9, "cut": 0.3, "low": 2000.0})
    energy, rng = SCAN[[0, 4]], np.random.default_rng(3)
    before = shape(energy)
    factors = [0, -1, 1e-300, 1e-30, 1e-9, 1e-3, 1.5, 3.3, 150, 1e9, 1e150, 1e300, np.inf, np.nan]
    for _ in range(60):
        names = rng.choice(sorted(shape.model.names), size=rng.integers(1, 3))
        wild = {name: shape.values[name] * float(rng.choice(factors)) for name in names}
        try:
            with warnings.catch_warnings(action="error"):
                assert np.isfinite(shape(energy, **wild)).all()
        except ModelError:
            continue
    np.testing.assert_array_equal(shape(energy), before)


def test_a_bad_value_is_named_when_it_does_not_have_the_shape_of_the_energies():
    from scanfit.models.born.base import require_positive

    masses = np.array([1.0, -2.0]).reshape(2, 1, 1)
    with pytest.raises(ModelError, match="mass: must be positive, but is -2 at W = 3"):
        require_positive("mass", masses, {"W": np.full((4, 5), 3.0)})
