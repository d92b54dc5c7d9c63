"""LaTeX markup in a cell, turned into plain text."""

import re

_INVISIBLE = re.compile(
    r"\\(?:[hv]?phantom|[hv]space\*?|cite|label|footnote|tnote|tablenotemark|(?:cell|text)?color)\s*\{[^{}]*\}"
    r"|\\[hv]?phantom\s*[0-9-]|\\footnotemark(?:\[[0-9]+\])?|(?<=\\makecell)\[[a-z]+\]"
)
_FRACTION = re.compile(r"\\[dt]?frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}")
_MARK = r"(?:[a-z]|\*+|\\d?dag(?:ger)?|\\ast|\\star)"
_FOOTNOTE_MARK = re.compile(rf"(?<=[0-9}})$])\s*\$?(?:\^|\\textsuperscript)\{{?{_MARK}\}}?\$?$")
_STYLES = re.compile(
    r"\\(?:math(?:rm|bf|it|cal|sf|scr)|text(?:rm|bf|it|sf|normal)?|rm|bf|it|cal|bm|boldmath|boldsymbol|emph"
    r"|mbox|ensuremath|num|si|unit|makecell|thead|shortstack|substack|(?:math)?llap|left|right|(?:script|display|text)style"
    r"|small|footnotesize|scriptsize|tiny)(?![A-Za-z])\s*"
)
_SYMBOLS = {
    "pm": "±",
    "textpm": "±",
    "times": "×",
    "cdot": "×",
    "textminus": "-",
    "textendash": "-",
    "textemdash": "-",
    "dots": "...",
    "cdots": "...",
    "ldots": "...",
    "quad": " ",
    "qquad": " ",
    "enspace": " ",
}


def without_markup(cell: str) -> str:
    r"""The text that LaTeX would show for a cell, as one would type it.

    Examples
    --------
    >>> without_markup(r"$\sigma_{\rm B}$ (pb)")
    'sigma_B (pb)'
    >>> without_markup(r"$40.7^{+13.8}_{-11.2} \pm 2.5$")
    '40.7^+13.8_-11.2 ± 2.5'
    """
    text = _INVISIBLE.sub("", cell).strip()
    if re.match(r"[-+$( ]*[0-9]", text):  # in a name, a raised letter is a part of the name
        text = _FOOTNOTE_MARK.sub("", text)
    text = _FRACTION.sub(r"\1/\2", text)
    text = _STYLES.sub("", text.replace("\\\\", " "))
    text = re.sub(r"\\sqrt\s*(?:\{([^{}]*)\}|(\w))", lambda root: f"sqrt({root[1] or root[2] or ''})", text)
    text = re.sub(r"\\([A-Za-z]+)", lambda command: _SYMBOLS.get(command[1], command[1]), text)
    # A thin space groups digits, as in 12\,345. The wider ones separate words.
    text = re.sub(r"\\[,!()]|[${}]", "", text)
    text = re.sub(r"\\[ ;:]|~", " ", text)
    text = re.sub(r"^\s*(?:--|- +)(?=[0-9])", "-", text)  # a minus that is typed as a dash
    return " ".join(re.sub(r"\\([%&#_])", r"\1", text).split())
