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
    return re.sub(r"[\s\u200b]", "", without_accents.translate(_AS_LATIN))


# Unicode does not count a stroke as an accent. The Cyrillic letters look like these Latin capitals.
_CYRILLIC = "\u0430\u0432\u0441\u0435\u043d\u043a\u043c\u043e\u0440\u0442\u0445"
_AS_LATIN = str.maketrans(f"øłđ\u0131{_CYRILLIC}", "oldiabcehkmoptx")
