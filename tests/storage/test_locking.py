"""Jobs that share a folder take turns, and a killed job neither blocks nor mixes anything."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import records

from scanfit import read_result
from scanfit.errors import InputError
from scanfit.storage import folders, locking
from scanfit.storage.folders import replace_files, sole_writer

NAMES = ("result.json", "result.root", "plots/a.png")
# Writes "new" into the files, and is killed just before the step with the given number.
KILLED_JOB = """
import itertools, os, signal, sys
from pathlib import Path
from scanfit.storage import folders
folder, fatal, *names = sys.argv[1:]
put, steps = folders._put, itertools.count()
def mortal(*arguments):
    if next(steps) == int(fatal):
        os.kill(os.getpid(), signal.SIGKILL)
    put(*arguments)
folders._put = mortal
folders.replace_files({Path(folder, name): b"new" for name in names})
"""


def kill_a_job(folder, step):
    done = subprocess.run([sys.executable, "-c", KILLED_JOB, folder, str(step), *NAMES])
    assert done.returncode == -signal.SIGKILL


def hidden(folder):
    return sorted(path.name for path in folder.rglob(".*"))


def test_two_jobs_never_leave_files_of_different_fits(tmp_path, monkeypatch):
    """The second job starts when the first has put only its JSON file in place."""
    half_way, put = threading.Event(), folders._put

    def slow(temporary, path):
        if path.suffix == ".root" and not half_way.is_set():
            half_way.set()
            time.sleep(0.6)
        put(temporary, path)

    monkeypatch.setattr(folders, "_put", slow)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(records.result(chi2=1.0).save, tmp_path)
        assert half_way.wait(60)
        records.result(chi2=2.0).save(tmp_path)
        first.result()
    assert [read_result(tmp_path / name).chi2 for name in NAMES[:2]] == [2.0, 2.0]
    assert hidden(tmp_path) == []


@pytest.mark.parametrize("step", range(5))
def test_a_killed_job_mixes_nothing_and_the_next_clears_up(step, tmp_path):
    replace_files({tmp_path / name: b"old" for name in NAMES})
    kill_a_job(tmp_path, step)
    assert (tmp_path / "result.json").exists()
    assert len({path.read_bytes() for name in NAMES if (path := tmp_path / name).exists()}) == 1
    assert locking.LOCK_FILE in hidden(tmp_path)

    (tmp_path / ".scanfit-notes").touch()
    records.bare_result().save(tmp_path)
    assert hidden(tmp_path) == [".scanfit-notes"]


def test_the_lock_of_a_silent_job_on_another_machine_is_taken_over(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(locking, "ABANDONED_AFTER_SECONDS", 0.5)
    monkeypatch.setattr(locking, "SILENT_WAIT_SECONDS", 0.1)
    with sole_writer(tmp_path):
        marker = (tmp_path / locking.LOCK_FILE).read_text()
    assert os.uname().nodename in marker
    (tmp_path / locking.LOCK_FILE).write_text(marker.replace(os.uname().nodename, "elsewhere"))
    replace_files({tmp_path / "file": b"new"})
    assert "Waiting for another job" in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_slow_job_keeps_its_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "ABANDONED_AFTER_SECONDS", 1.0)
    with ThreadPoolExecutor() as pool:
        with sole_writer(tmp_path):
            other = pool.submit(replace_files, {tmp_path / "file": b"second"})
            time.sleep(1.5)
            replace_files({tmp_path / "file": b"first"})
        other.result()
    assert (tmp_path / "file").read_bytes() == b"second"


def test_a_job_that_lost_its_lock_writes_nothing(tmp_path):
    with sole_writer(tmp_path):
        Path(tmp_path, locking.LOCK_FILE).unlink()
        with pytest.raises(InputError, match="another job took over"):
            replace_files({tmp_path / "file": b"late"})
    assert list(tmp_path.iterdir()) == []
