"""A study that dies goes on from its checkpoint, and ends with the numbers of an unbroken run."""

import dataclasses
import errno
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from analyses import counted, given
from support import PROJECT

import scanfit
from scanfit.checkpoints import journal, recording
from scanfit.checkpoints.digests import Digester
from scanfit.checkpoints.encoding import decoded, encoded
from scanfit.checkpoints.journal import Journal
from scanfit.fitting.methods import Fitter
from scanfit.storage.json_records import to_json
from scanfit.studies import jobs
from scanfit.studies.solutions import search

LINE = given("a + b * W", [1.1, 2.3, 2.8, 4.2], 0.2, {"a": 0.5, "b": 1})
VARIED = LINE | {
    "variations": {
        "held": {"set": {"parameters": {"a": {"value": 0, "fixed": True}}}},
        "other": {"set": {"fit": {"method": "likelihood"}}},
    }
}
STUDIES = {
    "toys": (counted(), lambda it, **how: it.toys(6, seed=1, method="likelihood", **how)),
    "solutions": (LINE, lambda it, **how: it.solutions(starts=9, **how)),
    "profile": (LINE, lambda it, **how: it.profile("b", values=[0.8, 0.9, 1, 1.1], null=0, **how)),
    "likelihood profile": (
        counted(),
        lambda it, **how: it.profile("mass", method="likelihood", **how),
    ),
    "contour": (LINE, lambda it, **how: it.contour("a", "b", points=5, **how)),
    "variations": (VARIED, lambda it, **how: it.vary(**how)),
}


class Death(BaseException):
    pass


@pytest.fixture
def steps(monkeypatch):
    """The keys of the steps that were computed. The study dies when there are `steps.most` of them."""

    class Steps(list):
        most = None

    taken, append = Steps(), Journal.append

    def counting(self, key, text):
        append(self, key, text)
        taken.append(key)
        if len(taken) == taken.most:
            raise Death

    monkeypatch.setattr(Journal, "append", counting)
    return taken


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_that_dies_again_and_again_repeats_nothing(name, steps, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "STARTS_A_ROUND", 4)
    monkeypatch.setattr(search, "LEAST_STARTS", 9)
    settings, study = STUDIES[name]
    whole = to_json(study(scanfit.Analysis(settings)))
    monkeypatch.setattr(jobs, "TURN_SECONDS", -1)  # every slice is a turn of its own
    deaths, found = 0, None
    while found is None:
        steps.most = 2 * len(steps) + 1
        try:
            found = study(scanfit.Analysis(settings), checkpoint=tmp_path)
        except Death:
            deaths += 1
    assert deaths >= 2
    assert to_json(found) == whole
    # Two searches may share a start within one run, but a finished study has nothing left to do.
    steps.clear()
    assert to_json(study(scanfit.Analysis(settings), checkpoint=tmp_path)) == whole
    assert not steps


def test_only_the_missing_toys_are_made_and_one_analysis_can_be_used_again(steps, tmp_path):
    analysis, steps.most = scanfit.Analysis(counted()), 3
    with pytest.raises(Death):
        analysis.toys(5, seed=1, checkpoint=tmp_path)
    analysis.fit().save(tmp_path / "fills-the-caches")
    analysis.toys(5, seed=1, checkpoint=tmp_path)
    assert len(steps) == len(set(steps)) == 5


def with_slope(slope):
    settings = given("a", [1.1, 2.3, 2.8, 4.2], 0.2, {"a": 0.5, "b": 1})
    (channel,) = settings["channels"].values()
    # At the starting values, the slope has no effect.
    channel["model"] = {"function": lambda W, a, b: a + W + slope * (b - 1) * W}
    return settings


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (given("a + b * W", [1.1, 2.3, 2.8, 4.2 + 1e-12], 0.2, {"a": 0.5, "b": 1}), {}),
        (given("a + b * W", [1.1, 2.3, 2.8, 4.2], 0.2, {"a": 0.6, "b": 1}), {}),
        (given("a + b * W * 1.001", [1.1, 2.3, 2.8, 4.2], 0.2, {"a": 0.5, "b": 1}), {}),
        (LINE, {"method": "likelihood"}),
        (LINE, {"seed": 2}),
        (LINE, {"share": (1, 1)}),
    ],
)
def test_the_checkpoint_of_another_analysis_is_not_used(settings, options, steps, tmp_path):
    scanfit.Analysis(LINE).toys(2, seed=1, checkpoint=tmp_path)
    scanfit.Analysis(settings).toys(2, **{"seed": 1} | options, checkpoint=tmp_path)
    assert len(steps) == 4


