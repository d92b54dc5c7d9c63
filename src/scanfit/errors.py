"""The project's exceptions, and the pieces that their messages are made of."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

Warn = Callable[[str], None]

_MOST_SUGGESTIONS, _MOST_LISTED = 3, 12  # names, so that a message stays within about two lines
_LEAST_LIKENESS = 0.6  # difflib's own default, which accepts one wrong letter in three


class ScanfitError(Exception):
    """The base of every error that scanfit raises on purpose.

    Catch it to tell a refusal by scanfit from a fault in a program.
    """


class InputError(ScanfitError):
    """Something that the user gave cannot be used. The message names it and says why."""


class ModelError(InputError):
    """A model has no value at these parameters: bad input at the start, a wall during a fit."""


class SpectrumError(InputError):
    """The keys of a spectrum are in order, but its fit fails."""


class FitError(ScanfitError):
    """A study needs a valid fit to start from, and there is none."""


class MachineError(ScanfitError):
    """The machine, a worker or the network failed. The same command may well succeed when it is run again."""


class FetchError(MachineError, InputError):
    """A remote file could not be read, though it was tried several times."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put a subject in front of the message of any input error that is raised inside.

    Parameters
    ----------
    subject
        A file or a key. An empty one changes nothing.

    Examples
    --------
    >>> with about("scans.jpsi"):
    ...     raise InputError("it has no energy")  # becomes "scans.jpsi: it has no energy"
    """
    try:
        yield
    except InputError as error:
        if subject:
            error.args = (f"{subject}: {error}",)
        raise


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name.

    Parameters
    ----------
    name
        The name that the user gave.
    known
        The names that would have been right.

    Returns
    -------
    str
        "; did you mean ...?" with the closest names, or else the first few; empty if none is known.
    """
    names = list(dict.fromkeys(known))
    folded = [candidate.casefold() for candidate in names]
    close = difflib.get_close_matches(
        name.casefold(), set(folded), n=_MOST_SUGGESTIONS, cutoff=_LEAST_LIKENESS
    )
    matches = [candidate for match in close for candidate in names if candidate.casefold() == match]
    if matches:
        return f"; did you mean {' or '.join(map(repr, matches))}?"
    if not names:
        return ""
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"; the known ones are {', '.join(map(repr, names[:_MOST_LISTED]))}{more}"


def counted(count: int, thing: str) -> str:
    """A number with its noun, such as "1 point" or "1,500 points".

    Parameters
    ----------
    count
        How many there are.
    thing
        The noun in the singular. Its plural must end in a plain s.

    Returns
    -------
    str
        The phrase.
    """
    return f"{count:,} {thing}{'s' * (count != 1)}"
