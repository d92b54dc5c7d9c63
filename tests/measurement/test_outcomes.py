"""Toy outcomes and the measurement without correlations between channels, against `textbook`."""

from functools import cache

import numpy as np
import pytest
from analyses import changed, given
from experiments import TRUTH, everything, textbook
from numpy.testing import assert_allclose

import scanfit
from scanfit.measurement.correlations import independent
from scanfit.measurement.parts import Source
from scanfit.measurement.renewal import Fraction, with_fractions
from scanfit.measurement.separation import without_channel_correlations
from scanfit.measurement.unfolding import tied_groups


@cache
def measurement():
    return scanfit.Analysis(everything())._problem.measurement


class Chosen:
    """Stands for a random generator. Its Gaussians are `numbers` in turn, and its counts are their means."""

    def __init__(self, numbers):
        self.numbers = iter(numbers)

    def standard_normal(self, shape):
        return np.fromiter(self.numbers, float, np.prod(shape)).reshape(shape)

    @staticmethod
    def poisson(means):
        return means


def test_toys_scatter_as_the_sources_say():
    """One Gaussian after the other is made slightly positive, so that no statistics are needed."""
    book, layout = textbook(), measurement().layout
    count = layout.sites.count * layout.index.local_count + layout.index.common_count
    sigma = np.concatenate(
        [it[book.used[name] | (name == "b")] for name, it in book.model(TRUTH, book.nothing).items()]
    )
    toys = []
    for numbers in 1e-5 * np.eye(count):
        random = Chosen(numbers)
        toys.append(measurement().draw_outcome(sigma, measurement().draw_inputs(random), random).sigma)
    found = (np.array(toys) - sigma)[:, layout.used].T / 1e-5
    moves = book.predicted_moves(TRUTH)[:, ~np.isin(book.source, ["a.events", "b.events"])]
    assert_allclose(found @ found.T, moves @ moves.T, rtol=1e-4, atol=1e-2)
    assert_allclose(measurement().sigma[layout.used], book.sigma)


@pytest.mark.parametrize("with_curves", [(), ("b",)])
def test_channels_can_be_made_independent(with_curves):
    book, apart = textbook(), without_channel_correlations(measurement(), with_curves)
    layout, moves = apart.layout, book.moves(TRUTH)
    assert_allclose(apart.sigma, book.sigma)
    assert_allclose(apart.observations["a"].errors, 0)
    kept = book.values["b", "efficiency"][book.used["b"]] if with_curves else 1
    assert_allclose(apart.observed[book.channel == "b"], kept * book.sigma[book.channel == "b"])
    assert_allclose(apart.observed[book.channel != "b"], book.sigma[book.channel != "b"])
    assert not any(channel.observes_events for channel in layout.channels.values())
    shifts = apart.shifts - book.slope(TRUTH)[:, None] * apart.energy_shifts
    local, common = np.split(shifts, [layout.index.local_count], axis=1)
    V = local @ local.T * (layout.site[:, None] == layout.site) + common @ common.T
    assert_allclose(V, moves @ moves.T * (book.channel[:, None] == book.channel), atol=1e-6)


def test_crossfeed_ties_channels_through_others():
    feeds = {"a": ["c"], "b": [], "c": [], "d": ["e"], "e": ["c"], "f": ["g"], "g": []}
    assert tied_groups(feeds) == [["a", "c", "d", "e"], ["b"], ["f", "g"]]


def feeding(into_a, into_b, factor):
    settings, model = given("k", [1, 1], 1, {"k": 1}), {"formula": "k"}
    settings["channels"] = {
        "a": {"events": [50, 60], "efficiency": 0.5, "crossfeed": {"b": into_a}, "model": model},
        "b": {"events": [30, 20], "efficiency": 0.2, "crossfeed": {"a": into_b}, "model": model},
    }
    return changed(settings, {"scans.s.luminosity": 2, "channels.b.factor": factor})


def test_a_factor_of_any_size_leaves_crossfeed_solvable():
    channels = scanfit.Analysis(feeding(0.1, 0.05, 1e-12)).check().channels
    expected = np.linalg.solve([[0.5, 0.1], [0.05, 0.2]], [[25, 30], [15, 10]])
    assert_allclose([channels["a"].cross_section, 1e-12 * channels["b"].cross_section], expected)


def test_the_point_is_named_where_crossfeed_cannot_be_solved():
    with pytest.raises(scanfit.InputError, match=r"^channels.a.crossfeed: .* for channel 'a' at row 2 "):
        scanfit.Analysis(feeding(0.25, [0.1, 0.4], 3))


