"""Yields from mass fits at every point of a scan, beside RooFit's unbinned simultaneous fits."""

import json
import tomllib
from pathlib import Path

import counting
import numpy as np
import uproot

ENERGIES = np.array([4.01, 4.09, 4.13, 4.16, 4.18, 4.2, 4.21, 4.22, 4.23, 4.245, 4.26, 4.29, 4.34, 4.42])
RUNS_A_POINT = 100
FEW_EVENTS = 12_000
BASKET_ENTRIES = 100_000
REPEATS = 3
# Both sides must find each yield, and its error, within this share of the error.
SAME_WITHIN = 0.05

ANALYSIS = """\
title = "Two mass peaks at every point (simulated)"
units = { energy = "GeV", cross_section = "pb" }
scans.xyz = { table = "points.csv", energy = "W", luminosity = "L" }
parameters = { mass = 4.22, width = 0.06, peak_hc = 0.9, peak_jpsi = 1.1 }
systematics.luminosity = { relative.xyz.luminosity = 0.01, correlation = "full" }
definitions.shape = "(mass * width)**2 / ((W**2 - mass**2)**2 + (mass * width)**2)"

[channels.hc]
model.formula = "peak_hc * shape"
events.ntuple = "data.root:events"
events.cut = "run >= first_run && run < first_run + 100 && mode == 0 && chi2 < 40"
events.spectrum.variable = "m"
events.spectrum.range = [3.45, 3.60]
events.spectrum.signal = { shape = "crystal-ball", mean = "mean", sigma = "sigma", alpha = 1.5, n = 4 }
events.spectrum.background = { shape = "chebyshev", coefficients = ["c1"] }
events.spectrum.parameters = { mean = 3.525, sigma = 0.005, c1 = 0.1 }

[channels.jpsi]
model.formula = "peak_jpsi * shape"
events.ntuple = "data.root:events"
events.cut = "run >= first_run && run < first_run + 100 && mode == 1 && chi2 < 40"
events.spectrum.variable = "m"
events.spectrum.range = [3.0, 3.2]
events.spectrum.signal = { shape = "gaussian", mean = "mean", sigma = "sigma + 0.01 * (W - 4.2)" }
events.spectrum.background = { shape = "exponential", slope = "slope" }
events.spectrum.parameters = { mean = 3.097, sigma = 0.01, slope = -1 }
"""

# The first, small analysis brings in the modules, so that imports are not timed.
SCANFIT = """
import json, re, time
from pathlib import Path
import scanfit

scanfit.load(WARM_UP).fit()
seconds = []
for _ in range(REPEATS):
    start = time.perf_counter()
    result = scanfit.load(PATH).fit()
    seconds.append(time.perf_counter() - start)
assert result.valid, result.warnings
yields = {name: [it.events.tolist(), it.events_error.tolist()] for name, it in result.channels.items()}
# Unlike ru_maxrss, this does not start from the size of the parent process.
kilobytes = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
print(json.dumps({"seconds": min(seconds), "yields": yields, "megabytes": kilobytes * 1024 / 1e6}))
"""

# Only fitTo is timed: reading, selecting and building the models are free.
ROOFIT = """
import json, os, time
import numpy as np, uproot, ROOT

ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
tree = uproot.open(DATA)["events"].arrays(library="np")
MODELS = {
    "hc": (0, "m[3.45, 3.60]", ["mean[3.525, 3.5, 3.55]", "sigma[0.005, 0.001, 0.02]", "c1[0.1, -1, 1]"],
           "CBShape::f{i}(m, mean, sigma, 1.5, 4)", "Chebychev::g{i}(m, {{c1}})"),
    "jpsi": (1, "m[3.0, 3.2]", ["mean[3.097, 3.05, 3.15]", "sigma[0.01, 0.003, 0.03]", "slope[-1, -20, 20]"],
             "Gaussian::f{i}(m, mean, sum::width{i}(sigma, {extra}))", "Exponential::g{i}(m, slope)"),
}

def fit(mode, variable, parameters, signal, background):
    w = ROOT.RooWorkspace()
    m = w.factory(variable)
    for parameter in parameters:
        w.factory(parameter)
    point = w.factory("point[" + ", ".join(f"p{i}={i}" for i in range(len(POINTS))) + "]")
    mass = tree["m"].astype(float)
    passed = (tree["mode"] == mode) & (tree["chi2"] < 40) & (mass >= m.getMin()) & (mass < m.getMax())
    index = np.full(len(mass), -1, np.int32)
    for i, (energy, first_run) in enumerate(POINTS):
        here = passed & (tree["run"] >= first_run) & (tree["run"] < first_run + 100)
        index[here], n = i, int(here.sum())
        f, g = (it.format(i=i, extra=f"{0.01 * (energy - 4.2):.9f}") for it in (signal, background))
        w.factory(f"SUM::all{i}(s{i}[{n / 4}, {-n}, {2 * n}] * {f}, b{i}[{3 * n / 4}, 0, {2 * n}] * {g})")
    model = w.factory("SIMUL::model(point, " + ", ".join(f"p{i}=all{i}" for i in range(len(POINTS))) + ")")
    data = ROOT.RooDataSet.from_numpy({"m": mass[index >= 0], "point": index[index >= 0]}, [m, point])
    start = time.perf_counter()
    result = model.fitTo(data, Save=True, PrintLevel=-1, Offset=True)
    seconds = time.perf_counter() - start
    assert result.status() == 0, "RooFit's fit failed"
    signals = [w[f"s{i}"] for i in range(len(POINTS))]
    return seconds, [[it.getVal() for it in signals], [it.getError() for it in signals]]

rounds = [{name: fit(*model) for name, model in MODELS.items()} for _ in range(REPEATS)]
seconds = min(sum(taken for taken, _ in fits.values()) for fits in rounds)
yields = {name: found for name, (_, found) in rounds[-1].items()}
print(json.dumps({"seconds": seconds, "yields": yields}), flush=True)
os._exit(0)
"""


