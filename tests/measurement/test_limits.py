"""Each point's signal and its limit with systematic errors, against integrals done by brute force."""

import numpy as np
import pytest
from analyses import changed, given
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import kl_div

import scanfit
from scanfit.measurement.folded_limits import folded_limit
from scanfit.spectra import CountOverBackground, Intervals


def upper_limit(signals, likelihood):
    area = np.cumsum(likelihood) - (likelihood + likelihood[0]) / 2
    return np.interp(0.9 * area[-1], area, signals)


def gaussian_limit(events, error, constant, per_event):
    """A Gaussian likelihood stays Gaussian when it is smeared."""
    signals = np.linspace(0, 1, 20001) * (8 * max(events, 0) + 40 * np.hypot(error, np.linalg.norm(constant)))
    smearing = np.linalg.norm(np.add(constant, np.outer(signals, per_event)), axis=1)
    return upper_limit(signals, stats.norm.pdf(events, signals, np.hypot(error, smearing)))


# Events, their error, and two shifts: their constant parts, and their parts for each event.
CASES = [
    (3, 2, (0, 0), (0, 0)),
    (3, 2, (0.05, 0), (0, 0.001)),
    (3, 2, (0.004, 0), (0, 0)),
    (3, 2, (0, 0), (0.05, 0)),
    (3, 2, (1.5, -0.5), (0.1, 0.2)),
    (3, 2, (-1.5, 0.5), (0.1, -0.1)),
    (-4, 2, (3, 4), (0, 0)),
    (-9, 2, (0.5, 0), (0, 0.05)),
    (2, 0.5, (6, 0), (0, 0)),
    (500, 5, (0.2, 0), (0, 0)),
    (500, 5, (40, 0), (0, 0)),
    (500, 5, (0, 0), (0.03, 0.04)),
    (500, 5, (30, 0), (0, 0.15)),
    (5e4, 250, (0, 0), (0.004, 0)),
]


@pytest.mark.parametrize("unit", [1, 1e-4, 1e3])
def test_the_limit_of_a_smeared_gaussian(unit):
    events, errors, constant, per_event = (np.array(it, dtype=float) for it in zip(*CASES, strict=True))

    def rise(yields):
        return ((yields / unit - events) / errors) ** 2

    intervals = Intervals(unit * events, unit * errors, rise, None)
    expected = [gaussian_limit(*case) for case in CASES]
    found = folded_limit(intervals, unit * constant, per_event) / unit
    # What matters is the distance from the measured value.
    assert_allclose(found - np.maximum(events, 0), expected - np.maximum(events, 0), rtol=6e-3)
    assert_allclose(folded_limit(intervals, 0 * constant, 0 * per_event), intervals.events_limit)


def test_a_count_cannot_have_a_negative_mean():
    counts, background, errors = np.array([0.0, 1, 4]), np.array([2.5, 0.2, 1]), np.array([0.7, 0.7, 30])
    intervals = CountOverBackground.known(counts, background).intervals
    found = folded_limit(intervals, errors[:, None], np.zeros((3, 1)))
    means = np.linspace(0, 25, 500, endpoint=False) + 0.025
    for count, b, error, limit in zip(counts, background, errors, found, strict=True):
        signals = np.linspace(0, 15 + 6 * error, 300)
        smearing = np.exp(-0.5 * ((means - b - signals[:, None]) / error) ** 2)
        assert limit == pytest.approx(
            upper_limit(signals, smearing @ stats.poisson.pmf(count, means)), rel=1e-2
        )


def test_too_large_a_relative_error_gives_no_limit():
    intervals = CountOverBackground.known(np.full(2, 3.0), np.zeros(2)).intervals
    found = folded_limit(intervals, np.zeros((2, 1)), np.array([[0.34], [0.36]]))
    assert np.isnan(found).tolist() == [False, True]


def channel_with(changes=None, **channel):
    channel = {"efficiency": 0.4, "factor": 0.7, "model": {"formula": "k"}} | channel
    settings = changed(given("k", [1, 1], 1, {"k": 1}), {"scans.s.luminosity": [3, 5], "channels.c": channel})
    return scanfit.Analysis(changed(settings, changes or {})).check().channels["c"]


