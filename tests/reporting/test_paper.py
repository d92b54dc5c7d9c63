"""The paper's table, the tables of variations, and the line shapes. The numbers follow from records.py."""

import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import records
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator

from scanfit.errors import InputError
from scanfit.exporting import export, record_to_export
from scanfit.reporting.rounding import Rounding
from scanfit.reporting.tables.number_cells import measured_cell
from scanfit.reporting.tables.paper import paper_columns, paper_table
from scanfit.reporting.tables.published import step_tables
from scanfit.results.fit import Result
from scanfit.results.variations import Variations
from scanfit.uncertainty import Uncertainty

ORDER = np.argsort(records.ENERGIES, kind="stable")


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return {next(iter(row.values())): row for row in csv.DictReader(stream)}


def columns(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return {head: column for head, *column in zip(*csv.reader(stream), strict=True)}


def variables(path):
    return {
        it["header"]["name"]: it["values"] for it in yaml.safe_load(path.read_text())["dependent_variables"]
    }


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    study = records.variations(records.from_events())
    export(study, csv=folder, latex=folder, line_shape=folder, hepdata=folder / "hepdata")
    return folder


def test_the_papers_table_has_each_step_from_the_yield_to_the_bare_cross_section(exported):
    ee, table = records.from_events().channels["ee"], columns(exported / "paper-ee.csv")
    statistical, to_bare = 0.1 * np.sqrt(ee.model), 1 / (ee.correction * 1.25)
    systematic = np.hypot(np.hypot(0.004, 0.01) * ee.cross_section / ee.correction, 0.5)
    for head, expected in {
        "L [1/nb]": np.full(10, 9),
        "Yield stat. down": -0.8 * 1.8 * statistical,
        "1 + delta": ee.correction,
        "Dressed sigma syst. up": systematic,
        "Bare sigma [nb]": ee.events / (9 * 0.4 * 0.5) * to_bare,
        "Bare sigma stat. down": -0.8 * statistical * to_bare,
        "Bare sigma stat. up": 1.3 * statistical * to_bare,
        "Bare sigma syst. down": -systematic / 1.25,
        "Upper limit [nb]": np.where(np.arange(10) == 2, ee.cross_section_limit * to_bare, np.nan),
    }.items():
        np.testing.assert_allclose(
            np.array(table[head], dtype=float), expected[ORDER], rtol=1e-9, err_msg=head
        )


def test_a_point_without_evidence_has_a_limit_that_is_rounded_up():
    result = records.from_events()
    table = paper_table(result, "ee", None)
    assert [row[3].text for row in table.rows[:2]] == ["3.0", "2.9"]
    (limit,) = [row[-1].text for row in table.rows if row[-1].text]
    assert 0 <= float(limit.removeprefix("< ")) - result.channels["ee"].bare_limit[2] < 0.01
    assert "below 3 standard deviations" in table.caveat
    assert "up to 0.3%" in table.caveat
    assert "variations" not in table.caveat


def test_the_luminosity_is_that_of_the_points_own_row():
    result = records.result(("ee",))
    scan = replace(result.scans["scan"], rows=np.arange(10) + 5, luminosity=np.arange(10.0))
    channel = replace(records.channel((3090.0, 3080.0)), rows=np.array([7, 12]))
    table = paper_table(replace(result, scans={"scan": scan}, channels={"ee": channel}), "ee", None)
    assert [(row[0].text, row[1].text) for row in table.rows] == [("3080", "7"), ("3090", "2")]


def test_sides_that_look_alike_are_written_once():
    cell = measured_cell(
        5.53e-6, [np.array([1.2e-7, 1.5e-7]), np.array([3.01e-7, 3e-7])], Rounding.of(5e-6, 1e-7)
    )
    assert (cell.text, cell.errors, cell.power) == ("5.53", (("0.15", "0.12"), ("0.30",)), -6)


def test_results_are_quoted_with_the_variations(exported):
    mass = rows(exported / "parameters.csv")["mass"]
    assert float(mass["Stat."]) == 0.008
    assert float(mass["Syst. with var."]) == pytest.approx(np.linalg.norm([0.002, 0.0301, 0.03, 0.04]))
    assert float(mass["Total with var."]) == pytest.approx(np.hypot(0.0312, 0.05))
    assert float(mass["Fit error"]) == 0.0312
    errors = variables(exported / "hepdata" / "results.yaml")["VALUE"][0]["errors"]
    assert errors == [
        {"symerror": 0.008, "label": "stat"},
        {"symerror": float(mass["Syst. with var."]), "label": "sys"},
    ]


def test_the_variations_stand_by_group_with_the_checks_apart(exported):
    groups = {name: float(row["mass"]) for name, row in rows(exported / "variations.csv").items()}
    assert groups == pytest.approx({"window": 0.03, "extra_state": 0.04, "Total": 0.05})
    assert list(rows(exported / "variation-shifts.csv")) == ["narrow", "wide", "extra_state"]
    assert list(rows(exported / "variation-checks.csv")) == ["likelihood"]
    assert rows(exported / "variation-significances.csv")["extra_state"]["delta chi2"] == "9.0"
    assert [it["value"] for it in variables(exported / "hepdata" / "variations.yaml")["mass"]] == list(
        groups.values()
    )
    assert r"wide & window & $16.00$ & $17$ & $-0.030$" in (exported / "variation-shifts.tex").read_text()


def test_every_table_with_errors_says_whether_they_hold_the_variations(exported):
    _, *documents = yaml.safe_load_all((exported / "hepdata" / "submission.yaml").read_text())
    texts = {it["name"]: it["description"] for it in documents}
    texts |= {path.name: path.read_text("utf-8") for path in exported.glob("*.*") if path.suffix != ".txt"}
    silent = {name for name, text in texts.items() if "variation" not in f"{name} {text}".lower()}
    assert not silent
    assert len(texts) > 35


def test_an_incomplete_total_is_marked_wherever_it_is_used(tmp_path):
    study = records.failed_variations()
    export(study, csv=tmp_path, latex=tmp_path)
    for stem in ("parameters", "variations", "paper-ee"):
        for suffix in ("csv", "tex"):
            assert "incomplete" in (tmp_path / f"{stem}.{suffix}").read_text("utf-8").lower()
    assert "FAILED" in (tmp_path / "variation-shifts.tex").read_text("utf-8")
    assert "INCOMPLETE" in str(study)
    assert "INCOMPLETE" in study._repr_html_()
    assert "incomplete" not in str(records.variations()).lower()


def test_hepdata_has_the_two_sides_of_the_own_error(exported):
    ee = records.from_events().channels["ee"]
    own, luminosity = variables(exported / "hepdata" / "cross-section-ee.yaml")["SIG"][1]["errors"]
    statistical = 0.1 * np.sqrt(ee.model[1])
    assert own["asymerror"] == pytest.approx({"minus": -0.8 * statistical, "plus": 1.3 * statistical})
    assert "symerror" in luminosity
    assert variables(exported / "hepdata" / "paper-ee.yaml")["SIGNIFICANCE"][0] == {"value": "infinite"}


def test_hepdatas_validator_accepts_any_variations(tmp_path):
    more = {"4009-4600": records.variation("1-2", 0.1), **records.failed_variations().variations}
    export(records.variations(records.from_events(), **more), hepdata=tmp_path)
    validator = FullSubmissionValidator()
    assert validator.validate(directory=str(tmp_path)), validator.get_messages()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile_and_fit_the_page(tmp_path):
    result = records.from_events(np.linspace(3090, 3104, 30))
    many = {f"parameter_{i}": result.parameters["width_ee"] for i in range(20)}
    result = replace(result, derived=many, budget=dict.fromkeys(many, result.budget["width_ee"]))
    varied = records.variation("a group", 0.01, shifts=dict.fromkeys(many, -1e-7), point_shifts={})
    export(Variations(result, {"a & b": varied}, ()), latex=tmp_path)
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    assert not re.findall("Overfull.*", done.stdout)


def test_the_line_shape_is_two_columns_with_the_energy_in_gev(exported, tmp_path):
    energy, value = np.loadtxt(exported / "line-shape-ee.txt", comments=None, unpack=True)
    np.testing.assert_allclose(energy, np.linspace(2.9, 3.125, 50), rtol=1e-13)
    np.testing.assert_allclose(value, records.peak(1000 * energy) + 2, rtol=1e-8)
    with pytest.raises(InputError, match="no Born line shape"):
        export(records.result(), line_shape=tmp_path, csv=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_documented_keys_of_variations(tmp_path):
    records.variations().save(tmp_path)
    saved = json.loads((tmp_path / "variations.json").read_text())
    assert saved["variations"]["wide"].items() >= {"valid": True, "chi2": 16.0, "ndf": 17}.items()
    assert saved["variations"]["wide"]["shifts"]["mass"] == -0.03
    assert (saved["total"]["mass"], saved["groups"]["window"]["mass"]) == pytest.approx((0.05, 0.03))
    assert saved["point_total"]["ee"] == pytest.approx([0.5] * 10)
    assert saved["complete"] is True


def moved(by):
    result = records.result()
    mass = result.parameters["mass"]
    return replace(result, parameters={**result.parameters, "mass": replace(mass, value=mass.value + by)})


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (moved(1e-4), None),
        (moved(0.03), "another minimum"),
        (records.result(chi2=20.0), "another minimum"),
        (records.result(method="likelihood"), "with the method chi2"),
        (records.result(provenance=replace(records.result().provenance, fingerprint="x")), "other data"),
    ],
)
def test_a_folders_variations_are_exported_only_with_their_own_result(result, reason, tmp_path, caplog):
    records.variations().save(tmp_path)
    assert isinstance(record_to_export(tmp_path), Variations)
    result.save(tmp_path)
    record = record_to_export(tmp_path)
    assert isinstance(record, Result if reason else Variations)
    records.assert_same(record if reason else record.nominal, result)
    assert reason in caplog.text if reason else not caplog.text


