"""A channel's `vacuum_factor`, which turns its dressed cross sections into bare ones."""

from typing import Any

from scanfit.arrays import Array, Mask
from scanfit.loading.models.definitions import evaluate_at_points
from scanfit.loading.tables.rows import TableRows, require
from scanfit.loading.tables.values import read_values
from scanfit.models import Vocabulary
from scanfit.readers.inputs import Inputs, is_object_reference


def read_vacuum_factor(
    given: Any, points: TableRows, used: Mask, energy: Array, inputs: Inputs, vocabulary: Vocabulary
) -> Array:
    """A value for each row, which is above 0 in the rows `used`. `energy` is that of each row."""
    if isinstance(given, str) and (given in points.names or not is_object_reference(given)):
        values = evaluate_at_points(given, vocabulary, points, energy, used)
    else:
        values = read_values(given, points, inputs).values
    require(values > 0, values, used, "is not above 0; the factor is 1/|1 − Π|², which is near 1")
    return values
