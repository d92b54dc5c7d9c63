"""Puts small bugs into the numerical code, one at a time, and lists those that no test notices.

No file is changed. A survivor needs a new test, or a line in harmless.txt. It needs Linux.
"""

import argparse
import importlib
import json
import random
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from mutants import Mutant, mutants_of
from trials import Bench

PROJECT = Path(__file__).resolve().parents[2]
PACKAGE = PROJECT / "src" / "scanfit"
SOURCES = [
    "uncertainty.py",
    "measurement",
    "cost",
    "fitting/problem.py",
    "fitting/outcome",
    *(f"loading/{name}.py" for name in ("measuring", "observations")),
    *(f"loading/quantities/{name}.py" for name in ("measured", "counting")),
    *(f"results/{name}.py" for name in ("fit", "points", "check", "studies", "variations")),
]
# Quick tests that need neither ROOT nor any outside file.
TESTS = [
    "tests/measurement",
    "tests/cost",
    "tests/fitting/outcome",
    "tests/fitting/test_signals.py",
    "tests/fitting/test_two_sided.py",
    "tests/fitting/test_budget.py::test_a_polynomial_far_from_zero",
    "tests/fitting/test_budget.py::test_the_pull_of_a_small_count_is_the_root_of_its_deviance",
    "tests/loading/test_published_data.py::test_a_covariance_is_matched_to_the_points_by_its_labels",
    "tests/loading/test_published_data.py::test_a_covariance_is_converted_from_its_unit",
]
# These compare whole results, and so notice most mutants that they run.
BROAD = {"test_check.py", "test_against_textbook.py", "test_costs.py"}


class Run:
    """A pytest plugin that takes over once the tests are collected."""

    def __init__(self, mutants: list[Mutant], seconds: float, log: Path | None) -> None:
        self.mutants, self.seconds, self.log = mutants, seconds, log
        self.verdicts: dict[str, str] = {}
        self._kills: dict[str, Counter[str]] = defaultdict(Counter)
        for name, test in killers_in(log).items():
            self._count_kill(name, test)

    def _count_kill(self, mutant: str, test: str) -> None:
        for place in _places(mutant):
            self._kills[place][test] += 1

    def pytest_runtestloop(self, session):
        bench = Bench(session.items, sorted({mutant.path for mutant in self.mutants}))
        session.config.pluginmanager.register(bench)
        bench.survey()
        for mutant in self.mutants:
            verdict, test = self._judge(bench, mutant)
            self.verdicts[mutant.name] = verdict
            if verdict != "killed":
                print(f"{verdict}, line {mutant.lines[0]}: {mutant.name}", flush=True)
            if self.log:
                entry = {"name": mutant.name, "line": mutant.lines[0], "verdict": verdict, "test": test}
                with self.log.open("a", encoding="utf-8") as stream:
                    print(json.dumps(entry, ensure_ascii=False), file=stream)
        return True

    def _judge(self, bench: Bench, mutant: Mutant) -> tuple[str, str | None]:
        """The verdict, and the test that failed."""
        if not (order := self._most_promising_first(bench, mutant)):
            return "not run by any test", None
        if (killer := bench.killer(mutant, order, self.seconds)) is None:
            return "survived", None
        self._count_kill(mutant.name, bench.tests[killer].nodeid)
        return "killed", bench.tests[killer].nodeid

    def _most_promising_first(self, bench: Bench, mutant: Mutant) -> list[int]:
        """A test promises much if it is quick, has killed the mutant's neighbours, or is a broad one."""
        promise, alike = {}, Counter()
        for number in bench.covering(mutant):
            test = bench.tests[number]
            in_function, in_file = (self._kills[place][test.nodeid] ** 0.5 for place in _places(mutant.name))
            chance = 4 * in_function + in_file + (5 if test.path.name in BROAD else 1)
            promise[number] = chance / bench.seconds[number] ** 0.5
        # Further cases of one test add less and less.
        for number in sorted(promise, key=promise.get, reverse=True):
            alike[bench.tests[number].function] += 1
            promise[number] /= alike[bench.tests[number].function]
        return sorted(promise, key=promise.get, reverse=True)


def _places(mutant: str) -> tuple[str, str]:
    """The function and the file, from a mutant's name."""
    return mutant.partition(": ")[0], mutant.partition(" ")[0]


def harmless_kinds() -> dict[str, str]:
    """The kind of each mutant in harmless.txt, which is the [heading] above it."""
    kinds, kind = {}, ""
    for line in Path(__file__).with_name("harmless.txt").read_text(encoding="utf-8").splitlines():
        if line.startswith("["):
            kind = line.strip("[]")
        elif line and not line.startswith("#"):
            kinds[line] = kind
    return kinds


def chosen_mutants(options: argparse.Namespace) -> list[Mutant]:
    mutants = []
    for source in (PACKAGE / it for it in options.sources):
        for path in sorted(source.rglob("*.py")) if source.is_dir() else [source]:
            importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            mutants += mutants_of(path, PACKAGE)
    if options.sample:
        places = random.Random(0).sample(range(len(mutants)), options.sample)
        mutants = [mutants[place] for place in sorted(places)]
    return mutants


def killers_in(log: Path | None) -> dict[str, str]:
    """The test that killed each mutant in earlier runs."""
    if log is None or not log.exists():
        return {}
    entries = map(json.loads, log.read_text(encoding="utf-8").splitlines())
    return {entry["name"]: entry["test"] for entry in entries if entry["verdict"] == "killed"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", default=SOURCES, help="files or folders in src/scanfit")
    parser.add_argument("--tests", nargs="+", default=TESTS, help="the tests to run, from the project's top")
    parser.add_argument(
        "--seconds", type=float, default=float("inf"), help="of tests for one mutant, at most"
    )
    parser.add_argument("--sample", type=int, help="try only this many mutants, drawn at random")
    parser.add_argument("--log", type=Path, help="add each verdict here, and skip what it shows as killed")
    options = parser.parse_args()
    sys.path.insert(0, str(PACKAGE.parent))
    mutants = chosen_mutants(options)
    known = {name: f"harmless: {kind}" for name, kind in harmless_kinds().items()}
    known |= dict.fromkeys(killers_in(options.log), "killed")
    run = Run([mutant for mutant in mutants if mutant.name not in known], options.seconds, options.log)
    tests = [str(PROJECT / test) for test in options.tests]
    quiet = ["-qq", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:logging", "--capture=sys"]
    if failure := pytest.main([*quiet, *tests], plugins=[run]):
        return failure
    counts = Counter((known | run.verdicts)[mutant.name] for mutant in mutants)
    print(f"{len(mutants)} mutants", *(f"{count:6} {it}" for it, count in sorted(counts.items())), sep="\n")
    return int(any(verdict != "killed" for verdict in run.verdicts.values()))


if __name__ == "__main__":
    sys.exit(main())
