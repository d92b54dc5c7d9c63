"""The commands and their options. Imports nothing heavy, so that help is instant."""

import re
from argparse import ArgumentParser, ArgumentTypeError

from scanfit.version import __version__

EXITS = (
    "Exit 0: done. 1: the fit is not valid (results are written and marked). 2: bad input. "
    "3: scanfit or the machine failed. 130: interrupted."
)
EXAMPLES = (
    "jpsi (from ntuples), resonances (from a text table), phi (light mesons in several channels) "
    "or xyz (the whole paper)"
)


def _share(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise ArgumentTypeError(f"{text!r} is no share: write K/N with K from 1 to N, such as 3/10")
    return int(found[1]), int(found[2])


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="scanfit",
        description="Simultaneous fits of correlated e+e- energy scans.",
        epilog=EXITS,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"scanfit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )

    def reading(name: str, purpose: str) -> ArgumentParser:
        added = command(name, purpose)
        added.add_argument("file", metavar="FILE", help="the analysis file")
        added.add_argument(
            "--workers", type=int, default=1, metavar="K", help="share the work among K processes"
        )
        added.add_argument("--scheduler", metavar="ADDRESS", help="share the work on this Dask cluster")
        return added

    def fitting(name: str, purpose: str, *, method: bool = True) -> ArgumentParser:
        added = reading(name, purpose)
        added.add_argument(
            "-o", "--output", default="results", metavar="DIR", help="where to write (default: results)"
        )
        if method:
            added.add_argument(
                "--method", choices=("chi2", "chi2-predicted", "likelihood"), help="replaces the file's"
            )
        added.add_argument(
            "--no-plots", dest="plots", action="store_false", help="write no plots and no report"
        )
        return added

    example = command("example", "write a simulated analysis to start from")
    example.add_argument("name", metavar="NAME", help=EXAMPLES)
    example.add_argument("folder", metavar="DIR")

    inspect = command("inspect", "show what a ROOT or text file offers, and how to name it")
    inspect.add_argument("file", metavar="FILE")

    check = reading("check", "read everything and evaluate at the starting values, without fitting")
    check.add_argument("--json", action="store_true", help="print JSON, with the covariance")

    fit = fitting("fit", "fit all channels at once")
    fit.add_argument("--minos", action="store_true", help="add asymmetric errors")
    fit.add_argument("--dense", action="store_true", help="store V as a matrix even past 1,000 data points")

    fitting("compare", "fit by each method, and without correlations between channels", method=False)

    profile = fitting("profile", "profile one parameter, or two for a contour")
    profile._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e-3 for an option
    profile.add_argument("parameter", metavar="PARAMETER")
    profile.add_argument("second", nargs="?", metavar="SECOND", help="the contour's second parameter")
    profile.add_argument(
        "--range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="default: out to 3 sigma"
    )
    profile.add_argument("--points", type=int, metavar="N", help="values in the range, or a side of the grid")
    profile.add_argument(
        "--upper-limit", type=float, metavar="CL", help="at this confidence level, such as 0.9"
    )
    profile.add_argument(
        "--null", type=float, metavar="VALUE", help="the significance against this value, such as 0"
    )

    solutions = fitting("solutions", "find all the solutions of an interference fit")
    solutions.add_argument("--starts", type=int, metavar="N", help="default: until no new solution appears")
    solutions.add_argument("--seed", type=int, default=0, metavar="S")

    toys = fitting("toys", "draw and refit experiments around the best fit")
    toys.add_argument("-n", type=int, required=True, metavar="N", help="how many, in all shares together")
    toys.add_argument("--seed", type=int, required=True, metavar="S")
    toys.add_argument(
        "--share", type=_share, metavar="K/N", help="make only the K-th of N parts, for a job array"
    )

    merge = command("merge", "join toys that ran as separate jobs")
    merge.add_argument("inputs", nargs="+", metavar="PATH", help="a folder of results, or a file of toys")
    merge.add_argument("-o", "--output", metavar="DIR", help="where to write (default: the one folder given)")
    merge.add_argument("--partial", action="store_true", help="merge even if some toys are missing")
    merge.add_argument("--no-plots", dest="plots", action="store_false", help="write no plots and no report")

    fitting("vary", "fit each variation of the analysis, for the table of systematic errors")

    reduce = reading("reduce", "count the ntuples once, into a small analysis that gives the same fit")
    reduce.add_argument("-o", "--output", required=True, metavar="DIR")

    report = command("report", "redraw the plots and report.html from saved results")
    report.add_argument("folder", metavar="RESULT_DIR")

    export = command("export", "write a saved result for publication")
    export.add_argument("folder", metavar="RESULT_DIR")
    for name, what in ("hepdata", "a HEPData submission"), ("latex", "LaTeX tables"), ("csv", "CSV tables"):
        export.add_argument(f"--{name}", metavar="DIR", help=f"write {what} there")
    export.add_argument(
        "--line-shape", metavar="DIR", help="write the Born line shapes there, for a generator"
    )

    command("schema", "print the analysis file's JSON Schema, for editors")
    return parser