def write(folder: Path, events: int) -> Path:
    """Simulate about so many events in the spectra, and a fifth as many that fail the cut."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(14)
    # The signal and the background of one mode at each point, for a luminosity of 1.
    signal = (4.222 * 0.05) ** 2 / ((ENERGIES**2 - 4.222**2) ** 2 + (4.222 * 0.05) ** 2)
    background = 1.0
    luminosity = events / (2 * (signal + background).sum())
    with uproot.recreate(folder / "data.root", compression=uproot.ZLIB(1)) as file:
        tree = file.mktree("events", {"run": "int32", "mode": "int32", "chi2": "float32", "m": "float32"})
        for point, (energy, peak) in enumerate(zip(ENERGIES, signal, strict=True)):
            left = random.poisson(1.2 * 2 * luminosity * (peak + background))
            for size in np.diff([*range(0, left, BASKET_ENTRIES), left]):
                mode = random.integers(2, size=size)
                is_signal = random.random(size) < peak / (peak + background)
                runs = RUNS_A_POINT * point + random.integers(RUNS_A_POINT, size=size)
                masses = np.where(mode == 0, *(it(is_signal, energy, random) for it in (_hc, _jpsi)))
                tree.extend({"run": runs, "mode": mode, "chi2": random.uniform(0, 48, size), "m": masses})
    rows = [f"{energy},{luminosity:.1f},{RUNS_A_POINT * point}" for point, energy in enumerate(ENERGIES)]
    (folder / "points.csv").write_text("\n".join(["W,L,first_run", *rows, ""]))
    (folder / "analysis.toml").write_text(ANALYSIS)
    return folder / "analysis.toml"


def _hc(is_signal: np.ndarray, energy: float, random: np.random.Generator) -> np.ndarray:
    mass = np.linspace(3.45, 3.6, 3001)
    t = (mass - 3.5254) / 0.0045
    tail = np.exp(-(1.5**2) / 2) / (1 + 1.5 / 4 * np.maximum(-1.5 - t, 0)) ** 4
    peak = np.where(t > -1.5, np.exp(-(t**2) / 2), tail)
    return _draw(mass, peak, 1 + 0.25 * np.linspace(-1, 1, len(mass)), is_signal, random)


def _jpsi(is_signal: np.ndarray, energy: float, random: np.random.Generator) -> np.ndarray:
    mass = np.linspace(3.0, 3.2, 3001)
    peak = np.exp(-(((mass - 3.0969) / (0.011 + 0.01 * (energy - 4.2))) ** 2) / 2)
    return _draw(mass, peak, np.exp(-3 * mass), is_signal, random)


def _draw(mass, signal, background, is_signal, random) -> np.ndarray:
    """Masses from the two densities, which are given on the grid `mass`."""
    shares = random.random(len(is_signal))
    drawn = []
    for density in signal, background:
        below = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
        drawn.append(np.interp(shares, below / below[-1], mass))
    return np.where(is_signal, *drawn)


def ours(path: Path, warm_up: Path, repeats: int = REPEATS) -> dict:
    """The least time to load and fit, the yields, and the peak memory of a fresh process."""
    names = f"PATH, WARM_UP, REPEATS = {json.dumps([str(path.resolve()), str(warm_up.resolve()), repeats])}"
    return counting.run(names + SCANFIT, path.parent)


def roofit(path: Path, repeats: int = REPEATS) -> dict:
    """The least time of the two mass fits, and their yields. The file must have the spectra of `ANALYSIS`."""
    table = path.parent / tomllib.loads(path.read_text(encoding="utf-8"))["scans"]["xyz"]["table"]
    rows = [line.split(",") for line in table.read_text().splitlines() if line[0].isdigit()]
    points = [(float(energy), int(first_run)) for energy, _, first_run in rows]
    return counting.run(f"DATA, POINTS, REPEATS = 'data.root', {points}, {repeats}" + ROOFIT, path.parent)


def require_same_yields(found: dict, peer: dict) -> None:
    for name, theirs in peer["yields"].items():
        yields = np.array(found["yields"][name])  # (value and error, points)
        worst = np.abs((yields - theirs) / yields[1]).max()
        if not worst <= SAME_WITHIN:
            raise SystemExit(f"RooFit's yields of {name} differ from ours by {worst:.2g} of an error")


def measure(folder: Path, events: int = FEW_EVENTS, path: Path | None = None) -> dict:
    """Both sides' times and our peak memory, for a simulation of so many events or for the given file."""
    path = path or write(folder / str(events), events)
    found = ours(path, write(folder / "warm-up", FEW_EVENTS))
    # A long fit needs no repetition to be timed well.
    peer = roofit(path, REPEATS if events <= FEW_EVENTS else 1)
    require_same_yields(found, peer)
    return {"seconds": found["seconds"], "peer_seconds": peer["seconds"], "megabytes": found["megabytes"]}


def megabytes(folder: Path, events: int) -> float:
    """Our peak memory alone, for more events than RooFit should be kept waiting with."""
    warm_up = write(folder / "warm-up", FEW_EVENTS)
    return ours(write(folder / str(events), events), warm_up, repeats=1)["megabytes"]
