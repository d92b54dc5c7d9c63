"""How each way of giving a quantity becomes values and errors, and where its allowed range ends."""

import numpy as np
import pytest
import uproot
from analyses import changed, given
from numpy.testing import assert_allclose
from scipy import stats

import scanfit

POINT = np.repeat([1.0, 2, 3], [4, 9, 7])
PASSES, WEIGHT = np.arange(20) % 3 > 0, np.linspace(0.3, 1.6, 20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.getbasetemp()


def checked(folder=None, changes=None, **channel):
    """With 100 events at each point, of which the second is not selected."""
    if folder and not (folder / "quantities.root").exists():
        with uproot.recreate(folder / "quantities.root") as file:
            branches = {"point": POINT, "good": 1.0 * PASSES, "w": WEIGHT, "single": np.float32(POINT / 10)}
            for name in "t", "t_1", "t_3":
                file.mktree(name, {key: it.dtype for key, it in branches.items()}).extend(branches)
            file["h"] = np.array([0.0, 5, 16]), np.arange(0.5, 4)
    table = {"E": [1, 2, 3], "tenth": [0.1, 0.2, 0.3], "sample": [1, 2, 1]}
    channel = {"events": [100, 100, 100], "select": "E != 2", "model": {"formula": "k"}} | channel
    channel = {key: it for key, it in channel.items() if it is not None}
    settings = changed(given("k", [1], 1, {"k": 1}), {"channels.c": channel})
    settings["scans"]["s"] = {"table": table, "energy": "E", "luminosity": 1}
    return scanfit.Analysis(changed(settings, changes or {}), folder=folder or ".").check()


def tree(cut, **more):
    return {"ntuple": "quantities.root:t", "cut": cut, **more}


def sums(values):
    return np.array([values[point == POINT].sum() for point in (1, 3)])


def test_weighted_and_plain_yields_from_an_ntuple(folder):
    for weight, w in ("w", WEIGHT), (2.5, np.full(20, 2.5)), (" ", np.ones(20)), (None, np.ones(20)):
        check = checked(folder, events=tree("point == E && good", weight=weight))
        channel = check.channels["c"]
        assert_allclose([channel.cross_section, channel.error**2], [sums(w * PASSES), sums(w**2 * PASSES)])
        # Only plain counts have Poisson's lopsided interval.
        assert np.allclose(channel.events_upper, channel.error) == (w[0] != 1)
        assert not check.warnings


@pytest.mark.parametrize(("generated", "common"), [(None, True), (40, True), ([40, 30, 50], False)])
def test_an_efficiency_has_the_binomial_error(folder, generated, common):
    found = checked(folder, efficiency=tree("good", generated=generated)).channels["c"]
    total = np.broadcast_to(20 if generated is None else generated, 3)[[0, 2]]
    efficiency, uncertainty = PASSES.sum() / total, found.uncertainties["c.efficiency"]
    assert_allclose(found.efficiency, efficiency)
    assert_allclose(
        uncertainty.error / found.cross_section, stats.binom(total, efficiency).std() / PASSES.sum()
    )
    assert uncertainty.common.any() == common


def test_a_weighted_efficiency_has_the_error_of_its_two_sums(folder):
    """ε = P / (P + F), where the passed and the failed weights are independent sums."""
    found = checked(folder, efficiency=tree("good && point >= E", weight="w")).channels["c"]
    for row, passes in enumerate([PASSES, PASSES & (POINT == 3)]):
        P, F = WEIGHT[passes], WEIGHT[~passes]
        error = np.hypot(F.sum() * np.linalg.norm(P), P.sum() * np.linalg.norm(F)) / WEIGHT.sum() ** 2
        local = found.uncertainties["c.efficiency"].local[row]
        assert found.efficiency[row] == pytest.approx(P.sum() / WEIGHT.sum())
        assert -local / found.cross_section[row] == pytest.approx(error / found.efficiency[row])


def test_an_efficiency_of_one_has_no_error(folder):
    for efficiency in tree("point > 0", generated=20), tree("point > 0", weight="w"), tree("1", weight=0.01):
        found = checked(folder, efficiency=efficiency).channels["c"]
        assert_allclose([found.efficiency, found.error], [[1, 1], [10, 10]])


def test_a_histogram_of_counts_has_poisson_errors(folder):
    for quantity, more in ("background", {}), ("cross_section", {"events": None}):
        found = checked(folder, **{quantity: "quantities.root:h"}, **more).channels["c"]
        assert_allclose(found.uncertainties[f"c.{quantity}"].error, [1, 4])
    assert "c.factor" not in checked(folder, factor="quantities.root:h", select="E > 1").sources


def test_a_single_number_at_a_single_point_has_an_error_of_its_own():
    channel = checked(events={"value": 9, "error": 2}, select="E == 3").channels["c"]
    assert_allclose(channel.uncertainties["c.events"].local, [2])
    assert_allclose(
        checked(events=9, background={"value": 4, "scale": 2}, select="E == 3").channels["c"].error, 5
    )


def test_two_sides_with_a_mean_of_their_own():
    error = {"down": [1, np.nan, 2], "up": [3, np.nan, 8], "mean": [1.5, np.nan, 4]}
    channel = checked(events={"value": [5, 6, 7], "error": error}).channels["c"]
    assert_allclose([channel.error_down, channel.error, channel.error_up], [[1, 2], [1.5, 4], [3, 8]])


def test_a_side_of_zero_is_the_other_side():
    error = {"down": [0, 1, 0.5], "up": [0.3, 1, 0]}
    check = checked(events={"value": [0, 6, 1], "error": error})
    assert_allclose(
        [check.channels["c"].events_lower, check.channels["c"].events_upper], [[-0.3, -0.5], [0.3, 0.5]]
    )
    assert ["row 3 is 0 on one side" in warning for warning in check.warnings] == [True]


def test_the_luminosity_leaves_a_tenth_of_a_side_at_least():
    changes = {"scans.s.luminosity": {"value": [2, 2, 2], "error": 0.2}}
    sigma = {"value": [30, 30, 30], "error": {"down": [2, 1, 5], "up": [8, 1, 6]}}
    channel = checked(None, changes, events=None, cross_section=sigma, includes_luminosity=True).channels["c"]
    assert_allclose([channel.error_down, channel.error_up], [[np.hypot(0.2, 3), 5], [8, 6]])


def test_sizes_that_meet_in_one_input_add_up():
    sizes = {"relative": {"c": {"factor": 0.02}}, "absolute": {"c": {"factor": 0.3}}, "correlation": "full"}
    channel = checked(None, {"systematics.both": sizes}, factor=5).channels["c"]
    assert_allclose(channel.uncertainties["both"].common, np.full((2, 1), -20 * 0.08))


WARNINGS = [
    ({"factor": {"value": [1, 1, 2], "error": [1, 9, 2]}}, None),
    ({"factor": {"value": [1, 1, 2], "error": [1, 0, 2.1]}}, "larger than the value"),
    ({"factor": {"value": [1, 1, 2], "error": {"down": 0.1, "up": 0.2}}}, "average of the two sides"),
    (
        {"events": {"value": 5, "error": {"down": 1, "up": 2}}, "factor": {"value": "E", "error": 0.1}},
        "common",
    ),
    (
        {"efficiency": tree("point == 1", weight=1.6, generated={"ntuple": "quantities.root:t_1"})},
        "have none",
    ),
    ({"efficiency": tree("point == 1", weight=1.4, generated={"ntuple": "quantities.root:t_1"})}, None),
    ({"efficiency": tree("point == 1", weight=0.7, generated={"ntuple": "quantities.root:t_1"})}, None),
    (
        {"efficiency": tree("point == 1", weight=0.2, generated={"ntuple": "quantities.root:t_1"})},
        "have none",
    ),
    ({"efficiency": tree("point == 1", weight=0.2, generated={"weight": 1})}, None),
    ({"events": [1, 0.5, 0]}, None),
    ({"events": [1, 1, 0.5]}, "not whole numbers"),
    ({"events": tree("single == tenth")}, "differ by rounding"),
    ({"events": tree("single == tenth || point == 3 && E == 3")}, "differ by rounding"),
    ({"events": tree("single == 10 * E")}, None),
    ({"events": tree("point == 10 * tenth || point == 3")}, None),
    ({"events": tree("single > 10 * tenth")}, None),
    ({"events": tree("point == 1 || single == tenth && point == 4")}, None),
    ({"events": {"ntuple": "quantities.root:t_{E}"}}, None),
    ({"events": {"ntuple": "quantities.root:t_{sample}", "weight": "w * E"}}, None),
    ({"background": {"ntuple": "quantities.root:t"}}, None),
    (
        {"events": None, "cross_section": {"value": "E", "error": 1}, "includes_luminosity": True},
        "no uncertainty",
    ),
    ({"events": None, "cross_section": {"value": "E", "error": 1}, "includes_luminosity": False}, None),
]


@pytest.mark.parametrize(("channel", "words"), WARNINGS)
def test_warnings(folder, channel, words):
    assert [words in warning for warning in checked(folder, **channel).warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("quantity", "more"), [("events", {}), ("efficiency", {}), ("background", {"scale": 1})]
)
def test_points_that_share_a_sample_get_a_warning(folder, quantity, more):
    entry = {"ntuple": "quantities.root:t_{sample}", "cut": "good", **more}
    (warning,) = checked(
        folder, {"scans.s.table.sample": [1, 3, 1]}, select="1", **{quantity: entry}
    ).warnings
    assert "the same sample" in warning


REFUSALS = [
    ({"efficiency": 1.01}, "above 1"),
    ({"factor": [1, 1, 0]}, "zero or negative, so no cross section"),
    ({"events": [1, 1, -0.5]}, "no count"),
    ({"events": 5}, "the same 5 events would be counted at all 2"),
    ({"events": {"value": "E", "error": [1, 1, -1e-3]}}, "negative error"),
    ({"events": {"value": "E", "ntuple": "a.root:t"}}, "either value or ntuple"),
    ({"events": {"error": 1}}, "either value or ntuple"),
    ({"events": tree("point == E", generated=5)}, "generated: belongs to an efficiency"),
    ({"events": tree("point == E", bin=1)}, "bin: picks from a histogram"),
    ({"background": {"value": [1, 1, -1], "scale": 1}}, "is no count"),
    ({"background": {"value": [1, 1, 2], "scale": [1, 1, 0]}}, "not above 0"),
    ({"efficiency": tree("good", generated=0)}, "generated: 0 is not above 0"),
    ({"efficiency": tree("good", generated=0.5)}, "more entries pass"),
    ({"efficiency": tree("good", generated=12)}, "more entries pass"),
    ({"events": {"curve": "0.4"}}, "curve: belongs to an efficiency"),
    ({"efficiency": {"curve": "0.4", "value": 0.4}}, "value: this cannot go with curve"),
    ({"efficiency": {"curve": "0.4", "cut": "good"}}, "cut: this cannot go with curve"),
    ({"efficiency": {"curve": "0.4", "error": 0.1}}, "add it as a systematic"),
    ({"efficiency": {"value": 0.4, "axis": "x"}}, "axis: this goes with curve"),
    ({"efficiency": {"true_energy": "m"}}, "so it needs ntuple"),
    ({"efficiency": tree("good", true_energy="m", bin=1)}, "bin: this cannot go with true_energy"),
    ({"efficiency": tree("good", true_energy="m", generated=20)}, "a number of events is not enough"),
    ({"efficiency": tree("good", generated={"true_energy": "m"})}, "true_energy: required"),
    ({"efficiency": tree("good", weight=0)}, "there is no efficiency"),
    ({"efficiency": tree("good", weight=1.5, generated=20)}, "negative variance"),
    ({"efficiency": tree("good", weight="good ? 1 : -0.2")}, "is above 1; if it is in percent"),
]


@pytest.mark.parametrize(("channel", "words"), REFUSALS)
def test_refusals(folder, channel, words):
    with pytest.raises(scanfit.InputError, match=words):
        checked(folder, **channel)


def test_a_crossfeed_may_be_zero_but_not_negative():
    def fed(share):
        return checked(
            None, {"channels.d": {"events": "E", "model": {"formula": "k"}}}, crossfeed={"d": share}
        )

    assert_allclose(fed([0, 0, 1]).channels["c"].cross_section, [100, 97])
    with pytest.raises(scanfit.InputError, match="is negative"):
        fed(-0.01)


def test_only_an_error_can_include_the_luminositys():
    changes = {"scans.s.luminosity": {"value": [2, 2, 2], "error": [0.2, 0, 0]}}
    with pytest.raises(scanfit.InputError, match="has no error that could include it"):
        checked(None, changes, events=None, cross_section="E", includes_luminosity=True)


def test_an_absolute_systematic_moves_the_scaled_background_of_a_sideband():
    changes = {"systematics.shape": {"absolute": {"c": {"background": 0.3}}, "correlation": "none"}}
    channel = checked(None, changes, background={"value": [4, 4, 9], "scale": 0.5}).channels["c"]
    assert_allclose([channel.uncertainties["shape"].local, channel.cross_section], [[-0.3, -0.3], [98, 95.5]])


def test_two_sided_errors_beside_a_point_that_has_none():
    changes = {"systematics.scatter": {"absolute": {"c": {"events": 0.4}}, "correlation": "none"}}
    check = checked(
        None, changes, events={"value": [5, 6, 7], "error": {"down": [0, 0, 0.3], "up": [0, 0, 0.75]}}
    )
    assert_allclose([check.channels["c"].error_down, check.channels["c"].error_up], [[0.4, 0.5], [0.4, 0.85]])
    assert not check.warnings


@pytest.mark.parametrize("name", ["c.events", "k"])
def test_two_sources_cannot_share_a_name(name):
    systematics = {name: {"relative": {"c": {"events": 0.1}}, "correlation": "full"}}
    with pytest.raises(scanfit.InputError, match="another source"):
        checked(None, {"systematics": systematics, "parameters.k": {"value": 1, "constraint": 1}})


@pytest.mark.parametrize(
    ("generated", "totals"),
    [
        ({"cut": "point >= E"}, [WEIGHT.sum(), WEIGHT[POINT == 3].sum()]),
        ({"weight": "2 * w"}, [2 * WEIGHT.sum()] * 2),
        ({"ntuple": "quantities.root:t_{E}"}, [20, 20]),
    ],
)
def test_generated_events_are_counted_with_their_own_cut_and_weight(folder, generated, totals):
    found = checked(folder, efficiency=tree("good && point == 3", weight="w", generated=generated)).channels[
        "c"
    ]
    assert_allclose(found.efficiency, WEIGHT[PASSES & (POINT == 3)].sum() / totals)
    assert found.uncertainties["c.efficiency"].common.any() == ("weight" in generated)


def test_two_sides_in_a_cell_and_a_matrix_without_labels(tmp_path):
    (tmp_path / "cells.txt").write_text("N\n5+3-1\n6+1-1\n7+8-2\n")
    np.savetxt(tmp_path / "matrix.txt", [[4, 0, 1], [0, 1, 0], [1, 0, 9]])
    channel = checked(tmp_path, table="cells.txt", events="N").channels["c"]
    assert_allclose([channel.error_down, channel.error_up], [[1, 2], [3, 8]])
    check = checked(tmp_path, events={"value": [5, 6, 7], "covariance": "matrix.txt"})
    assert_allclose(check.data_covariance(), [[4, 1], [1, 9]])


def test_a_labelled_matrix_of_the_wrong_size(tmp_path):
    (tmp_path / "matrix.txt").write_text("W 3 1\n3 25 1\n1 1 4\n")
    with pytest.raises(scanfit.InputError, match="the matrix is 2 x 2, but there are 3 points"):
        checked(tmp_path, events={"value": [5, 6, 7], "covariance": "matrix.txt"})
