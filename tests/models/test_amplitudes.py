"""Physics functions, thresholds, tables and the states of resonances, against brute-force quadrature."""

from functools import partial

import numpy as np
import pytest
from analyses import fit, given
from models import brute_force
from models.brute_force import ALPHA, HBARC2, above, observed
from models.building import JPSI, SCAN, assert_accurate

import scanfit
from scanfit import physics
from scanfit.errors import InputError, ModelError
from scanfit.models import Evaluator

pytestmark = pytest.mark.filterwarnings("error")

UNITS = {"energy": "MeV", "cross_section": "nb"}
KF = {"isr": "kuraev-fadin"}
TAU, KAON = 1776.9, 493.677
AROUND_TAU = 2 * TAU + np.array([-40.0, -3.0, -0.4, 0.3, 2.5, 30.0])
AROUND_PHI = np.array([985.0, 989.0, 1015.0, 1019.6, 1040.0])


def line(model, definitions=None, units=UNITS):
    return scanfit.LineShape(model, units=units, definitions=definitions)


def checked(shape, energy, **values):
    return shape.value(energy, **values), shape.slope(energy, **values)


def model_of(shape, energy, **values):
    shape.born(energy, **values)
    (model,) = shape._models.values()
    return model


def unchecked(shape, energy, **values):
    """By the first rule, with no search for hidden features: only what is declared helps."""
    return Evaluator().evaluate(model_of(shape, energy, **values), energy, values, {})


def breit_wigner(energy, mass, width):
    return 1 / (mass**2 - energy**2 - 1j * mass * width)


def velocity(energy, mass):
    return np.sqrt(np.maximum(1 - (2 * mass / energy) ** 2, 0))


def tau_pairs(energy, mass=TAU):
    return physics.fermion_pair(energy, mass, unit="MeV", cross_section_unit="nb")


@pytest.mark.parametrize("spread", [None, 1.4])
@pytest.mark.parametrize("cut", [{"w_min": "2 * mass"}, {"x_max": 0.1}])
@pytest.mark.parametrize(
    "born", [{"formula": "fermion_pair(W, mass)"}, {"function": tau_pairs, "thresholds": ["2 * mass"]}]
)
def test_a_threshold_scan(born, cut, spread):
    shape = line(born | KF | cut | {"spread": spread})
    truth = observed(tau_pairs, AROUND_TAU, **KF, x_max=0.1, spread=spread, sharp=[2 * TAU], step=0.06)
    assert_accurate(unchecked(shape, AROUND_TAU, mass=TAU), truth, AROUND_TAU)
    assert_accurate(checked(shape, AROUND_TAU, mass=TAU), truth, AROUND_TAU)


@pytest.mark.parametrize("spread", [None, 1.4, 50.0])
@pytest.mark.parametrize("w_min", [3553.8, "3553.8 + 0 * W"])
def test_the_born_term_is_zero_below_w_min_whatever_the_formula_says(w_min, spread):
    shape = line({"formula": "1 + sqrt(W - 3553.8)", "peaks": [], "w_min": w_min, "spread": spread, **KF})

    def born(energy):
        return np.where(energy > 3553.8, 1 + np.sqrt(np.abs(energy - 3553.8)), 0)

    truth = observed(born, AROUND_TAU, **KF, x_max=above(3553.8), spread=spread, sharp=[3553.8], step=0.06)
    assert_accurate(checked(shape, AROUND_TAU), truth, AROUND_TAU)
    np.testing.assert_allclose(shape.born(AROUND_TAU), born(AROUND_TAU))
    assert shape.value([2000.0]) == 0
    assert (shape.value([3553.8]) > 0) == (spread is not None)


def test_the_model_is_smooth_as_the_threshold_passes_a_point():
    shape = line({"formula": "fermion_pair(W, mass)", "w_min": "2 * mass", "spread": 1.4, **KF})
    energy = 2 * TAU + np.array([0.0, -7 * 1.4, 5.0])
    values = [unchecked(shape, energy, mass=TAU + step)[0] for step in 1e-5 * np.arange(-8, 9)]
    assert np.abs(np.diff(values, 3, axis=0)).max() < 1e-9 * np.max(values)


@pytest.mark.parametrize("argument", ["W", "sqrt(s)", "moved + 2"])
@pytest.mark.parametrize("spread", [None, 0.4])
def test_peaks_and_thresholds_declare_themselves(argument, spread):
    definitions = {
        "s": "W**2",
        "moved": "W - 2",
        "rate(E)": f"two_body(E, {KAON}, {KAON})**3",
        "phi(E)": "propagator(E, mass, width * rate(E) / rate(mass))",
    }
    formula = f"1e9 * rate({argument}) * abs2(phi({argument}))"
    shape = line({"formula": formula, "x_max": 0.3, "spread": spread, **KF}, definitions)

    def born(energy):
        rate = velocity(energy, KAON) ** 3
        return 1e9 * rate * abs(breit_wigner(energy, 1019.46, 0.2 * rate / velocity(1019.46, KAON) ** 3)) ** 2

    truth = observed(born, AROUND_PHI, **KF, x_max=0.3, spread=spread, sharp=[2 * KAON, 1019.46])
    assert_accurate(unchecked(shape, AROUND_PHI, mass=1019.46, width=0.2), truth, AROUND_PHI)


