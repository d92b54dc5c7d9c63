"""Pulls, coverage and alarms on seeded simulations, and the cases with next to no events."""

import numpy as np
import pytest
from scipy import stats

FIXED = {"mean": {"value": 0.5, "fixed": True}, "sigma": {"value": 0.04, "fixed": True}, "slope": -0.5}
PER_POINT = {
    name: {"value": it, "per_point": True} for name, it in (("mean", 0.49), ("sigma", 0.05), ("slope", 0))
}


@pytest.mark.parametrize("weighted", [False, True])
def test_pulls_coverage_and_goodness(bench, weighted):
    random, count = np.random.default_rng(1), 400
    events = bench.draw(random, np.full(count, 30), 120)
    weights = [random.exponential(0.3, len(it)) for it in events] if weighted else None
    fitted = bench.fit(events, weights)
    truth = np.full(count, 9.0 if weighted else 30.0)
    pulls = (fitted.events - truth) / np.sqrt(fitted.expected_variance(truth)).mean()
    assert abs(pulls.mean()) < 0.15
    assert pulls.std() == pytest.approx(1, abs=0.1)
    assert np.sqrt(np.mean(fitted.events_error**2)) == pytest.approx(fitted.events.std(), rel=0.1)
    assert np.mean(fitted.deviance(truth)[0] < 1) == pytest.approx(0.683, abs=0.07)
    p_values = np.array([it.p_value for it in fitted.goodness])
    assert np.mean(p_values < 0.1) == pytest.approx(0.1, abs=0.05)
    assert not bench.warnings


def test_the_likelihood_is_unbiased_with_a_handful_of_events(bench):
    count = 400
    fitted = bench.fit(bench.draw(np.random.default_rng(2), np.full(count, 1.0), 3), parameters=FIXED)
    grid = np.linspace(0.5, 1.5, 51)
    rises = [fitted.deviance(np.full(count, it))[0].sum() for it in grid]
    assert grid[np.argmin(rises)] == pytest.approx(1, abs=0.15)
    assert fitted.events_error.min() >= 1
    assert not bench.warnings


def test_redrawn_spectra_scatter_as_their_errors_say(bench):
    random, truth = np.random.default_rng(3), np.linspace(0, 100, 12)
    fitted = bench.fit(bench.draw(random, np.full(12, 40), 300))
    toys = [fitted.redraw(truth, random) for _ in range(25)]
    pulls = np.array([(it.events - truth) / it.events_error for it in toys])
    assert all(it.valid for it in toys)
    assert abs(pulls.mean()) < 0.2
    assert pulls.std() == pytest.approx(1, abs=0.12)


def test_no_events(bench):
    fitted = bench.fit([np.zeros(0), *bench.draw(np.random.default_rng(4), [100], 50)])
    found = fitted.intervals
    assert (fitted.events[0], found.significance[0]) == (0, 0)
    assert fitted.events_error[0] == pytest.approx(1, abs=0.01)
    assert found.events_upper[0] == pytest.approx(0.5, abs=0.01)
    assert found.events_limit[0] == pytest.approx(np.log(10), abs=0.01)
    assert fitted.deviance(np.array([7.0, 100]))[0][0] == pytest.approx(14, abs=0.02)
    assert not bench.warnings


def test_no_background_gives_a_poisson_count(bench):
    events = [0.5 + 0.04 * stats.norm.ppf((np.arange(n) + 0.5) / n) for n in (4, 100)]
    fitted = bench.fit(events, parameters=FIXED)
    assert fitted.events == pytest.approx([4, 100], abs=0.01)
    assert fitted.events_error == pytest.approx([2, 10], rel=0.01)
    assert fitted.intervals.events_limit[0] == pytest.approx(stats.gamma.ppf(0.9, 5), rel=0.02)


def test_a_gap_under_the_peak_gives_a_negative_yield_with_a_fair_error(bench):
    events = [np.concatenate([np.linspace(0, 0.35, 20), np.linspace(0.65, 0.99, 20)])]
    fitted = bench.fit(events, parameters=FIXED)
    assert -8 < fitted.events[0] < -2
    assert fitted.events_error[0] > 2.5


@pytest.mark.parametrize("seed", range(4))
def test_per_point_shapes_with_nothing_to_fit(bench, seed):
    events = bench.draw(
        np.random.default_rng(seed), [0, 0, 1, 200, 200], [0, 50, 2, 50, 0], [0.5, 0.5, 0.5, 0.48, 0.52]
    )
    fitted = bench.fit(events, parameters=PER_POINT)
    assert fitted.parameters["sigma"].held[[0, 1, 3, 4]].tolist() == [True, True, False, False]
    assert fitted.parameters["mean"].values[3:] == pytest.approx([0.48, 0.52], abs=0.01)
    assert fitted.events_error.min() >= 1
    assert not bench.warnings


def test_no_signal_anywhere_holds_the_shape_and_says_so(bench):
    fitted = bench.fit(bench.draw(np.random.default_rng(5), np.zeros(6), 80))
    assert fitted.parameters["sigma"].values[0] == 0.05
    assert len(bench.warnings) == 1
    assert "no clear peak was found, so these keep their starting values: mean, sigma" in bench.warnings[0]


def test_a_peak_far_from_its_start_is_found(bench):
    events = bench.draw(np.random.default_rng(6), [40] * 4, 100)
    fitted = bench.fit(events, parameters={"mean": 0.2, "sigma": 0.03, "slope": 0})
    assert fitted.events == pytest.approx(bench.fit(events).events, abs=0.2)


def test_a_point_that_fits_badly_is_named(bench):
    random = np.random.default_rng(7)
    events = bench.draw(random, [100] * 4, 300)
    events[2] = np.append(events[2], random.normal(0.8, 0.01, 60))
    bench.fit(events)
    assert len(bench.warnings) == 1
    assert bench.warnings[0].startswith(
        "events.spectrum at W = 3 (row 3): the shapes describe the spectrum badly"
    )


def test_an_end_point_does_not_forbid_a_negative_yield(bench):
    x = stats.argus.ppf((np.arange(400) + 0.5) / 400, 1, scale=0.9)
    keys = {
        "signal": {"shape": "gaussian", "mean": 0.75, "sigma": 0.03},
        "background": {"shape": "argus", "end": 0.9, "slope": "slope"},
        "parameters": {"slope": -1},
    }
    thinned = np.delete(x, np.flatnonzero(abs(x - 0.75) < 0.03)[::3])
    assert bench.fit([thinned], **keys).events[0] < -10
    assert not bench.warnings
    bench.fit([np.append(thinned, 0.99)], **keys)
    assert "where every shape is 0" in bench.warnings[0]
