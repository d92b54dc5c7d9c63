"""Every kind of ROOT object gives ROOT's own numbers, or a refusal that names the cause."""

import awkward
import numpy as np
import pytest
import uproot

import scanfit
from scanfit.errors import InputError

COVARIANCE = [[4, 1, 0.5], [1, 9, 0], [0.5, 0, 16.25]]
Y = [6.1, 2.1, 3.9]


@pytest.mark.parametrize("name", ["TH1C", "TH1S", "TH1I", "TH1L", "TH1F", "TH1D", "emptied"])
def test_unweighted_histograms_are_plain_counts(stored, made_by_root, name, warned):
    reading = stored.values(f"objects.root:{name}")
    assert reading.values.tolist() == made_by_root.answer["bins"][name][0]
    assert reading.values.sum() > 0
    assert (reading.errors, reading.counts, reading.single, warned) == (None, True, False, [])


@pytest.mark.parametrize(("name", "counts"), [("sumw2", True), ("weighted", False), ("doubled", False)])
def test_stored_errors(stored, made_by_root, name, counts):
    reading = stored.values(f"objects.root:{name}")
    assert [reading.values.tolist(), reading.errors.tolist()] == made_by_root.answer["bins"][name]
    assert reading.counts == counts


def test_fractions_without_sumw2_get_no_square_root(stored, column):
    reading = stored.values("objects.root:fractions")
    assert (reading.errors, reading.counts) == (None, False)
    with pytest.raises(InputError, match="no Sumw2"):
        column(stored.table("objects.root:fractions"), "ey")


@pytest.mark.parametrize(("bin", "content"), [("fit", 300), ("all", 1000), ("tracks", 800), (3, 500)])
def test_a_bin_by_label_or_number(stored, bin, content):
    reading = stored.values("objects.root:cutflow", bin)
    assert (reading.values.tolist(), reading.single, reading.counts) == ([content], True, True)


@pytest.mark.parametrize("mode", ["", "s", "i", "g"])
@pytest.mark.parametrize("weighted", [False, True])
def test_profiles_follow_their_error_mode(stored, made_by_root, mode, weighted):
    name = f"profile_{mode}_{weighted}"
    reading = stored.values(f"objects.root:{name}")
    np.testing.assert_allclose(
        [reading.values, reading.errors], made_by_root.answer["bins"][name], rtol=1e-12
    )


@pytest.mark.parametrize("name", ["efficiency", "efficiency_weighted", "efficiency_bayesian"])
def test_efficiencies_have_one_sigma_binomial_errors(stored, made_by_root, name):
    reading = stored.values(f"objects.root:{name}")
    np.testing.assert_allclose([reading.values[:2], reading.errors[:2]], made_by_root.answer[name], rtol=1e-9)
    assert np.isnan(reading.values[2])
    second = stored.values(f"objects.root:{name}", 2)
    assert (second.values[0], second.errors[0], second.single) == (reading.values[1], reading.errors[1], True)


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("graph", None),
        ("graph_zero_errors", None),
        ("graph_errors", [0.3, 0.4, 0.7]),
        ("graph_fitted", [0.3, 0.4, 0.7]),
        ("graph_symmetric", [0.3, 0.4, 0.7]),
        ("graph_asymmetric", [0.2, 0.3, 0.5]),
    ],
)
def test_graphs_keep_their_order(stored, warned, name, errors):
    reading = stored.values(f"objects.root:{name}")
    assert (reading.x.tolist(), reading.values.tolist()) == ([3, 1, 2], Y)
    assert reading.errors is None if errors is None else reading.errors == pytest.approx(errors)
    assert (reading.sides is not None) == (name == "graph_asymmetric")
    assert not warned


@pytest.mark.parametrize(
    ("name", "values", "single"),
    [
        ("TVectorD", Y, False),
        ("TVectorF", np.float32(Y).tolist(), False),
        ("vector_double", Y, False),
        ("vector_float", np.float32(Y).tolist(), False),
        ("vector_int", [6, 2, 3], False),
        ("named", [12.5], True),
        ("string", [12.5], True),
        ("cycles", [12], True),
        ("cycles;2", [2], True),
        ("/scan//3.097/luminosity", [1.25], True),
    ],
)
def test_vectors_and_numbers(stored, name, values, single):
    reading = stored.values(f"objects.root:{name}")
    assert (reading.values.tolist(), reading.errors, reading.single) == (values, None, single)