def test_a_flatte_shape_has_its_cusp():
    formula = f"1e10 * abs2(propagator(W, 990, 30 + 300 * sqrt(1 - (2 * {KAON} / W)**2 + 0j)))"

    def born(energy):
        return (
            1e10 * abs(breit_wigner(energy, 990, 30 + 300 * np.sqrt(1 - (2 * KAON / energy) ** 2 + 0j))) ** 2
        )

    truth = observed(born, AROUND_PHI, **KF, x_max=0.2, sharp=[2 * KAON, 975])
    assert_accurate(checked(line({"formula": formula, "x_max": 0.2, **KF}), AROUND_PHI), truth, AROUND_PHI)


def test_the_narrow_states_of_the_vacuum_declare_themselves():
    energy = np.array([3095.0, 3097.5, 3560.0, 3690.0])
    shape = line({"formula": "abs2(vacuum(W))", "w_min": 3000, "spread": 1.0, **KF})
    sharp = [3000, 3096.9, 3553.86, 3686.097]

    def born(energy):
        return abs(physics.vacuum(energy, unit="MeV")) ** 2

    truth = observed(born, energy, **KF, x_max=above(3000), spread=1.0, sharp=sharp, step=0.06)
    assert_accurate(unchecked(shape, energy), truth, energy)


@pytest.mark.parametrize(
    "formula",
    [
        "fermion_pair(W, mass_of('mu-')) * abs2(vacuum(W, 'phi')) * vacuum_spacelike(W)",
        "hbarc2 * alpha**2 / W**2 * abs2(gounaris_sakurai(W, mass_of('rho0'), width_of('rho0')))",
        "hbarc2 * rho_pi(W) * three_body(W, m, m, m) * abs2(propagator(W, 7 * m, m))",
        "hbarc2 * barrier(momentum(W, m, m), 2, 1 / m) * coulomb(two_body(W, m, m)) / W**2",
    ],
)
def test_units_change_nothing(formula):
    model = {"formula": formula, "w_min": "2 * m", "spread": "m / 100", **KF}
    definitions, energy = {"m": "mass_of('pi+')"}, np.array([600.0, 781.0, 1020.0])
    value, slope = checked(line(model, definitions, {"energy": "GeV", "cross_section": "pb"}), energy / 1e3)
    assert_accurate((value / 1e3, slope / 1e6), checked(line(model, definitions), energy), energy)


def lepton_pairs(energy, vacuum_s, vacuum_t=None):
    """From the helicity amplitudes, summed over the angle."""
    s, mass = energy**2, JPSI["mass"]
    pole = 3 * JPSI["width_ee"] / ALPHA * s / mass / (s - mass**2 + 1j * mass * JPSI["width"])
    photon = (vacuum_s + (vacuum_s / abs(vacuum_s)) ** 2 * pole)[..., None]
    c, weights = (0.8 * it for it in np.polynomial.legendre.leggauss(30))
    exchange = 0 if vacuum_t is None else vacuum_t * 2 / (1 - c)
    squares = (
        (1 + c) ** 2 * abs(photon - exchange) ** 2 + (1 - c) ** 2 * abs(photon) ** 2 + 4 * abs(exchange) ** 2
    )
    return HBARC2 * np.pi * ALPHA**2 / (4 * s) * (squares @ weights)


@pytest.mark.parametrize("stages", [{}, {"isr": "three-term", "x_max": 0.3, "spread": 0.9}])
@pytest.mark.parametrize("vacuum_t", [None, 1.01, 1.01 + 0.2j])
@pytest.mark.parametrize("running", ["", " + 0 * W"])
def test_complex_vacuum_factors_of_lepton_pairs(stages, vacuum_t, running):
    arguments = {"cos_theta_max": 0.8, "vacuum_s": f"1.02 - 0.3j{running}"}
    model = {"builtin": "dimuon", "arguments": arguments | {"width_mumu": "width_ee"}}
    if vacuum_t is not None:
        model = {"builtin": "bhabha", "arguments": arguments | {"vacuum_t": str(vacuum_t)}}
    born, energy = partial(lepton_pairs, vacuum_s=1.02 - 0.3j, vacuum_t=vacuum_t), SCAN[[2, 5]]
    truth = observed(born, energy, **stages, sharp=[3096.9], step=0.07)
    assert_accurate(
        unchecked(line(model | stages), energy, **{k: JPSI[k] for k in list(JPSI)[:3]}), truth, energy
    )


