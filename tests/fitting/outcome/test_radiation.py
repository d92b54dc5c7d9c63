"""What a result says about radiation and efficiency curves, against sums over the radiated energy."""

from types import SimpleNamespace

import numpy as np
import pytest
from analyses import changed, fit, given, values_of
from efficiency import radiative_samples as mc
from numpy.testing import assert_allclose

from scanfit.fitting.outcome.radiation import _beyond_the_cut, _curve, _uncovered
from scanfit.models.efficiency.estimates import Bins
from scanfit.models.efficiency.smoothing import Smoothed

ENERGIES = np.delete(mc.ENERGIES, 1)


@pytest.mark.parametrize("kind", ["curve", "number", "cross section"])
def test_the_correction_with_its_error_and_the_bare_cross_sections(kind):
    efficiency = {"curve": "0.4 - x * W / 4"} if kind == "curve" else 0.4
    settings = mc.settings(efficiency, vacuum_factor="W / 2", select="n != 1")
    if kind == "cross section":
        sigma = {"value": mc.expected_events() / 160, "error": 0.5}
        changed(settings["channels"]["a"], {"events": None, "efficiency": None, "cross_section": sigma})
    result = fit(settings)
    channel, theta = result.channels["a"], values_of(result)

    def product(at):
        found = []
        for W in ENERGIES:
            x, weights = mc.radiation(W, steps=1000)
            chance = {"curve": 0.4 - x * W / 4, "number": 0.4, "cross section": 1}[kind]
            found.append(np.sum(weights * chance * mc.born(W * (1 - x) ** 0.5, *at)) / mc.born(W, *at))
        return np.array(found)

    moves = 0.01 * np.linalg.cholesky(result.covariance).T
    error = np.linalg.norm([(product(theta + it) - product(theta - it)) / 0.02 for it in moves], axis=0)
    assert_allclose(channel.efficiency_correction_error, error, rtol=3e-3)
    assert_allclose(channel.vacuum_factor, ENERGIES / 2)
    divisor = channel.correction * ENERGIES / 2
    assert_allclose(
        [channel.bare_cross_section, channel.bare_error] * divisor, [channel.cross_section, channel.error]
    )
    assert list(result.efficiency_curves) == ["a"] * (kind == "curve")
    if kind == "curve":
        assert_allclose(channel.bare_limit * divisor, channel.cross_section_limit)
        for W, curve in zip(ENERGIES, result.efficiency_curves["a"], strict=True):
            assert_allclose(curve.radiated_energy[[0, -1]], [0, (W - mc.THRESHOLD**2 / W) / 2])
            assert_allclose(curve.efficiency, 0.4 - curve.radiated_energy / 2)
            assert curve.bins is None


def test_bare_cross_sections_without_radiation():
    channel = {"events": [16, 36], "vacuum_factor": [1.25, 0.8], "model": {"formula": "k"}}
    result = fit(changed(given("k", [1, 1], 1, {"k": 1}), {"scans.s.luminosity": 2, "channels.c": channel}))
    channel = result.channels["c"]
    assert_allclose([channel.bare_cross_section, channel.bare_error], [[6.4, 22.5], [1.6, 3.75]])
    assert_allclose(channel.bare_limit, channel.events_limit / [2.5, 1.6])
    assert (channel.efficiency_correction_error, dict(result.born_shapes)) == (None, {})


def test_the_born_shape_covers_all_that_radiation_and_spread_reach():
    model = {"formula": "k / (1 + ((W - 3001.234) / 1e-3)**2)", "peaks": [{"mass": 3001.234, "width": 2e-3}]}
    model["peaks"].append({"mass": 3500, "width": 10})
    model |= {"isr": "three-term", "x_max": 0.19, "spread": 2}
    settings = given(model, [1, 1], 1e3, {"k": {"value": 1, "constraint": 1e-4}}, np.array([3100.0, 3000]))
    shape = fit(settings).born_shapes["c"]
    assert_allclose(shape.energy[[0, -1]], [0.9 * (3000 - 14), 3100 + 14])
    between = 3001.234 + 1e-3 * np.sinh(np.linspace(-8, 8, 999))
    expected = 1 / (1 + ((between - 3001.234) / 1e-3) ** 2)
    assert_allclose(np.interp(between, shape.energy, shape.value), expected, rtol=3e-4, atol=1e-7)


