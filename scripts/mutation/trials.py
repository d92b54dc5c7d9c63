"""Runs tests against one mutant in a forked process, in which all is imported and collected already.

mutmut's own runner passes over decorated code, which here is most of it: dataclasses and properties.
"""

import gc
import os
import resource
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, FunctionType

import pytest
from _pytest.runner import runtestprotocol
from mutants import Mutant

# A test that takes this many times as long as usual, and this many seconds more, has found an endless loop.
SLOWDOWN, PATIENCE = 5, 1.0
MOST_MEMORY = 4 * 2**30  # in bytes; a mutant may ask for any size of array


class Bench:
    """The collected tests, with the lines that each one runs and the seconds of CPU that it takes."""

    def __init__(self, tests: Sequence[pytest.Item], paths: Sequence[Path]) -> None:
        self.tests, self.seconds, self.failed = tests, [], False
        self._runs: dict[tuple[str, int], set[int]] = defaultdict(set)
        self._files = {str(path) for path in paths}
        self._functions: dict[tuple[str, str], FunctionType] = {}

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        """Writing a failure's report would take longer than most tests."""
        if call.excinfo is not None and not call.excinfo.errisinstance(pytest.skip.Exception):
            self.failed = True
        outcome = "passed" if call.excinfo is None else "skipped"
        return pytest.TestReport(item.nodeid, item.location, {}, outcome, ("", 0, ""), call.when)

    def survey(self) -> None:
        """Run every test on the code as it is."""
        # The first run of a test also pays for imports, and for what the textbook keeps.
        for test in self.tests:
            self._run_unchanged(test)
        for number, test in enumerate(self.tests):
            start = time.process_time()
            sys.settrace(self._tracer(number))
            self._run_unchanged(test)
            sys.settrace(None)
            self.seconds.append(time.process_time() - start)
        for it in gc.get_objects():
            if isinstance(it, FunctionType) and it.__code__.co_filename in self._files:
                self._functions[it.__code__.co_filename, it.__code__.co_qualname] = it
        gc.freeze()

    def _run_unchanged(self, test: pytest.Item) -> None:
        runtestprotocol(test, log=False)
        if self.failed:
            pytest.exit(f"{test.nodeid} fails without any mutant")
        # A fit that tests share must be made again for each mutant.
        for value in vars(test.module).values():
            if hasattr(value, "cache_clear") and value.__module__ == test.module.__name__:
                value.cache_clear()

    def _tracer(self, number: int):
        def on_line(frame, event, argument):
            self._runs[frame.f_code.co_filename, frame.f_lineno].add(number)
            return on_line

        return lambda frame, event, argument: on_line if frame.f_code.co_filename in self._files else None

    def covering(self, mutant: Mutant) -> set[int]:
        """The numbers of the tests that run the changed code."""
        if not mutant.in_function:
            return set(range(len(self.tests)))
        lines = mutant.lines
        # Python reports no line that holds only a part of a constant.
        if not any(line in _lines_with_code(self._code(mutant)) for line in lines):
            lines = range(lines.start - 1, lines.stop)
        return set().union(*(self._runs.get((str(mutant.path), line), ()) for line in lines))

    def killer(self, mutant: Mutant, order: Sequence[int], seconds: float) -> int | None:
        """The first of the tests `order` that fails with this mutant. None is begun after `seconds`."""
        reading, writing = os.pipe()
        if (child := os.fork()) == 0:
            try:
                os.write(writing, b".")
                self._try(mutant, order, seconds, writing)
            finally:
                os._exit(0)
        os.close(writing)
        with open(reading, "rb") as stream:
            passed = len(stream.read()) - 1
        os.waitpid(child, 0)
        return order[passed] if passed < len(order) else None

    def _try(self, mutant: Mutant, order: Sequence[int], seconds: float, pipe: int) -> None:
        """Write one byte for each test that does not fail."""
        gc.disable()
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
        self._put_in(mutant)
        for number in order:
            signal.setitimer(signal.ITIMER_PROF, SLOWDOWN * self.seconds[number] + PATIENCE)
            if time.process_time() < seconds:
                runtestprotocol(self.tests[number], log=False)
            if self.failed:
                return
            os.write(pipe, b".")

    def _code(self, mutant: Mutant) -> CodeType:
        return self._functions[str(mutant.path), mutant.owner].__code__

    def _put_in(self, mutant: Mutant) -> None:
        if mutant.in_function:
            whole = compile(mutant.source, str(mutant.path), "exec")
            code = next(it for it in _nested(whole) if it.co_qualname == mutant.owner)
            self._functions[str(mutant.path), mutant.owner].__code__ = code
            return
        module = next(it for it in sys.modules.values() if vars(it).get("__file__") == str(mutant.path))
        changed = {"__name__": module.__name__}
        exec(mutant.source, changed)
        holder, _, name = mutant.owner.rpartition(".")
        value = getattr(changed[holder], name) if holder else changed[name]
        setattr(getattr(module, holder) if holder else module, name, value)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _lines_with_code(code: CodeType) -> set[int | None]:
    return {line for it in _nested(code) for _, _, line in it.co_lines()}