def test_dimuon_restores_the_state_that_the_vacuum_leaves_out():
    energy = 3096.9 + np.array([-30, -0.5, 0.0, 0.05, 2.0])
    shape = line({"builtin": "dimuon", "arguments": {"vacuum_s": "vacuum(W, 'J/psi')"}})
    whole = 4 * np.pi * ALPHA**2 * HBARC2 / (3 * energy**2) * abs(physics.vacuum(energy, unit="MeV")) ** 2
    np.testing.assert_allclose(shape.value(energy, **JPSI), whole, rtol=2e-3)


PHI = {"mass": 1019.46, "width": 4.25, "strength": 6e-4, "phase": 1.0}
RHO = {"mass": 775.0, "width": 147.0, "strength": 1e-4, "reference_energy": 1020}
KAONS = f"two_body(W, {KAON}, {KAON})**3"
RUNNING = {"running_width": f"4.25 * {KAONS} / two_body(1019.46, {KAON}, {KAON})**3", "name": "phi"}
STATES = {"states": [PHI | RUNNING, RHO, PHI | {"mass": 1050, "phase_space": "W - 1000"}]}
RESONANCES = {"builtin": "resonances", "arguments": STATES | {"phase_space": KAONS, "continuum": "W / 100"}}


def amplitudes(energy):
    def state(mass, width, strength, phase, share, running):
        size = mass / energy * np.sqrt(12 * np.pi * HBARC2 * strength * width * share)
        return -np.exp(1j * phase) * size * breit_wigner(energy, mass, running)

    kaons = (velocity(energy, KAON) / velocity(1019.46, KAON)) ** 3
    return {
        "phi": state(1019.46, 4.25, 6e-4, 1, kaons, 4.25 * kaons),
        "state 2": state(775, 147, 1e-4, 0, (velocity(energy, KAON) / velocity(1020, KAON)) ** 3, 147),
        "state 3": state(1050, 4.25, 6e-4, 1, np.maximum(energy - 1000, 0) / 50, 4.25),
        "continuum": np.sqrt(energy / 100),
    }


def test_states_with_running_widths_their_own_phase_space_and_below_threshold():
    shape, stages = line(RESONANCES | KF | {"x_max": 0.2, "scale": 2}), KF | {"x_max": 0.2}
    brute = partial(observed, energies=AROUND_PHI, sharp=[2 * KAON, 1000, 1019.46, 1050], **stages)
    truth = brute(lambda w: 2 * abs(sum(amplitudes(w).values())) ** 2)
    assert_accurate(unchecked(shape, AROUND_PHI), truth, AROUND_PHI)
    model = model_of(shape, AROUND_PHI)
    assert "pieces" not in vars(model.parts[0])
    curves = Evaluator().components(model, AROUND_PHI, {}, {})
    assert tuple(curves) == model.component_names == ("phi", "state 2", "state 3", "continuum")
    for name, curve in curves.items():
        alone = brute(lambda w, name=name: 2 * abs(amplitudes(w)[name]) ** 2)[0]
        np.testing.assert_allclose(curve, alone, rtol=1e-5, atol=1e-12)


def test_a_width_that_is_counted_twice_keeps_its_value_and_gets_a_warning():
    arguments = {"states": [PHI | {"width": "4.25 * W / 1019.46"}], "phase_space": "W"}
    with pytest.warns(UserWarning, match="counted twice"):
        value = line({"builtin": "resonances", "arguments": arguments}).value(1030.0)
    state = (1019.46, 4.25 * 1030 / 1019.46, 6e-4, 1)
    assert value == pytest.approx(brute_force.resonances(np.array(1030.0), [state], phase_space=lambda w: w))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"mass": 775}, "needs a reference_energy"),
        ({"reference_energy": 900}, "at the reference_energy of states"),
        ({"reference_energy": "W"}, "cannot depend on W"),
        ({"width": "W", "running_width": "W"}, "this is the width at the mass"),
        ({"running_width": "1000 - W"}, "running_width: must be zero or positive"),
        ({"strength": "1j"}, r"states\[0\].strength: this must be a real number"),
    ],
)
def test_a_bad_state_is_refused(state, message):
    with pytest.raises(InputError, match=message):
        line({"builtin": "resonances", "arguments": {"states": [PHI | state], "phase_space": KAONS}}).value(
            1020
        )


