"""The same fits by other programs: a compiled ROOT macro, and kafe2."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import scanfit

Estimates = dict[str, tuple[float, float]]

RUN_MACRO = """
import json, os, sys, time, ROOT
assert ROOT.gSystem.CompileMacro(sys.argv[1], "kOs", "", os.getcwd()), "the macro does not compile"
arguments = [ROOT.std.vector["double"](values) for values in json.load(open("macro-input.json"))]
seconds = []
for _ in range(4):
    start = time.perf_counter()
    answer = list(ROOT.FitJpsi(*arguments))
    seconds.append(time.perf_counter() - start)
json.dump([min(seconds), answer], open("macro-output.json", "w"))
os._exit(0)
"""


def _without_energy_term(analysis: scanfit.Analysis) -> np.ndarray:
    check = analysis.check()
    channels = list(check.channels.values())
    moved = np.concatenate([channel.slope * channel.energy_error for channel in channels])
    rows = np.concatenate([channel.rows for channel in channels])
    return check.data_covariance() - np.outer(moved, moved) * (rows[:, None] == rows)


def macro(analysis: scanfit.Analysis, folder: Path) -> tuple[float, float, int, Estimates]:
    """Seconds, χ², calls and estimates."""
    ee, mumu = analysis.check().channels.values()
    sigma = np.concatenate([ee.cross_section, mumu.cross_section])
    arrays = [
        ee.energy,
        ee.energy_error,
        sigma,
        _without_energy_term(analysis).ravel(),
        list(analysis.start.values()),
    ]
    (folder / "macro-input.json").write_text(json.dumps([list(map(float, array)) for array in arrays]))
    source = Path(__file__).resolve().with_name("macro.cxx")
    done = subprocess.run(
        [sys.executable, "-c", RUN_MACRO, source], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"the ROOT macro failed:\n{done.stderr}")
    seconds, (chi2, calls, *numbers) = json.loads((folder / "macro-output.json").read_text())
    return (
        seconds,
        chi2,
        int(calls),
        dict(zip(analysis.start, zip(numbers[::2], numbers[1::2], strict=True), strict=True)),
    )


def _charged(x, mass, width, peak_charged):
    return peak_charged * mass**2 * width**2 / ((x**2 - mass**2) ** 2 + mass**2 * width**2)


def _neutral(x, mass, width, peak_neutral):
    return peak_neutral * mass**2 * width**2 / ((x**2 - mass**2) ** 2 + mass**2 * width**2)


def kafe2_multifit(analysis: scanfit.Analysis) -> tuple[float, Estimates]:
    """Seconds and estimates. kafe2 has no luminosity term between channels; the energy error is shared."""
    sys.modules["ROOT"] = None  # kafe2 would import it, and ROOT can crash on exit
    import kafe2
    from kafe2.fit.xy import XYCostFunction_Chi2

    channels, covariance = list(analysis.check().channels.values()), _without_energy_term(analysis)
    count, seconds = len(channels[0].energy), []
    for _ in range(7):
        fits = []
        for start, channel, model in zip((0, count), channels, (_charged, _neutral), strict=True):
            cost = XYCostFunction_Chi2(add_determinant_cost=False)
            fits.append(kafe2.XYFit([channel.energy, channel.cross_section], model, cost_function=cost))
            fits[-1].add_matrix_error("y", covariance[start : start + count, start : start + count], "cov")
        multi = kafe2.MultiFit(fits)
        multi.add_error(channels[0].energy_error, fits="all", axis="x")
        multi.set_parameter_values(**analysis.start)
        start = time.perf_counter()
        multi.do_fit()
        seconds.append(time.perf_counter() - start)
    estimates = zip(multi.parameter_values, multi.parameter_errors, strict=True)
    return min(seconds), dict(zip(multi.parameter_names, estimates, strict=True))