EXPOSURE = 0.28 * np.array([3, 5])


@pytest.mark.parametrize("kind", ["statistical", "systematic"])
def test_each_error_of_a_yield_enters_its_limit_once(kind):
    covariance = np.array([[4, 3], [3, 9]])
    sizes = {"relative": {"s": {"luminosity": 0.1}}, "absolute": {"c": {"background": 1.2}}}
    channel = channel_with(
        {"systematics.both": sizes | {"correlation": "full"}},
        events={"value": [8, 1], "covariance": covariance},
        background={"value": [2, 3], "error": 1.5, "kind": kind},
    )
    statistical = np.sqrt(covariance.diagonal() + 1.5**2 * (kind == "statistical"))
    assert_allclose([channel.events, channel.events_error], [[6, -2], statistical])
    assert_allclose([-channel.events_lower, channel.events_upper], [statistical] * 2)
    assert_allclose(channel.significance, [6 / statistical[0], 0])
    limits = [gaussian_limit(events, error, (1.2, 1.5), (0.1, 0)) for events, error in ((6, 2), (-2, 3))]
    assert_allclose(channel.cross_section_limit * EXPOSURE, limits, rtol=3e-3)


def test_a_yield_whose_whole_error_is_common():
    channel = channel_with(events={"value": 6, "error": 2}, factor={"value": [0.7, 0.7], "error": 0.01})
    assert_allclose([channel.events_error, channel.significance], [[2, 2], [3, 3]], rtol=1e-5)


def feeding(events):
    other = {"events": {"value": [events, 100], "error": 10}, "model": {"formula": "k"}}
    return {"channels.other": other, "channels.c.crossfeed.other": 0.02}


def test_crossfeed_that_is_measured_negative_adds_to_the_signal():
    channel = channel_with(feeding(-150), events=[4, 9], background=1)
    assert_allclose([channel.events, channel.events_error], [[6, 6], [2, 3]])
    assert_allclose(2 * kl_div([4, 9], np.add([4, 9], channel.events_upper)), 1)


def test_crossfeed_comes_off_a_count_over_a_sideband():
    background = {"value": [4, 6], "scale": 0.5}
    fed, alone = (channel_with(it, events=[9, 12], background=background) for it in (feeding(50), None))
    assert_allclose([fed.events, fed.events_error], [[6, 7], np.sqrt([10, 13.5])])
    assert_allclose([fed.events_lower, fed.events_upper], [alone.events_lower, alone.events_upper])


def test_the_statistical_error_of_a_background_is_profiled():
    background = {"value": [3, 0.5], "error": [1.5, 2], "kind": "statistical"}
    channel = channel_with(events=[9, 1], background=background)
    true = np.linspace(0, 9, 9001)[:, None]

    def rise(signal):
        return np.min(2 * kl_div([9, 1], signal + true) + ((true - [3, 0.5]) / [1.5, 2]) ** 2, axis=0)

    assert_allclose(channel.significance**2, rise(0), rtol=1e-4)
    assert_allclose(rise(channel.events + channel.events_upper), 1, rtol=1e-4)
    assert_allclose(channel.cross_section_limit * EXPOSURE, channel.events_limit)


@pytest.mark.parametrize("error", [0, 1.5])
def test_a_yield_over_a_background_of_zero(error):
    background = {"value": [0, 0], "error": [0, error], "kind": "statistical"}
    channel = channel_with(events={"value": [6, 5], "error": 2}, background=background)
    assert_allclose(channel.significance, [3, 5 / np.hypot(2, error)])


@pytest.mark.parametrize(("background", "error"), [(0.5, 2.0), (1.0, 1.0), (3.0, 0.5)])
def test_no_event_over_an_uncertain_background(background, error):
    intervals = CountOverBackground.known(np.zeros(1), np.array([background])).intervals
    signals = np.linspace(0, 40, 8001)
    # ∫ exp(−mean) Gauss(mean; signal + background, error) over the means above 0
    likelihood = np.exp(-signals) * stats.norm.cdf((signals + background) / error - error)
    found = folded_limit(intervals, np.array([[error]]), np.zeros((1, 1)))
    assert found[0] == pytest.approx(upper_limit(signals, likelihood), rel=1e-3)
