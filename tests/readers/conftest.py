"""Inputs in a scratch folder, and files that real ROOT wrote, with ROOT's own answers."""

import importlib.util
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import run_root

from scanfit.readers.inputs import Inputs


@pytest.fixture
def warned():
    return []


@pytest.fixture
def inputs(tmp_path, warned):
    with Inputs(tmp_path, warned.append) as opened:
        yield opened


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file in the folder, and give its name."""

    def save(content, name="points.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture
def table_of(inputs, saved):
    return lambda content, name="points.csv": inputs.table(saved(content, name))


@pytest.fixture
def column():
    """A whole column, or its errors, as a list."""

    def read(table, name, part="numbers"):
        return getattr(table, part)(name, np.ones(table.rows, bool)).tolist()

    return read


@pytest.fixture(scope="session")
def made_by_root(tmp_path_factory):
    if importlib.util.find_spec("ROOT") is None:
        pytest.skip("ROOT is not installed")
    folder = tmp_path_factory.mktemp("root")
    answer, _ = run_root(Path(__file__).with_name("write_with_root.py").read_text(), folder)
    return SimpleNamespace(folder=folder, answer=answer)


@pytest.fixture
def stored(made_by_root, warned):
    with Inputs(made_by_root.folder, warned.append) as opened:
        yield opened
