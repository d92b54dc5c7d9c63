"""The project's exceptions, and the pieces that their messages are made of."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

Warn = Callable[[str], None]


class ScanfitError(Exception):
    """The base of every error that scanfit raises on purpose."""


class InputError(ScanfitError):
    """Something that the user gave cannot be used. The message names it and says why."""


class ModelError(InputError):
    """A model has no value at these parameters: bad input at the start, a wall during a fit."""


class FitError(ScanfitError):
    """A study needs a valid fit to start from, and there is none."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject`, a file or a key, in front of the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        if subject:
            error.args = (f"{subject}: {error}",)
        raise


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest known names, or else the first few."""
    names = list(dict.fromkeys(known))
    folded = [candidate.casefold() for candidate in names]
    close = difflib.get_close_matches(name.casefold(), set(folded), n=3, cutoff=0.6)
    matches = [candidate for match in close for candidate in names if candidate.casefold() == match]
    if matches:
        return f"; did you mean {' or '.join(map(repr, matches))}?"
    if not names:
        return ""
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"; the known ones are {', '.join(map(repr, names[:12]))}{more}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
