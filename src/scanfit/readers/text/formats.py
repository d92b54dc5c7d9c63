"""Telling the text formats apart. Errors leave it to the caller to name the file."""

import re
from pathlib import Path

from scanfit.errors import InputError
from scanfit.readers.decoding import load_text
from scanfit.readers.hepdata.csv_files import csv_variables, is_hepdata_csv
from scanfit.readers.hepdata.matrices import hepdata_matrix
from scanfit.readers.hepdata.tables import Variable, hepdata_table
from scanfit.readers.limits import FORMAT_SAMPLE, MAX_CELLS, MAX_ROWS
from scanfit.readers.matrix import Matrix
from scanfit.readers.table import Table
from scanfit.readers.text.tables import text_matrix, text_table

_YAML_ENDINGS = (".yaml", ".yml", ".json")
_YAML_START = re.compile(r"^(?:in)?dependent_variables:", re.MULTILINE)
_YODA_START = re.compile(r"^(?:# ?)?BEGIN YODA_", re.MULTILINE)


def read_table(name: str, path: Path) -> Table:
    """The table in a text file of any format. `name` is what messages call it."""
    text = _text_of(path)
    if _YODA_START.search(text, 0, FORMAT_SAMPLE):
        raise InputError("it is a YODA file; give it a name that ends in .yoda")
    variables = _hepdata_variables(path, text, MAX_ROWS)
    return text_table(name, text) if variables is None else hepdata_table(name, variables)


def read_matrix(path: Path) -> Matrix:
    """The matrix in a text file of any format."""
    text = _text_of(path)
    # A matrix has a row of the file for each element, and it has three variables and no errors.
    may_be_matrix = text.count("header") >= 3 and "symerror" not in text
    variables = _hepdata_variables(path, text, MAX_CELLS if may_be_matrix else MAX_ROWS)
    return text_matrix(text) if variables is None else hepdata_matrix(variables)


def _text_of(path: Path) -> str:
    text = load_text(path)
    if text.startswith("version https://git-lfs"):
        raise InputError("it is only a Git LFS pointer to the file: run `git lfs pull`")
    return text


def _hepdata_variables(path: Path, text: str, max_rows: int) -> list[Variable] | None:
    if path.suffix.lower() in _YAML_ENDINGS or _YAML_START.search(text, 0, FORMAT_SAMPLE):
        from scanfit.readers.hepdata.yaml_files import yaml_variables

        return yaml_variables(text, max_rows)
    return csv_variables(text) if is_hepdata_csv(text) else None
