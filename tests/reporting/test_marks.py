"""What every output must say alike: approximate budgets, limits, missing pulls, observables and shares."""

import csv
import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
import records
import uproot
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import scanfit
from scanfit import plot
from scanfit.reporting.report import report_page
from scanfit.reporting.rounding import Rounding
from scanfit.results.points import Observable


def new_axes():
    return Figure().add_subplot()


def lines_of(record):
    return [" ".join(line.split()) for line in repr(record).splitlines()]


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def written(result, folder):
    result.save(folder)
    scanfit.export(result, hepdata=folder / "hepdata", latex=folder / "latex", csv=folder / "csv")
    (folder / "report.html").write_text(report_page({"result": result}, {"result": []}, []), "utf-8")
    return folder


def hepdata_table(folder, name):
    documents = yaml.safe_load_all((folder / "hepdata" / "submission.yaml").read_text())
    (description,) = (it["description"] for it in documents if it.get("name") == name)
    table = yaml.safe_load((folder / "hepdata" / f"{name}.yaml").read_text())
    return description, table["dependent_variables"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return written(records.two_scans(), tmp_path_factory.mktemp("marks"))


@pytest.mark.parametrize("names", [(), ("width_ee",)])
def test_every_output_marks_an_approximate_budget_and_no_other(names, tmp_path):
    result = records.result(approximate_budgets=names)
    written(result, tmp_path)
    files = ["report.html", "hepdata/submission.yaml", "hepdata/parameters.yaml"]
    files += ["latex/parameters.tex", "latex/budget.tex", "csv/parameters.csv", "csv/budget.csv"]
    texts = [repr(result), result._repr_html_(), *((tmp_path / it).read_text("utf-8") for it in files)]
    texts.append(str(plot.budget(result, new_axes()).get_yticklabels()))
    assert ["approximate" in text.lower() for text in texts] == [bool(names)] * len(texts)
    with uproot.open(tmp_path / "result.root") as file:
        assert file["parameters/approximate_budget"].array().tolist() == [False, False, bool(names), False]


def test_the_parts_of_an_approximate_budget_are_marked_and_its_total_is_not(folder):
    lines = lines_of(records.two_scans())
    assert "width_ee 5.53e-6 ± 0.12e-6 ≈ 0.03e-6 ≈ 0.12e-6 approximate budget" in lines
    assert "beam systematic 0.0301 ≈ 0.047e-6 0.00050" in lines
    assert "Total sum 0.0312 0.123e-6 0.00133" in lines
    assert r"$\approx 0.047 \times 10^{-6}$" in (folder / "latex" / "budget.tex").read_text()
    assert rows(folder / "csv" / "budget.csv")[0]["width_ee"] == "3e-08"


@pytest.mark.parametrize(
    ("best", "error", "limit", "expected"),
    [
        (0.2, 0.5, 1.01, "1.1"),
        (0.2, 0.5, 1.1, "1.1"),
        (4, 897, 4.21, "4.3"),
        (1, math.nan, 2.0000001, "2.00001"),
    ],
)
def test_an_upper_limit_is_rounded_up(best, error, limit, expected):
    profile = records.profile(best=best, error=error, upper_limit=limit)
    assert f"Upper limit at 90% CL {expected}" in lines_of(profile)
    assert f"< {expected} at 90% CL" in plot.profile(profile, new_axes()).get_legend_handles_labels()[1]


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e30, 1e30), st.floats(0, 1e30), st.floats(-1e30, 1e30))
def test_no_printed_limit_is_below_the_true_one(best, error, limit):
    printed, true = Decimal(Rounding.of(best, error).upper_limit(limit)), Decimal(repr(limit))
    assert true <= printed <= true + abs(true) / 10


def test_a_point_without_a_pull_has_no_number(tmp_path):
    result = records.result(("ee",))
    pull = np.where(np.array(records.ENERGIES) == 3050, math.nan, 1.0)
    result = replace(result, channels={"ee": replace(result.channels["ee"], pull=pull)})
    written(result, tmp_path)
    assert [row["Pull"] for row in rows(tmp_path / "csv" / "cross-section-ee.csv")] == ["nan"] + ["1.0"] * 9
    assert (tmp_path / "latex" / "cross-section-ee.tex").read_text().count("n/a") == 1
    assert "ee 3050" not in " ".join(lines_of(result))
    assert math.isnan(result.to_hist("ee")["pull"][3050j].value)
    with uproot.open(tmp_path / "result.root") as file:
        assert 3050 not in file["channels/ee/pull"].member("fX")
        assert file["channels/ee/pull_hist"].values().tolist() == [0] + [1] * 9
        assert "empty bin has none" in file["channels/ee/pull_hist"].member("fYaxis").member("fTitle")
    np.testing.assert_array_equal(plot.pulls(result, ax=new_axes()).lines[-1].get_ydata(), pull)