def test_nor_is_that_of_another_function_or_another_scanfit(steps, tmp_path, monkeypatch):
    for slope, computed in (1, 2), (1, 2), (2, 4):
        scanfit.Analysis(with_slope(slope)).toys(2, seed=1, checkpoint=tmp_path)
        assert len(steps) == computed
    monkeypatch.setattr(recording, "edition", lambda: "another")
    scanfit.Analysis(with_slope(2)).toys(2, seed=1, checkpoint=tmp_path)
    assert len(steps) == 6


def test_a_function_is_known_by_its_code_and_by_what_it_uses():
    def digest(source):
        names = {"__name__": "__main__", "np": np}
        exec(source, names)
        return Digester()(names["f"])

    source = (
        "k = np.array([1.0])\nclass C:\n  z = 3\ndef g(x): return x + C.z\ndef f(W, n=4): return g(W) * k * 5"
    )
    changes = [("1.0", "1.1"), ("3", "2"), ("x + C", "x - C"), ("4", "6"), ("5", "7")]
    assert digest(source) == digest("unused = 1\n" + source)
    assert len({digest(source), *(digest(source.replace(*change)) for change in changes)}) == 6


def test_an_analysis_has_the_same_digest_in_every_process():
    code = (
        "import scanfit, sys; from scanfit.checkpoints.digests import Digester;"
        "print(Digester()(scanfit.load(sys.argv[1])._problem))"
    )
    path = PROJECT / "data" / "analysis.toml"
    problem = scanfit.load(path)._problem
    Fitter(problem, "likelihood").fit(print)
    other = os.environ | {"PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output([sys.executable, "-c", code, path], env=other, text=True)
    assert printed.strip() == Digester()(problem)


def test_damage_costs_only_the_lines_that_it_hits(steps, tmp_path):
    analysis, random = scanfit.Analysis(LINE), np.random.default_rng(0)
    whole = to_json(analysis.toys(4, seed=1, checkpoint=tmp_path))
    (file,) = tmp_path.iterdir()
    content = file.read_bytes()
    for place in random.integers(2, len(content) - 1, 6):
        changed = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged, most in (changed, 2), (content[:place], 4), (random.bytes(500) + content, 0):
            for old in tmp_path.iterdir():
                old.unlink()
            file.write_bytes(damaged)
            steps.clear()
            assert to_json(analysis.toys(4, seed=1, checkpoint=tmp_path)) == whole
            assert min(most, 1) <= len(steps) <= most


def test_two_jobs_write_one_checkpoint_at_the_same_time(tmp_path):
    one, other = Journal(tmp_path, "toys-a"), Journal(tmp_path, "toys-a")
    for number in range(3):
        one.append(f"one{number}", b"1")
        other.append(f"other{number}", b"2")
    one.close()
    other.close()
    assert sorted(Journal(tmp_path, "toys-a").read().values()) == [b"1"] * 3 + [b"2"] * 3
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / file.name.replace("toys-a", "toys-b"))
    assert Journal(tmp_path, "toys-b").read() == {}


def test_a_full_disk_under_the_checkpoint_is_one_warning(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(journal, "FileIO", full)
    assert scanfit.Analysis(LINE).toys(3, seed=1, checkpoint=tmp_path).toys == 3
    assert caplog.text.count("cannot write the checkpoint") == 1


def test_values_come_back_to_the_last_bit():
    value = [
        (0.1 + 0.2, -0.0, np.inf, np.nan, 10**30),
        {1: None, "χ\n": True},
        np.zeros((0, 3)),
        np.ones(2) / 3,
    ]
    assert pickle.dumps(decoded(json.loads(json.dumps(encoded(value)))), 4) == pickle.dumps(value, 4)


@dataclasses.dataclass
class Foreign:
    x: int


@pytest.mark.parametrize(
    "data",
    [
        {"record": ["builtins", "dict", {}]},
        {"record": ["scanfit.checkpoints.journal", "Path", {}]},
        {"record": ["scanfit.cost.base", "Trial", {"theta": 1, "value": 2, "other": 3}]},
        {"record": ["this", "s", {}]},
        encoded(Foreign(1)),
        {"array": ["|O", [1], "AAAAAAAAAAA="]},
    ],
)
def test_only_plain_records_of_scanfit_are_read(data):
    with pytest.raises(ValueError, match=r"no record|other fields|no known kind"):
        decoded(data)
    assert "this" not in sys.modules