@pytest.mark.parametrize(
    ("channel", "skewed"),
    [
        ({"events": {"value": [9, 14], "error": {"down": 2, "up": 3}}}, True),
        ({"events": [9, 14], "background": {"value": [6, 20], "scale": 0.4}}, True),
        ({"events": {"value": [9, 14], "error": 2}}, False),
    ],
)
def test_the_skew_makes_a_chi2_pull_as_the_likelihood_does(channel, skewed):
    settings = changed(given("1", [1, 2], 0.5, {"k": 1}), {"scans.s.luminosity": [3, 5]})
    settings["channels"]["d"] = channel | {"model": {"formula": "k"}}
    analysis = scanfit.Analysis(settings)
    found, cost = analysis._problem.measurement, analysis.cost(method="likelihood")
    skew, measured = found.skew(np.array([1, 1, 2.1, 2.1])), analysis.check().channels["d"]
    assert found.is_skewed == skewed
    assert_allclose(skew[:2], 0)
    pull = np.sum((measured.cross_section + skew[2:] - 2.1) / measured.error**2)
    assert pull == pytest.approx((cost(2.1 - 1e-5) - cost(2.1 + 1e-5)) / 4e-5)
    assert found.has_few_counts == ("background" in channel)


def test_a_point_of_a_later_scan_is_named_by_its_own_row():
    assert measurement().layout.describe_point(17) == "channel 'd' at row 2 (W = 1017.4)"


def test_three_channels_that_feed_each_other_in_a_ring():
    settings = feeding(0.5, 0, 1)
    ring = {"events": [10, 40], "efficiency": 0.3, "crossfeed": {"a": 0.3}, "model": {"formula": "k"}}
    changed(settings, {"channels.b.crossfeed": {"c": 0.2}, "channels.c": ring})
    found = [it.cross_section for it in scanfit.Analysis(settings).check().channels.values()]
    matrix = [[0.5, 0.5, 0], [0, 0.2, 0.2], [0.3, 0, 0.3]]
    assert_allclose(found, np.linalg.solve(matrix, [[25, 30], [15, 10], [5, 20]]))


@pytest.mark.parametrize("has_error", [False, True])
def test_relative_systematics_follow_a_renewed_efficiency(has_error):
    model = {"formula": "k", "isr": "three-term", "x_max": 0.1, "peaks": []}
    channel = {"events": [90, 5, 160], "efficiency": {"curve": 0.5}, "select": "W != 3001", "model": model}
    sizes = {"relative": {"c": {"efficiency": [0.1, 0, 0.2]}}, "absolute": {"c": {"efficiency": 0.02}}}
    settings = given("k", [1, 1, 1], 1, {"k": 1}, np.arange(3000.0, 3003))
    changes = {
        "scans.s.luminosity": 2,
        "channels.c": channel,
        "systematics.tracking": sizes | {"correlation": 0.36},
    }
    before = scanfit.Analysis(changed(settings, changes))._problem.measurement
    efficiency, errors = np.array([0.25, 0.4]), np.array([0.01, 0.03])
    if has_error:
        before.layout.sources["c.efficiency"] = Source("systematic", {})
    after = with_fractions(
        before, {("c", "efficiency"): Fraction(efficiency, independent(errors) if has_error else None)}
    )
    found = after.layout.index.by_source(after.shifts)
    assert_allclose(after.sigma, [180, 200])
    moves = -after.sigma * ([0.1, 0.2] + 0.02 / efficiency)
    assert_allclose([found["tracking"].local, found["tracking"].common[:, 0]], [0.8 * moves, 0.6 * moves])
    if has_error:
        assert_allclose(found["c.efficiency"].error, after.sigma * errors / efficiency)


def test_a_value_without_an_error_of_its_own_has_no_skew():
    offsets = {"absolute": {"c": {"cross_section": 1}}, "correlation": "none"}
    settings = given("k", [1, 2], {"down": [0, 1], "up": [0, 2]}, {"k": 1}, systematics={"o": offsets})
    assert scanfit.Analysis(settings)._problem.measurement.skew(np.full(2, 1.5))[0] == 0


def test_the_costs_of_an_experiment_without_crossfeed():
    """It takes a shorter way through the code, so a cross-feed of zero is the comparison."""
    without, zero = everything(), everything()
    for settings in without, zero:
        changed(settings, {"channels.a.crossfeed": None, "channels.b.crossfeed": None})
        changed(settings, {"systematics.noise.relative.a.crossfeed": None})
    zero["channels"]["a"]["crossfeed"] = {"b": 0}
    for method in "chi2", "likelihood":
        one, other = (scanfit.Analysis(it).cost(method=method)(TRUTH) for it in (without, zero))
        assert one == pytest.approx(other, abs=1e-6)
    response = scanfit.Analysis(without)._problem.measurement.response
    step = np.linspace(1, 2, len(response.energy))
    assert_allclose(response.change(step), response.expected(2 * step) - response.expected(step))
