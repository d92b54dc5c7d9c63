"""Times scanfit beside its peers, checks that both give the same answer, and prints a Markdown table."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
import tempfile
from pathlib import Path

import against_peers
import against_release
import scans

HERE = Path(__file__).resolve().parent
PARTS = (
    against_peers.jpsi,
    against_peers.formula,
    against_peers.covariance,
    against_peers.large,
    against_peers.ntuples,
    against_peers.startup,
    against_peers.plots,
    against_peers.definitions,
    against_peers.curve,
    against_peers.mass_fits,
    against_release.jpsi_release,
    against_release.channels,
    against_release.channels_scaling,
    against_release.solutions,
)


def main() -> int:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--events", type=int, default=10_000_000, help="in the counted tree")
    parser.add_argument("--jpsi", type=Path, help="another analysis file with the J/psi benchmark's model")
    parser.add_argument("--covariance", type=Path, default=HERE.parent.parent / "data" / "analysis.toml")
    options = parser.parse_args()
    print("| work | scanfit | peer | peer's time | ratio | target |\n| --- | --- | --- | --- | --- | --- |")
    met = True
    with tempfile.TemporaryDirectory() as temporary:
        options.jpsi = options.jpsi or scans.write_jpsi(Path(temporary))
        for name in options.only:
            (folder := Path(temporary, name)).mkdir()
            for row in parts[name](options, folder):
                print(row, flush=True)
                met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
