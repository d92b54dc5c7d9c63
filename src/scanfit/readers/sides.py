"""The two sides of errors that are not symmetric."""

import numpy as np

from scanfit.arrays import Array

# The downward and the upward error of each row, both as positive sizes.
Sides = tuple[Array, Array]

# Sides that differ by less than this share are one number, rounded twice.
_ROUNDING = 1e-9


def unequal_sides(down: Array, up: Array) -> Sides | None:
    """The two sides, or None if they are equal in every row."""
    return None if np.allclose(down, up, rtol=_ROUNDING, atol=0, equal_nan=True) else (down, up)


def mean_of_sides(down: Array, up: Array) -> Array:
    """The mean. A negative side is passed on as it is, to be refused like any negative error."""
    smaller = np.minimum(down, up)
    return np.where(smaller < 0, smaller, (down + up) / 2)
