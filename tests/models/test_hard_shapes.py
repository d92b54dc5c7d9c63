"""Thresholds, running arguments, columns and undeclared peaks against brute-force quadrature."""

from functools import partial

import numpy as np
import pytest
from models import brute_force
from models.brute_force import above, observed
from models.building import JPSI, PEAK, PEAKS, SCAN, Shape, assert_accurate, misses, peak

from scanfit.units import Units

RADIATED = {"isr": "kuraev-fadin", "x_max": 0.3}
JPSI_PEAK = partial(peak, mass=3096.9, width=0.0926)
FEW = SCAN[[0, 3, 5, 8]]
PSI_3770 = (3773.0, 27.0, 2.6e-4, 1.0)
STATE = dict(zip(("mass", "width", "strength", "phase"), PSI_3770, strict=True))
NEAR_THRESHOLD = np.array([3730.2, 3732.0, 3741.0, 3774.0, 3850.0])


@pytest.mark.parametrize("cut", [{"x_max": 0.3}, {"x_max": 0.89}, {"w_min": 2000.0}])
@pytest.mark.parametrize("spread", [0.01, 0.9, 4.0])
def test_the_closed_form_of_lepton_pairs_is_far_inside_the_tolerance(cut, spread):
    shape = Shape({"builtin": "dimuon", "isr": "three-term", "spread": spread, **cut})
    x_max = cut.get("x_max") or above(2000.0)
    truth = observed(
        partial(brute_force.dimuon, **JPSI), FEW, "three-term", x_max, spread, [3096.9], step=0.03
    )
    assert_accurate(shape(FEW), truth, FEW, value=1e-8, slope=1e-6)


def test_the_upsilon_under_a_spread_eighty_times_its_width():
    values = {"mass": 9460.4, "width": 0.054}
    energy = 9460.4 + 4.3 * np.array([-7.5, -6.0, -5.0, -1.0, 0.3, 2.0, 6.9, 7.1, 8.0, 12.0])
    for x_max in (1e-3, 5e-3, 1.1e-2, 1.15e-2, 0.99):
        table = {"formula": PEAK, "peaks": PEAKS, "isr": "three-term", "x_max": x_max, "spread": 4.3}
        truth = observed(partial(peak, **values), energy, "three-term", x_max, 4.3, [9460.4], step=0.04)
        assert_accurate(Shape(table, values)(energy), truth, energy, value=3e-6, slope=1e-5)


@pytest.mark.parametrize("spread", [None, 1.5])
@pytest.mark.parametrize("cut", [{"w_min": 3730.0}, {"w_min": 3500.0}, {"x_max": 0.2}])
@pytest.mark.parametrize("rise", ["W - 3730", "sqrt(max(W - 3730, 0))", "W > 3730"])
def test_thresholds_inside_the_range_or_at_its_end(rise, cut, spread):
    def risen(energy):
        power = {"W - 3730": 1, "W > 3730": 0}.get(rise, 0.5)
        return np.where(energy > 3730, np.abs(energy - 3730) ** power, 0.0)

    arguments = {"states": [STATE], "phase_space": rise, "continuum": "(W - 3650) / 200"}
    shape = Shape(
        {"builtin": "resonances", "arguments": arguments, "isr": "kuraev-fadin", "spread": spread, **cut}
    )
    born = partial(
        brute_force.resonances, states=[PSI_3770], continuum=lambda w: (w - 3650) / 200, phase_space=risen
    )
    x_max = cut.get("x_max") or above(cut["w_min"])
    truth = observed(born, NEAR_THRESHOLD, "kuraev-fadin", x_max, spread, [3650, 3730, 3773], step=0.06)
    assert_accurate(shape(NEAR_THRESHOLD), truth, NEAR_THRESHOLD)
    shape.verify(NEAR_THRESHOLD)
    assert not shape.warnings


@pytest.mark.parametrize("spread", [None, 1.5])
@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_the_check_finds_a_threshold_inside_a_function(power, spread):
    def rising(energy):
        return np.where(energy > 3731, np.abs(energy - 3731) ** power, 0.0) + 0.1

    shape = Shape({"function": rising, "peaks": [], "spread": spread, **RADIATED})
    truth = observed(rising, NEAR_THRESHOLD, **RADIATED, spread=spread, sharp=[3731])
    assert misses(shape(NEAR_THRESHOLD), truth, NEAR_THRESHOLD)[0] > 1e-5
    assert shape.verify(NEAR_THRESHOLD)
    assert_accurate(shape(NEAR_THRESHOLD), truth, NEAR_THRESHOLD)
    assert not shape.warnings


