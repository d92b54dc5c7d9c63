"""A table pasted from the LaTeX of a paper, as lines of plain cells."""

import re
from collections.abc import Iterator

from scanfit.errors import InputError
from scanfit.readers.limits import MAX_COLUMNS, MAX_ROWS, check_size
from scanfit.readers.text.cells import is_number
from scanfit.readers.text.markup import without_markup
from scanfit.readers.text.splitting import AMPERSAND, Line

# A group in braces, with up to two more levels of braces inside it.
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_OPTION = r"(?:\[[^\[\]]*\])?"
_ENVIRONMENT = r"\{(?:tabular[x*y]?|longtable\*?|array|supertabular|tblr)\}"
# Some environments take a width before the types of their columns.
_WIDTH = r"(?:\{[^{}]*(?:\\[a-z]*width|\\hsize|[0-9](?:cm|mm|pt|in|em))\s*\})?"
_BEGIN = re.compile(rf"\\begin\s*{_ENVIRONMENT}\s*{_WIDTH}\s*{_OPTION}\s*({_GROUP})")
_END = re.compile(rf"\\end\s*{_ENVIRONMENT}")
_COMMENT = re.compile(r"(?<![\\0-9])%.*|(?<=[0-9])%(?![ \t]*(?:&|\\\\)).*|^[ \t]*#.*", re.MULTILINE)
_DECORATION = re.compile(
    r"\\(?:hline|hdashline|toprule|midrule|bottomrule|colrule|botrule|tableline|addlinespace|centering"
    rf"|endhead|endfirsthead|endfoot|endlastfoot)(?![A-Za-z]){_OPTION}"
    rf"|\\(?:cline|cmidrule(?:\([a-z]*\))?|noalign|caption|label|rowcolor|begin|end){_OPTION}\s*{_GROUP}{_OPTION}"
    rf"|\\rule{_OPTION}{_GROUP}{_GROUP}"
)
_ROW_END = r"\\\\\*?(?:\[[-0-9. ]+[a-z]{2}\])?|\\tabularnewline|\\cr(?![A-Za-z])"
_STRUCTURE = re.compile(rf"(?P<row>{_ROW_END})|\\.|(?P<cell>&)|(?P<open>\{{)|(?P<close>\}})")
_SPAN = re.compile(
    rf"\s*\\multi(column|row)\s*\{{?\s*(-?[0-9]{{1,4}})\s*\}}?\s*(?:{_GROUP}|\*|[lcr])(.*)", re.S
)
_COLUMN_TYPE = re.compile(rf"[@!]({_GROUP})|[<>]{_GROUP}|([A-Za-z]){_OPTION}((?:{_GROUP})*)")
# Enough to pass a caption, and to see the first rows.
_SAMPLE_CHARACTERS = 20_000


def is_latex(text: str) -> bool:
    """Whether a text is a LaTeX table, or the rows of one without their environment."""
    sample = _COMMENT.sub("", text[:_SAMPLE_CHARACTERS])
    if "&" not in sample:
        return False
    if _BEGIN.search(sample):
        return True
    lines = [line for line in _DECORATION.sub("", sample).split("\n") if line.strip()]
    rows = [line for line in lines if "&" in line]
    has_row_end = any(line.rstrip().endswith("\\\\") for line in lines)
    has_number = any(is_number(cell.strip()) for row in rows for cell in row.split("&"))
    return 2 * len(rows) > len(lines) and (has_row_end or has_number)


def latex_lines(text: str) -> list[Line]:
    """The rows of a LaTeX table, with plain cells that are separated by `AMPERSAND`."""
    body, column_types = _body(_COMMENT.sub("", text))
    joints = _joints(column_types)
    body = _DECORATION.sub(lambda found: _newlines(found[0]), body)
    lines: list[Line] = []
    repeated: dict[int, list[str]] = {}
    for number, cells in _rows(body):
        plain = _joined(_spread(cells, repeated), joints)
        if any(plain):
            lines.append(Line(number, AMPERSAND.join(cell.replace(AMPERSAND, "and") for cell in plain)))
        if len(lines) > 2 * MAX_ROWS or len(plain) > MAX_COLUMNS:
            check_size(len(lines), len(plain))
    return lines


def _newlines(text: str) -> str:
    """What is left of text that is cut out, so that messages give the line numbers of the file."""
    return "\n" * text.count("\n")


def _body(text: str) -> tuple[str, str]:
    """What is inside the table's environment, and the types of its columns."""
    begins = list(_BEGIN.finditer(text))
    if not begins:
        return text, ""
    if len(begins) > 1:
        raise InputError(f"it holds {len(begins)} LaTeX tables; put the one to read in a file of its own")
    start = begins[0].end()
    end = _END.search(text, start)
    return _newlines(text[:start]) + text[start : end.start() if end else None], begins[0][1][1:-1]


def _joints(column_types: str) -> dict[int, str]:
    r"""The text that LaTeX puts before a column, as in r@{.}l or r@{$\pm$}l, where two make one number."""
    expanded = re.sub(
        rf"\*\{{?([0-9]{{1,3}})\}}?({_GROUP})", lambda it: it[2][1:-1] * int(it[1]), column_types
    )
    joints, column = {}, 0
    for between, letter, arguments in _COLUMN_TYPE.findall(expanded):
        if letter == "D" and "pm" in arguments:
            raise InputError(
                "its column type D prints a ± that the cells do not hold; write \\pm in the cells"
            )
        if letter:
            column += 1
        elif column and without_markup(between) in (".", ",", "±"):
            joints[column] = without_markup(between)
    return joints


def _rows(body: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its cells. A row may run over several lines."""
    if not re.search(_ROW_END, body):
        body = body.replace("\n", "\\\\\n")
    cells: list[str] = []
    line, start, depth = 1, 0, 0
    body += " \\\\"
    for mark in _STRUCTURE.finditer(body):
        depth += {"open": 1, "close": -1}.get(mark.lastgroup or "", 0)
        if depth or mark.lastgroup not in ("cell", "row"):
            continue
        cells.append(body[start : mark.start()])
        start = mark.end()
        if mark.lastgroup == "row":
            row = "&".join(cells)
            yield line + row[: len(row) - len(row.lstrip())].count("\n"), cells
            line, cells = line + row.count("\n"), []
    if depth:
        raise InputError(f"its braces do not pair up, from line {line} on")


def _spread(cells: list[str], repeated: dict[int, list[str]]) -> list[str]:
    """One plain cell for each column. `repeated` holds, by column, what a multirow leaves for later rows."""
    plain: list[str] = []
    # In a header, a multirow only centres a name beside a row of units.
    has_number = any(is_number(cell.strip()) for cell in cells)
    for cell in cells:
        span = _SPAN.fullmatch(cell)
        text = without_markup(span[3] if span else cell)
        waiting = repeated.get(len(plain))
        from_above = waiting.pop() if waiting else ""
        if span and span[1] == "row" and has_number:
            repeated[len(plain)] = [text] * (int(span[2]) - 1)
        plain.append(text or from_above)
        if span and span[1] == "column":
            plain += [""] * (int(span[2]) - 1)
    return plain


def _joined(cells: list[str], joints: dict[int, str]) -> list[str]:
    joined: list[str] = []
    for column, cell in enumerate(cells):
        if column not in joints:
            joined.append(cell)
        elif cell:
            joined[-1] += joints[column] + cell
    return joined
