"""The command line: arguments in, tables out."""

import gc
import os
import signal
import sys
import time
from collections.abc import Sequence

from scanfit.cli.arguments import build_parser
from scanfit.errors import FitError, ScanfitError

INVALID_FIT, BAD_INPUT, INTERRUPTED = 1, 2, 130
BROKEN_PIPE = 128 + 13  # as a shell reports SIGPIPE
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


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    # The matrices are small: threads would only compete with each other and with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; looking for it would take a tenth of a whole fit.
    gc.set_threshold(200_000)
    from scanfit.cli import commands

    # A batch system ends a job with SIGTERM; finished toys are kept then too.
    interrupt = _Interrupt()
    previous = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        valid = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return 0 if valid else INVALID_FIT
    except ScanfitError as error:
        print(f"error: {error}", file=sys.stderr)
        return INVALID_FIT if isinstance(error, FitError) else BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
