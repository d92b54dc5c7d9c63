"""Born cross sections and curves, for line shapes whose convolution has a closed form."""

from functools import cache

import numpy as np
import pytest
from analyses import changed, fit, given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PchipInterpolator

import scanfit

W = np.array([104.0, 96, 98.5, 100, 101.5, 98.5])
BELL = {"formula": "k * exp(-0.5 * ((W - 100) / 1.5)**2)", "spread": 2, "peaks": [{"mass": 100, "width": 3}]}


def bell(energy, width):
    """A Gaussian of width 1.5 and height 1 becomes one of width 2.5 and the same area."""
    return 1.5 / width * np.exp(-0.5 * ((energy - 100) / width) ** 2)


@cache
def spread_out():
    model = [BELL | {"name": "bell"}, {"formula": "floor", "name": "floor"}]
    settings = given(model, W, 1, {"k": 8, "floor": 1}, W)
    channel = {"events": [9, 11, 21, 30, 26, 19], "efficiency": 0.4, "model": model}
    return fit(changed(settings, {"scans.s.luminosity": 10, "channels.c": channel}))


def test_the_born_cross_sections_are_the_data_over_the_correction():
    result = spread_out()
    channel, (k, floor) = result.channels["c"], (it.value for it in result.parameters.values())
    correction, counts = (
        (k * bell(W, 2.5) + floor) / (k * bell(W, 1.5) + floor),
        np.array([9, 11, 21, 30, 26, 19]),
    )
    assert_allclose(channel.correction, correction, rtol=1e-5)
    assert_allclose(channel.born_cross_section, counts / 4 / correction, rtol=1e-5)
    assert_allclose(channel.born_error, counts**0.5 / 4 / correction, rtol=1e-5)
    assert_allclose(channel.born_limit, channel.events_limit / 4 / correction, rtol=1e-5)


def test_the_curve_its_parts_and_its_born_term():
    result = spread_out()
    curve, (k, floor) = result.curves["c"], (it.value for it in result.parameters.values())
    shape = bell(curve.energy, 2.5)
    assert_allclose(curve.energy[[0, -1]], [96 - 0.16, 104 + 0.16])
    assert (np.diff(curve.energy) > 0).all()
    assert np.isin(W, curve.energy).all()
    assert_allclose(curve.value, k * shape + floor, rtol=1e-5)
    assert_allclose(curve.born, k * bell(curve.energy, 1.5) + floor)
    assert_allclose(
        [curve.components["bell"], curve.components["floor"]], [k * shape, floor + 0 * shape], 1e-5
    )
    gradient = np.array([shape, np.ones(len(shape))])
    assert_allclose(curve.error**2, np.sum(result.covariance @ gradient * gradient, axis=0), rtol=1e-4)


def test_a_born_term_of_zero_or_of_the_other_sign():
    """The spread turns W² into W² + spread²."""
    model = {"formula": "k * ((W - 100)**2 - 4)", "spread": 1, "peaks": []}
    settings = given(model, [0, 0, 0], 1, {"k": 1}, np.array([100, 102, 101.9]))
    channel = {"events": [5, 7, 9], "model": model}
    changed(settings, {"scans.s.luminosity": 1, "channels.c": channel})
    channel = scanfit.Analysis(settings).check().channels["c"]
    correction = np.array([3 / 4, np.nan, -0.61 / 0.39])
    assert_allclose(channel.correction, correction, rtol=1e-5)
    assert_allclose(channel.born_cross_section, [5, 7, 9] / correction, rtol=1e-5)
    assert_allclose(channel.born_error, np.sqrt([5, 7, 9]) / np.abs(correction), rtol=1e-5)
    assert_allclose(channel.born_limit, channel.events_limit * [4 / 3, np.nan, np.nan], rtol=1e-5)


def curve_of(model, energies, **changes):
    settings = given(model, np.ones(len(energies)), 1e3, {"k": {"value": 1, "constraint": 1e-3}}, energies)
    return fit(changed(settings, changes)).curves["c"]


