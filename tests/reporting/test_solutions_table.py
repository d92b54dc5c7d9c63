"""The exported table of the solutions. The numbers follow from records.py."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import records
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator

from scanfit.cli import main
from scanfit.errors import InputError
from scanfit.exporting import export


def rows(folder):
    with (folder / "solutions.csv").open(encoding="utf-8", newline="") as stream:
        return {(row["Solution"], row["Parameter"]): row for row in csv.DictReader(stream)}


def two_solutions():
    """The first is far from records.result(), and the second is that result, as a local minimum."""
    result = records.result()
    mass = replace(result.parameters["mass"], value=3000.5)
    best = replace(result, parameters={**result.parameters, "mass": mass}, chi2=12.0)
    return replace(records.solutions(), solutions=(best, result), equally_good=1)


def with_budgets(result):
    return replace(result, budget={"floor": {"beam": 0.5}, "ratio": {"beam": 0.1}, **result.budget})


def test_each_format_has_each_solution_with_its_errors(tmp_path):
    found = two_solutions()
    found = replace(found, solutions=tuple(map(with_budgets, found.solutions)))
    export(records.variations(), solutions=found, csv=tmp_path, latex=tmp_path, hepdata=tmp_path / "hepdata")
    systematic = np.hypot(0.002, 0.0301)
    first, second = rows(tmp_path)["1", "mass"], rows(tmp_path)["2", "mass"]
    numbers = [float(first[head]) for head in ("Value", "Error", "Stat.", "Syst.", "chi2")]
    assert numbers == pytest.approx([3000.5, 0.0312, 0.008, systematic, 12.0])
    assert (first["Minimum"], second["Minimum"], first["Variations"]) == ("best", "local", "not included")
    latex = (tmp_path / "solutions.tex").read_text()
    assert r"$3000.500 \pm 0.008 \pm 0.030$" in latex
    assert "Solution 2 (local minimum)" in latex
    assert "(at limit)" in latex
    assert "those of solution 2" in (tmp_path / "fit.csv").read_text("utf-8")
    table = yaml.safe_load((tmp_path / "hepdata" / "solutions.yaml").read_text())
    mass = table["dependent_variables"][0]["values"][0]
    assert mass["value"] == 3000.5
    errors = {it["label"]: it["symerror"] for it in mass["errors"]}
    assert errors == pytest.approx({"stat": 0.008, "sys": systematic})


def test_a_solution_that_is_not_valid_says_so(tmp_path):
    found = replace(records.solutions(), solutions=(records.result(), records.failed_result()))
    export(records.result(), solutions=found, csv=tmp_path, latex=tmp_path, hepdata=tmp_path / "hepdata")
    assert "NOT VALID" in rows(tmp_path)["2", "mass"]["Note"]
    assert "NOT VALID" not in rows(tmp_path)["1", "mass"]["Note"]
    for file in "solutions.tex", "hepdata/solutions.yaml":
        assert "NOT VALID" in (tmp_path / file).read_text()
    validator = FullSubmissionValidator()
    assert validator.validate(directory=str(tmp_path / "hepdata")), validator.get_messages()


def test_the_command_exports_only_the_solutions_of_the_same_analysis(tmp_path, capsys, caplog):
    two_solutions().save(tmp_path)
    records.result().save(tmp_path)
    assert main(["export", str(tmp_path), "--csv", str(tmp_path / "same")]) == 0
    assert float(rows(tmp_path / "same")["1", "mass"]["Value"]) == 3000.5
    other = records.result(provenance=replace(records.result().provenance, fingerprint="other"))
    other.save(tmp_path)
    assert main(["export", str(tmp_path), "--csv", str(tmp_path / "other")]) == 0
    assert not (tmp_path / "other" / "solutions.csv").exists()
    assert "are left out: they were made from other data" in capsys.readouterr().err + caplog.text
    with pytest.raises(InputError, match="other data"):
        export(other, solutions=two_solutions(), csv=tmp_path / "other")
