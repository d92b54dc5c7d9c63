"""A table pasted from the LaTeX of a paper, as lines of plain cells."""

import re
from collections.abc import Iterator

from scanfit.errors import InputError
from scanfit.readers.limits import MAX_COLUMNS, MAX_ROWS, check_size
from scanfit.readers.text.cells import is_number
from scanfit.readers.text.latex_columns import Cells, plain_rows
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
# A table of one column only breaks the text of a cell into lines.
_LINES_IN_A_CELL = re.compile(
    rf"\\begin\{{tabular\}}{_OPTION}\{{(?:@\{{\}})?[lcr](?:@\{{\}})?\}}([^&]*?)\\end\{{tabular\}}"
)
_NOT_PRINTED = re.compile(
    r"\\iffalse(?![A-Za-z]).*?\\(?:fi|else)(?![A-Za-z])|\\begin\{comment\}.*?\\end\{comment\}"
    r"|\\endfirsthead.*?\\endhead",
    re.S,
)
# The package dcolumn can print a ± in place of the comma or the point of each cell.
_PLUS_MINUS_COLUMN = re.compile(rf"(?<!\\)D\s*{_GROUP}\s*\{{[^{{}}]*\\pm")
_COMMENT = re.compile(r"(?<![\\0-9])%.*|(?<=[0-9])%(?![ \t]*(?:&|\\\\)).*|^[ \t]*#.*", re.MULTILINE)
_DECORATION = re.compile(
    r"\\(?:hline|hdashline|toprule|midrule|bottomrule|colrule|botrule|tableline|addlinespace|centering"
    rf"|endhead|endfirsthead|endfoot|endlastfoot)(?![A-Za-z]){_OPTION}"
    rf"|\\(?:cline|cmidrule(?:\([a-z]*\))?|noalign|caption|label|rowcolor|begin|end){_OPTION}\s*{_GROUP}{_OPTION}"
    rf"|\\rule{_OPTION}{_GROUP}{_GROUP}|\\(?:specialrule|[Xh]hline|Xcline|arrayrulecolor)(?:{_GROUP})+"
)
_ROW_END = r"\\\\\*?(?: *\[[-0-9. ]*(?:[a-z]{2}|\\[a-z]+)\])?|\\tabularnewline|\\cr(?![A-Za-z])"
_STRUCTURE = re.compile(rf"(?P<row>{_ROW_END})|\\.|(?P<cell>&)|(?P<open>\{{)|(?P<close>\}})")
_SPAN = re.compile(
    rf"\s*\\multi(column|row){_OPTION}\s*\{{?\s*(-?[0-9]{{1,4}})\s*\}}?\s*(?:{_GROUP}|\*|[lcr])(.*)", re.S
)
_COLUMN_TYPE = re.compile(rf"[@!]({_GROUP})|[<>]{_GROUP}|([A-Za-z]){_OPTION}(?:{_GROUP})*")
_JOINTS = (".", ",", "±", "×", "-", "")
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
    return 2 * len(rows) > len(lines) and (has_row_end or _is_split_by_ampersands(rows))


def _is_split_by_ampersands(rows: list[str]) -> bool:
    """Whether most digits then belong to numbers. In "3.1,10.5,runs 1&2" they do not."""
    cells = [cell.strip() for row in rows for cell in row.split("&")]
    in_numbers = sum(map(str.isdigit, "".join(filter(is_number, cells))))
    return 2 * in_numbers > sum(map(str.isdigit, "".join(cells)))


def latex_lines(text: str) -> list[Line]:
    """The rows of a LaTeX table, with plain cells that are separated by `AMPERSAND`."""
    text = _NOT_PRINTED.sub(lambda found: _newlines(found[0]), _COMMENT.sub("", text))
    if _PLUS_MINUS_COLUMN.search(text):
        raise InputError("its column type D prints a ± that the cells do not hold; write \\pm in the cells")
    body, column_types = _body(_LINES_IN_A_CELL.sub(r"{\1}", text))
    body = _DECORATION.sub(lambda found: _newlines(found[0]), body)
    numbers, rows = [], []
    repeated: dict[int, list[str]] = {}
    for number, typed in _rows(body):
        cells = _spread(typed, repeated)
        # One cell across the table is a title, or the heading of some rows.
        is_title = len(typed) == 1 and len(cells) > 1
        if any(cells) and not is_title:
            numbers.append(number)
            rows.append(cells)
        if len(rows) > 2 * MAX_ROWS or len(cells) > MAX_COLUMNS:
            check_size(len(rows), len(cells))
    return [
        Line(number, AMPERSAND.join(cell.replace(AMPERSAND, "and") for cell in plain))
        for number, plain in zip(numbers, plain_rows(rows, _joints(column_types)), strict=True)
    ]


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
    for between, letter in _COLUMN_TYPE.findall(expanded):
        printed = re.sub("-+", "-", without_markup(between))
        if letter:
            column += 1
        elif column and between and printed in _JOINTS:
            joints[column] = printed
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


def _spread(cells: list[str], repeated: dict[int, list[str]]) -> Cells:
    """One plain cell for each column. `repeated` holds, by column, what a multirow leaves for later rows."""
    plain: Cells = []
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
            plain += [None] * (int(span[2]) - 1)
    return plain
