"""What the records of studies compute from their fields, and fields that are filled only on request."""

import pickle
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
from analyses import fit, given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from scanfit.fitting.outcome.deferred import DeferredChannel, DeferredMapping
from scanfit.results.fit import Estimate
from scanfit.results.points import ChannelResult
from scanfit.results.studies import Toys, numbers_of_share
from scanfit.results.variations import Variation, Variations


def record(kind, /, **known):
    return kind(**dict.fromkeys(field.name for field in fields(kind)) | known)


def toys_with(pulls):
    """With a failed toy and one without an error before these."""
    errors = np.append([1, 0], np.linspace(0.5, 2, len(pulls)))
    values = 3 + errors * np.append([7, 0], pulls)
    return record(
        Toys,
        index=np.arange(len(errors)),
        valid=np.arange(len(errors)) > 0,
        truth={"k": 3, "idle": 3},
        values={"k": values, "idle": values},
        errors={"k": errors, "idle": errors},
        without_pulls=("idle",),
    )


def test_the_summary_of_pulls():
    pulls = np.array([-1, 0.2, 2.5, 0.9, -0.4, -1.3, 0.5])
    toys = toys_with(pulls)
    assert (toys.toys, toys.failed, len(toys.pulls("idle"))) == (9, 1, 0)
    assert_allclose(toys.pulls("k"), pulls)
    width = stats.tstd(pulls)
    # The variance of a sample's variance is μ₄/n − σ⁴ (n − 3)/(n (n − 1)).
    width_error = (stats.moment(pulls, 4) / 7 - width**4 * 4 / 42) ** 0.5 / (2 * width)
    expected = [0.2, stats.sem(pulls), width, width_error, 5 / 7, stats.binom(7, 5 / 7).std() / 7]
    assert_allclose(list(vars(toys.parameters["k"]).values()), expected)


def test_the_summary_of_very_few_pulls():
    assert np.isnan(list(vars(toys_with([0.5]).parameters["k"]).values())).all()
    assert_allclose(list(vars(toys_with([0.5, 0.5]).parameters["k"]).values()), [0.5, 0, 0, 0, 1, 0])


def test_the_totals_of_variations():
    def varied(group, shifts, points=None, kind="systematic"):
        points = {} if points is None else {"c": np.array(points)}
        return record(
            Variation, group=group, kind=kind, valid=bool(shifts), shifts=shifts, point_shifts=points
        )

    nominal = SimpleNamespace(
        parameters={"a": Estimate(1, 1), "held": Estimate(1, 0, True), "freed": Estimate(1, 0, True)},
        derived={"d": Estimate(1, 1)},
        channels={"c": SimpleNamespace(energy=np.zeros(2))},
    )
    members = {
        "narrow": varied("range", {"a": -3, "d": 0.5}, [0.1, np.nan]),
        "wide": varied("range", {"a": 2}, [-0.3, 0.5]),
        "shape": varied("shape", {"a": 4, "freed": 0.2}, [0.4, -1.2]),
        "halves": varied("halves", {"a": 50}, [9, 9], "check"),
        "lost check": varied("lost check", {}, kind="check"),
    }
    study = Variations(nominal, members, ())
    assert (study.names, study.complete, list(study.groups)) == (
        ("a", "freed", "d"),
        True,
        ["range", "shape"],
    )
    assert study.groups["range"] == pytest.approx({"a": 3, "freed": np.nan, "d": 0.5}, nan_ok=True)
    lacking = Variations(nominal, members | {"lost": varied("lost", {})}, ())
    assert not lacking.complete
    for it in study, lacking:
        assert it.total == pytest.approx({"a": 5, "freed": 0.2, "d": 0.5})
        assert_allclose(it.point_total["c"], [0.5, 1.3])


def test_a_deferred_value_is_made_once_and_only_on_request():
    made = []
    later = DeferredMapping({"x": lambda: made.append("x") or 5, "y": lambda: 6})
    assert ("x" in later, "z" in later, list(later), len(later), made) == (True, False, ["x", "y"], 2, [])
    assert (later["x"], later["x"], made) == (5, 5, ["x"])
    assert pickle.loads(pickle.dumps(later)) == {"x": 5, "y": 6}


def test_a_deferred_channel_is_pickled_whole():
    known = fit(given("k", [1.0, 2], 1, {"k": 1})).channels["c"]
    channel = pickle.loads(pickle.dumps(DeferredChannel.of(known, {"events": lambda: np.array([3, 4])})))
    assert type(channel) is ChannelResult
    assert_array_equal([channel.events, channel.cross_section], [[3, 4], [1, 2]])


def test_the_shares_of_a_toy_study_hold_each_toy_once():
    shares = [numbers_of_share(11, (number, 3)) for number in (1, 2, 3)]
    assert [toy for share in shares for toy in share] == list(numbers_of_share(11, None)) == list(range(11))
    assert sorted(map(len, shares)) == [3, 4, 4]
    assert record(Toys, requested=11, index=np.arange(4)).missing == 7


def test_only_a_check_without_shifts_gives_only_a_significance():
    known = {"kind": "check", "valid": False, "significance": 3.0}
    assert record(Variation, **known).gives_only_significance
    for other in {"kind": "systematic"}, {"valid": True}, {"significance": None}:
        assert not record(Variation, **known | other).gives_only_significance
