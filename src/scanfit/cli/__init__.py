"""The command line: arguments in, tables out."""

import os
import signal
import sys
from collections.abc import Sequence

from scanfit.cli.arguments import build_parser
from scanfit.errors import FitError, ScanfitError

INVALID_FIT, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    # The matrices are small: threads would only compete with each other and with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from scanfit.cli import commands

    # A batch system ends a job with SIGTERM; finished toys are kept then too.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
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
        return 128 + 13
    finally:
        signal.signal(signal.SIGTERM, previous)
