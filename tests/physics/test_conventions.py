"""What all the physics functions have in common: shapes, units, NaN and a cheap import."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from support import PROJECT

from scanfit import physics
from scanfit.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
PER_GEV = {"eV": 1e9, "keV": 1e6, "MeV": 1e3, "GeV": 1}
# The function, typical arguments in GeV, and the power of energy in its result; None if it takes a unit.
FUNCTIONS = {
    "momentum": (physics.momentum, (1, 0.2, 0.5), 1),
    "two_body": (physics.two_body, (1, 0.2, 0.5), 0),
    "three_body": (physics.three_body, (1, 0.1, 0.2, 0.4), 2),
    "barrier": (lambda q, inverse_radius: physics.barrier(q, 2, 1 / inverse_radius), (0.3, 0.2), 0),
    "propagator": (physics.propagator, (1, 0.9, 0.1), -2),
    "gounaris_sakurai": (physics.gounaris_sakurai, (0.4, 0.8, 0.15), None),
    "rho_pi": (physics.rho_pi, (0.6,), None),
    "fermion_pair": (partial(physics.fermion_pair, cross_section_unit="pb"), (1, 0.4), None),
    "vacuum": (physics.vacuum, (1,), None),
    "vacuum_spacelike": (physics.vacuum_spacelike, (1,), None),
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def call(name, arguments, unit="GeV"):
    function, _, power = FUNCTIONS[name]
    scaled = [argument * PER_GEV[unit] for argument in arguments]
    return function(*scaled, unit=unit) if power is None else function(*scaled) / PER_GEV[unit] ** power


@each_function
def test_the_unit_makes_no_difference(name):
    rng = np.random.default_rng(5)
    arguments = [typical * rng.uniform(0.5, 1.5, 50) for typical in FUNCTIONS[name][1]]
    for unit in PER_GEV:
        assert call(name, arguments, unit) == pytest.approx(call(name, arguments), rel=1e-10, abs=0)


@each_function
def test_every_argument_broadcasts(name):
    factors = np.array([0.6, 1.0, 1.3])
    arguments = [
        typical * factors.reshape(3, *[1] * (axis + 1)) for axis, typical in enumerate(FUNCTIONS[name][1])
    ]
    together = call(name, arguments)
    one_by_one = [call(name, numbers) for numbers in np.broadcast(*arguments)]
    assert all(np.isscalar(value) for value in one_by_one)
    assert together.shape == np.broadcast(*arguments).shape
    assert together.ravel() == pytest.approx(one_by_one, rel=1e-13, abs=0)
    assert call(name, [np.empty((0, 2)), *FUNCTIONS[name][1][1:]]).shape == (0, 2)


@each_function
def test_nan_in_any_argument_stays_nan(name):
    typical = FUNCTIONS[name][1]
    for position, value in enumerate(typical):
        arguments = [*typical[:position], np.array([value, np.nan]), *typical[position + 1 :]]
        assert np.isnan(call(name, arguments)).tolist() == [False, True]


@each_function
def test_values_are_finite_from_zero_energy_up(name):
    W = np.append(np.linspace(0, 1.2, 1201), [3.0969, 91.2])
    assert np.isfinite(call(name, [W, *FUNCTIONS[name][1][1:]])).all()


@each_function
def test_slopes_do_not_depend_on_the_step(name):
    typical = np.array(FUNCTIONS[name][1], float)
    for direction in np.diag(typical):
        coarse, fine = (
            (call(name, typical + step * direction) - call(name, typical - step * direction)) / step
            for step in (1e-5, 1e-7)
        )
        assert fine == pytest.approx(coarse, rel=1e-5, abs=0)


@each_function
def test_a_complex_energy_is_refused(name):
    with pytest.raises(InputError, match="must be real"):
        call(name, [1 + 1j, *FUNCTIONS[name][1][1:]])


def test_units_of_cross_section():
    in_nb, in_pb = (physics.fermion_pair(3, 1, unit="GeV", cross_section_unit=it) for it in ("nb", "pb"))
    assert in_pb == pytest.approx(1000 * in_nb)


def test_unknown_units_are_refused():
    with pytest.raises(InputError, match="'gev' is not a unit of energy; did you mean 'GeV'"):
        physics.rho_pi(1, unit="gev")
    with pytest.raises(InputError, match="'barn' is not a unit of cross section"):
        physics.fermion_pair(3, 1, unit="GeV", cross_section_unit="barn")


def test_the_import_loads_no_heavy_library():
    program = "import sys, scanfit.physics; print({'particle', 'scipy.interpolate'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_every_function_is_in_the_manual():
    page = (PROJECT / "docs" / "physics.md").read_text(encoding="utf-8")
    assert not [name for name in physics.__all__ if f"`{name}(" not in page]
