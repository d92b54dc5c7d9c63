"""Simulated analyses to start from."""

import os
import tomllib
from importlib import import_module, resources
from pathlib import Path

import numpy as np

from scanfit.errors import InputError, nearest
from scanfit.storage.folders import check_writable, replace_files

NAMES = ("jpsi", "resonances")


def write_example(name: str, folder: str | os.PathLike[str], *, seed: int = 10) -> Path:
    """Simulate the example `name` into `folder`, and return the path of its analysis file."""
    if name not in NAMES:
        raise InputError(f"there is no example {name!r}{nearest(name, NAMES)}")
    check_writable(folder)
    analysis = resources.files(__name__).joinpath(f"{name}.toml").read_bytes()
    simulate = import_module(f"{__name__}.{name}").simulate
    files = {
        "analysis.toml": analysis,
        **simulate(tomllib.loads(analysis.decode()), np.random.default_rng(seed)),
    }
    for file in files:
        if os.path.lexists(Path(folder, file)):
            raise InputError(f"{Path(folder, file)} exists already, and is kept; choose another folder")
    replace_files({Path(folder, file): content for file, content in files.items()})
    return Path(folder, "analysis.toml")
