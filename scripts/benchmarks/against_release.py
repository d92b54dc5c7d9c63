"""The rows that time this scanfit beside the first release, and the largest fit. Each side gets a process."""

import argparse
import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path

from many_channels import MASS, many_channels
from rows import Row, require_same
from solutions import write_four_states

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parent.parent
RELEASE = "0a653db"
MOST_MEGABYTES_OF_THE_LARGEST = 2000


def unpacked_release(folder: Path) -> Path | None:
    """The release's `src`, in `folder`. None, with a message, if git cannot give it."""
    try:
        archive = subprocess.run(
            ["git", "archive", RELEASE, "src"], cwd=PROJECT, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        print(f"{folder.name}: skipped, because it needs git and the commit {RELEASE}.", file=sys.stderr)
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "src"


def timed(
    code: Path, folder: Path, analysis: Path | dict, work: str, repeats: int, *, save: bool = False
) -> dict:
    """The least time of the method `work`, the peak memory and the results, with the scanfit in `code`."""
    job = folder / "job.pickle"
    job.write_bytes(pickle.dumps((analysis, work, repeats, folder / "results" if save else None)))
    environment = os.environ | {"PYTHONPATH": str(code)}
    done = subprocess.run(
        [sys.executable, HERE / "timed.py", job], env=environment, stdout=subprocess.PIPE, check=True
    )
    answer = json.loads(done.stdout.splitlines()[-1])
    if not Path(answer["package"]).is_relative_to(code):
        raise SystemExit(f"{answer['package']} was timed, and not the scanfit in {code}")
    return answer


def jpsi_release(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    if release := unpacked_release(folder):
        # In turn, so that a busy moment hits both alike.
        runs = [timed(code, folder, options.jpsi, "fit", 15) for code in 3 * [PROJECT / "src", release]]
        ours, theirs = (min(side, key=lambda run: run["seconds"]) for side in (runs[::2], runs[1::2]))
        require_same("The release", ours["results"][0], theirs["results"][0], 0.01)
        yield Row("J/ψ fit, `chi2`", ours["seconds"], "the release", theirs["seconds"], 1)


def channels(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    if release := unpacked_release(folder):
        settings = many_channels(150)
        ours, theirs = (
            timed(PROJECT / "src", folder, settings, "fit", 3),
            timed(release, folder, settings, "fit", 1),
        )
        require_same("The release", ours["results"][0], theirs["results"][0], 0.01)
        work = "30 channels × 150 points, 100 systematics, 62 parameters"
        yield Row(work, ours["seconds"], "the release", theirs["seconds"], 1 / 5)


def channels_scaling(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    small = timed(PROJECT / "src", folder, many_channels(150), "fit", 3)
    big = timed(PROJECT / "src", folder, many_channels(1500), "fit", 2, save=True)
    for run in small, big:
        mass = run["results"][0]["mass"]
        require_same("The truth", {"mass": mass}, {"mass": (MASS, mass[1])}, 4)
    memory = big["megabytes"], MOST_MEGABYTES_OF_THE_LARGEST
    yield Row("30 channels × 1,500 points", big["seconds"], "30 × 150 points", small["seconds"], 15, *memory)


def solutions(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    if release := unpacked_release(folder):
        path = write_four_states(folder / "analysis")
        ours, theirs = (timed(code, folder, path, "solutions", 1) for code in (PROJECT / "src", release))
        _require_same_solutions(ours["results"], theirs["results"])
        work = "`solutions`, four states with continuum and radiation"
        yield Row(work, ours["seconds"], "the release", theirs["seconds"], 1 / 5)


def _require_same_solutions(ours: list[dict], theirs: list[dict]) -> None:
    """Each of the release's best solutions must be one of ours. Their order is a matter of rounding."""

    def distance(one: dict, other: dict) -> float:
        return max(abs(value - other[name][0]) / error for name, (value, error) in one.items())

    for wanted in theirs:
        require_same("A solution of the release", min(ours, key=lambda it: distance(it, wanted)), wanted)
