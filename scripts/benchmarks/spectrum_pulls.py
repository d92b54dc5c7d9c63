"""Measures each method's bias where mass fits have few events, and prints a Markdown table.

Every experiment is simulated here, event by event, and analysed from its histograms.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import uproot

import scanfit

ENERGIES = np.linspace(4.10, 4.34, 13)
TRUTH = {"mass": 4.22, "width": 0.05, "height": 25.0}
REPORTED = TRUTH | {"area": TRUTH["width"] * TRUTH["height"]}
BACKGROUND = 4  # events at each point
METHODS = ("chi2", "chi2-predicted", "likelihood")

SETTINGS = {
    "units": {"energy": "GeV", "cross_section": "pb"},
    "scans": {"scan": {"table": {"E": ENERGIES, "n": np.arange(13)}, "energy": "E", "luminosity": 1}},
    "channels": {
        "signal": {
            "events": {
                "spectrum": {
                    "histogram": "spectra.root:point_{n}",
                    "range": [3.0, 3.2],
                    "signal": {"shape": "gaussian", "mean": "mean", "sigma": "sigma"},
                    "background": {"shape": "exponential", "slope": "slope"},
                    "parameters": {"mean": 3.1, "sigma": 0.01, "slope": 0.1},
                }
            },
            "model": {"formula": "height / (1 + (2 * (W - mass) / width)**2)"},
        }
    },
    "parameters": TRUTH,
    "derived": {"area": "width * height"},
}


def experiment(folder: Path, seed: int) -> scanfit.Analysis:
    random = np.random.default_rng(seed)
    signals = TRUTH["height"] / (1 + (2 * (ENERGIES - TRUTH["mass"]) / TRUTH["width"]) ** 2)
    with uproot.recreate(folder / "spectra.root") as file:
        for point, signal in enumerate(signals):
            peak = random.normal(3.1, 0.01, random.poisson(signal))
            flat = random.uniform(3.0, 3.2, random.poisson(BACKGROUND))
            file[f"point_{point}"] = np.histogram([*peak, *flat], 200, (3.0, 3.2))
    return scanfit.Analysis(SETTINGS, folder=folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=500)
    count = parser.parse_args().n
    fits: dict[str, list[list[tuple[float, float]]]] = {method: [] for method in METHODS}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            analysis = experiment(Path(folder), seed)
            for method in METHODS:
                if (result := analysis.fit(method=method)).valid:
                    found = {**result.parameters, **result.derived}
                    fits[method].append(
                        [(found[it].value - true, found[it].error) for it, true in REPORTED.items()]
                    )
    print(f"| method | {' | '.join(REPORTED)} | failed |\n{'| --- ' * 6}|")
    for method, rows in fits.items():
        # In units of the mean error: the error of a width grows with the width, which skews a plain pull.
        misses, errors = np.transpose(rows, (2, 1, 0))
        pulls = misses / errors.mean(axis=1, keepdims=True)
        cells = " | ".join(f"{it.mean():+.2f} / {it.std():.2f}" for it in pulls)
        print(f"| `{method}` | {cells} | {count - len(rows)} |")


if __name__ == "__main__":
    main()