def test_parts_of_a_formula_are_radiated_like_the_whole_and_get_unique_names():
    stages = {"x_max": 0.2, "spread": 0.5, "scale": "k", **KF}
    parts = {"phi": "abs2(a)", "continuum": "b**2 + 0 * unused"}
    formula = {"name": "all", "formula": "abs2(a + b)", "arguments": {"b": 3}, "parts": parts}
    definitions = {"a": "1e5 * propagator(W, 1019.46, 4.25)"}
    shape = line([formula | stages, {"formula": "1", "name": "continuum"}], definitions)
    with pytest.warns(UserWarning, match="does not use 'unused'"):
        model = model_of(shape, AROUND_PHI, k=2.0, unused=1.0)
    curves = Evaluator().components(model, AROUND_PHI, {"k": 2.0, "unused": 1.0}, {})
    assert tuple(curves) == model.component_names == ("all", "phi", "all: continuum", "continuum")
    alone = {
        "phi": lambda w: abs(1e5 * breit_wigner(w, 1019.46, 4.25)) ** 2,
        "all: continuum": lambda w: 9 + 0 * w,
    }
    for name, born in alone.items():
        truth = observed(born, AROUND_PHI, "kuraev-fadin", 0.2, 0.5, [1019.46])
        np.testing.assert_allclose(curves[name], 2 * truth[0], rtol=1e-5)


ROWS = np.linspace(900, 1100, 41)


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
@pytest.mark.parametrize("in_s", [False, True])
def test_a_table_is_interpolated_in_its_own_variable_and_unit(in_s, interpolation):
    positions = (ROWS[::-1] / 1e3) ** (2 if in_s else 1)
    table = {"s" if in_s else "energy": positions, "unit": "GeV", "interpolation": interpolation}
    shape = line(
        {"formula": "imag(t * t(1000))"}, {"t": table | {"value": positions, "imaginary": 2 * positions}}
    )
    energy, power = np.array([900, 933.3, 1000, 1100]), 2 if in_s else 1
    truth = 4 * (energy / 1e3) ** power
    assert_accurate(checked(shape, energy), (truth, power * truth / energy), energy, value=1e-13, slope=1e-6)


@pytest.mark.parametrize("spread", [None, 0.7])
def test_a_rough_table_under_radiation(spread):
    values = np.random.default_rng(1).uniform(1, 2, len(ROWS))
    table = {"energy": ROWS, "value": values, "interpolation": "linear"}
    shape, energy = (
        line({"formula": "t", "w_min": 960, "spread": spread, **KF}, {"t": table}),
        AROUND_PHI[1:4:2],
    )
    born = partial(np.interp, xp=ROWS, fp=values)
    truth = observed(born, energy, **KF, x_max=above(960), spread=spread, sharp=ROWS[12:26], step=0.15)
    assert_accurate(checked(shape, energy), truth, energy)


@pytest.mark.parametrize(("stages", "energy"), [({}, 1100.1), ({}, 899.9), ({"x_max": 0.5, **KF}, 1000.0)])
def test_a_table_is_never_extrapolated(stages, energy):
    definitions = {"t": {"energy": ROWS, "value": ROWS}}
    with pytest.raises(ModelError, match=r"definitions\.t has values only from W = 900 to 1100"):
        line({"formula": "t", **stages}, definitions).value(energy)
    assert line({"formula": "W > 900 && W < 1100 ? t : 0", **stages}, definitions).value(energy) >= 0


@pytest.mark.parametrize(
    ("state", "phase_space", "mass_shift", "width_shift"),
    [
        ({"running_width": "width * R"}, "R", -0.005, -0.003),
        ({"running_width": "width * W**2 / mass**2"}, "R", -0.200, -0.047),
        ({}, "R", -0.209, -0.047),
        ({}, 1, 0.432, -0.105),
        ({"width": "width * R * W / mass"}, "R", -0.621, -0.135),
    ],
)
def test_what_the_manual_says_a_width_convention_does_to_the_phi(state, phase_space, mass_shift, width_shift):
    energy = np.linspace(1010, 1030, 21)
    rate = (velocity(energy, KAON) / velocity(1019.46, KAON)) ** 3 * energy / 1019.46
    sigma = 1e16 * rate / energy**2 * abs(breit_wigner(energy, 1019.46, 4.25 * rate * energy / 1019.46)) ** 2
    states = [{"mass": "mass", "width": "width", "strength": "strength"} | state]
    model = {"builtin": "resonances", "arguments": {"states": states, "phase_space": phase_space}}
    definitions = {"rate(E)": f"momentum(E, {KAON}, {KAON})**3 / E**2", "R": "rate(W) / rate(mass)"}
    start = {"mass": 1019, "width": 4, "strength": 1e-4}
    found = fit(given(model, sigma, 0.02 * sigma, start, energy, definitions=definitions)).parameters
    assert found["mass"].value - 1019.46 == pytest.approx(mass_shift, abs=1e-3)
    assert found["width"].value - 4.25 == pytest.approx(width_shift, abs=1e-3)