def test_the_statistical_error_of_counts_has_the_sides_of_the_yield():
    result = records.from_events()
    ee = replace(result.channels["ee"], error_down=None, error_up=None)
    sample = Uncertainty(np.full(10, 0.07), np.zeros((10, 0)))
    ee = replace(ee, uncertainties={**ee.uncertainties, "ee.efficiency": sample})
    result = replace(result, channels={"ee": ee}, sources={**result.sources, "ee.efficiency": "statistical"})
    (born,) = [column for column in paper_columns(result, "ee", None) if column.role == "born"]
    expected = np.hypot(np.outer([0.8, 1.3], 0.1 * np.sqrt(ee.model)), 0.07) / ee.correction
    np.testing.assert_allclose(born.errors["statistical"], expected)
    assert list(born.errors) == ["statistical", "systematic"]


def test_a_table_without_errors_says_nothing_about_errors():
    result = records.from_events()
    spectra = replace(result.spectra["ee"], parameters={})
    study = records.variations(replace(result, spectra={"ee": spectra}))
    tables = step_tables(study.nominal, "ee", study)
    assert not tables["spectra"].caveat
    assert "do not include the variations" in tables["yields"].caveat


def test_a_table_that_is_a_little_too_wide_stays_in_one_piece(exported):
    assert (exported / "cross-section-ee.tex").read_text().count(r"\begin{tabular}") == 1
