"""The command line: arguments in, tables out."""

import atexit
import gc
import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from scanfit.cli.arguments import build_parser
from scanfit.cli.failures import BROKEN_PIPE, INTERRUPTED, INVALID_FIT, report_failure
from scanfit.errors import MachineError
from scanfit.streams import forgive_failures

# Ctrl-C, a batch system that ends the job, a terminal that closes, and the end of the allowed CPU time.
ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU")
# After a signal, further ones are ignored for this long, which is enough to save what is finished.
DEAF_SECONDS = 10


class _Interrupt:
    """Signals often come in bursts; the later ones must not break off the saving that the first began."""

    def __init__(self) -> None:
        self._deaf_until = 0.0

    def __call__(self, number: int, frame: object) -> None:
        if time.monotonic() >= self._deaf_until:
            self._deaf_until = time.monotonic() + DEAF_SECONDS
            raise KeyboardInterrupt


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    numbers = [getattr(signal, name) for name in ENDING_SIGNALS if hasattr(signal, name)]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)  # the job runs under nohup
    interrupt = _Interrupt()
    previous = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    options = build_parser().parse_args(arguments)
    # The matrices are small: threads would only compete with each other and with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; looking for it, now or at the exit, would slow a whole fit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    streams = sys.stdout, sys.stderr
    output = forgive_failures()
    try:
        with _signals_as_interrupts():
            code = _run(options)
        output.flush()
        if output.failure is None or code > INVALID_FIT:
            return code
        if isinstance(output.failure, BrokenPipeError):
            return BROKEN_PIPE
        saved = f"; the results are saved in {options.output}" if hasattr(options, "output") else ""
        return report_failure(MachineError(f"cannot print: {output.failure.strerror}{saved}"))
    finally:
        sys.stderr.flush()
        sys.stdout, sys.stderr = streams


def _run(options: Namespace) -> int:
    try:
        from scanfit.cli import commands

        return 0 if getattr(commands, options.command)(options) else INVALID_FIT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        return report_failure(error)
