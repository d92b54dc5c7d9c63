"""Simulates the J/ψ example from its events onward with many seeds, and prints the pulls of its mass."""

import argparse
import tempfile

import numpy as np

import scanfit
from scanfit.examples.jpsi import TRUTH

METHODS = ("chi2", "likelihood")


def mass_pulls(seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        analysis = scanfit.load(scanfit.write_example("jpsi", folder, seed=seed))
    masses = [analysis.fit(method=method).parameters["mass"] for method in METHODS]
    return [(mass.value - TRUTH["mass"]) / mass.error for mass in masses]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    options = parser.parse_args()
    pulls = np.array([mass_pulls(seed) for seed in range(options.first, options.last + 1)])
    for method, column in zip(METHODS, pulls.T, strict=True):
        mean, width = column.mean(), column.std(ddof=1)
        print(f"{method}: mean {mean:+.2f} ± {width / len(column) ** 0.5:.2f}, width {width:.2f}")


if __name__ == "__main__":
    main()
