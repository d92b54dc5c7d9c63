"""Local processes and a real Dask cluster on loopback give the serial answers, or an error."""

import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import scanfit
from scanfit import parallel
from scanfit.errors import MachineError
from scanfit.parallel import batches
from scanfit.storage.root_bytes import Tree, root_file

ANALYSIS = """
units = { energy = "MeV", cross_section = "nb" }
parameters = { height = 100, mass = 3.2 }

[scans.s]
table = { W = [1, 2, 3, 4, 5] }
energy = { value = "W", error = 0.05 }
luminosity = { value = 10, error = 0.2 }

[channels.c]
events = { ntuple = "part*.root:t", cut = "abs(x - W) < 0.5" }
background = { ntuple = "part*.root:t", cut = "abs(x - W) < 0.1", weight = "0.01 * x" }
model.function = "model.py:shape"
"""
# The first worker to find the file named "victim" renames it, and dies in the middle of its task.
MODEL = """
import os, signal
from beside import bell

def shape(W, height, mass):
    victim = os.path.join(os.path.dirname(__file__), "victim")
    if os.path.exists(victim) and open(victim).read() != str(os.getpid()):
        try:
            os.rename(victim, victim + "-died")
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    return height * bell(W - mass)
"""


@pytest.fixture
def path(tmp_path):
    random = np.random.default_rng(0)
    for part in range(3):
        tree = Tree("simulated", {"x": random.normal(3, 1.5, 2000)})
        (tmp_path / f"part{part}.root").write_bytes(root_file([("t", tree)]))
    (tmp_path / "beside.py").write_text("import numpy as np\ndef bell(x):\n    return np.exp(-x**2 / 4.6)\n")
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "analysis.toml").write_text(ANALYSIS)
    return tmp_path / "analysis.toml"


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
    ) as it:
        yield it.scheduler_address


@pytest.fixture(params=["workers", "scheduler"])
def sharing(request):
    return {"workers": 2} if request.param == "workers" else {"scheduler": request.getfixturevalue("cluster")}


def test_shared_work_equals_serial_work(path, sharing):
    serial, shared = scanfit.load(path), scanfit.load(path, **sharing)
    assert_array_equal(shared.check().data_covariance(), serial.check().data_covariance())
    studies = [
        lambda **how: serial.toys(25, seed=2, method="likelihood", **how).values["mass"],
        lambda **how: serial.profile("mass", method="likelihood", **how).delta_chi2,
        lambda **how: [result.chi2 for result in serial.solutions(starts=13, **how).solutions],
    ]
    for study in studies:
        assert_array_equal(study(**sharing), study())


def test_a_cluster_outlives_a_killed_worker(path, cluster):
    analysis = scanfit.load(path)
    serial = analysis.toys(40, seed=2)
    path.with_name("victim").write_text(str(os.getpid()))
    shared = analysis.toys(40, seed=2, scheduler=cluster)
    assert path.with_name("victim-died").exists()
    assert_array_equal(shared.values["mass"], serial.values["mass"])


def test_a_killed_local_worker_is_an_error(path):
    analysis = scanfit.load(path)
    path.with_name("victim").write_text(str(os.getpid()))
    with pytest.raises(scanfit.ScanfitError, match="worker process died"):
        analysis.toys(40, seed=2, workers=2)


def test_an_unreadable_file_is_an_error_not_a_smaller_count(path, sharing):
    damaged = path.with_name("part1.root")
    damaged.write_bytes(damaged.read_bytes()[:9000])
    with pytest.raises(scanfit.InputError, match=r"part1\.root"):
        scanfit.load(path, **sharing)


def test_an_unreachable_scheduler(path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("scanfit.parallel.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(scanfit.InputError, match="cannot reach the Dask scheduler"):
            scanfit.load(path, scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")


def test_a_scheduler_that_dies_is_an_error(path, tmp_path):
    pytest.importorskip("distributed")
    code = (
        "import distributed, time\n"
        "it = distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol='tcp',\n"
        "    host='127.0.0.1', dashboard_address='127.0.0.1:0', worker_dashboard_address='127.0.0.1:0')\n"
        "print(it.scheduler_address, flush=True); time.sleep(120)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, cwd=tmp_path
    ) as scheduler:
        try:
            with parallel.open_executor(scheduler=scheduler.stdout.readline().strip()) as executor:
                outcomes = executor.map(time.sleep, [0.2] * 100)
                next(outcomes)
                scheduler.send_signal(signal.SIGKILL)
                with pytest.raises(scanfit.ScanfitError, match="did not finish"):
                    list(outcomes)
        finally:
            scheduler.kill()


def test_workers_hand_back_what_they_have_finished():
    def submit(batch):
        sizes.append(len(pickle.loads(batch)))
        future = Future()
        future.set_result(batches.run_batch(batches.packed(abs), batch)[:3])  # then its time is over
        return future

    sizes = []
    outcomes = list(batches.in_batches(range(0, -50, -1), submit, lambda: 2))
    assert sorted(outcomes) == [(number, number) for number in range(50)]
    assert sizes[0] == 1
    assert max(sizes) > 3


def test_a_late_worker_with_other_code_is_refused_and_so_is_none_at_all(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    other = shutil.copytree(Path(scanfit.__file__).parent, tmp_path / "other" / "scanfit")
    with (other / "units.py").open("a") as file:
        file.write("# the version number is the same\n")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    code = (
        "import asyncio, distributed, sys\n"
        "async def work():\n"
        "    local = {'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}\n"
        "    async with distributed.Worker(sys.argv[1], **local) as it:\n"
        "        await it.finished()\n"
        "asyncio.run(work())"
    )
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster,
        parallel.open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        assert parallel.in_order(executor, abs, [-1, -2]) == [1, 2]
        cluster.sync(cluster.workers[0].close)
        with monkeypatch.context() as patch:
            patch.setattr("scanfit.parallel.cluster.WAIT_AFTER_LAST_WORKER_SECONDS", 0)
            with pytest.raises(MachineError, match="lost its last worker"):
                parallel.in_order(executor, abs, [-1])
        environment = os.environ | {"PYTHONPATH": str(other.parent)}
        with subprocess.Popen(
            [sys.executable, "-c", code, cluster.scheduler_address], env=environment
        ) as late:
            try:
                with pytest.raises(
                    scanfit.InputError, match=r"has scanfit \S+, but here .* install the same"
                ):
                    parallel.in_order(executor, abs, [-1])
            finally:
                late.kill()
