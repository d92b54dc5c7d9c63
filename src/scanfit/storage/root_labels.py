"""Users' text and labels in ROOT's own dialect of LaTeX."""

import re
import unicodedata

from scanfit.results.labels import MACRO_OF, Run, printable, runs_of


def root_text(text: str) -> str:
    """Text for a ROOT title, where braces, `#` and `\\` are markup and `;` starts an axis title."""
    plain = printable(text).translate(str.maketrans("{}\\;#−ℓ′·", "()/,=-l'*"))
    plain = re.sub("(.)[\u0304\u0305]", r"#bar{\1}", plain)
    for script, mark in (("⁺", "^{+}"), ("⁻", "^{-}"), ("⁰", "^{0}"), ("²", "^{2}"), ("√", "#surd")):
        plain = plain.replace(script, mark)
    marked = "".join(f"#{MACRO_OF[c]}" if c in MACRO_OF else c for c in plain)
    return unicodedata.normalize("NFKD", marked).encode("ascii", "ignore").decode()


def root_label(name: str, label: str | None) -> str:
    """A label, or else the name, in ROOT's dialect of LaTeX."""
    runs = runs_of(label) if label else [Run(name)]
    return "".join(f"{r.script}{{{root_text(r.text)}}}" if r.script else root_text(r.text) for r in runs)
