"""The fitted Born line shapes as plain text, to give to a Monte Carlo generator."""

import numpy as np

from scanfit.errors import InputError
from scanfit.results.fit import Result
from scanfit.results.names import file_stems


def line_shape_files(result: Result) -> dict[str, str]:
    """Each channel's Born term as two columns: the energy in GeV, and the value in the channel's unit.

    The files have no header, because generators read nothing but numbers.

    Parameters
    ----------
    result
        The result of a fit.

    Returns
    -------
    dict
        The text of each file by its name.
    """
    if not result.born_shapes:
        raise InputError(
            "this result holds no Born line shape. A channel has one if its model has radiation or spread; "
            "if an earlier version of scanfit saved the result, fit again"
        )
    mark = "" if result.valid else "-NOT-VALID"
    files = {}
    for name, stem in file_stems(result.channels).items():
        if shape := result.born_shapes.get(name):
            rows = np.column_stack([shape.energy * result.units.mev / 1000, shape.value])
            lines = (f"{energy:.15g} {value:.8e}\n" for energy, value in rows[np.isfinite(shape.value)])
            files[f"line-shape-{stem}{mark}.txt"] = "".join(lines)
    return files
