"""Toys that run as separate jobs merge into the whole run, or the merge says what is wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest
from analyses import given

import scanfit
from scanfit.cli import main
from scanfit.storage.json_records import to_json

# Some of these toys fail and some end at a limit, so the warnings depend on the toys.
SETTINGS = given("sqrt(square) + b * W", [0.6, 0.8, 0.9], 0.3, {"square": 1, "b": {"value": 1, "min": 0}})
FILE = """
units = { energy = "MeV", cross_section = "nb" }
scans.s.energy = [1, 2, 3]
channels.c = { cross_section = { value = [1, 2, 3], error = 1 }, model.formula = "a * W" }
parameters = { a = 1 }
"""


@pytest.fixture(scope="module")
def analysis():
    return scanfit.Analysis(SETTINGS)


@pytest.fixture(scope="module")
def shares(analysis):
    return [analysis.toys(23, seed=1, share=(number, 5)) for number in range(1, 6)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(FILE)
    return lambda line: main([*line.split(), "--no-plots"])


def test_merged_shares_are_the_whole_run(analysis, shares, tmp_path):
    whole = analysis.toys(23, seed=1)
    assert whole.failed
    assert whole.notes.at_limit
    assert to_json(scanfit.merge_toys(shares[::-1])) == to_json(whole)
    for share in shares:
        share.save(tmp_path)
    for _ in range(2):  # the merged file does not overlap with its own shares
        scanfit.merge_toys(tmp_path).save(tmp_path)
        assert (tmp_path / "toys.json").read_text() == to_json(whole)
    assert len(list((tmp_path / "shares").iterdir())) == 5


def test_missing_shares_are_named(shares):
    with pytest.raises(scanfit.InputError, match="14 of 23 toys are missing: shares 2-3,5 of 5 with seed 1"):
        scanfit.merge_toys([shares[0], shares[3]])
    partial = scanfit.merge_toys([shares[0], shares[3]], partial=True)
    assert (partial.toys, partial.missing) == (9, 14)
    assert "shares 2-3,5" in partial.warnings[-1]
    assert to_json(scanfit.merge_toys([partial, *shares[1:3], shares[4]])) == to_json(
        scanfit.merge_toys(shares)
    )


def test_overlaps_and_mixed_analyses_are_refused(analysis, shares):
    def second(settings=SETTINGS, **options):
        return scanfit.Analysis(settings).toys(23, seed=1, share=(2, 23), **options)

    def with_parameter(**parameters):
        return second(SETTINGS | {"parameters": SETTINGS["parameters"] | parameters})

    first = shares[0]
    for other, complaint in [
        (second(), "overlap: both hold toy 1 of seed 1"),
        (second(method="likelihood"), "different methods"),
        (with_parameter(square={"value": 1, "max": 9}), "different data, models or parameters"),
        (with_parameter(square=0.9), "different starting values"),
        (replace(first, notes=replace(first.notes, edition="0.1.0+0")), "different versions"),
        (replace(first, truth={**first.truth, "b": 1.0}), "different best fits"),
        (replace(first, notes=None), "older scanfit"),
        (replace(first, notes=replace(first.notes, failures=("",) * 9)), "damaged"),
    ]:
        with pytest.raises(scanfit.InputError, match=complaint):
            scanfit.merge_toys([first, other], partial=True)


@pytest.mark.parametrize("share", [(0, 2), (3, 2), (1, 9), (1.0, 2), "1/2", (1, 2, 3)])
def test_bad_shares(analysis, share):
    with pytest.raises(scanfit.InputError, match="share"):
        analysis.toys(4, seed=1, share=share)


def test_a_job_array_by_share(run, tmp_path, capsys):
    for number in 3, 1:
        assert run(f"toys a.toml -n 7 --seed 4 --share {number}/3") == 0
    assert run("merge results") == 2
    assert "share 2 of 3" in capsys.readouterr().err
    assert run("toys a.toml -n 7 --seed 4 --share 2/3 -o elsewhere") == 0
    assert run("merge results elsewhere") == 2
    assert run("merge results elsewhere -o merged") == 0
    assert run("toys a.toml -n 7 --seed 4 -o whole") == 0
    assert (tmp_path / "merged/toys.json").read_text() == (tmp_path / "whole/toys.json").read_text()
    assert not list(tmp_path.rglob("*.checkpoint"))


def test_a_job_array_by_seed_loses_no_toys(run, tmp_path, caplog):
    def names():
        toys = scanfit.merge_toys("results")
        return list(zip(toys.seeds.tolist(), toys.index.tolist(), strict=True))

    for seed, count in (2, 2), (1, 1), (1, 1), (2, 3):
        assert run(f"toys a.toml -n {count} --seed {seed}") == 0
        assert json.loads((tmp_path / "results/toys.json").read_text())["seed"] == seed
    assert "toys-seed2.json" in caplog.text
    assert names() == [(1, 0), (2, 0), (2, 1), (2, 2)]
    assert run("merge results") == 0
    alone = [scanfit.load("a.toml").toys(count, seed=seed).values["a"] for seed, count in ((1, 1), (2, 3))]
    assert scanfit.Toys.read("results").values["a"].tolist() == np.concatenate(alone).tolist()
    assert run("toys a.toml -n 1 --seed 10") == 0
    assert run("merge results") == 0
    assert names() == [(1, 0), (2, 0), (2, 1), (2, 2), (10, 0)]


def test_a_changed_analysis_replaces_its_toys_and_fewer_toys_do_not(run, tmp_path):
    assert run("toys a.toml -n 2 --seed 1") == 0
    (tmp_path / "a.toml").write_text(FILE.replace("error = 1", "error = 2"))
    assert run("toys a.toml -n 3 --seed 1") == 0
    assert not (tmp_path / "results/shares").exists()
    assert run("toys a.toml -n 1 --seed 1") == 0
    assert scanfit.merge_toys("results").toys == 3
