"""30 yields (15 run ranges, 2 cuts) from one simulated tree, beside RDataFrame filling two histograms."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import uproot

RANGES = 15
RUNS_IN_A_RANGE = 20
FIRST_RUN = 1000
BASKET_ENTRIES = 100_000
REPEATS = 3

# Both sides do this arithmetic in float64, so their counts must be equal.
COMMON = "n_tracks == 2 && fabs(cos_theta) < 0.8 && momentum > 1.2"
CUTS = {"ee": f"{COMMON} && energy > 1.1", "mumu": f"{COMMON} && energy < 0.4"}

SCANFIT = """
import json, re, time
from pathlib import Path
import scanfit, scanfit.readers.ntuples, uproot

load = scanfit.load
start = time.perf_counter()
analysis = load("analysis.toml")
seconds = time.perf_counter() - start
counts = {name: channel.cross_section.tolist() for name, channel in analysis.check().channels.items()}
# Unlike ru_maxrss, this does not start from the size of the parent process.
kilobytes = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
print(json.dumps({"seconds": seconds, "counts": counts, "megabytes": kilobytes * 1024 / 1e6}))
"""

RDATAFRAME = f"""
import json, os, time
import ROOT

def count(file):
    frame = ROOT.RDataFrame("events", file)
    axis = ({RANGES}, {FIRST_RUN - 0.5}, {FIRST_RUN + RANGES * RUNS_IN_A_RANGE - 0.5})
    booked = {{name: frame.Filter(cut).Histo1D((name, "", *axis), "run") for name, cut in {CUTS!r}.items()}}
    counts = {{name: [h.GetBinContent(i + 1) for i in range({RANGES})] for name, h in booked.items()}}
    assert frame.GetNRuns() == 1
    return counts

# The cuts are compiled here, so that the time is the event loop's.
count("few.root")
start = time.perf_counter()
counts = count("events.root")
seconds = time.perf_counter() - start
print(json.dumps({{"seconds": seconds, "counts": counts}}), flush=True)
os._exit(0)
"""


def simulate(path: Path, events: int) -> None:
    """Write the seeded tree, with zlib compression and its runs in order, as a detector records them."""
    random = np.random.default_rng(2012)
    with uproot.recreate(path, compression=uproot.ZLIB(1)) as file:
        floats = dict.fromkeys(("cos_theta", "momentum", "energy"), "float32")
        tree = file.mktree("events", {"run": "int32", "n_tracks": "int32", **floats})
        for start in range(0, events, BASKET_ENTRIES):
            entries = np.arange(start, min(start + BASKET_ENTRIES, events))
            size = len(entries)
            is_electron = random.random(size) < 0.6
            tree.extend(
                {
                    "run": FIRST_RUN + entries * (RANGES * RUNS_IN_A_RANGE) // events,
                    "n_tracks": 2 + random.poisson(0.4, size),
                    "cos_theta": random.uniform(-1, 1, size),
                    "momentum": 1.55 - random.exponential(0.15, size),
                    "energy": random.normal(np.where(is_electron, 1.45, 0.2), 0.1),
                }
            )


def write_analysis(folder: Path) -> None:
    firsts = [FIRST_RUN + RUNS_IN_A_RANGE * point for point in range(RANGES)]
    rows = [f"{3090 + point},{first},{first + RUNS_IN_A_RANGE - 1}" for point, first in enumerate(firsts)]
    (folder / "points.csv").write_text("\n".join(["W,first_run,last_run", *rows, ""]))
    lines = ["[units]", 'energy = "MeV"', 'cross_section = "nb"', "[parameters]", "norm = 1"]
    lines += ["[scans.scan]", 'table = "points.csv"', 'energy = "W"', "luminosity = 1"]
    for name, cut in CUTS.items():
        lines += [f"[channels.{name}]", 'model.formula = "norm"', 'events.ntuple = "events.root:events"']
        lines += [f'events.cut = "run >= first_run && run <= last_run && {cut}"']
    (folder / "analysis.toml").write_text("\n".join([*lines, ""]))


def run(code: str, folder: Path) -> dict:
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"the count failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def measure(folder: Path, events: int = 10_000_000) -> dict:
    """The best of a few fresh processes on each side, imports excluded, and scanfit's peak memory."""
    folder.mkdir(parents=True, exist_ok=True)
    simulate(folder / "events.root", events)
    simulate(folder / "few.root", 1000)
    write_analysis(folder)
    ours, peers = zip(*((run(SCANFIT, folder), run(RDATAFRAME, folder)) for _ in range(REPEATS)), strict=True)
    if any(outcome["counts"] != peers[0]["counts"] for outcome in ours):
        raise RuntimeError(
            f"the counts differ: {ours[0]['counts']} against RDataFrame's {peers[0]['counts']}"
        )
    return {
        "seconds": min(outcome["seconds"] for outcome in ours),
        "peer_seconds": min(outcome["seconds"] for outcome in peers),
        "megabytes": max(outcome["megabytes"] for outcome in ours),
    }
