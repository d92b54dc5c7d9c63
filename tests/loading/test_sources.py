"""Tables, ROOT objects, ntuples and model files, as an analysis puts them together."""

import hist
import numpy as np
import pytest
import uproot
from analyses import changed, given
from numpy.testing import assert_allclose, assert_array_equal

import scanfit
from scanfit.storage.root_bytes import Tree, root_file
from scanfit.storage.root_objects import Look, graph

TABLE = """\
W,run,period,good,N,eff,shift
3.050,1,A,1,100,50 +/- 2,0.5
3.100,2,A,0,,,
3.150,3,B,1,400,40 +/- 1,0.25
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "points.csv").write_text(TABLE)
    return tmp_path


def settings_with(channel, **scan):
    channel = {"model": {"formula": "k"}, "select": "good", **channel}
    scan = {"table": "points.csv", "energy": "W", "luminosity": 1, **scan}
    return changed(given("k", [1], 1, {"k": 1}), {"scans.s": scan, "channels.c": channel})


def checked(folder, channel, **scan):
    return scanfit.Analysis(settings_with(channel, **scan), folder=folder).check()


@pytest.mark.parametrize("select", ["good", "good && N > 0", "run != 2", 'period == "B" || W < 3.07'])
def test_an_empty_cell_is_fine_where_no_channel_looks(folder, select):
    channel = checked(folder, {"events": "N", "efficiency": "eff / 100", "select": select}).channels["c"]
    assert_array_equal(channel.rows, [0, 2])
    assert_allclose(channel.cross_section, [200, 1000])
    assert_allclose(channel.uncertainties["c.efficiency"].error, [8, 25])


@pytest.mark.parametrize("channel", [{"select": "1"}, {"select": "N > 0"}])
def test_an_empty_cell_that_matters_is_named(folder, channel):
    with pytest.raises(scanfit.InputError, match=r"channels.c.*points.csv, row 2 .*column 'N'"):
        checked(folder, {"events": "N", **channel})


def test_a_channels_table_shadows_the_scans_and_models_read_columns(folder):
    channel = {"table": {"N": [7, 8, 9]}, "events": "N", "model": {"formula": "k + shift"}}
    found = checked(folder, channel).channels["c"]
    assert_allclose([found.cross_section, found.model], [[7, 9], [1.5, 1.25]])


def test_a_declared_unit_is_not_passed_over(folder):
    (folder / "points.csv").write_text(TABLE.replace("W,", "W [GeV],", 1))
    with pytest.raises(scanfit.InputError, match=r'scans.s.energy: .*write unit = "GeV"'):
        checked(folder, {"events": "N"})
    assert_allclose(
        checked(folder, {"events": "N"}, energy={"value": "W", "unit": "GeV"}).channels["c"].energy,
        [3050, 3150],
    )


def test_a_file_for_each_point_with_a_cut_flow(folder):
    for name, count in ("3.050", 16), ("3.150", 0):
        with uproot.recreate(folder / f"at_{name}.root") as file:
            file["flow"] = hist.Hist.new.StrCat(["all", "pid"]).Double().fill(["all"] * 30 + ["pid"] * count)
    channel = checked(folder, {"events": {"value": "at_{W}.root:flow", "bin": "pid"}}).channels["c"]
    assert_allclose([channel.cross_section, channel.error], [[16, 0], [4, 1]])


@pytest.mark.parametrize(
    ("x", "warns"),
    [([3.05, 3.1, 3.15], False), ([3050, 3100, 3150], False), ([1, 2, 3], False), ([3150, 3100, 3050], True)],
)
def test_a_graph_whose_x_are_other_energies(folder, x, warns):
    drawn = graph(("", "", ""), np.array(x, dtype=float), np.array([0.1, 0.2, 0.3]), Look("AP"))
    (folder / "g.root").write_bytes(root_file([("g", drawn)]))
    warnings = checked(folder, {"events": "N", "efficiency": "g.root:g"}).warnings
    assert ["channels.c.efficiency: the graph's x values" in warning for warning in warnings] == [
        True
    ] * warns


@pytest.fixture
def events(folder):
    random = np.random.default_rng(0)
    branches = {"r": random.integers(1, 4, 600), "x": random.random(600), "w": random.uniform(0.5, 1.5, 600)}
    (folder / "events.root").write_bytes(root_file([("t", Tree("simulated", branches))]))
    return branches


def test_yields_from_an_ntuple(folder, events):
    channel = {
        "events": {"ntuple": "events.root:t", "cut": "r == run && x > 0.2"},
        "background": {"ntuple": "events.root:t", "cut": "r == run && x < 0.1", "weight": "w"},
    }
    found = checked(folder, channel).channels["c"]
    count = np.array([np.sum((events["r"] == run) & (events["x"] > 0.2)) for run in (1, 3)])
    weights = [events["w"][(events["r"] == run) & (events["x"] < 0.1)] for run in (1, 3)]
    assert_allclose(found.cross_section, count - [w.sum() for w in weights])
    assert_allclose(found.error**2, count + [w @ w for w in weights])


@pytest.mark.parametrize("generated", [None, 1000])
def test_one_weighted_sample_gives_one_common_efficiency(folder, events, generated):
    efficiency = {"ntuple": "events.root:t", "cut": "x > 0.3", "weight": "w", "generated": generated}
    found = checked(folder, {"events": "N", "efficiency": efficiency}).channels["c"]
    w, passed = events["w"], events["w"][events["x"] > 0.3]
    total, total_squared = (generated or w.sum()), (generated or w @ w)
    ratio = passed.sum() / total
    error = ((1 - 2 * ratio) * passed @ passed + ratio**2 * total_squared) ** 0.5 / total
    assert_allclose(found.cross_section, np.array([100, 400]) / ratio)
    assert_allclose(
        np.abs(found.uncertainties["c.efficiency"].common[:, 0]), found.cross_section * error / ratio
    )


@pytest.mark.parametrize(
    ("channel", "complaint"),
    [
        ({"events": {"ntuple": "events.root:t", "cut": "x > 0"}}, "the same 600 events"),
        ({"events": {"ntuple": "events.root:t", "cut": "xx > run"}}, r"channels.c.events.cut: .*'xx'"),
        ({"events": {"ntuple": ["events.root:t", "ev*.root:t"]}}, "listed twice"),
        ({"events": "N", "efficiency": {"ntuple": "events.root:t", "generated": 10}}, "more entries pass"),
    ],
)
def test_ntuple_mistakes(folder, events, channel, complaint):
    with pytest.raises(scanfit.InputError, match=complaint):
        checked(folder, channel)


def test_a_model_file_with_a_module_beside_it_is_read_afresh(folder):
    (folder / "model.py").write_text("import beside\ndef shape(W, k):\n    return k * beside.SIZE + 0 * W\n")
    for size in 3, 55:
        (folder / "beside.py").write_text(f"SIZE = {size}\n")
        analysis = scanfit.Analysis(
            settings_with({"events": "N", "model": {"function": "model.py:shape"}}), folder=folder
        )
        assert_allclose(analysis.check().channels["c"].model, size)
    assert set(analysis.fit().provenance.checksums) == {"points.csv", "model.py", "beside.py"}


def test_a_reduction_needs_none_of_its_inputs_and_gives_the_same_fit(folder, events, tmp_path_factory):
    (folder / "model.py").write_text("def shape(W, k, offset):\n    return k * W + offset\n")
    np.savetxt(folder / "cov.txt", 1e-4 * (1 + np.eye(3)))
    channel = {
        "events": {"ntuple": "events.root:t", "cut": "r == run"},
        "background": {"ntuple": "events.root:t", "cut": "r == run && x < 0.1", "weight": "w"},
        "efficiency": {"ntuple": "events.root:t", "cut": "x > 0.3"},
        "factor": "EFF / 100",
        "model": {"function": "model.py:shape", "arguments": {"offset": "shift"}},
    }
    settings = settings_with(
        channel, luminosity={"value": [1, 2, 3], "covariance": "cov.txt", "unit": "1/ub"}
    )
    settings["systematics"] = {"era": {"relative": {"c": {"factor": 0.1}}, "correlation": {"by": "period"}}}
    analysis, out = scanfit.Analysis(settings, folder=folder), tmp_path_factory.mktemp("reduced")
    analysis.reduce(out)
    path = analysis.reduce(out)
    for file in folder.iterdir():
        if file.is_file():
            file.unlink()
    for method in "chi2", "likelihood":
        one, other = analysis.fit(method=method), scanfit.load(path).fit(method=method)
        assert (one.chi2, one.parameters, one.budget) == (other.chi2, other.parameters, other.budget)

    edited = path.read_text().replace("k = 1", "k = 2")
    path.write_text(edited)
    with pytest.raises(scanfit.InputError, match="is kept"):
        analysis.reduce(out)
    assert path.read_text() == edited


@pytest.mark.parametrize(
    ("header", "energy", "outcome"),
    [
        ("W [MeV],d [keV]", {"value": "W", "error": "d"}, "energy.error: the column 'd' is in keV.*by 0.001"),
        ("W [MeV],d [%]", {"value": "W", "error": "d"}, "energy.error: the column 'd' is in %"),
        (
            "W [MeV],d",
            {"value": "W", "unit": "GeV"},
            "the column 'W' is in MeV by its table, but is read as GeV",
        ),
        ("W [GeV],d", "W + 0.001", 1),
        ("W [GeV],d [keV]", {"value": "1000 * W", "error": "d / 1000"}, 0),
        ("W [GeV],d", {"value": "2 * W", "error": "0.001 * W", "unit": "GeV"}, 0),
    ],
)
def test_a_columns_unit_is_held_against_every_use(tmp_path, header, energy, outcome):
    (tmp_path / "points.csv").write_text(f"{header}\n3.05,0.5\n3.10,0.5\n")
    channel = {"events": [1, 2], "select": "1"}
    if isinstance(outcome, str):
        with pytest.raises(scanfit.InputError, match=outcome):
            checked(tmp_path, channel, energy=energy)
    else:
        assert [
            "does not seem to convert" in it for it in checked(tmp_path, channel, energy=energy).warnings
        ] == [True] * outcome


@pytest.mark.parametrize(("order", "warns"), [([3.05, 3.1, 3.15], False), ([3.15, 3.1, 3.05], True)])
def test_tables_and_histograms_whose_energies_are_in_another_order(folder, order, warns):
    with uproot.recreate(folder / "h.root") as file:
        file["h"] = np.array([0.1, 0.2, 0.3]), np.array([3025.0, 3075, 3125, 3175])
    channel = {"events": "N", "efficiency": "h.root:h", "table": {"Ecm": [3050.4, 3100.4, 3150.4]}}
    warnings = checked(folder, channel, energy=order).warnings
    assert [text.split(":")[0] for text in warnings] == ["channels.c.efficiency", "channels.c.table"] * warns


def test_a_decimal_comma_names_the_same_file(tmp_path):
    (tmp_path / "points.csv").write_text("W;good\n3,05;1\n")
    (tmp_path / "at_3.05.root").write_bytes(root_file([("n", "12")]))
    assert checked(tmp_path, {"events": "at_{W}.root:n"}).channels["c"].cross_section == [12]


def test_equality_with_a_float_branch_is_pointed_out(folder):
    (folder / "f.root").write_bytes(root_file([("t", Tree("simulated", {"ecm": np.float32([3.05, 3.15])}))]))
    (warning,) = checked(folder, {"events": {"ntuple": "f.root:t", "cut": "ecm == W"}}).warnings
    assert "differ by rounding" in warning


def test_a_reduction_keeps_the_order_of_names(tmp_path):
    parameters = {"a": {"value": 1, "label": "A"}, "b": 1}
    derived = {"c": {"value": "2 * a", "label": "C"}, "d": "c + b"}
    analysis = scanfit.Analysis(given("a + d * W", [1, 2, 4], 1, parameters, derived=derived))
    assert list(scanfit.load(analysis.reduce(tmp_path)).start) == ["a", "b"]
