"""Labels that differ so little that they may be one label, typed in two ways."""

import re
import unicodedata
from collections.abc import Iterable


def canonical(label: str) -> str:
    """One spelling for labels that look the same: Unicode has two ways to write é, and several spaces."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def lookalikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """The first two labels that differ only in letter case, accents or spaces, if there are any."""
    seen: dict[str, str] = {}
    for label in labels:
        first = seen.setdefault(_bare(label), label)
        if first != label:
            return first, label
    return None


def _bare(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label.casefold())
    without_accents = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\s\u200b]", "", without_accents.translate(_STROKES))


# Unicode does not count a stroke as an accent.
_STROKES = str.maketrans("øłđ\u0131", "oldi")
