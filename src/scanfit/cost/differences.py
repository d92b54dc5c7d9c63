"""Derivatives from moves of several parameters at once.

If parameters are strongly correlated, what matters is a small difference between their large effects.
Derivatives by one parameter at a time lose it in rounding. A move along the valley measures it directly.
"""

from collections.abc import Callable

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.parameters import Parameters
from scanfit.errors import ModelError


def derivatives_along(
    function: Callable[[Array], Array], parameters: Parameters, theta: Array, vary: Indices, moves: Array
) -> Array:
    """∂function/∂θ[vary] as (values, k), from central differences over k independent `moves` (n, k) of θ.

    Where a move would cross a limit, the difference is taken on the other side only.
    """
    changes, taken = [], []
    for move in moves.T:
        up, down = (theta if parameters.outside(end).any() else end for end in (theta + move, theta - move))
        changes.append(function(up) - function(down))
        taken.append((up - down)[vary])
    try:
        return np.linalg.solve(np.array(taken), np.array(changes)).T
    except np.linalg.LinAlgError:
        raise ModelError("the limits leave no room for derivatives") from None
