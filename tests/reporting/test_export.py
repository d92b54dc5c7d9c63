import csv
import re
import shutil
import subprocess
import tomllib
from dataclasses import asdict, replace

import numpy as np
import pytest
import records
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator
from support import PROJECT

import scanfit
from scanfit.errors import InputError
from scanfit.exporting import export
from scanfit.readers.inputs import Inputs
from scanfit.reporting.exports import hepdata, hepdata_format
from scanfit.reporting.exports.latex_text import typeset
from scanfit.results.labels import parse_math
from scanfit.uncertainty import Uncertainty


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def complaints(folder):
    validator = FullSubmissionValidator()
    accepted = validator.validate(directory=str(folder))
    found = [note.message for notes in validator.get_messages().values() for note in notes]
    assert accepted == (not found), found
    return found


def measured_covariance(result):
    """Written out from how the made-up result is defined."""
    sigma = np.concatenate([channel.cross_section for channel in result.channels.values()])
    model = np.concatenate([channel.model for channel in result.channels.values()])
    same_point = np.tile(np.eye(len(records.ENERGIES)), (2, 2))
    return np.diag(0.01 * model) + np.outer(sigma, sigma) * (0.01**2 + 0.004**2 * same_point)


@pytest.mark.parametrize("kind", records.RESULTS)
def test_hepdatas_validator_accepts_the_submission(kind, tmp_path):
    export(records.RESULTS[kind](), hepdata=tmp_path)
    assert complaints(tmp_path) == []


def test_scanfit_reads_its_hepdata_back_as_the_manual_says(tmp_path):
    result = records.result()
    export(result, hepdata=tmp_path / "hepdata")
    (block,) = re.findall(r"```toml\n(.*?)```", (PROJECT / "docs" / "outputs.md").read_text("utf-8"), re.S)
    settings = tomllib.loads(block) | {"units": asdict(result.units), "parameters": {"norm": 1}}
    check = scanfit.Analysis(settings, folder=tmp_path).check()
    for key in ("energy", "energy_error", "cross_section", "error"):
        read, written = (getattr(record.channels["mumu"], key) for record in (check, result))
        np.testing.assert_allclose(read, written, rtol=1e-12)
    np.testing.assert_allclose(check.data_covariance(), measured_covariance(result)[10:, 10:], rtol=1e-9)

    with Inputs(tmp_path / "hepdata", warn=pytest.fail) as inputs:
        np.testing.assert_allclose(inputs.matrix("covariance.yaml"), measured_covariance(result), rtol=1e-12)
        np.testing.assert_array_equal(inputs.matrix("parameter-covariance.yaml"), result.covariance)

    settings["channels"]["mumu"]["cross_section"] = {"value": "SIG", "error": "SIG.luminosity"}
    by_source = scanfit.Analysis(settings, folder=tmp_path).check().channels["mumu"].error
    np.testing.assert_allclose(
        by_source, result.channels["mumu"].uncertainties["luminosity"].error, rtol=1e-12
    )


def test_hepdata_holds_the_parameters(tmp_path):
    export(records.result(), hepdata=tmp_path)
    table = yaml.safe_load((tmp_path / "parameters.yaml").read_text())
    mass = {variable["header"]["name"]: variable["values"][0] for variable in table["dependent_variables"]}
    assert mass["VALUE"] == {"value": 3096.90123, "errors": [{"symerror": 0.0312, "label": "total"}]}
    assert {"symerror": 0.0301, "label": "beam"} in mass["VALUE_BY_SOURCE"]["errors"]
    assert mass["VALUE_MINOS"]["errors"][0]["asymerror"] == {"minus": -0.03, "plus": 0.033}


def test_a_covariance_too_large_for_hepdata_goes_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(hepdata, "MOST_MATRIX_POINTS", 15)
    result = records.result()
    export(result, hepdata=tmp_path)
    assert complaints(tmp_path) == []
    assert not (tmp_path / "covariance.yaml").exists()
    table = rows(tmp_path / "covariance-parts.csv")
    site, local, common = (
        np.array([[float(row[key]) for key in row if key.startswith(start)] for row in table])
        for start in ("site", "local", "common")
    )
    rebuilt = (site == site.T) * (local @ local.T) + common @ common.T
    np.testing.assert_allclose(rebuilt, measured_covariance(result), rtol=1e-12)


def test_csv_has_full_precision(tmp_path):
    result = records.result()
    export(result, csv=tmp_path)
    ee, table = result.channels["ee"], rows(tmp_path / "cross-section-ee.csv")
    order = np.argsort(ee.energy, kind="stable")
    for column, values in {
        "W [MeV]": ee.energy,
        "sigma [nb]": ee.cross_section,
        "sigma error": ee.error,
        "Stat.": ee.uncertainties["events_0"].local,
        "Born sigma [nb]": ee.born_cross_section,
        "Pull": ee.pull,
    }.items():
        assert [float(row[column]) for row in table] == list(values[order])
    assert (
        rows(tmp_path / "parameters.csv")[2].items()
        >= {"Parameter": "width_ee", "Value": "5.5312e-06"}.items()
    )
    assert rows(tmp_path / "budget.csv")[3].items() >= {"Source": "beam", "mass": "0.0301"}.items()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", ' =A1&","'])
def test_csv_text_is_no_formula(text, tmp_path):
    export(records.result(title=text), csv=tmp_path)
    assert rows(tmp_path / "fit.csv")[0]["Value"] == "'" + text.replace("\t", " ")


