"""What the search knows of a model's states, and the starts that it makes from that."""

import numpy as np
import pytest
from analyses import UNITS, given, values_of
from numpy.testing import assert_allclose

import scanfit
from scanfit.fitting.methods import Fitter
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.solutions.symmetries import Symmetries

W = np.linspace(3950, 4650, 24)
TRUTH = {"m0": 4200, "g0": 90, "s0": 2, "m1": 4330, "g1": 60, "s1": 3, "p1": 1.9}


def two_states(first=(), second=(), **arguments):
    states = [
        {"mass": "m0", "width": "g0", "strength": "1e-6 * s0", **dict(first)},
        {"mass": "m1", "width": "g1", "strength": "1e-6 * s1", "phase": "p1", **dict(second)},
    ]
    return {"builtin": "resonances", "arguments": {"states": states, **arguments}}


def fitter_of(model, parameters):
    return Fitter(scanfit.Analysis(given(model, np.ones(len(W)), 0.1, parameters, W))._problem)


def roles_of(model, parameters):
    fitter = fitter_of(model, parameters)
    symmetries, names = (
        Symmetries(fitter.predictor, fitter.problem.models.values()),
        np.array(list(parameters)),
    )
    return symmetries, [
        set(names[it]) for it in (symmetries.masses, symmetries.widths, symmetries.amplitudes)
    ]


def test_masses_and_widths_are_known_from_their_propagators():
    running = (
        "broad * barrier(momentum(W, 1900, 1900), 1, radius) / barrier(momentum(low, 1900, 1900), 1, radius)"
    )
    formula = f"1e11 * abs2(a * propagator(W, low, {running}) + b * gounaris_sakurai(W, high, thin))"
    start = {"low": 4200, "broad": 90, "a": 1, "high": 4400, "thin": 40, "b": 2, "radius": 0.003}
    symmetries, (masses, widths, _) = roles_of(formula, start)
    assert (masses, widths) == ({"low", "high"}, {"broad", "thin"})
    theta = symmetries.parameters.start
    assert symmetries.swapped(theta, 0, 3)[[0, 1, 3, 4]].tolist() == [4400, 40, 4200, 90]
    assert symmetries.physical(theta)
    assert not symmetries.physical(theta * [1, 1, 1, 1, -1, 1, 1])


def test_the_shape_of_a_state_is_no_amplitude():
    model = two_states({"running_width": "g0 * (W / m0)**power"}, {"phase_space": "W - edge"})
    _, roles = roles_of(model, TRUTH | {"power": 2, "edge": 3700})
    assert roles == [{"m0", "m1"}, {"g0", "g1"}, {"s0", "s1"}]


@pytest.mark.parametrize(
    "model",
    [
        two_states({"reference_energy": 4500}, phase_space="(W - 3800)**2"),
        two_states({"reference_energy": 4500}, phase_space="W - 4250"),
        two_states({"phase_space": "(W - 3800)**2"}, {"phase_space": "7 * (W - 3800)**2"}),
        two_states({"running_width": "g0 * (W / m0)**2"}, {"running_width": "1.2 * g1"}),
    ],
)
def test_a_mirror_image_has_the_same_cross_section(model):
    fitter = fitter_of(model, TRUTH)
    theta = fitter.problem.parameters.start
    [image] = mirror_images(fitter.problem, theta)
    assert not np.allclose(image, theta, rtol=0.05)
    assert_allclose(fitter.predictor(image).value, fitter.predictor(theta).value, rtol=1e-5)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_state_finds_a_better_place_far_from_its_start(seed):
    energy = np.linspace(1, 3, 41)
    values = 5 + 1 / (1 + ((energy - 1.4) / 0.1) ** 2) + 4 / (1 + ((energy - 2.5) / 0.1) ** 2)
    formula, start = "level + h / (1 + ((W - mass) / 0.1)**2)", {"level": 5, "h": 1, "mass": 1.4}
    found = scanfit.Analysis(given(formula, values, 0.2, start, energy)).solutions(starts=2, seed=seed)
    assert found.solutions[0].parameters["mass"].value == pytest.approx(2.5, abs=0.01)


@pytest.mark.parametrize("method", ["chi2", "likelihood"])
def test_a_radiated_solution_is_that_of_a_plain_fit(method):
    model = two_states(phase_space="W - 3800") | {"isr": "kuraev-fadin", "w_min": 3800}
    sigma = scanfit.LineShape(model, units=UNITS).value(W, **TRUTH)
    values = np.random.default_rng(1).normal(sigma, 0.02 * sigma)

    def analysis(start):
        return scanfit.Analysis(given(model, values, 0.02 * sigma, start, W))

    found = analysis(TRUTH).solutions(starts=3, method=method)
    assert found.equally_good == 2
    solution = found.solutions[1]
    plain = analysis(dict(zip(solution.free, values_of(solution), strict=True))).fit(method=method)
    errors = np.sqrt(plain.covariance.diagonal())
    assert solution.chi2 == pytest.approx(plain.chi2, abs=1e-4)
    assert_allclose(values_of(solution) / errors, values_of(plain) / errors, atol=2e-3)
    assert_allclose(np.sqrt(solution.covariance.diagonal()), errors, rtol=1e-3)
