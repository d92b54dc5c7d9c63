"""Holds an expression to the units that its columns' headers declare."""

from contextlib import suppress

import numpy as np

from scanfit.errors import InputError, Warn, about
from scanfit.loading.values import Values
from scanfit.units import Units


def check_declared_units(
    key: str, read: Values, quantity: str, unit: str | None, units: Units, warn: Warn
) -> None:
    """`read` is taken to be a `quantity` in `unit`, or in the analysis' unit for None."""
    for column in read.declared:
        factor = 0.01 if column.unit == "%" else 1.0
        with suppress(InputError):
            factor = units.factor(quantity, column.unit) / units.factor(quantity, unit)
        if factor == 1:
            continue
        wanted = "a plain number" if column.unit == "%" else unit or getattr(units, quantity)
        said = f"the column {column.name!r} is in {column.unit} by its table, but is read as {wanted}"
        if column.ratio == 1:
            cure = f"multiply it by {factor:g}"
            if column.unit == "%":
                cure += ", and by the value if it is a relative error"
            elif not key.startswith("systematics") and not key.endswith(".error"):
                cure = f'write unit = "{column.unit}" beside the value'
            with about(key):
                raise InputError(f"{said}; {cure}")
        # An expression may do the conversion itself: then it is nearer to the converted column.
        if column.unit != "%" and abs(np.log(column.ratio)) < 0.25 * abs(np.log(factor)):
            warn(f"{key}: {said}, and the expression does not seem to convert it.")