@pytest.mark.parametrize("kind", ["double", "float", "int", "Long64_t"])
def test_parameters(stored, made_by_root, kind):
    name = f"parameter_{kind}"
    assert stored.values(f"objects.root:{name}").values.tolist() == [made_by_root.answer[name]]


@pytest.mark.parametrize(
    "name", ["TMatrixD", "TMatrixF", "TMatrixDSym", "TMatrixFSym", "TMatrixDSparse", "from_one", "TH2D"]
)
def test_every_matrix_class(stored, name):
    assert stored.matrix(f"objects.root:{name}").tolist() == COVARIANCE


def test_matrices_keep_their_shape(stored):
    for name in ("oblong", "TH2F"):
        assert stored.matrix(f"objects.root:{name}").tolist() == [[0, 1, 2], [3, 4, 5]]
    assert np.array_equal(stored.matrix("objects.root:compressed"), np.add.outer(range(60), range(60)))


@pytest.mark.parametrize(
    ("name", "bin", "words"),
    [
        ("saturated", None, "stops counting"),
        ("by_weight", "all", "errors equal its contents"),
        ("TH1D", 0, "underflow"),
        ("TH1D", 5, "overflow"),
        ("efficiency_bayesian", None, "Bayesian"),
    ],
)
def test_suspicious_objects_warn_once(stored, warned, name, bin, words):
    for _ in range(2):
        stored.values(f"objects.root:{name}", bin)
    assert len(warned) == 1
    assert words in warned[0]
    assert warned[0].startswith(f"objects.root:{name}: ")


@pytest.mark.parametrize(
    ("name", "bin", "message"),
    [
        ("buffered", None, "4 entries are still in the buffer"),
        ("canvas", None, "it is a TCanvas"),
        ("graph_multi", None, "it is a TGraphMultiErrors"),
        ("fit_result", None, "it is a TFitResult"),
        ("profile2d", None, "it is a TProfile2D"),
        ("vector_string", None, "it is a vector<string>"),
        ("efficiency2d", None, "more than one dimension"),
        ("graph_empty", None, "is empty"),
        ("words", None, "'12.5 pb' is not a number"),
        ("grouped", None, "ambiguous"),
        ("TH2D", None, "as a `covariance`"),
        ("points", None, "as a `table`"),
        ("points/W", None, "as a `table`"),
        ("scan", None, "name an object in it"),
        ("graph/x", None, "not a directory"),
        ("cutflw", None, "did you mean 'cutflow'"),
        ("luminosity", None, "scan/3.097/luminosity"),
        ("cycles;13", None, "no cycle 13, only 1, 2"),
        ("cutflow", "track", "did you mean 'tracks'"),
        ("cutflow", "same", "bins 5 and 6"),
        ("cutflow", 8, "from 1 to 6"),
        ("cutflow", -1, "from 1 to 6"),
        ("TH1D", "all", "no labels"),
        ("graph", 1, "`bin` picks only from"),
    ],
)
def test_refusals_name_the_object_and_the_cause(stored, name, bin, message):
    with pytest.raises(InputError, match=f"^objects.root:{name}: .*{message}"):
        stored.values(f"objects.root:{name}", bin)


@pytest.mark.parametrize("method", ["values", "table", "matrix"])
def test_a_bare_file_lists_its_objects(stored, method):
    with pytest.raises(InputError, match=r"name an object after a colon.*'TH1C'"):
        getattr(stored, method)("objects.root")


def test_the_wrong_kind_of_object(stored):
    with pytest.raises(InputError, match="TH1D, not a matrix"):
        stored.matrix("objects.root:TH1D")
    with pytest.raises(InputError, match="not a table"):
        stored.table("objects.root:TVectorD")
    with pytest.raises(InputError, match="TTree is empty"):
        stored.table("objects.root:empty")


