"""Holds an expression to the units that its columns' headers declare."""

import math
from contextlib import suppress

import numpy as np

from scanfit.errors import InputError, Warn
from scanfit.loading.tables.values import Declared, Values
from scanfit.readers.unit_names import declared_unit, own_unit, split_power
from scanfit.units import Units

# An expression may convert a column itself. It is taken not to if, on a logarithmic scale, it moves
# the column by less than this share of the conversion. Corrections of order 1 stay below that.
_LEAST_SHARE_OF_CONVERSION = 0.25


def check_declared_units(
    key: str,
    read: Values,
    quantity: str,
    unit: str | None,
    units: Units,
    warn: Warn,
    *,
    has_unit_key: bool = False,
) -> None:
    """Refuse a column that is read in another unit than its table declares.

    Parameters
    ----------
    key : str
        The key of the analysis file that gave the values, for messages.
    read : Values
        The values, with the columns that they were computed from.
    quantity : str
        What the values are, such as "energy".
    unit : str or None
        The unit that they are read in. None means the unit of the analysis.
    units : Units
        The units of the analysis.
    warn : callable
        Takes a warning about an expression that does not seem to convert its column.
    has_unit_key : bool
        Whether the user can write `unit` beside these values, which a message then suggests.
    """
    for column in read.declared:
        scale, rest = split_power(column.unit) if declared_unit(column.unit) else (1.0, column.unit)
        factor = scale * (0.01 if column.unit == "%" else 1.0)
        wanted = "a plain number"
        with suppress(InputError):
            factor *= units.factor(quantity, own_unit(rest) or rest) / units.factor(quantity, unit)
            wanted = unit or getattr(units, quantity)
        if math.isclose(factor, 1):
            continue
        said = f"{key}: {column.said}, but is read as {wanted}"
        # Authors disagree about which way a power of ten in a heading goes, so that is only a warning.
        if column.ratio == 1 and scale == 1:
            raise InputError(f"{said}; {_cure(column, factor, has_unit_key)}")
        moves_little = abs(np.log(column.ratio)) < _LEAST_SHARE_OF_CONVERSION * abs(np.log(factor))
        if moves_little and column.unit != "%":
            warn(f"{said}, and the expression does not seem to convert it.")


def _cure(column: Declared, factor: float, has_unit_key: bool) -> str:
    if column.unit == "%":
        return f"multiply it by {factor:g}, and by the value if it is a relative error"
    if has_unit_key:
        return f'write unit = "{column.unit}" beside the value'
    return f"multiply it by {factor:g}"