def assert_straight_between_nodes(energy, value, function):
    middles = (energy[1:] + energy[:-1]) / 2
    assert (np.diff(energy) > 0).all()
    assert_allclose(value, function(energy), rtol=1e-3)
    assert_allclose(np.interp(middles, energy, value), function(middles), rtol=3e-3, atol=1e-6 * value.max())


@pytest.mark.parametrize("height", [1e-6, -1e3])
def test_a_curve_is_refined_where_it_bends(height):
    curve = curve_of(f"{height} * k / (1 + ((W - 3.21) / 0.01)**2)", np.array([1.0, 9]))
    assert_straight_between_nodes(
        curve.energy, curve.value / height, lambda E: 1 / (1 + ((E - 3.21) / 0.01) ** 2)
    )
    assert len(curve.energy) < 600


def test_a_curve_finds_a_declared_peak_that_lies_between_all_nodes():
    model = {"formula": "k + exp(-((W - 3.21) / 1e-4)**2)", "peaks": [{"mass": 3.21, "width": 2e-4}]}
    curve = curve_of(model, np.array([1.0, 9]))
    assert curve.value.max() == pytest.approx(2, abs=1e-3)


def test_a_curve_resolves_a_born_term_that_the_spread_hides():
    model = {"formula": "k * (1 + 0.3 * sin(12 * W))", "spread": 0.5, "peaks": []}
    curve = curve_of(model, np.array([10.0, 14]))
    assert_straight_between_nodes(curve.energy, curve.born, lambda E: 1 + 0.3 * np.sin(12 * E))


def test_a_curve_that_never_becomes_straight_stays_small():
    assert 400 < len(curve_of("k * sin(3000 * W)", np.array([1.0, 9])).energy) <= 1500


def test_a_curve_has_gaps_where_the_model_has_no_value():
    model = {"formula": "k * sqrt((W - 0.95) * (W - 4.1) * (W - 5.2))", "name": "root"}
    curve = curve_of(model, np.array([1.0, 3, 9]))
    assert 0.95 <= curve.energy[0] < 1
    for values in curve.value, curve.components["root"]:
        assert_array_equal(np.isnan(values), (curve.energy > 4.1) & (curve.energy < 5.2))
    assert np.isnan(curve.value).any()
    assert np.diff(curve.energy[curve.energy < 1.2]).max() < 0.03  # the first grid has steps of 0.052


def test_the_curve_of_a_single_point():
    curve = curve_of("k * height", np.array([500.0]), **{"scans.s.table": {"height": [3]}})
    assert_allclose(curve.energy[[0, -1]], [499.5, 500.5])
    assert_allclose(curve.value, 3)


@pytest.mark.parametrize("energies", [[2.0, 2, 5], [2.0, 2, 5, 8]])
def test_a_column_is_interpolated_between_the_points_and_held_beyond_them(energies):
    """The two points at one energy count with their mean, which puts all on a straight line."""
    table = {"height": [3.0, 5, 10, 16][: len(energies)]}
    curve = curve_of("k * height", np.array(energies), **{"scans.s.table": table})
    assert_allclose(curve.value, 2 * np.clip(curve.energy, 2, energies[-1]), rtol=1e-6)


def test_a_column_that_bends_is_drawn_smooth():
    curve = curve_of("k * height", np.array([2.0, 5, 8]), **{"scans.s.table": {"height": [1, 2, 9]}})
    smooth = PchipInterpolator([2, 5, 8], [1, 2, 9])
    assert_allclose(curve.value, smooth(np.clip(curve.energy, 2, 8)), rtol=1e-6)


@pytest.mark.parametrize(("limit", "beyond", "values"), [("max", ">", [2.0, 4]), ("min", "<", [0.0, 1])])
def test_the_error_of_a_curve_whose_parameter_is_at_the_end_of_its_range(limit, beyond, values):
    result = fit(given(f"k {beyond} 1 ? sqrt(-k) : k * W", values, 1, {"k": {"value": 1, limit: 1}}))
    assert result.parameters["k"].at_limit
    assert_allclose(result.curves["c"].error, result.parameters["k"].error * result.curves["c"].energy)