@pytest.mark.parametrize("name", ["points", "fields"])
def test_a_tree_with_an_entry_a_point(stored, column, name):
    table = stored.table(f"objects.root:{name}")
    assert column(table, "W") == [3096, 3096.5, 3097]
    assert column(table, "L") == [float(np.float32(3.0969))] * 3
    assert [table.text(it, 0) for it in ("W", "L", "run", "name")] == ["3096", "3.0969", "40", "000"]
    assert (table.text("W", 1, ".3f"), table.text("run", 2, "04d")) == ("3096.500", "0042")
    with pytest.raises(InputError, match=r"column 'v'.*not one value for each row"):
        column(table, "v")


def test_leaf_lists_flags_and_c_strings(stored, column):
    table = stored.table("objects.root:points")
    assert (column(table, "p.l"), column(table, "n")) == ([10, 11, 12], [20, 21, 22])
    assert (column(table, "good"), table.text("tag", 1)) == ([0, 1, 1], "t1")


def test_members_of_objects(stored, column, tmp_path):
    table = stored.table("objects.root:points")
    assert (column(table, "first.fLineStyle"), column(table, "second.fLineStyle")) == ([2] * 3, [5] * 3)
    with uproot.recreate(tmp_path / "nested.root") as file:
        file["t"] = awkward.Array([{"beam": {"W": 3.5, "spread": 1}, "W": 2}])
    table = stored.table(f"{tmp_path}/nested.root:t")
    assert (column(table, "beam.W"), column(table, "W"), column(table, "spread")) == ([3.5], [2], [1])


def test_one_entry_of_vectors(stored, column):
    table = stored.table("objects.root:vectors")
    assert [column(table, name) for name in ("v", "a", "run")] == [[1.5, 2.5, 3.5], [4, 5, 6], [42] * 3]
    with pytest.raises(InputError, match="2 elements, but the table has 3 rows"):
        column(table, "other")


def test_graphs_and_histograms_as_tables(stored, column, warned):
    graph = stored.table("objects.root:graph_asymmetric")
    assert [column(graph, name) for name in ("x", "ex", "y")] == [[3, 1, 2], [0.1, 0.2, 0.3], Y]
    assert column(graph, "ey") == pytest.approx([0.2, 0.3, 0.5])
    for sides in graph.sides("ey"), stored.values("objects.root:graph_asymmetric").sides:
        assert [side.tolist() for side in sides] == [[0.1, 0.2, 0.3], [0.3, 0.4, 0.7]]
    assert graph.sides("ex") is None
    assert not warned
    bins = stored.table("objects.root:variable")
    assert (column(bins, "x"), column(bins, "ex")) == ([0.5, 3], [0.5, 2])
    assert column(stored.table("objects.root:TH1D"), "ey") == [2**0.5, 3**0.5, 0, 1]
    with pytest.raises(InputError, match="TGraph stores no errors"):
        column(stored.table("objects.root:graph"), "ey")


@pytest.mark.parametrize("kind", ["TProfile", "TEfficiency"])
def test_means_and_ratios_are_no_spectrum(made_by_root, kind):
    with uproot.open(made_by_root.folder / "objects.root") as file:
        name = next(name for name in file.keys(filter_classname=kind) if "2d" not in name)
    spectrum = {
        "histogram": f"objects.root:{name}",
        "range": [0, 1],
        "signal": {"shape": "gaussian", "mean": 0.5, "sigma": 0.1},
        "background": {"shape": "exponential", "slope": 0},
    }
    settings = {
        "units": {"energy": "GeV", "cross_section": "nb"},
        "scans": {"s": {"energy": [3.1], "luminosity": 1}},
        "channels": {"c": {"events": {"spectrum": spectrum}, "efficiency": 1, "model": {"formula": "k"}}},
        "parameters": {"k": 1},
    }
    with pytest.raises(scanfit.InputError, match=f"it is a {kind}, whose bins hold no numbers of events"):
        scanfit.Analysis(settings, folder=made_by_root.folder).check()