def test_latex_keeps_labels_and_escapes_the_rest(tmp_path):
    export(records.result(), latex=tmp_path)
    assert (
        r"$\Gamma_{ee}$ & $5.53 \times 10^{-6}$ & $\pm 0.12 \times 10^{-6}$"
        in (tmp_path / "parameters.tex").read_text()
    )
    assert r"events\_0 & statistical & $0.0080$" in (tmp_path / "budget.tex").read_text()
    export(records.hostile_result(), latex=tmp_path)
    text = (tmp_path / "parameters.tex").read_text("utf-8")
    assert r"\$ 50\% \& \#1\_\{ \textbackslash{}end\{document\}" in text
    assert r"\input" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
@pytest.mark.parametrize(
    "make",
    [records.hostile_result, records.two_scans, lambda: records.result(("π⁺π⁻ 中",), np.arange(3050, 3120))],
)
def test_latex_compiles(make, tmp_path):
    export(make(), latex=tmp_path)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]


@pytest.mark.parametrize("valid", [True, False])
def test_every_table_of_an_invalid_fit_says_so(valid, tmp_path):
    export(records.result(valid=valid), hepdata=tmp_path / "h", latex=tmp_path / "l", csv=tmp_path / "c")
    texts = [path.read_text("utf-8") for path in tmp_path.glob("[lc]/*")]
    texts += map(str, yaml.safe_load_all((tmp_path / "h" / "submission.yaml").read_text()))
    assert len(texts) == 25
    assert {"NOT VALID" in text for text in texts} == {not valid}


def test_a_refused_export_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="nothing to export"):
        export(records.result())
    with pytest.raises(InputError, match="not a Toys"):
        export(records.toys(), csv=tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        export(records.result(), hepdata=tmp_path / "new", csv=tmp_path / "file")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def with_many_sources(points, sources):
    result = records.result(("ee",), np.linspace(3090, 3104, points))
    random = np.random.default_rng(0)
    more = {
        f"source_{i}": Uncertainty(np.zeros(points), random.uniform(size=(points, 1))) for i in range(sources)
    }
    channel = replace(result.channels["ee"], uncertainties={**result.channels["ee"].uncertainties, **more})
    return replace(result, channels={"ee": channel}, sources=result.sources | dict.fromkeys(more, "external"))


def test_errors_too_many_for_hepdata_are_grouped_and_attached(tmp_path):
    result = with_many_sources(1500, 100)
    export(result, hepdata=tmp_path)
    assert complaints(tmp_path) == []
    table = yaml.load((tmp_path / "cross-section-ee.yaml").read_text(), yaml.CSafeLoader)
    last = {it["label"]: it["symerror"] for it in table["dependent_variables"][0]["values"][-1]["errors"]}
    shifts = [result.channels["ee"].uncertainties[f"source_{i}"].common[-1, 0] for i in range(100)]
    assert list(last) == ["statistical", "systematic", "external"]
    assert last["external"] == pytest.approx(np.linalg.norm(shifts))
    assert float(rows(tmp_path / "errors-ee.csv")[-1]["SIG: source_99"]) == shifts[-1]


def test_a_table_too_large_for_hepdata_is_cut_into_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(hepdata_format, "MOST_BYTES", 2500)
    export(records.result(("ee",)), hepdata=tmp_path)
    assert complaints(tmp_path) == []
    parts = sorted(tmp_path.glob("covariance.*.yaml"))
    assert max(part.stat().st_size for part in parts) <= 2500
    tables = [yaml.safe_load(part.read_text()) for part in parts]
    values = [it["value"] for table in tables for it in table["dependent_variables"][0]["values"]]
    np.testing.assert_allclose(values, measured_covariance(records.result())[:10, :10].ravel())


def test_files_that_hepdata_would_refuse_are_named(tmp_path, caplog):
    for _ in range(2):
        export(records.result(("old",)), hepdata=tmp_path)
    assert not caplog.text
    export(records.result(("new",)), hepdata=tmp_path)
    assert "also holds cross-section-old.yaml, paper-old.yaml." in caplog.text


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"$a_\bar x$", r"$a_{\bar{x}}$"),
        (r"$\text{a_b c}$", r"$\text{a\_b c}$"),
        (r"$\mu^+\mu^- \to J/\psi K$", r"$\mu^+\mu^-\to J/\psi K$"),
        (r"$π^0 x^2'$", r"$\pi^0x^2{}'$"),
        (r"$\sqrt[3]{s}$", r"$\sqrt[{3}]{s}$"),
    ],
)
def test_a_label_is_written_as_latex_wants_it(label, expected):
    assert typeset(label) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_random_labels_compile(tmp_path):
    words = [
        *"xx2{{}}^^__'[]~\"*é中π ",
        *[r"\bar", r"\hat", r"\overline", r"\frac", r"\sqrt", r"\text", r"\mathrm", r"\mathcal"],
    ]
    words += [
        *[
            r"\rm",
            r"\cal",
            r"\cos",
            r"\to",
            r"\,",
            r"\%",
            r"\_",
            r"\prime",
            r"\text{a_b}",
            r"\text{\mu$}",
            r"{x^2}",
            r"{\bar{x}_1}",
        ],
        "\\ ",
    ]
    random = np.random.default_rng(1)
    formulas = (" ".join(random.choice(words, random.integers(1, 8))) for _ in range(20_000))
    labels = [typeset(f"${formula}$") for formula in formulas if parse_math(formula)]
    assert len(labels) > 3000
    labels += [typeset(chr(code)) for code in range(0x2300) if "U+" not in typeset(chr(code))]
    lines = [r"\documentclass{article}\usepackage{amsmath}\begin{document}", *labels, r"\end{document}"]
    (tmp_path / "labels.tex").write_text("\n\n".join(lines), "utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "labels.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, re.findall(r"(?ms)^!.*?^l\.\d+.*?$", done.stdout)[:5]
