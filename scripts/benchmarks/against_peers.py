"""The rows that time scanfit beside other programs, or beside a simpler use of itself."""

import argparse
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import amplitudes
import counting
import efficiency
import peers
import scans
import spectra
from rows import Row, command, estimates, fastest, require_same

import scanfit

HERE = Path(__file__).resolve().parent
PROGRAM = Path(sys.executable).with_name("scanfit")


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
    imports, help_, whole = fastest(
        command(sys.executable, "-c", "import uproot, iminuit, hist"),
        command(PROGRAM, "--help"),
        command(PROGRAM, "fit", options.jpsi, "-o", folder / "results", "--no-plots"),
        repeats=7,
    )
    yield Row("`scanfit --help`", help_, "importing uproot, iminuit and hist", imports, 0.75)
    yield Row("a whole `scanfit fit --no-plots` of the J/ψ", whole, "the same imports", imports, 4)


def plots(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    path = scanfit.write_example("jpsi", folder / "demo")
    fit = PROGRAM, "fit", path, "-o"
    drawn, plain = fastest(
        command(*fit, folder / "drawn"), command(*fit, folder / "plain", "--no-plots"), repeats=5
    )
    results = (scanfit.read_result(folder / name / "result.json") for name in ("drawn", "plain"))
    require_same("The demo without plots", *map(estimates, results))
    yield Row("a whole `scanfit fit` of the demo, with plots and report", drawn, "without them", plain, 2.5)


def definitions(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    written, by_hand = amplitudes.analyses(folder)
    require_same("The hand-written model", estimates(written.fit()), estimates(by_hand.fit()))
    ours, theirs = fastest(written.fit, by_hand.fit, repeats=5)
    yield Row("φ fit, amplitudes from definitions", ours, "hand-written NumPy", theirs, 2)


def curve(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    with_curve, constant = efficiency.curve_and_constant(folder)
    # Only the curve follows the line shape, so the errors differ.
    found, other = estimates(with_curve.fit()), estimates(constant.fit())
    values = {name: (value, found[name][1]) for name, (value, _) in other.items()}
    require_same("The constant efficiency", found, values, 0.5)
    ours, theirs = fastest(with_curve.fit, constant.fit, repeats=5)
    yield Row("two states, with an efficiency curve", ours, "a constant efficiency", theirs, 3)


def mass_fits(options: argparse.Namespace, folder: Path) -> Iterator[Row]:
    for events, most in (spectra.FEW_EVENTS, 3), (1_000_000, 1 / 10):
        found = spectra.measure(folder, events)
        work = f"loading and fitting {events:,} events in spectra"
        yield Row(
            work, found["seconds"], "RooFit's mass fits", found["peer_seconds"], most, found["megabytes"]
        )
