"""Commands that are killed, or whose machine fails them. The faults are real, and come at fixed places."""

import errno
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import scanfit
from scanfit.cli import main
from scanfit.storage.json_records import to_json

FILE = """
units = { energy = "MeV", cross_section = "nb" }
scans.s.energy = [1, 2, 3]
channels.c = { cross_section = { value = [1, 2, 3], error = 1 }, model.formula = "a * W" }
parameters = { a = 1 }
"""
TOYS = "toys a.toml -n 12 --seed 1 --no-plots"
needs_dev_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(FILE)


def command(line, before=""):
    code = f"import os, signal, sys\n{before}\nfrom scanfit.cli import main\nsys.exit(main({line.split()}))"
    return [sys.executable, "-c", code]


def signal_after_steps(count, number):
    return f"""
from scanfit.checkpoints.journal import Journal
append, steps = Journal.append, []
def counting(*arguments):
    steps.append(append(*arguments))
    if len(steps) == {count}:
        os.kill(os.getpid(), {int(number)})
Journal.append = counting
"""


def assert_goes_on(finished, caplog):
    assert main(TOYS.split()) == 0
    assert f"with {finished} finished steps" in caplog.text
    assert Path("results/toys.json").read_text() == to_json(scanfit.load("a.toml").toys(12, seed=1))
    assert sorted(os.listdir("results")) == ["toys.json", "toys.root"]


@pytest.mark.parametrize("name", ["SIGHUP", "SIGXCPU"])
def test_a_signal_keeps_the_toys_and_the_command_goes_on(name, monkeypatch, caplog):
    from scanfit.checkpoints.journal import Journal

    number = getattr(signal, name)
    previous = signal.signal(number, lambda *_: pytest.fail("the command has no handler"))
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", Journal.append)
        exec(signal_after_steps(5, number), {"os": os})
        code = main(TOYS.split())
    signal.signal(number, previous)
    assert code == 130
    assert scanfit.Toys.read("results").toys == 4
    assert_goes_on(5, caplog)


def test_after_kill_9_the_workers_end_and_the_command_goes_on(caplog):
    killed = command(f"{TOYS} --workers 2", signal_after_steps(5, signal.SIGKILL))
    with subprocess.Popen(killed, stdout=subprocess.PIPE, start_new_session=True) as running:
        try:
            # The workers hold this pipe too, so it ends only when they have ended.
            assert select.select([running.stdout], [], [], 120)[0]
            assert running.stdout.read() == b""
        finally:
            with suppress(ProcessLookupError):
                os.killpg(running.pid, signal.SIGKILL)
    assert running.returncode == -signal.SIGKILL
    assert_goes_on(5, caplog)


def test_workers_end_without_psutil_and_pgrep():
    slim = command(f"{TOYS} --workers 2", "sys.modules['psutil'] = None; os.environ['PATH'] = ''")
    done = subprocess.run(slim, capture_output=True, text=True, timeout=120)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)


@pytest.mark.parametrize(("line", "file"), [("fit a.toml", "result"), ("toys a.toml -n 3 --seed 1", "toys")])
def test_numbers_are_saved_before_plots_are_drawn(line, file, monkeypatch):
    monkeypatch.setattr("scanfit.redrawing.pictures_of", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert main(line.split()) == 130
    assert {f"{file}.json", f"{file}.root"} <= set(os.listdir("results"))


@needs_dev_full
def test_a_full_disk_under_the_log_loses_nothing():
    with open("/dev/full", "w") as full:
        chatty = command(TOYS, "import scanfit.progress; scanfit.progress.QUIET_SECONDS = 0.001")
        assert subprocess.run(chatty, stdout=full, stderr=full).returncode == 3
    assert scanfit.Toys.read("results").toys == 12


@needs_dev_full
def test_a_full_disk_under_the_warnings_alone_is_no_failure(monkeypatch):
    with open("/dev/full", "w", buffering=1) as full:
        monkeypatch.setattr(sys, "stderr", full)
        assert main(TOYS.split()) == 0


@pytest.mark.parametrize(
    ("place", "error", "message"),
    [
        ("scanfit.fitting.methods.Fitter.fit", MemoryError("7 TiB"), "error: out of memory (7 TiB)"),
        ("scanfit.storage.folders._write", OSError(errno.ENOSPC, "No space left"), "json: No space left"),
    ],
)
def test_a_failure_of_the_machine_is_one_line(place, error, message, monkeypatch, capsys):
    def fail(*_):
        raise error

    monkeypatch.setattr(place, fail)
    assert main(TOYS.split()) == 3
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "so far" not in line]
    assert line.endswith(message)


def test_a_bug_has_a_traceback_and_asks_for_a_report(monkeypatch, capsys):
    monkeypatch.setattr("scanfit.fitting.methods.Fitter.fit", lambda *_: 1 / 0)
    assert main(["fit", "a.toml"]) == 3
    said = capsys.readouterr().err
    assert "ZeroDivisionError" in said
    assert "Please report it" in said
