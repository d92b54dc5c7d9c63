"""The commands, as a script in an analysis chain sees them: files, streams and exit codes."""

import json
import signal
import subprocess
import sys
import time
import tomllib

import jsonschema
import numpy as np
import pytest
import uproot
from support import CASES, PROJECT

import scanfit
from scanfit.cli import main

ANALYSIS = PROJECT / "data" / "analysis.toml"
DEGENERATE = """
units = { energy = "MeV", cross_section = "nb" }
scans.s.energy = [1, 2, 3]
channels.c = { cross_section = { value = [1, 2, 3], error = 1 }, model.formula = "a * b * W" }
parameters = { a = 1, b = 2 }
"""


def run(*words):
    return main([str(word) for word in words])


def test_fit_writes_what_python_gives_and_recovers_the_truth(tmp_path, capsys):
    assert run("fit", ANALYSIS, "-o", tmp_path, "--minos", "--no-plots", "--method", "likelihood") == 0
    assert "The fit is valid" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.json", "result.root"]
    saved = scanfit.read_result(tmp_path)
    assert saved.parameters == scanfit.load(ANALYSIS).fit(method="likelihood", minos=True).parameters
    assert saved.provenance.analysis_text == ANALYSIS.read_text(encoding="utf-8")
    for estimate, truth in zip(saved.parameters.values(), [1019.461, 4.249, 2100, 1400], strict=True):
        assert estimate.value == pytest.approx(truth, abs=2 * estimate.error)


def test_the_shipped_data_are_what_their_script_makes(tmp_path):
    subprocess.run([sys.executable, PROJECT / "scripts" / "make_data.py", tmp_path / "scan.root"], check=True)
    (tmp_path / "analysis.toml").write_bytes(ANALYSIS.read_bytes())
    assert scanfit.load(tmp_path / "analysis.toml").check().chi2 == pytest.approx(
        scanfit.load(ANALYSIS).check().chi2
    )