@pytest.mark.parametrize("stages", [RADIATED, {"spread": 0.9}, {**RADIATED, "spread": 0.9}])
@pytest.mark.parametrize("peaks", [None, [], [{"mass": 3090, "width": 5}]])
def test_the_check_finds_a_peak_that_is_not_declared(stages, peaks):
    shape = Shape({"formula": PEAK, "peaks": peaks, **stages})
    assert shape.verify(FEW)
    assert_accurate(shape(FEW), observed(JPSI_PEAK, FEW, **stages, sharp=[3096.9], step=0.04), FEW)
    assert not shape.verify(FEW)
    assert ["no peaks" in warning for warning in shape.warnings] == [True] * (peaks is None)


def test_the_check_warns_when_no_rule_is_fine_enough():
    shape = Shape({"formula": "2 + sin(40 * W)", "peaks": [], **RADIATED})
    shape.verify(FEW)
    [warning] = shape.warnings
    assert warning.startswith("model: the integration over radiation and spread has not converged")


@pytest.mark.parametrize(
    ("cut", "x_max", "image"),
    [
        ({"x_max": "1 - (3090 / W)**2"}, above(3090), 3090),
        ({"x_max": "1 - (1 - 8 / W)**2"}, lambda w: 1 - (1 - 8 / w) ** 2, 3104.9),
        ({"w_min": "0.5 * W + 1547.5"}, lambda w: 1 - (0.5 + 1547.5 / w) ** 2, [3095, 3098.8]),
        ({"w_min": "0.5 * W + 1544"}, lambda w: 1 - (0.5 + 1544 / w) ** 2, 3105.8),
    ],
)
@pytest.mark.parametrize("spread", [None, 0.7])
def test_a_cut_that_depends_on_the_energy_follows_it_within_the_spread(cut, x_max, image, spread):
    shape = Shape({"formula": PEAK, "peaks": PEAKS, "isr": "three-term", "spread": spread, **cut})
    truth = observed(JPSI_PEAK, FEW[1:], "three-term", x_max, spread, [3096.9], np.ravel(image), step=0.04)
    assert_accurate(shape(FEW[1:]), truth, FEW[1:])


@pytest.mark.parametrize("stages", [{}, {"isr": "three-term", "x_max": 0.3}])
def test_the_slope_includes_a_spread_and_a_scale_that_depend_on_the_energy(stages):
    shape = Shape({"builtin": "dimuon", "spread": "0.9 + (W - 3097) / 100", "scale": "W - 3000", **stages})
    born = partial(brute_force.dimuon, **JPSI)
    value, slope = observed(born, FEW, **stages, spread=lambda w: 0.9 + (w - 3097) / 100, sharp=[3096.9])
    assert_accurate(shape(FEW), (value * (FEW - 3000), slope * (FEW - 3000) + value), FEW)


def test_arguments_of_built_ins_may_depend_on_the_energy():
    arguments = {"width": "width * (W / mass)**2", "vacuum_s": "1 + W / 1e5"}
    shape = Shape({"builtin": "dimuon", "arguments": arguments, "spread": 0.9, **RADIATED})

    def born(w):
        return brute_force.dimuon(w, **JPSI | {"width": 0.0926 * (w / 3096.9) ** 2}, vacuum_s=1 + w / 1e5)

    assert_accurate(shape(FEW), observed(born, FEW, **RADIATED, spread=0.9, sharp=[3096.9]), FEW)


@pytest.mark.parametrize("isr", ["three-term", "kuraev-fadin"])
@pytest.mark.parametrize("shift", ["0", "shift"])
@pytest.mark.parametrize("first_spread", [0.0, 0.5])
def test_columns_give_each_point_its_own_model(isr, shift, first_spread):
    columns = {
        "sigma": np.array([first_spread, 0.8, 1.1, 2.0]),
        "cut": np.array([0.5, 0.2, 0.3, 0.4]),
        "shift": np.array([0.0, 0.3, -0.4, 1.0]),
    }
    table = {"builtin": "dimuon", "arguments": {"mass": f"mass + {shift}"}, "isr": isr}
    got = Shape(table | {"spread": "sigma", "x_max": "cut"}, columns=columns)(FEW)
    rows = []
    for point, (sigma, cut, moved) in enumerate(zip(*columns.values(), strict=True)):
        mass = 3096.9 + moved * (shift != "0")
        born = partial(brute_force.dimuon, **JPSI | {"mass": mass})
        rows.append(observed(born, FEW[[point]], isr, cut, sigma or None, [mass]))
    assert_accurate(got, np.hstack(rows), FEW)


