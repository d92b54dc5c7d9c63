"""Born terms, names, sums, caches and shapes of arrays."""

import pickle

import cloudpickle
import numpy as np
import pytest
from models import brute_force
from models.building import JPSI, PEAK, PEAKS, SCAN, Shape, assert_accurate, peak

from scanfit.models import Evaluator

OBSERVED = {"isr": "kuraev-fadin", "x_max": 0.3, "spread": 0.9}


def test_a_formula_has_its_exact_slope():
    value, slope = Shape({"formula": "a * log(W)"}, {"a": 2.0})()
    np.testing.assert_allclose([value, slope], [2 * np.log(SCAN), 2 / SCAN], rtol=1e-15)


@pytest.mark.parametrize(
    "table", [{"formula": "3"}, {"function": lambda w: 3}, {"formula": "3", "spread": 1}]
)
def test_a_constant_fills_every_point(table):
    value, slope = Shape(table)()
    np.testing.assert_allclose(value, np.full(len(SCAN), 3.0), rtol=1e-7)
    np.testing.assert_allclose(slope, np.zeros(len(SCAN)), atol=1e-9)


def test_a_formula_without_a_symbolic_slope_gets_a_numerical_one():
    value, slope = Shape({"formula": "tgamma(W + 1) / tgamma(W)"})(np.array([2.5, 7.0]))
    np.testing.assert_allclose([value, slope], [[2.5, 7.0], [1, 1]], rtol=1e-6)


@pytest.mark.parametrize(("mass", "width"), [(9460.4, 0.054), (9.4604, 5.4e-5), (91187.6, 2495.2)])
def test_a_function_has_its_slope_on_any_peak(mass, width):
    values, energy = {"mass": mass, "width": width}, mass + width * np.array([-9, -0.4, 0, 0.1, 0.5, 2])
    shape = Shape({"function": peak}, values)
    assert_accurate(shape(energy), Shape({"formula": PEAK}, values)(energy), energy, value=1e-9, slope=1e-5)
    assert not shape.verify(energy)


@pytest.mark.parametrize(
    ("function", "formula", "energy"),
    [
        (lambda w: peak(w, 9460.0, 0.002), "5000 * 18.92**2 / ((W**2 - 9460**2)**2 + 18.92**2)", [9460.0003]),
        (lambda w: (1e7 / w**2).astype(np.float32), "1e7 / W**2", SCAN),
        (lambda w: 1e7 / w.astype(np.float32) ** 2, "1e7 / W**2", SCAN),
    ],
)
def test_the_check_finds_a_step_that_suits_the_function(function, formula, energy):
    shape, energy = Shape({"function": function}), np.array(energy)
    assert shape.verify(energy)
    assert_accurate(shape(energy), Shape({"formula": formula})(energy), energy)
    assert not shape.warnings


def test_the_check_warns_of_a_function_that_has_no_slope():
    rng = np.random.default_rng(1)
    shape = Shape({"function": lambda w: 1 + rng.random(len(w))})
    shape.verify()
    assert "model: the numerical slope is not accurate" in shape.warnings[0]


def test_built_in_born_terms_follow_their_definitions():
    vacuum = {"cos_theta_max": 0.7, "vacuum_s": 1.02}
    states = [(3096.9, 0.09, 2e-4, 1.0), (3110.0, 30.0, 1e-4, -2.0)]
    tables = [dict(zip(("mass", "width", "strength", "phase"), state, strict=True)) for state in states]
    arguments = {"states": tables, "continuum": "(3100 - W) / 9", "phase_space": "W - 3060"}
    for table, born in [
        ({"builtin": "dimuon", "arguments": vacuum}, lambda w: brute_force.dimuon(w, **JPSI, **vacuum)),
        (
            {"builtin": "bhabha", "arguments": vacuum | {"vacuum_t": 1.01}},
            lambda w: brute_force.bhabha(w, 3096.9, 0.0926, 0.00553, 0.7, 1.02, 1.01),
        ),
        (
            {"builtin": "resonances", "arguments": arguments},
            lambda w: brute_force.resonances(w, states, lambda w: (3100 - w) / 9, lambda w: w - 3060),
        ),
    ]:
        slope = born(SCAN + 1e-4 * np.array([[-2], [-1], [1], [2]])).T @ [1, -8, 8, -1] / 12e-4
        assert_accurate(Shape(table)(), (born(SCAN), slope), value=1e-9, slope=1e-5)


def test_components_add_and_are_reported_by_name():
    narrow = {"name": "peak", "formula": PEAK, "peaks": PEAKS, "scale": 2, **OBSERVED}
    shape = Shape([narrow, {"name": "line", "formula": "W / 1000"}, {"formula": "1"}])
    parts = shape.evaluator.components(shape.model, SCAN, JPSI, {})
    assert tuple(parts) == shape.model.component_names == ("peak", "line")
    np.testing.assert_allclose(parts["peak"], 2 * Shape(narrow | {"scale": None})()[0])
    np.testing.assert_allclose(shape()[0], parts["peak"] + SCAN / 1000 + 1)
    born = shape.evaluator.born(shape.model, SCAN, JPSI, {})
    np.testing.assert_allclose(born, 2 * peak(SCAN, 3096.9, 0.0926) + SCAN / 1000 + 1)


