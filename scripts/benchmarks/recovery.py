"""Simulates an example anew with many seeds, fits each, and prints a Markdown table of the pulls."""

import argparse
import tempfile
from importlib import import_module

import numpy as np

import scanfit


def fit(example: str, seed: int) -> scanfit.Result:
    with tempfile.TemporaryDirectory() as folder:
        return scanfit.load(scanfit.write_example(example, folder, seed=seed)).fit()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", choices=["phi", "resonances", "xyz"])
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    options = parser.parse_args()
    truth = import_module(f"scanfit.examples.{options.example}").TRUTH
    seeds, pulls, chi2 = range(options.first, options.last + 1), [], []
    for seed in seeds:
        result = fit(options.example, seed)
        for warning in result.warnings:
            print(f"seed {seed}: {warning}", flush=True)
        if result.valid:
            estimates = {name: result.parameters[name] for name in truth}
            pulls.append([(it.value - truth[name]) / it.error for name, it in estimates.items()])
            chi2.append(result.chi2)
    print(f"{len(pulls)} of {len(seeds)} fits are valid.")
    print(f"The mean χ²/ndf is {np.mean(chi2):.1f}/{result.ndf}.\n")
    print("| parameter | mean pull | width |\n| --- | --- | --- |")
    for name, column in zip(truth, np.transpose(pulls), strict=True):
        mean, width = column.mean(), column.std(ddof=1)
        error = width / len(column) ** 0.5
        print(f"| `{name}` | {mean:+.2f} ± {error:.2f} | {width:.2f} ± {error / 2**0.5:.2f} |")


if __name__ == "__main__":
    main()
