"""How a command ends when it fails: what it says, and with which exit code."""

import errno
import sys
import traceback

from scanfit.errors import FitError, MachineError, ScanfitError
from scanfit.version import __version__

INVALID_FIT, BAD_INPUT, CRASHED, INTERRUPTED = 1, 2, 3, 130
BROKEN_PIPE = 128 + 13  # as a shell reports SIGPIPE

# No input is to blame for these: a full disk or quota, no memory, too many files or processes, a bad disk.
_FAULTS_OF_THE_MACHINE = {
    getattr(errno, name, None)
    for name in ("ENOSPC", "EDQUOT", "EFBIG", "ENOMEM", "EMFILE", "ENFILE", "EAGAIN", "EIO", "ESTALE")
} - {None}


def report_failure(error: Exception) -> int:
    """Say on standard error why a command failed, and return its exit code."""
    fault = _fault_of_the_machine(error)
    if isinstance(fault, MemoryError):
        _say(f"out of memory ({fault})" if str(fault) else "out of memory")
        return CRASHED
    if fault is not None:
        _say(str(error if isinstance(error, ScanfitError) else fault))
        return CRASHED
    if isinstance(error, ScanfitError):
        print(f"error: {error}", file=sys.stderr)
        return INVALID_FIT if isinstance(error, FitError) else BAD_INPUT
    traceback.print_exception(error)
    _say(
        f"this is a bug in scanfit {__version__}. Please report it, with the command and all the text above."
    )
    return CRASHED


def _say(message: str) -> None:
    print("error:", *message.split(), file=sys.stderr)


def _fault_of_the_machine(error: BaseException | None) -> BaseException | None:
    """The error itself, or one that it was raised for: a full disk arrives as "cannot write FILE"."""
    while error is not None:
        if isinstance(error, MachineError | MemoryError):
            return error
        if isinstance(error, OSError) and error.errno in _FAULTS_OF_THE_MACHINE:
            return error
        error = error.__context__
    return None
