"""Vacuum polarisation, against numerical dispersion integrals, its poles and published values."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from scanfit.errors import InputError
from scanfit.physics import continuum, mass_of, vacuum, vacuum_spacelike, width_of
from scanfit.physics.loops import fermion_loops
from scanfit.physics.vacuum import STATES, cusps, sharp_features

pytestmark = pytest.mark.filterwarnings("error")
ALPHA = 1 / 137.035999084
LEPTONS = np.array([0.51099895e-3, 0.1056583755, 1.77693])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(30)


def polarisation(W, *without):
    return 1 - 1 / vacuum(W, *without, unit="GeV")


def rule(edges):
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def test_the_continuum_is_its_dispersion_integral():
    ratio = continuum.smooth_r()
    rng = np.random.default_rng(4)
    for W in [0.01, 0.25, 0.28, 0.776, 10.57, 10.62, 91.2, 3e3, *rng.uniform(0.3, 12, 40)]:
        w, weights = rule(np.append(ratio.x, max(W, ratio.x[0])))
        spacelike = ALPHA / (3 * np.pi) * weights @ (ratio(w) * 2 * W**2 / (w * (w**2 + W**2)))
        assert continuum.spacelike(np.array(W)) == pytest.approx(spacelike, abs=1e-8)

        # R(W) is taken out of the integrand, and its principal value is added in closed form.
        at_pole = float(ratio(max(W, ratio.x[0])))
        regular = weights @ ((ratio(w) - at_pole) * 2 * W**2 / (w * (w**2 - W**2)))
        integral = regular - at_pole * np.log(abs(1 - (W / ratio.x[0]) ** 2)) + 1j * np.pi * at_pole
        assert continuum.timelike(np.array(W)) == pytest.approx(-ALPHA / (3 * np.pi) * integral, abs=1e-7)


def feynman_loop(s, mass):
    """(2α/π) ∫ x (1 − x) ln(1 − x (1 − x) s/m² − i0) dx, over half of its symmetric range."""
    zero = (1 - np.sqrt(1 - 4 * mass**2 / s)) / 2 if s > 4 * mass**2 else 0.0

    def integrand(x):
        return x * (1 - x) * np.log(abs(1 - x * (1 - x) * s / mass**2))

    real = sum(quad(integrand, *ends, epsabs=1e-9)[0] for ends in pairwise(np.unique([0, zero, 0.5])))
    imaginary = -np.pi * (1 / 12 - zero**2 / 2 + zero**3 / 3) if zero else 0.0
    return 4 * ALPHA / np.pi * (real + 1j * imaginary)


def test_the_loops_are_their_feynman_integrals():
    energies = np.array([1e-5, 5e-4, 2e-3, 0.1, 0.22, 3.5, 3.6, 10, 12, 400])
    for s in [*energies**2, *-(energies**2)]:
        first = sum(feynman_loop(s, mass) for mass in LEPTONS)
        set_in = np.sum(s**2 / (s**2 + 16 * LEPTONS**4))
        second = 3 * ALPHA / (4 * np.pi) * first + (ALPHA / np.pi) ** 2 * (1.2020569 + 5 / 24) * set_in
        expected = first + second + 4 / 3 * feynman_loop(s, 172.6)
        assert fermion_loops(np.array([s]))[0] == pytest.approx(expected, abs=1e-10)


def test_the_leptons_have_their_second_order_at_high_energy():
    s = -(1e3**2)
    logarithms = np.log(-s / LEPTONS**2)
    a = ALPHA / np.pi
    expected = np.sum(a / 3 * (logarithms - 5 / 3) + a**2 * (logarithms / 4 + 1.2020569 - 5 / 24))
    assert fermion_loops(np.array([s]))[0] - 4 / 3 * feynman_loop(s, 172.6) == pytest.approx(
        expected, abs=1e-7
    )


def test_the_spacelike_values_follow_from_the_imaginary_part_of_the_timelike_ones():
    steps = np.geomspace(1e-7, 0.3, 25)
    centres = [*cusps("GeV"), *(mass for mass, _ in sharp_features([], "GeV"))]
    # The bare poles lie up to 1.2 MeV from the listed masses, and those of the ψ are narrow.
    centres += [
        brentq(
            lambda W, name=name: (1 / (polarisation(W) - polarisation(W, name))).real,
            *mass * np.array([0.998, 0.99999]),
        )
        for name, mass in (("J/psi", 3.0969), ("psi(2S)", 3.686097))
    ]
    edges = [*np.geomspace(1e-3, 1e6, 60), *continuum.smooth_r().x[:70]]
    edges += [centre * (1 + side * step) for centre in centres for side in (-1, 1) for step in steps]
    w, weights = rule(edges)
    Q = np.array([0.01, 0.3, 1, 3])
    kernel = 2 * Q[:, None] ** 2 / (w * (w**2 + Q[:, None] ** 2))
    expected = -(kernel @ (weights * polarisation(w).imag)) / np.pi
    # The second order's constant has no imaginary part, and adds up to 2.3e-5.
    assert 1 - 1 / vacuum_spacelike(Q, unit="GeV") == pytest.approx(expected, abs=2.5e-5)


@pytest.mark.parametrize("name", STATES)
def test_each_state_is_a_pole_with_the_listed_mass_and_widths(name):
    mass, width, width_ee = np.array(STATES[name]) * [1e-3, 1e-3, 1e-6]
    background = vacuum(mass, name, unit="GeV")
    W = mass + width * np.linspace(-2, 2, 9)
    # With the rest of Π held at its value on the peak, the line shape is exactly a Breit-Wigner.
    factor = 1 / (1 / background - (polarisation(W) - polarisation(W, name)))
    pole = 3 * width_ee / ALPHA * (W**2 / mass) / (W**2 - mass**2 + 1j * mass * width)
    assert factor - background == pytest.approx((background / abs(background)) ** 2 * pole, rel=1e-4)


def test_the_peak_of_the_j_psi_is_at_its_listed_mass():
    W = 3096.9 + np.linspace(-2, 2, 4001)
    peak = abs(vacuum(W, unit="MeV") - vacuum(W, "J/psi", unit="MeV"))
    assert W[peak.argmax()] == pytest.approx(3096.9, abs=1e-3)


@pytest.mark.parametrize("name", STATES)
def test_the_states_agree_with_the_particle_table(name):
    mass, width, _ = STATES[name]
    assert mass_of(name, unit="MeV") == pytest.approx(mass, rel=2e-4)
    assert width_of(name, unit="MeV") == pytest.approx(width, rel=0.1)


def test_there_is_no_polarisation_at_zero():
    assert vacuum(0, unit="GeV") == 1
    assert vacuum_spacelike(0, unit="GeV") == 1


def test_the_spacelike_factor_rises_steadily():
    assert (np.diff(vacuum_spacelike(np.geomspace(1e-6, 1e6, 5000), unit="GeV")) > 0).all()


# s in GeV², Π(−s) and Π(s), from F. Ignatov's table (vpol_novosibirsk.dat in the Belle II software).
# Each tolerance is half of the accuracy of |vacuum|² that the manual gives for its region, or less.
@pytest.mark.parametrize(
    ("s", "spacelike", "timelike", "tolerance"),
    [
        (0.0278, 0.008248, 0.006852 - 0.002436j, 3e-5),
        (0.4312, 0.013809, 0.002223 - 0.011296j, 3e-4),
        (1.0523, 0.016635, 0.050670 - 0.018525j, 6e-3),
        (1e6, 0.086689, 0.086417 - 0.019833j, 5e-4),
    ],
)
def test_against_a_published_table(s, spacelike, timelike, tolerance):
    assert polarisation(np.sqrt(s)) == pytest.approx(timelike, abs=tolerance)
    assert 1 - 1 / vacuum_spacelike(np.sqrt(s), unit="GeV") == pytest.approx(spacelike, rel=5e-3)


def test_states_are_left_out_by_name():
    W = np.linspace(3.09, 3.10, 101)
    assert np.ptp(abs(vacuum(W, "J/psi", unit="GeV"))) < 1e-4
    assert (vacuum(W, "J/psi(1S)", "J/psi", unit="GeV") == vacuum(W, "J/psi", unit="GeV")).all()
    left = sharp_features([name for name in STATES if name != "phi"], "GeV")
    assert left == [pytest.approx((1.01946, 0.004249))]


@pytest.mark.parametrize(
    ("name", "message"),
    [("Jpsi", "no state 'Jpsi'; did you mean 'J/psi'"), ("rho", "no state 'rho'"), (3.1, "is a name")],
)
def test_unknown_states_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        vacuum(3, name, unit="GeV")
