"""Counts over a background, against a numerical profile of the likelihood."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from scanfit.spectra import CountOverBackground


def numerical_rise(count, term, signal):
    def cost(background):
        return 2 * special.kl_div(count, signal + background) + term(background)

    least = max(0, -signal)
    found = optimize.minimize_scalar(cost, bounds=(least, least + 60), options={"xatol": 1e-9})
    return min(found.fun, cost(least))


@pytest.mark.parametrize("count", [0, 1, 12])
@pytest.mark.parametrize("kind", ["gaussian", "sideband", "empty sideband"])
def test_an_uncertain_background_is_profiled(count, kind):
    sideband = 2 if kind == "sideband" else 0
    if kind == "gaussian":
        counted = CountOverBackground.gaussian(*np.array([[count], [3], [1.5]]))
    else:
        counted = CountOverBackground.sideband(*np.array([[count], [sideband], [0.5]]))

    def term(b):
        return ((b - 3) / 1.5) ** 2 if kind == "gaussian" else 2 * special.kl_div(sideband, b / 0.5)

    def rise(signal):
        return numerical_rise(count, term, signal)

    found = counted.intervals
    for distance in found.events_lower, found.events_upper:
        assert rise(counted.events[0] + distance[0]) == pytest.approx(1, abs=1e-5)
    assert found.significance[0] == pytest.approx(rise(0) ** 0.5 * (counted.events[0] > 0), abs=1e-5)
    grids = (np.linspace(0, end, 151) for end in (found.events_limit[0], 20 + 2 * count))
    below, whole = (integrate.simpson([np.exp(-rise(s) / 2) for s in it], x=it) for it in grids)
    assert below / whole == pytest.approx(0.9, abs=1e-3)
    for signal in np.array([[-4.1], [-0.2], [0.3], [7.0], [90.0]]):
        value, slope, curvature = counted.deviance(signal)
        above, under = counted.deviance(signal + 1e-5), counted.deviance(signal - 1e-5)
        assert value == pytest.approx(rise(signal[0]), abs=1e-5)
        assert slope == pytest.approx((above[0] - under[0]) / 2e-5, abs=1e-5)
        assert curvature == pytest.approx((above[1] - under[1]) / 2e-5, abs=1e-5)


def test_a_known_background_has_closed_forms():
    count, background = np.array([0, 0, 3, 10, 1e8]), np.array([0, 4, 5.5, 2, 1e6])
    counted = CountOverBackground.known(count, background)
    limit = stats.gamma.isf(0.1 * stats.gamma.sf(background, count + 1), count + 1) - background
    assert (counted.intervals.events_limit - limit) / counted.events_error == pytest.approx(0, abs=1e-3)
    assert counted.intervals.significance[:4] == pytest.approx([0, 0, 0, np.sqrt(2 * (10 * np.log(5) - 8))])
    assert counted.intervals.events_upper[[0, 4]] == pytest.approx([0.5, 1e4 + 1 / 3])
    assert counted.events_error == pytest.approx(np.sqrt([1, 1, 3, 10, 1e8]))


def test_events_over_no_background_cannot_be_a_fluctuation():
    assert np.isposinf(CountOverBackground.known(np.array([3.0]), np.zeros(1)).intervals.significance).all()