def test_names_are_looked_up_as_arguments_then_parameters_then_columns():
    columns = {name: np.full(len(SCAN), 100.0) for name in ("W", "a", "b", "c")}
    shape = Shape({"formula": "a + b + c + W", "arguments": {"a": "a * W"}}, {"a": 2.0, "b": 10.0}, columns)
    np.testing.assert_allclose(shape(), [3 * SCAN + 110, np.full(len(SCAN), 3)])
    assert (shape.model.names, shape.model.columns) == ({"a", "b"}, {"c"})


def test_a_function_takes_parameters_by_name_even_over_its_defaults():
    def function(energy, a, /, b=5.0, c=7.0, *, d, **others):
        assert energy.shape == d.shape == (energy.size,)
        assert isinstance(a, float)
        return a + b + c + d + others["e"]

    table = {"function": function, "arguments": {"d": "column", "e": "2 * a"}, "peaks": [], "spread": 1}
    shape = Shape(table, {"a": 1.0, "b": 20.0}, {"column": 100 * np.arange(10.0)})
    np.testing.assert_allclose(shape()[0], 30 + 100 * np.arange(10), rtol=1e-7)


def test_a_built_in_keeps_its_defaults_whatever_the_parameters_are_called():
    shape = Shape({"builtin": "dimuon"}, JPSI | {"vacuum_s": 2.0})
    assert shape.model.names == set(JPSI)
    np.testing.assert_allclose(shape()[0], brute_force.dimuon(SCAN, **JPSI))


def test_shape_names_are_those_that_move_the_integration():
    shape = Shape({"builtin": "dimuon", **OBSERVED, "spread": "s", "scale": "k"}, JPSI | {"s": 1.0, "k": 1.0})
    assert shape.model.shape_names == {"mass", "width", "s"}
    assert shape.model.convolved
    assert not Shape({"builtin": "dimuon"}).model.shape_names


def test_features_are_the_peak_and_its_image_in_the_cut():
    features = Shape({"builtin": "dimuon", **OBSERVED}).model.features(JPSI, {})
    expected = [(3096.9 * stretch, np.hypot(0.0926 * stretch, 2.3548 * 0.9)) for stretch in (1, 0.7**-0.5)]
    np.testing.assert_allclose(features, expected)


def test_a_spread_of_zero_is_no_spread():
    for stages in ({}, {"isr": "three-term", "x_max": 0.3}):
        table = {"builtin": "dimuon", **stages}
        np.testing.assert_array_equal(Shape(table | {"spread": 0})(), Shape(table)())


@pytest.mark.parametrize(
    "kind", [{"builtin": "dimuon", "isr": "three-term"}, {"function": peak, "peaks": PEAKS}]
)
def test_any_number_of_energies_in_any_order(kind):
    shape, order = Shape(OBSERVED | kind), np.random.default_rng(2).integers(len(SCAN), size=700)
    value, slope = shape()
    assert_accurate(shape(SCAN[order]), (value[order], slope[order]), SCAN[order], value=1e-12, slope=1e-10)
    np.testing.assert_allclose(shape(SCAN[3:4]), [value[3:4], slope[3:4]], rtol=1e-12)
    assert shape(SCAN[:0])[0].shape == (0,)


def test_shared_and_remembered_results_are_never_stale():
    values = JPSI | {"spread": 0.9, "cut": 0.3, "low": 2500.0, "scale": 1.0}
    stages = [
        {"isr": isr, "spread": spread, **cut}
        for isr in ("three-term", "kuraev-fadin")
        for spread in ("spread", "spread * sigma", "spread * W / 3000")
        for cut in ({"x_max": "cut"}, {"w_min": "low"})
    ]
    columns = {"sigma": np.linspace(1, 2, len(SCAN))}
    kinds = [{"builtin": "dimuon", "scale": "scale"}, {"formula": PEAK, "peaks": PEAKS}]
    models = [Shape(kind | stage, values, columns).model for kind in kinds for stage in stages]
    shared, energy = Evaluator(), SCAN.copy()
    for changed in [*values, "energy", "column"]:
        values = {name: value * (1.0001 if name == changed else 1) for name, value in values.items()}
        energy += 0.01 * (changed == "energy")
        columns["sigma"] += 0.01 * (changed == "column")
        for model in models:
            got = shared.evaluate(model, energy, values, columns)
            assert_accurate(got, Evaluator().evaluate(model, energy, values, columns), value=1e-6, slope=1e-5)
            got[0][:] = 0


def test_a_function_may_overwrite_its_input():
    def doubling(energy):
        energy *= 2
        return energy

    shape = Shape({"function": doubling, "peaks": [], "spread": 1.0, "scale": "k"}, {"k": 1.0})
    np.testing.assert_allclose([shape()[0], shape(k=2.0)[0]], [2 * SCAN, 4 * SCAN], rtol=1e-7)


def test_a_model_survives_pickling():
    tables = [{"builtin": "dimuon"}, {"formula": PEAK + " * (W > 3000)"}, {"function": lambda w: 1 / w}]
    shape = Shape([table | OBSERVED | {"peaks": PEAKS} for table in tables])
    before = shape()
    copy = pickle.loads(cloudpickle.dumps(shape.model))
    np.testing.assert_array_equal(Evaluator().evaluate(copy, SCAN, JPSI, {}), before)


def test_declared_peaks_beside_resonances_are_not_taken_for_states():
    state = {"mass": "mass", "width": "width", "strength": "width_ee"}
    model = {"builtin": "resonances", "arguments": {"states": [state]}, "isr": "kuraev-fadin", "x_max": 0.1}
    with_peak = Shape(model | {"peaks": [{"mass": 3060, "width": 0.3}]})
    assert_accurate(with_peak(), Shape(model)())
