"""The variables in a table downloaded from HEPData as CSV.

Such a file has a block for each dependent variable: its qualifiers as "#:" lines, a header, and rows
that repeat the independent variables. Each error takes two columns, "LABEL +" and "LABEL -".
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from scanfit.errors import InputError
from scanfit.readers.hepdata.tables import UNLABELLED, Variable, unused_label
from scanfit.readers.limits import FORMAT_SAMPLE, MAX_CELLS
from scanfit.readers.text.cells import TO_ASCII
from scanfit.readers.text.splitting import Line, choose_separator, is_label, lines_of, split
from scanfit.readers.unit_names import split_unit

_SIGNS = re.compile(
    r"^\"?#: (?:table_doi|data_file): | \+\"?[,;\t]\"?[^\n+]{1,200} -\"?(?:[,;\t]|$)", re.MULTILINE
)
# A matrix has three cells in each line, and is the longest kind of file.
_MAX_LINES = MAX_CELLS // 3
_METADATA = re.compile(r": (?:table_doi|name|description|data_file|data_license|keyword [^:]*):")


@dataclass
class _Block:
    line: int
    header: list[str]
    qualifiers: list[str]
    rows: list[list[str]] = field(default_factory=list)


def is_hepdata_csv(text: str) -> bool:
    """Whether a text has HEPData's comments, or its pairs of error columns."""
    return _SIGNS.search(text, 0, FORMAT_SAMPLE) is not None


def csv_variables(text: str) -> list[Variable]:
    """The independent variables of a file, and then the dependent variable of each block."""
    blocks = [block for block in _blocks(lines_of(text, _MAX_LINES)) if block.rows]
    if not blocks:
        raise InputError("it has no rows")
    variables = _variables(blocks[0])
    independent = variables[:-1]
    for block in blocks[1:]:
        *repeated, dependent = _variables(block)
        if repeated != independent:
            raise InputError(
                f"the block on line {block.line} is not at the same points as the first; "
                "put it in a file of its own, or use the table's YAML file"
            )
        variables.append(dependent)
    return variables


def _blocks(lines: list[Line]) -> Iterator[_Block]:
    # A description may run on over lines that have no comment mark.
    start = max(
        (index for index, line in enumerate(lines) if line.text.startswith(": data_file:")), default=0
    )
    if any(line.text.startswith(": data_file:") for line in lines[:start]):
        raise InputError("it holds several HEPData tables; put the one to read in a file of its own")
    lines = lines[start:]
    separator = choose_separator(lines)
    block, qualifiers = None, []
    for line in lines:
        if line.is_comment:
            if line.text.startswith(": ") and not _METADATA.match(line.text):
                words = split(Line(line.number, line.text[2:]), separator)
                qualifiers.append(" = ".join(filter(None, words)))
            continue
        cells = split(line, separator)
        if all(map(is_label, filter(None, cells))):
            if block:
                yield block
            block, qualifiers = _Block(line.number, cells, qualifiers), []
        elif block is None:
            raise InputError(f"line {line.number} is a row with no header above it")
        else:
            _add_row(block, line.number, cells)
    if block:
        yield block


def _add_row(block: _Block, line: int, cells: list[str]) -> None:
    if not block.rows:
        # An empty name at the end is a spreadsheet's padding, unless a value stands under it.
        block.header = _trimmed(block.header, len(_trimmed(list(cells), 0)))
    cells = _trimmed(cells, len(block.header))
    if len(cells) != len(block.header):
        raise InputError(f"line {line} has {len(cells)} cells, but the header has {len(block.header)}")
    block.rows.append(cells)


def _trimmed(cells: list[str], width: int) -> list[str]:
    while len(cells) > width and not cells[-1]:
        cells.pop()
    return cells


def _variables(block: _Block) -> list[Variable]:
    header = [label.strip("'").translate(TO_ASCII) for label in block.header]
    if not header:
        raise InputError(f"the header on line {block.line} is empty")
    columns = [[cell.strip("'") for cell in column] for column in zip(*block.rows, strict=True)]
    variables: list[Variable] = []
    index = 0
    while index < len(header):
        label, following = header[index], "".join(header[index + 1 : index + 2])
        if variables and _is_error_pair(label, following):
            errors = variables[-1].errors
            name = unused_label(label[:-1].strip() or UNLABELLED, list(errors))
            errors[name] = dict(enumerate(zip(columns[index], columns[index + 1], strict=True)))
            index += 2
        elif label.endswith(" LOW") and following == f"{label[:-4]} HIGH":
            if index == 0 or header[index - 1] != label[:-4]:
                variables.append(_named(label[:-4], [""] * len(block.rows)))
            variables[-1].edges = {"low": columns[index], "high": columns[index + 1]}
            index += 2
        else:
            is_nameless = not label or re.fullmatch(r"\[[^\[\]]*\]", label)
            name = f"col{len(variables) + 1} {label}".strip() if is_nameless else label
            variables.append(_named(name, columns[index]))
            index += 1
    variables[-1].qualifiers = ", ".join(block.qualifiers)
    return variables


def _is_error_pair(label: str, following: str) -> bool:
    """Whether two names are like "stat +" and "stat -". With no space they are particles, as "pi+" is."""
    return (label == "+" or label.endswith(" +")) and following == f"{label[:-1]}-"


def _named(label: str, values: list[str]) -> Variable:
    name, unit = split_unit(label)
    return Variable(name, unit or "", values)
