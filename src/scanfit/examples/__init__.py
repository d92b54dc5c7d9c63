"""Simulated analyses to start from."""

import os
import tomllib
from importlib import import_module, resources
from pathlib import Path

import numpy as np

from scanfit.errors import InputError, nearest
from scanfit.storage.folders import check_writable, replace_files

NAMES = ("jpsi", "phi", "resonances", "xyz")


def write_example(name: str, folder: str | os.PathLike[str], *, seed: int = 10) -> Path:
    """Simulate an example, and write its inputs and its analysis file.

    Parameters
    ----------
    name
        The example: "jpsi" (counts from ntuples), "resonances" (from a text table), "phi" (a model
        built from definitions) or "xyz" (a whole paper, from mass fits to variations).
    folder
        The folder to write into. It is made if it is missing. No file in it is replaced.
    seed
        The seed of the simulation.

    Returns
    -------
    pathlib.Path
        The path of the analysis file.

    Examples
    --------
    >>> path = scanfit.write_example("resonances", "mine")
    """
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
