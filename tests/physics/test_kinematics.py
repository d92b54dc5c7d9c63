"""Phase space and barrier factors, against closed forms and brute-force integrals."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import spherical_jn, spherical_yn

from scanfit.errors import InputError
from scanfit.physics import barrier, momentum, rho_pi, three_body, two_body

pytestmark = pytest.mark.filterwarnings("error")
CHARGED, NEUTRAL = 139.57039, 134.9768
THREE_PIONS = 2 * CHARGED + NEUTRAL


def test_the_daughters_energies_add_up():
    m1, m2, q = np.random.default_rng(1).uniform(0.1, 5, (3, 100))
    W = np.hypot(q, m1) + np.hypot(q, m2)
    assert momentum(W, m1, m2) == pytest.approx(q, rel=1e-11)
    assert two_body(W, m1, m2) == pytest.approx(2 * q / W, rel=1e-11)


def test_massless_daughters():
    assert momentum(5, 3, 0) == pytest.approx(1.6, rel=1e-15)
    assert two_body([0, 1e-9, 7], 0, 0) == pytest.approx([0, 1, 1], rel=1e-15)
    assert three_body([0, 2], 0, 0, 0) == pytest.approx([0, 4 / (256 * np.pi**3)], rel=1e-9, abs=0)


def test_the_momentum_keeps_its_digits_at_the_threshold():
    excess = 2.0**-40
    assert momentum(3 + excess, 1, 2) == pytest.approx(np.sqrt(2 * 2 / 3 * excess), rel=1e-11, abs=0)


def test_closed_channels_are_zero_also_below_the_difference_of_the_masses():
    W = np.array([-9, 0, 1, 2, 3, 4])
    for values in (momentum(W, 3, 1), two_body(W, 1, 3), three_body(W, 3, 0.5, 0.5)):
        assert values.tolist() == [0] * 6
    assert rho_pi([-1, 0, 300, THREE_PIONS], unit="MeV").tolist() == [0] * 4


def area_of_dalitz_plot(W, m1, m2, m3):
    def height(log_t):
        t = np.exp(log_t)
        e2, e3 = (t - m1**2 + m2**2) / 2, (W**2 - t - m3**2) / 2
        return 4 * np.sqrt(abs((e2**2 - t * m2**2) * (e3**2 - t * m3**2)))

    ends = 2 * np.log(max(m1 + m2, 1e-7 * W)), 2 * np.log(W - m3)
    return quad(height, *ends, epsabs=0, epsrel=1e-9, limit=200)[0]


def test_three_body_is_the_area_of_the_dalitz_plot_in_any_order_of_the_masses():
    rng = np.random.default_rng(2)
    for _ in range(40):
        masses = 10 ** rng.uniform(-4, 0, 3) * (rng.random(3) > 0.2)
        W = masses.sum() + 10 ** rng.uniform(-2, 1)
        expected = area_of_dalitz_plot(W, *masses) / (128 * np.pi**3 * W**2)
        for turn in range(3):
            assert three_body(W, *np.roll(masses, turn)) == pytest.approx(expected, rel=5e-8, abs=0)


def test_three_body_has_the_non_relativistic_limit():
    excess = 2.0**-30
    expected = np.sqrt(1 * 2 * 4 / 7**3) * excess**2 / (64 * np.pi**2)
    assert three_body(7 + excess, 1, 2, 4) == pytest.approx(expected, rel=1e-8, abs=0)


def test_three_body_over_many_energies_with_one_massive_daughter():
    W = np.linspace(1.2, 30, 1500)
    x = 1 / W**2
    expected = W**2 * (1 - x**2 + 2 * x * np.log(x)) / (256 * np.pi**3)
    assert three_body(W, 0, 1, 0) == pytest.approx(expected, rel=5e-8, abs=0)


def test_barriers_are_inverse_squares_of_hankel_functions():
    x, L = np.geomspace(0.01, 100, 9)[:, None], np.arange(5)
    expected = 1 / (x**2 * (spherical_jn(L, x) ** 2 + spherical_yn(L, x) ** 2))
    assert barrier(x / 4, L, 4) == pytest.approx(expected, rel=1e-12, abs=0)
    assert barrier(0, L, 4).tolist() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize("L", [-1, 1.5, 5, np.nan, [1, 7]])
def test_a_barrier_refuses_other_waves(L):
    with pytest.raises(InputError, match="must be 0, 1, 2, 3 or 4"):
        barrier(1, L, 1)


def rate_in_the_rest_frame(W, nodes=300):
    """The Dalitz integral as it is defined: over the charged pions' energies, with the whole amplitude."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    angles = np.pi / 2 * (1 + x)
    half_range = ((W**2 + CHARGED**2 - (CHARGED + NEUTRAL) ** 2) / (2 * W) - CHARGED) / 2
    e_plus = (CHARGED + half_range * (1 - np.cos(angles)))[:, None]
    p_plus = np.sqrt(e_plus**2 - CHARGED**2)
    recoil = W**2 + CHARGED**2 - 2 * W * e_plus

    def q(s, m1, m2):
        return np.sqrt((s - (m1 + m2) ** 2) * (s - (m1 - m2) ** 2) / (4 * s))

    def rho(s, m1, m2):
        width = 147.4 * (q(s, m1, m2) / q(775.26**2, m1, m2)) ** 3 * 775.26 / np.sqrt(s)
        return 1 / (775.26**2 - s - 775.26j * width)

    spread = p_plus * q(recoil, CHARGED, NEUTRAL) / np.sqrt(recoil)
    e_minus = (W - e_plus) * (recoil + CHARGED**2 - NEUTRAL**2) / (2 * recoil) + spread * x
    e_zero = W - e_plus - e_minus
    plus, minus, zero = p_plus**2, e_minus**2 - CHARGED**2, e_zero**2 - NEUTRAL**2
    cross_product_squared = plus * minus - (zero - plus - minus) ** 2 / 4
    amplitude = (
        rho(recoil, CHARGED, NEUTRAL)
        + rho(W**2 + CHARGED**2 - 2 * W * e_minus, CHARGED, NEUTRAL)
        + rho(W**2 + NEUTRAL**2 - 2 * W * e_zero, CHARGED, CHARGED)
    )
    inner = (spread * cross_product_squared * abs(amplitude) ** 2) @ weights
    return W * half_range * (weights * np.sin(angles)) @ inner


def test_rho_pi_is_its_dalitz_integral():
    W = [THREE_PIONS + 0.01, 420, 600, 782.66, 890, 915, 940, 1019.46, 1400, 2000, 3097]
    expected = np.array([rate_in_the_rest_frame(it) for it in W]) / rate_in_the_rest_frame(782.66)
    assert rho_pi(W, unit="MeV") == pytest.approx(expected, rel=5e-8, abs=0)


def test_rho_pi_starts_as_the_fourth_power():
    W = THREE_PIONS + np.array([1e-10, 1e-8, 1e-6])
    reduced = rho_pi(W, unit="MeV") / (W - THREE_PIONS) ** 4
    assert reduced == pytest.approx(reduced[0], rel=1e-7, abs=0)


def test_rho_pi_has_no_steps_between_its_panels():
    W = np.arange(450, 2000, 0.01)
    assert abs(np.diff(np.log(rho_pi(W, unit="MeV")), 4)).max() < 1e-10
