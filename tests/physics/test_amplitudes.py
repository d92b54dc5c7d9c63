"""Propagators, the dilogarithm and the cross section of a fermion pair."""

import numpy as np
import pytest
from scipy.integrate import quad

from scanfit.physics import coulomb, dilog, fermion_pair, gounaris_sakurai, momentum, propagator, two_body

pytestmark = pytest.mark.filterwarnings("error")
ALPHA = 1 / 137.035999084
PION, RHO, RHO_WIDTH = 139.57039, 775.26, 147.4


def test_the_propagator_at_its_mass_and_with_a_complex_width():
    assert propagator(4, 4, 0.5) == pytest.approx(0.5j)
    assert propagator(3, 4, 1 + 2j) == pytest.approx(1 / (15 - 4j))


def test_gounaris_sakurai_is_its_dispersion_integral():
    """The denominator is the analytic function with the P wave's imaginary part, and F(0) is 1."""
    threshold = 4 * PION**2

    def absorption(t):
        return RHO**2 * RHO_WIDTH * (abs(t - threshold) / (RHO**2 - threshold)) ** 1.5 / np.sqrt(t)

    def loop(s):
        near = quad(lambda t: absorption(t) / t**2, threshold, 2 * s, weight="cauchy", wvar=s, epsabs=0)[0]
        far = quad(lambda x: absorption(1 / x) * x / (1 - s * x), 0, 1 / (2 * s), epsabs=0)[0]
        return -(s**2) / np.pi * (near + far)

    # Two subtractions make the real part 0 at the mass, with a slope of −1.
    step = 1e-4 * RHO**2
    slope = 1 + (loop(RHO**2 + step) - loop(RHO**2 - step)) / (2 * step)
    at_zero = slope * RHO**2 - loop(RHO**2)
    W = np.array([285, 400, 700, RHO, 900, 3000])
    expected = [at_zero / (at_zero - slope * s + loop(s) - 1j * absorption(s)) for s in W**2]
    assert gounaris_sakurai(W, RHO, RHO_WIDTH, unit="MeV") == pytest.approx(expected, rel=1e-7)


def test_gounaris_sakurai_is_real_and_continuous_below_the_threshold():
    values = gounaris_sakurai([0, 100, 2 * PION, 2 * PION + 1e-7], RHO, RHO_WIDTH, unit="MeV")
    assert values[:3].imag.tolist() == [0, 0, 0]
    assert values[3] == pytest.approx(values[2], rel=1e-8)
    assert values[0] == pytest.approx(1.01, abs=1e-3)


def test_gounaris_sakurai_has_no_value_for_a_mass_below_two_pions():
    assert np.isnan(gounaris_sakurai(500, [0, 200, 2 * PION], 10, unit="MeV")).all()


def test_known_dilogarithms():
    x = np.array([-1, 0, 1e-12, 0.5, 1])
    expected = [-(np.pi**2) / 12, 0, 1e-12 + 2.5e-25, np.pi**2 / 12 - np.log(2) ** 2 / 2, np.pi**2 / 6]
    assert dilog(x).dtype == float
    assert dilog(x) == pytest.approx(expected, rel=1e-14, abs=0)
    assert dilog(x + 0j) == pytest.approx(expected, rel=1e-14, abs=0)
    assert np.isnan(dilog(2))
    assert dilog([2 + 0j, np.conj(2 + 0j)]) == pytest.approx(np.pi**2 / 4 - 1j * np.pi * np.log(2))


def test_the_complex_dilogarithm_is_its_integral():
    real, imaginary = np.random.default_rng(3).normal(0, 1.5, (2, 30))
    for z in [*(real + 1j * imaginary), np.sqrt(3) - 2 + 0j, 9e-4j, 11e-4j, np.exp(1j * np.pi / 3)]:
        expected = quad(lambda t, z=z: -np.log(1 - z * t) / t, 0, 1, complex_func=True, epsabs=1e-12)[0]
        assert dilog(z) == pytest.approx(expected, rel=1e-9)


def test_the_coulomb_factor():
    y = np.pi * ALPHA / 0.9
    assert coulomb(0.9) == pytest.approx(1 + y / 2 + y**2 / 12, rel=1e-9)
    assert coulomb(1e-9) == pytest.approx(np.pi * ALPHA * 1e9)
    assert coulomb([0, -1e-9]).tolist() == [0, 0]
    W = np.array([1, 2])
    assert (momentum(W, 1, 1) ** 3 * coulomb(two_body(W, 1, 1))).tolist() == [0, 0]


def ratio_to_point_like(W, mass):
    point_like = 4 * np.pi * ALPHA**2 / 3 * 0.3893793721e6 / W**2
    return fermion_pair(W, mass, unit="GeV", cross_section_unit="nb") / point_like


def schwinger(W):
    beta = two_body(W, 1, 1)
    return (ratio_to_point_like(W, 1) / (beta * (3 - beta**2) / 2 * coulomb(beta)) - 1) * np.pi / ALPHA


def test_a_fermion_pair_starts_with_a_step():
    assert fermion_pair([-1, 0, 1, 2], 1, unit="GeV", cross_section_unit="nb").tolist() == [0] * 4
    step = 1.5 * np.pi * ALPHA * (1 - 4 * ALPHA / np.pi)
    assert ratio_to_point_like(np.nextafter(2, 3), 1) == pytest.approx(step, rel=1e-9)


def test_schwingers_correction_is_smooth_down_to_the_threshold():
    W = 2 + np.geomspace(1e-14, 1e-9, 200)
    assert schwinger(W) == pytest.approx(-4 + np.pi**2 / 2 * two_body(W, 1, 1), abs=1e-7)


@pytest.mark.parametrize("mass", [0, 1e-30, 1e-7])
def test_massless_fermions_gain_three_quarters_of_alpha_over_pi(mass):
    expected = coulomb(1) * (1 + ALPHA / np.pi * (3 / 4 - np.pi**2 / 2))
    assert ratio_to_point_like(3.0, mass) == pytest.approx(expected, rel=1e-12)


def test_schwingers_correction_gives_the_known_slope_of_the_two_loop_vacuum_polarisation():
    def integrand(beta):  # m² ds / s² is β dβ / 2.
        correction = schwinger(2 / np.sqrt(1 - beta**2)) + np.pi**2 / (2 * beta)
        return beta * (3 - beta**2) / 2 * correction * beta / 2

    assert quad(integrand, 0, 1)[0] / 3 == pytest.approx(41 / 162, rel=1e-8)