def test_check_prints_json_alone(capsys):
    assert run("check", ANALYSIS, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    charged = printed["channels"]["charged"]
    expected = np.square(charged["error"]) + np.square(0.04 * np.array(charged["slope"]))
    assert np.diag(printed["covariance"])[:8] == pytest.approx(expected)


def test_an_invalid_fit_is_written_marked_and_exits_1(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(DEGENERATE)
    assert run("fit", tmp_path / "a.toml", "-o", tmp_path, "--no-plots") == 1
    assert "cannot determine a and b" in capsys.readouterr().err
    assert json.loads((tmp_path / "result.json").read_text())["valid"] is False
    assert run("toys", tmp_path / "a.toml", "-o", tmp_path, "-n", 2, "--seed", 1) == 1
    assert run("profile", tmp_path / "a.toml", "a", "--null", 0, "-o", tmp_path, "--no-plots") == 1
    assert "no significance, because the fit is not valid" in capsys.readouterr().err
    saved = scanfit.Profile.read(tmp_path)
    assert (saved.valid, saved.significance) == (False, None)


def test_bad_input_leaves_earlier_results(tmp_path):
    assert run("fit", ANALYSIS, "-o", tmp_path / "out", "--no-plots") == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    (tmp_path / "a.toml").write_text(DEGENERATE.replace("a * b", "a * c"))
    assert run("fit", tmp_path / "a.toml", "-o", tmp_path / "out") == 2
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["fit", ANALYSIS, "-o", ANALYSIS / "out"], "cannot write"),
        (["profile", ANALYSIS, "mass", "width", "--null", "0"], "--null applies to one parameter"),
        (["profile", ANALYSIS, "mass", "--points", "5"], "needs --range"),
        (["export", "results"], "say what to export"),
        (["report", "nowhere"], "nowhere"),
        (["example", "jspi", "new"], "did you mean 'jpsi'"),
        (["inspect", "none.root"], "none.root"),
    ],
)
def test_refusals(words, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(*words) == 2
    assert complaint in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_studies_write_their_files(tmp_path):
    common = [ANALYSIS, "-o", tmp_path, "--no-plots"]
    assert run("compare", *common) == 0
    assert run("profile", *common, "width", "--range", 4.1, 4.4, "--points", 7) == 0
    assert run("profile", *common, "mass", "width", "--points", 5) == 0
    assert run("solutions", *common, "--starts", 10) == 0
    assert run("toys", *common, "-n", 12, "--seed", 5) == 0
    assert list(scanfit.Comparison.read(tmp_path).results) == [
        "chi2",
        "chi2-predicted",
        "likelihood",
        "uncorrelated",
    ]
    assert scanfit.Profile.read(tmp_path).values == pytest.approx(np.linspace(4.1, 4.4, 7))
    assert scanfit.Contour.read(tmp_path).delta_chi2.shape == (5, 5)
    assert json.loads((tmp_path / "solutions.json").read_text())["solutions"][0]["valid"]
    toys = json.loads((tmp_path / "toys.json").read_text())
    assert (toys["toys"], toys["failed"]) == (12, 0)
    assert {"pull_mean", "pull_width", "coverage"} <= set(toys["parameters"]["mass"])


@pytest.mark.parametrize(("workers", "stop"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_interrupted_toys_are_kept(tmp_path, workers, stop):
    words = ["toys", ANALYSIS, "-n", 20_000, "--seed", 1, "-o", tmp_path, "--workers", workers]
    with subprocess.Popen(
        [sys.executable, "-m", "scanfit", *map(str, words)], stderr=subprocess.PIPE, text=True
    ) as running:
        assert any(line.startswith("Toys: ") for line in running.stderr)
        running.send_signal(stop)
        time.sleep(0.002)
        running.send_signal(stop)
        said = running.communicate()[1]
    assert (running.returncode, "Traceback" in said) == (130, False)
    toys = scanfit.Toys.read(tmp_path)
    with uproot.open(tmp_path / "toys.root") as file:
        assert 0 < toys.toys == file["toys"].num_entries < 20_000


def test_inspect_says_how_to_name_things(capsys):
    assert run("inspect", PROJECT / "data" / "scan.root") == 0
    assert "scan.root:luminosity_covariance" in capsys.readouterr().out


def test_help_imports_no_numerics():
    code = (
        "import sys, scanfit.cli; scanfit.cli.build_parser().format_help(); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_json_schema_is_current_and_agrees_with_the_loader(capsys):
    assert run("schema") == 0
    schema = json.loads(capsys.readouterr().out)
    assert schema == json.loads((PROJECT / "docs" / "analysis.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    for path in [ANALYSIS, *(PROJECT / "src").rglob("*.toml"), *CASES.glob("*/*.toml")]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    for right, wrong in (
        ("energy = [", "enrgy = ["),
        ('"MeV"', '"Mev"'),
        ("a = 1", 'a = "1"'),
        ("error =", "err ="),
    ):
        assert not validator.is_valid(tomllib.loads(DEGENERATE.replace(right, wrong)))


def test_a_model_that_prints_does_not_spoil_the_json(tmp_path, capsys):
    (tmp_path / "m.py").write_text("def f(W, a, b):\n    print('called')\n    return a + b * W\n")
    (tmp_path / "a.toml").write_text(DEGENERATE.replace('formula = "a * b * W"', 'function = "m.py:f"'))
    assert run("check", tmp_path / "a.toml", "--json") == 0
    assert json.loads(capsys.readouterr().out)["channels"]["c"]["model"] == [3, 5, 7]


def test_a_deficit_against_a_negative_null(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(DEGENERATE.replace("a * b * W", "-a * W").replace(", b = 2", ""))
    assert run("profile", tmp_path / "a.toml", "a", "--null", "-1e-3", "-o", tmp_path, "--no-plots") == 0
    assert "deficit" in capsys.readouterr().err
