"""Names of files and of ROOT keys, made from names that may be any text."""

import re
from collections.abc import Callable, Iterable

LONGEST_STEM = 40  # so that a HEPData table name made from it stays within 64 characters
LONGEST_KEY = 200


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name a piece of a file name, distinct even on a disk that ignores letter case."""

    def safe(name: str) -> str:
        return re.sub(r"[^A-Za-z0-9_+-]+", "_", name)[:LONGEST_STEM] or "_"

    return distinct(names, safe, str.lower)


def root_keys(names: Iterable[str]) -> dict[str, str]:
    """For each name a distinct key: the name itself, unless ROOT would read a path or a cycle into it."""

    def safe(name: str) -> str:
        return re.sub(r"[/:;\x00-\x1f]|^[.\s]|\s$", "_", name)[:LONGEST_KEY] or "_"

    return distinct(names, safe, str)


def distinct(names: Iterable[str], safe: Callable[[str], str], fold: Callable[[str], str]) -> dict[str, str]:
    """Make names safe, and keep them apart.

    Parameters
    ----------
    names
        Any texts.
    safe
        Turns a name into a form that can be used.
    fold
        Turns such a form into what is compared, for example into lower case.

    Returns
    -------
    dict
        The safe form of each name, with a number where two would be equal after `fold`.
    """
    forms = {name: safe(name) for name in names}
    taken: set[str] = set()
    # Names that are safe already choose first, so that they stay as they are.
    for name in sorted(forms, key=lambda name: forms[name] != name):
        plain, number = forms[name], 1
        while fold(forms[name]) in taken:
            number += 1
            forms[name] = f"{plain}-{number}"
        taken.add(fold(forms[name]))
    return forms