def test_toys_without_a_summary_of_pulls_have_no_numbers(tmp_path):
    toys = records.toys()
    toys = replace(toys, errors={**toys.errors, "mass": np.where(toys.index == 0, 0.03, 0.0)})
    assert "mass 3096.9 n/a n/a n/a" in lines_of(toys)
    ax = plot.toys(toys, "mass", new_axes())
    assert ([text.get_text() for text in ax.texts], list(ax.patches)) == (["No pull is defined"], [])
    toys.save(tmp_path)
    with uproot.open(tmp_path / "toys.root") as file:
        assert np.isnan(file["toys/mass_pull"].array(library="np")).all()
        assert np.isfinite(file["toys/chi2_pull"].array(library="np")).tolist() == toys.valid.tolist()


def test_an_observable_names_its_channel_everywhere(folder):
    result, label = records.two_scans(), r"$|F_\pi|^2$"
    assert plot.channel(result, "pion", new_axes()).get_ylabel() == label
    assert plot.born(result, "pion", new_axes()).get_ylabel() == f"Born {label}"
    assert result.to_hist("pion")["data"].label == label
    assert {"|F_π|^2", "Fit", "Born |F_π|^2"} <= rows(folder / "csv" / "cross-section-pion.csv")[0].keys()
    assert label.replace(r"\pi", r"{\pi}") in (folder / "latex" / "cross-section-pion.tex").read_text()
    assert "|F<sub>π</sub>|<sup>2</sup>" in (folder / "report.html").read_text("utf-8")
    assert hepdata_table(folder, "cross-section-pion")[1][0]["header"] == {"name": label}
    for file in folder.glob("*/*-pion.*"):
        assert "nb" not in file.read_text("utf-8"), file
    with uproot.open(folder / "result.root") as file:
        assert file["channels/pion/data"].member("fTitle") == "pion;W [MeV];|F_{#pi}|^{2}"
        assert file["channels/pion/fit_hist"].member("fYaxis").member("fTitle") == "|F_{#pi}|^{2}"


def test_a_table_of_unlike_channels_names_each_rows_quantity():
    result = records.two_scans()
    check = replace(records.check(), channels=result.channels)
    assert "Channel W [MeV] Quantity Value Error Fit Pull" in lines_of(result)
    pion, early = (next(it for it in lines_of(check) if it.startswith(name)) for name in ("pion", "early"))
    assert ("|F_π|^2" in pion, "nb" in pion, "σ [nb]" in early) == (True, False, True)


def test_a_covariance_has_the_unit_of_its_channels(folder, tmp_path):
    description, (mixed,) = hepdata_table(folder, "covariance")
    assert "units" not in mixed["header"]
    assert "nb for early, nb for late, none for pion" in description
    assert "units" not in hepdata_table(folder, "covariance-pion")[1][0]["header"]
    assert hepdata_table(folder, "covariance-late")[1][0]["header"]["units"] == "nb^2"
    result = records.result(("ee",))
    density = replace(result.channels["ee"], observable=Observable("Density", "nb/GeV"))
    scanfit.export(replace(result, channels={"ee": density}), hepdata=tmp_path / "hepdata")
    assert hepdata_table(tmp_path, "covariance")[1][0]["header"]["units"] == "(nb/GeV)^2"


def test_the_shares_of_the_chi2_add_up(folder):
    result, rest = records.two_scans(), 15.069 - (9 - 0.5 + 4)
    assert {"late 10 -0.50", "Constraints 2.57", "Total 30 15.07"} <= set(lines_of(result))
    shares = [float(row["chi2"]) for row in rows(folder / "csv" / "chi2-shares.csv")]
    assert shares == pytest.approx([9, -0.5, 4, rest, 15.069])
    bars = plot.chi2_shares(result, new_axes()).containers[0]
    assert [bar.get_width() for bar in bars] == pytest.approx(shares[:-1])
    with uproot.open(folder / "result.root") as file:
        assert file["chi2_shares/chi2"].array().tolist() == shares[:3]
    assert "Shares of" not in repr(records.result())
