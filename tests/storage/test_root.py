import re

import numpy as np
import pytest
import records
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PROJECT, needs_root, run_root

from scanfit.errors import InputError
from scanfit.storage.histograms import bin_edges
from scanfit.storage.root_labels import root_label

# Reads and draws every object of every file, and then runs the manual's macro.
IN_ROOT = """
import glob

def contents(directory, path=""):
    for key in directory.GetListOfKeys():
        thing = key.ReadObj()
        if thing.InheritsFrom("TDirectory"):
            yield from contents(thing, path + key.GetName() + "/")
        else:
            yield path + key.GetName(), thing

def cell(entry, name):
    return entry.GetLeaf(name).GetValueString() if name in ("name", "group") else str(getattr(entry, name))

def described(thing):
    about = {"class": thing.ClassName(), "title": thing.GetTitle()}
    if thing.InheritsFrom("TTree"):
        names = [branch.GetName() for branch in thing.GetListOfBranches()]
        rows = [[cell(entry, name) for name in names] for entry in thing]
        about["rows"] = [dict(zip(names, row)) for row in rows]
    elif thing.InheritsFrom("TMatrixDSym"):
        size = thing.GetNrows()
        about["values"] = [[thing(i, j) for j in range(size)] for i in range(size)]
    elif thing.InheritsFrom("TObjString"):
        about["text"] = thing.GetString().Data()
    elif thing.InheritsFrom("TH1") or thing.GetN():
        canvas.Clear()
        thing.Draw()
        canvas.Update()
        about["axes"] = [thing.GetXaxis().GetTitle(), thing.GetYaxis().GetTitle()]
        about["option"] = thing.GetOption() or thing.GetDrawOption()
        about["marker"] = thing.GetMarkerStyle()
        about["box"] = bool(canvas.FindObject("stats"))
        if thing.InheritsFrom("TGraph"):
            getters = (thing.GetPointX, thing.GetPointY, thing.GetErrorX, thing.GetErrorY)
            about["values"] = [[get(i) for i in range(thing.GetN())] for get in getters]
            sides = (thing.GetErrorYlow, thing.GetErrorYhigh)
            about["sides"] = [[get(i) for i in range(thing.GetN())] for get in sides]
        else:
            bins = range(1, thing.GetNbinsX() + 1)
            about["labels"] = [thing.GetXaxis().GetBinLabel(i) for i in bins]
            about["errors"] = [thing.GetBinError(i) for i in bins]
            rows = range(1, thing.GetNbinsY() + 1)
            about["values"] = [[thing.GetBinContent(i, j) for j in rows] for i in bins]
        canvas.Clear()
    return about

canvas = ROOT.TCanvas("all", "", 300, 200)
answer = {}
for name in glob.glob("*/*.root"):
    file = ROOT.TFile.Open(name)
    answer[name] = {path: described(thing) for path, thing in contents(file)}
ROOT.gROOT.Macro("overlay.C")
answer["overlay"] = [thing.GetName() for thing in ROOT.gPad.GetListOfPrimitives()]
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("root")
    for name, make in {**records.RESULTS, **records.STUDIES}.items():
        make().save(folder / ("results" if name == "good" else name))
    (macro,) = re.findall(r"```cpp\n(.*?)```", (PROJECT / "docs" / "outputs.md").read_text("utf-8"), re.S)
    assert len(macro.splitlines()) == 5
    (folder / "overlay.C").write_text(macro)
    answer, printed = run_root(IN_ROOT, folder)
    return {**answer, "printed": printed, "json": (folder / "results" / "result.json").read_text()}


@needs_root
def test_root_has_no_complaint(seen):
    assert not re.findall(r"(?im)^.*(?:warning in|error|break \*).*$", seen["printed"])
    assert len([name for name in seen if name.endswith(".root")]) == 17


@needs_root
def test_root_finds_the_classes(seen):
    classes = {path: about["class"] for path, about in seen["results/result.root"].items()}
    assert (
        classes.items()
        >= {
            "parameters": "TTree",
            "covariance": "TMatrixTSym<double>",
            "data_covariance": "TMatrixTSym<double>",
            "correlation": "TH2D",
            "channels/ee/data": "TGraphErrors",
            "channels/ee/born": "TGraphErrors",
            "channels/ee/correction": "TGraph",
            "channels/ee/curve": "TGraph",
            "channels/ee/components/peak": "TGraph",
            "channels/ee/data_hist": "TH1D",
            "channels/ee/fit_hist": "TH1D",
            "channels/ee/pull_hist": "TH1D",
            "summary": "TObjString",
        }.items()
    )


@needs_root
def test_root_finds_the_values(seen):
    file, result = seen["results/result.root"], records.result()
    mumu, curve = result.channels["mumu"], result.curves["mumu"]
    order = np.argsort(mumu.energy, kind="stable")
    for path, expected in {
        "covariance": result.covariance,
        "data_covariance": result.data_covariance(),
        "correlation": result.correlation,
        "channels/mumu/data": [mumu.energy, mumu.cross_section, mumu.energy_error, mumu.error],
        "channels/mumu/born": [mumu.energy, mumu.born_cross_section, mumu.energy_error, mumu.born_error],
        "channels/mumu/correction": [mumu.energy, mumu.correction],
        "channels/mumu/curve": [curve.energy, curve.value],
        "channels/mumu/components/peak": [curve.energy, curve.components["peak"]],
        "channels/mumu/data_hist": mumu.cross_section[order, None],
        "channels/mumu/fit_hist": mumu.model[order, None],
        "channels/mumu/pull_hist": mumu.pull[order, None],
    }.items():
        np.testing.assert_allclose(file[path]["values"][: len(expected)], expected, rtol=1e-14, err_msg=path)
    np.testing.assert_allclose(file["channels/mumu/data_hist"]["errors"], mumu.error[order], rtol=1e-14)
    assert file["correlation"]["labels"] == ["mass", "width_ee", "floor"]
    width = {"name": "width", "value": "0.0926", "error": "0.0", "fixed": "True"}
    assert file["parameters"]["rows"][1].items() >= width.items()
    assert file["summary"]["text"] == seen["json"]


@needs_root
def test_a_plain_draw_looks_right(seen):
    for key in ("data", "data_hist"):
        about = seen["results/result.root"][f"channels/mumu/{key}"]
        assert about["title"].startswith("#mu^{+}#mu^{-}")
        assert (about["axes"], about["marker"], about["box"]) == (["W [MeV]", "#sigma [nb]"], 20, False)
        assert "L" not in about["option"].upper()
    assert "NOT VALID" in seen["failed/result.root"]["channels/ee/data"]["title"]


@needs_root
def test_the_manuals_macro_draws_the_overlay(seen):
    assert {"data", "curve"} <= set(seen["overlay"])


@needs_root
def test_root_finds_the_studies(seen):
    toys, rows = records.toys(), seen["toys/toys.root"]["toys"]["rows"]
    assert [float(row["mass"]) for row in rows] == list(toys.values["mass"])
    assert [float(row["chi2"]) for row in rows] == list(toys.chi2)
    assert [float(row["_chi2"]) for row in rows] == list(toys.values["chi2"])
    assert [float(row["mass_pull"]) for row in rows if row["valid"] == "True"] == list(toys.pulls("mass"))
    solutions = seen["solutions/solutions.root"]
    assert [row["local_minimum"] for row in solutions["solutions"]["rows"]] == ["False", "False", "True"]
    assert solutions["solution_3/channels/ee/curve"]["class"] == "TGraph"
    contour = seen["contour/contour-mass-width_ee.root"]
    assert contour["delta_chi2"]["values"] == records.contour().delta_chi2.tolist()
    assert contour["contour_68_3/line_1"]["axes"] == ["mass", "#Gamma_{ee}"]
    profile = seen["profile/profile-mass.root"]["profile"]["values"]
    assert profile[1] == [height for height in records.profile().delta_chi2 if height >= 0]


def test_uproot_reads_what_it_cannot_write(tmp_path):
    result = records.result(("μ+ μ-",))
    result.save(tmp_path)
    with uproot.open(tmp_path / "result.root") as file:
        np.testing.assert_array_equal(
            file["channels/μ+ μ-/data"].member("fEY"), result.channels["μ+ μ-"].error
        )
        upper = result.covariance[np.triu_indices(3)]
        np.testing.assert_array_equal(file["covariance"].member("fElements"), upper)


def test_many_points_store_the_parts_of_the_covariance(tmp_path):
    result = records.result(energies=np.linspace(3090, 3104, 501))
    result.save(tmp_path)
    with uproot.open(tmp_path / "result.root") as file:
        assert "data_covariance" not in file
        parts = file["data_covariance_parts"].arrays(library="np")
    site, local, common = parts["site"], parts["local"], parts["common"]
    rebuilt = (site[:, None] == site) * (local @ local.T) + common @ common.T
    ee, mumu = result.channels.values()
    luminosity = np.outer(ee.cross_section, mumu.cross_section) * (0.01**2 + 0.004**2 * np.eye(501))
    energy = np.outer(ee.slope, mumu.slope) * (0.03**2 + 0.04**2 * np.eye(501))
    np.testing.assert_allclose(rebuilt[:501, 501:], luminosity + energy, rtol=1e-9, atol=1e-9)

    result.save(tmp_path, dense=True)
    with uproot.open(tmp_path / "result.root") as file:
        np.testing.assert_allclose(
            file["data_covariance"].member("fElements"), rebuilt[np.triu_indices(1002)]
        )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([3097.0, np.nextafter(3097.0, 4e3)]) | st.floats(1, 1e5), min_size=1))
def test_every_point_gets_a_bin(energies):
    rising = np.sort(energies)
    edges = bin_edges(rising)
    assert len(edges) == len(rising) + 1
    assert np.all(np.diff(edges) > 0)
    if np.all(np.diff(rising) > 1e-5):
        assert np.all((edges[:-1] < rising) & (rising < edges[1:]))


def test_a_result_converts_to_histograms():
    result = records.result()
    histograms, ee = result.to_hist("ee"), result.channels["ee"]
    assert histograms["data"][3050j].value == ee.cross_section[1]
    assert histograms["data"][3050j].variance == ee.error[1] ** 2
    assert histograms["pull"][3120j].value == ee.pull[-1]
    with pytest.raises(InputError, match="did you mean 'mumu'"):
        result.to_hist("mumuu")


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"$J/\psi \to e^+e^-$", "J/#psi#rightarrowe^{+}e^{-}"),
        (r"$\mathcal{B}_{5\pi}$ (%)", "B_{5#pi} (%)"),
        (r"$p\bar{p}$", "p#bar{p}"),
        ("π⁺π⁻", "#pi^{+}#pi^{-}"),
        ("a;b^{", "a,b^("),
    ],
)
def test_labels_in_roots_dialect(label, expected):
    assert root_label("name", label) == expected


@needs_root
def test_root_reads_two_sided_errors_beside_the_symmetric_ones(seen):
    ee, file = records.from_events().channels["ee"], seen["from events/result.root"]
    assert file["channels/ee/data"]["class"] == "TGraphErrors"
    assert file["channels/ee/data"]["values"][3] == list(ee.error)
    for key, divisor in ("data_asymmetric", 1), ("born_asymmetric", ee.correction):
        graph = file[f"channels/ee/{key}"]
        assert graph["class"] == "TGraphAsymmErrors"
        np.testing.assert_allclose(
            graph["values"][:3], [ee.energy, ee.cross_section / divisor, ee.energy_error]
        )
        np.testing.assert_allclose(graph["sides"], [ee.error_down / divisor, ee.error_up / divisor])
    assert "channels/ee/data_asymmetric" not in seen["results/result.root"]


@needs_root
def test_root_reads_the_yields_spectra_and_efficiencies(seen):
    result = records.from_events()
    file = {key.removeprefix("channels/ee/"): it for key, it in seen["from events/result.root"].items()}
    for key in ("events", "significance", "bare_limit", "efficiency_correction_error", "vacuum_factor"):
        assert [float(row[key]) for row in file["points"]["rows"]] == list(
            getattr(result.channels["ee"], key)
        )
    shown = result.spectra["ee"].points[3]
    assert float(file["points"]["rows"][3]["spectrum_chi2"]) == shown.chi2
    for kind, values in {
        "data": shown.data,
        "fit": shown.signal + shown.background,
        "pull": shown.pull,
    }.items():
        assert np.ravel(file[f"spectra/{kind}_3"]["values"]).tolist() == list(values)
    np.testing.assert_allclose(file["spectra/data_3"]["errors"], shown.error)
    assert "3095.5 MeV" in file["spectra/data_3"]["title"]
    slope = file["shape_parameters"]["rows"][-1]
    assert (slope["name"], slope["point"], slope["value"]) == ("slope", "9", "1.0")
    assert file["efficiency/curve_2"]["values"][1] == list(result.efficiency_curves["ee"][2].efficiency)
    assert file["born_shape"]["values"][1] == list(result.born_shapes["ee"].value)
    assert file["bare"]["values"][1] == list(result.channels["ee"].bare_cross_section)


@needs_root
def test_root_reads_the_variations(seen):
    file = seen["variations/variations.root"]
    wide = file["variations"]["rows"][2]
    assert (wide["name"], wide["group"], wide["mass"]) == ("wide", "window", "-0.03")
    assert float(file["total"]["rows"][0]["error"]) == pytest.approx(0.05)
    assert float(file["point_total/ee"]["rows"][0]["error"]) == pytest.approx(0.5)
    assert "INCOMPLETE" not in file["total"]["title"]
    assert "INCOMPLETE" in seen["failed variations/variations.root"]["total"]["title"]