def produced(estimates, largest_x, spread=0.0, sign=1):
    """Points at W = 4, 8, ..., whose cross sections lie evenly between x = 0 and `largest_x`."""
    count, x = len(estimates), largest_x * (np.arange(2000) + 0.5) / 2000
    return SimpleNamespace(
        measured=SimpleNamespace(key="key", estimates=estimates),
        energy=4.0 * np.arange(1, count + 1),
        reach=lambda: (np.full(count, largest_x), np.full(count, spread)),
        by_x=lambda edges: [(x, np.full(2000, 3.0 * sign))] * count,
    )


def test_the_bins_of_a_curve_stand_at_their_photon_energies():
    bins = Bins(np.array([0.1, 0.3]), np.array([0.5, 0.2]), np.array([0.01, 0.02]))
    source = produced([None, SimpleNamespace(bins=bins)], 0.4)
    source.measured.curves = SimpleNamespace(
        edges=[None, np.array([0, 0.123, 0.9])], at=lambda x, cells: 1 - x
    )
    curve = _curve(source, 1, 0.4)
    assert_allclose(list(vars(curve.bins).values()), [[0.4, 1.2], [0.5, 0.2], [0.01, 0.02]])
    assert np.isclose(curve.radiated_energy, 4 * 0.123).any()
    assert curve.radiated_energy[-1] == pytest.approx(1.6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("covered", "words"),
    [
        ([[0, 0.2478]], []),
        (
            [[0, 0.2470]],
            ["at W = 8, 1.2%", "the events end at x = 0.247, but the model's cut is at x = 0.25"],
        ),
        ([[0.009, 0.3]], []),
        ([[0.011, 0.3]], ["4.4%", "between x = 0 and 0.011"]),
        # A gap must be wider than 0.02 in √x.
        ([[0, 0.09], [0.319**2, 0.3]], []),
        ([[0, 0.09], [0.321**2, 0.15], [0.2, 0.3]], ["25.2%", "between x = 0.15 and 0.2"]),
    ],
)
def test_a_warning_where_no_events_were_generated(covered, words, sign):
    estimates = [SimpleNamespace(covered=np.array(it, dtype=float)) for it in ([[0, 1]], covered)]
    warnings = list(_uncovered(produced(estimates, 0.25, sign=sign)))
    assert len(warnings) == bool(words)
    assert all(it in warnings[0] for it in words)


class Beyond(Smoothed):
    """A sample with these shares of its generated and selected events beyond x = `where`."""

    def __init__(self, shares, where):
        self.shares, self.where = shares, where

    def shares_beyond(self, x):
        return self.shares if x < self.where else (0, 0)


@pytest.mark.parametrize(
    ("shares", "where", "largest_x", "warned"),
    [
        ((0.011, 0), 0.2771, 0.25, True),
        ((0.011, 0), 0.2769, 0.25, False),
        ((0, 0.0021), 1, 0.25, True),
        ((0.009, 0.0019), 1, 0.25, False),
        ((0.5, 0.5), 1, 0, False),
    ],
)
def test_a_warning_where_events_lie_beyond_the_cut(shares, where, largest_x, warned):
    """Five spreads of 0.02 at W = 8 are 0.025 in x, and 0.002 more are allowed."""
    warnings = list(_beyond_the_cut(produced([None, Beyond(shares, where)], largest_x, 0.02)))
    assert ["at W = 8, " in warning for warning in warnings] == [True] * warned


def test_the_worst_of_several_points_is_named():
    (warning,) = _beyond_the_cut(produced([Beyond((it, 0), 1) for it in (0.015, 0.5, 0)], 0.25))
    assert "at W = 8 (the worst of 2 points), 50.0% of the generated and 0.0% of the selected" in warning
    ends = [SimpleNamespace(covered=np.array([[0, it]])) for it in (0.2, 0.1, 1)]
    (warning,) = _uncovered(produced(ends, 0.25))
    assert "at W = 8 (the worst of 2 points), 60.0%" in warning
