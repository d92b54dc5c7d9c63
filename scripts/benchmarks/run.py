"""Times scanfit beside its peers, checks that both give the same answer, and prints a Markdown table."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import counting
import numpy as np
import peers
import scans

import scanfit

HERE = Path(__file__).resolve().parent
MOST_MEGABYTES = 500


@dataclass(frozen=True)
class Row:
    work: str
    seconds: float
    peer: str
    peer_seconds: float
    most: float  # of our time over the peer's
    megabytes: float | None = None

    @property
    def met(self) -> bool:
        return self.seconds <= self.most * self.peer_seconds and (self.megabytes or 0) < MOST_MEGABYTES

    def __str__(self) -> str:
        def ratio(value: float) -> str:
            return f"{1 / value:.3g}× faster" if self.most < 0.7 else f"{value:.3g}× the time"

        def shown(seconds: float) -> str:
            return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"

        ours = shown(self.seconds) + (f", {self.megabytes:.0f} MB" if self.megabytes else "")
        target = ratio(self.most) + ("" if self.met else " (MISSED)")
        cells = (
            self.work,
            ours,
            self.peer,
            shown(self.peer_seconds),
            ratio(self.seconds / self.peer_seconds),
            target,
        )
        return f"| {' | '.join(cells)} |"


def fastest(*works: Callable[[], object], repeats: int = 15) -> list[float]:
    """The least time of each, taken in turn so that a busy moment hits all alike."""
    seconds = np.empty((repeats, len(works)))
    for repeat, number in np.ndindex(seconds.shape):
        start = time.perf_counter()
        works[number]()
        seconds[repeat, number] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def estimates(result: scanfit.Result) -> peers.Estimates:
    if not result.valid:
        raise SystemExit(f"a fit failed: {result.warnings}")
    return {name: (result.parameters[name].value, result.parameters[name].error) for name in result.free}


def require_same(what: str, ours: peers.Estimates, theirs: peers.Estimates, share: float = 0.05) -> None:
    for name, (value, error) in ours.items():
        if not np.abs(np.subtract((value, error), theirs[name])).max() <= share * error:
            raise SystemExit(f"{what} differs in {name}: {theirs[name]}, against our {value, error}")


def jpsi(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    analysis = scanfit.load(options.jpsi)
    peer_seconds, chi2, calls, theirs = peers.macro(analysis, folder)
    result = analysis.fit()
    require_same("The macro", estimates(result) | {"chi2": (result.chi2, 1)}, theirs | {"chi2": (chi2, 1)})
    # Another method, so only close.
    require_same("The likelihood", estimates(result), estimates(analysis.fit(method="likelihood")), 1)
    plain, likelihood = fastest(analysis.fit, lambda: analysis.fit(method="likelihood"))
    yield Row("J/ψ fit, `chi2`", plain, f"C++ ROOT macro, {calls} calls", peer_seconds, 1 / 25)
    yield Row("J/ψ fit, `likelihood`", likelihood, "our `chi2`", plain, 4)


def formula(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    written, builtin = (scans.muon_channel(options.jpsi, as_formula=it) for it in (True, False))
    require_same("The formula", estimates(builtin.fit()), estimates(written.fit()))
    ours, theirs = fastest(written.fit, builtin.fit)
    yield Row("μ⁺μ⁻ fit, a formula with radiation and spread", ours, "the built-in", theirs, 10)


def covariance(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    analysis = scanfit.load(options.covariance)
    peer_seconds, theirs = peers.kafe2_multifit(analysis)
    # kafe2's answer is ours once the luminosity term between the channels is dropped.
    settings = tomllib.loads(options.covariance.read_text(encoding="utf-8"))
    del settings["scans"]["phi"]["luminosity"]
    require_same(
        "kafe2", estimates(scanfit.Analysis(settings, folder=options.covariance.parent).fit()), theirs
    )
    yield Row(
        "two channels with given covariances",
        *fastest(analysis.fit, repeats=50),
        "kafe2 MultiFit",
        peer_seconds,
        1 / 3,
    )


def large(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    big, small = (scanfit.Analysis(scans.eight_channels(points)) for points in (1000, 100))
    for analysis in big, small:
        found = estimates(analysis.fit())
        require_same("The truth", {"mass": found["mass"]}, {"mass": (1019.46, found["mass"][1])}, 4)
    code = (
        "import sys, scanfit, scans; scanfit.Analysis(scans.eight_channels(1000)).fit().save(sys.argv[1]);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    kilobytes = subprocess.run(
        [sys.executable, "-c", code, folder], cwd=HERE, capture_output=True, check=True
    ).stdout
    ours, theirs = fastest(big.fit, small.fit, repeats=5)
    yield Row("8 channels × 1,000 points", ours, "8 × 100 points", theirs, 15, int(kilobytes) / 1024)


def ntuples(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    found = counting.measure(folder, options.events)
    work = f"30 yields from {options.events / 1e6:g} million events"
    yield Row(work, found["seconds"], "RDataFrame", found["peer_seconds"], 1 / 1.5, found["megabytes"])


def startup(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    def command(*words: object) -> Callable[[], object]:
        return lambda: subprocess.run(list(map(str, words)), capture_output=True, check=True)

    program = Path(sys.executable).with_name("scanfit")
    imports, help_, whole = fastest(
        command(sys.executable, "-c", "import uproot, iminuit, hist"),
        command(program, "--help"),
        command(program, "fit", options.jpsi, "-o", folder / "results", "--no-plots"),
        repeats=7,
    )
    yield Row("`scanfit --help`", help_, "importing uproot, iminuit and hist", imports, 0.75)
    yield Row("a whole `scanfit fit --no-plots` of the J/ψ", whole, "the same imports", imports, 4)


def main() -> int:
    parts = {part.__name__: part for part in (jpsi, formula, covariance, large, ntuples, startup)}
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
