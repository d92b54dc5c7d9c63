"""Checks and conversions of the arguments that the physics functions share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scanfit.arrays import Array
from scanfit.errors import InputError, nearest
from scanfit.units import IN_MEV, IN_NB, Units

ComplexArray = NDArray[np.complex128]


def real_array(value: ArrayLike, name: str) -> Array:
    """`value` as floats. NumPy alone would drop an imaginary part, with no more than a warning."""
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise InputError(f"the argument {name} must be real, but it is complex")
    return array.astype(np.float64, copy=False)


def in_mev(unit: str) -> float:
    """One `unit` of energy, in MeV."""
    if unit not in IN_MEV:
        raise InputError(f"{unit!r} is not a unit of energy{nearest(str(unit), IN_MEV)}")
    return IN_MEV[unit]


def checked_units(energy: str, cross_section: str) -> Units:
    in_mev(energy)
    if cross_section not in IN_NB:
        hint = nearest(str(cross_section), IN_NB)
        raise InputError(f"{cross_section!r} is not a unit of cross section{hint}")
    return Units(energy, cross_section)