@pytest.mark.parametrize("spread", [1e-30, 1e-7, 1e-4, 0.01, 1.0, 150.0])
def test_a_smooth_shape_keeps_its_slope_under_any_spread(spread):
    shape = Shape({"formula": "1e7 / W**2", "peaks": [], "spread": spread, **RADIATED})
    truth = observed(lambda w: 1e7 / w**2, FEW, **RADIATED, spread=spread if spread > 0.1 else None)
    assert_accurate(shape(FEW), truth, FEW)


@pytest.mark.parametrize("cut", [{"x_max": 1e-4}, {"w_min": 2700.0}])
@pytest.mark.parametrize("spread", [27.0, 120.0])
def test_a_spread_of_percents_of_the_energy(spread, cut):
    energy = 3096.9 + spread * np.array([-3.0, 0.5, 5.0])
    shape = Shape({"builtin": "dimuon", "isr": "kuraev-fadin", "spread": spread, **cut})
    x_max = cut.get("x_max") or above(2700.0)
    truth = observed(
        partial(brute_force.dimuon, **JPSI), energy, "kuraev-fadin", x_max, spread, [3096.9], [2700], 0.03
    )
    assert_accurate(shape(energy), truth, energy)


@pytest.mark.parametrize("isr", ["three-term", "kuraev-fadin"])
@pytest.mark.parametrize(
    ("units", "mev", "nb"), [(Units("GeV", "pb"), 1e3, 1e-3), (Units("eV", "mb"), 1e-6, 1e6)]
)
def test_units_change_nothing(isr, units, mev, nb):
    table = {"builtin": "dimuon", "isr": isr, "x_max": 0.3, "spread": "spread"}
    values = JPSI | {"spread": 0.9}
    value, slope = Shape(table, {name: x / mev for name, x in values.items()}, units=units)(SCAN / mev)
    assert_accurate((value * nb, slope * nb / mev), Shape(table, values)(), value=1e-9, slope=1e-8)


@pytest.mark.parametrize("parameter", ["mass", "width", "spread", "cut"])
@pytest.mark.parametrize("kind", [{"builtin": "dimuon"}, {"formula": PEAK, "peaks": PEAKS}])
def test_the_model_is_smooth_in_its_parameters(kind, parameter):
    values = JPSI | {"spread": 0.9, "cut": 0.2}
    shape = Shape(kind | {"isr": "three-term", "x_max": "cut", "spread": "spread"}, values)
    steps = 2.0**-22 * np.arange(40)
    curves = np.array([shape(**{parameter: values[parameter] + step}) for step in steps])
    noise = np.abs(np.diff(curves, 3, axis=0)).max(axis=0) / 8
    assert np.all(noise[0] < 1e-11 * curves[0, 0])
    assert np.all(noise[1] < 1e-10 * curves[0, 0] / 0.9)


def test_nothing_jumps_as_the_cut_moves_through_the_spread():
    shape = Shape(
        {"formula": PEAK, "peaks": PEAKS, "isr": "three-term", "x_max": "cut", "spread": 0.9},
        JPSI | {"cut": 0},
    )
    low, high = 6.8e-3, 7.6e-3
    # Close in on the roughest place: a jump would keep its size.
    for _ in range(4):
        cuts = np.linspace(low, high, 100)
        values = np.array([shape(SCAN[2:9], cut=cut)[0] for cut in cuts])
        roughness = np.abs(np.diff(np.log(values), 4, axis=0)).max(axis=1)
        low, high = cuts[roughness.argmax() + np.array([0, 4])]
    # A jump shows threefold in a fourth difference.
    assert roughness.max() / 3 < 1e-11


@pytest.mark.parametrize("spread", [None, 0.4])
def test_w_min_may_sit_exactly_on_a_square_root(spread):
    state = {"mass": 1019.5, "width": 4.2, "strength": 6e-4}
    arguments = {"states": [state], "phase_space": "sqrt(W**2 / 4 - m * m / k / k)**3", "continuum": 1}
    table = {"builtin": "resonances", "arguments": arguments, "isr": "kuraev-fadin", "w_min": "2 / k * m"}
    shape, energy = Shape(table | {"spread": spread}, {"m": 1.0, "k": 1.3}), np.array([990.0, 1020.0, 2100.0])
    # Rounding puts w_min now just above the threshold, now just below.
    values = [shape(energy, m=1.3 * 493.677 + 1e-10 * step)[0] for step in range(40)]
    np.testing.assert_allclose(values, np.tile(values[0], (40, 1)), rtol=1e-7)
