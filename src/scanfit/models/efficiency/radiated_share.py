"""How much an event has radiated, if only the energy that it has left is known."""

from functools import cache

import numpy as np

from scanfit.arrays import Array
from scanfit.models.efficiency.estimates import TYPICAL_EXPONENT

# Depths below the point, in spreads. Further down, the spread no longer matters.
_DEPTHS = np.linspace(-10, 30, 801)


def radiated_share(left: Array, energy: float, spread: float) -> Array:
    """The mean x of the events that have the energies `left`, at a point with this `energy` and `spread`.

    Most events that lie a spread or two below the point have hardly radiated: their beams were low.
    """
    depth = energy - left
    photon = depth
    if spread > 0:
        photon = depth + spread * np.interp(depth / spread, _DEPTHS, _photon_less_depth(), right=0)
    return np.maximum(1 - (left / (left + photon)) ** 2, 0)


@cache
def _photon_less_depth() -> Array:
    """The mean of p − depth under p^(v−1) exp(−(p − depth)²/2), at `_DEPTHS`.

    Both integrals are parabolic cylinder functions.
    """
    from scipy.special import pbdv

    power = TYPICAL_EXPONENT
    mean: Array = power * pbdv(-power - 1, -_DEPTHS)[0] / pbdv(-power, -_DEPTHS)[0]
    return mean - _DEPTHS
