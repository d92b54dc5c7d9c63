"""Measures each method's bias with toys of the benchmark's J/ψ scan, and prints a Markdown table."""

import argparse
import tempfile
import tomllib
from pathlib import Path

import scans

import scanfit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=2000)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        settings = tomllib.loads(scans.write_jpsi(Path(folder)).read_text())
        for factor in 1, 3:
            settings["scans"]["jpsi"]["energy"]["error"] = f"{factor} * dW"
            analysis = scanfit.Analysis(settings, folder=folder)
            if factor == 1:
                print(f"| energy errors | method | {' | '.join(analysis.start)} | failed |\n{'| --- ' * 9}|")
            for method in "chi2", "chi2-predicted", "likelihood":
                toys = analysis.toys(options.n, seed=1, method=method, workers=options.workers)
                pulls = [toys.parameters[name] for name in analysis.start]
                cells = " | ".join(f"{it.pull_mean:+.2f} / {it.pull_width:.2f}" for it in pulls)
                print(f"| × {factor} | `{method}` | {cells} | {toys.failed} |", flush=True)


if __name__ == "__main__":
    main()
