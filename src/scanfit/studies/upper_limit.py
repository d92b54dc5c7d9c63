"""The Bayesian upper limit, with a flat prior, that follows from a profile."""

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import Warn

# The profile is followed to this Δχ², beyond which lies less than a millionth of the area.
INTEGRATED_UP_TO = 25.0
# From this Δχ² on, the likelihood counts as having died out: 0.02% of the area is left.
DIED_OUT = INTEGRATED_UP_TO / 2
NODES_A_VALUE = 100
# A gap between the least allowed value and the profile is ignored below this share of the profile's range.
HARMLESS_GAP = 1e-3


def upper_limit(
    name: str, values: Array, rises: Array, allowed: tuple[float, float], level: float, warn: Warn
) -> float | None:
    """The value below which the share `level` of the area under exp(−Δχ²/2) lies, within `allowed`.

    `values` rise, and `rises` are their Δχ². None, with a warning, if the area is not known.
    """
    from scipy.interpolate import PchipInterpolator

    start, end = max(allowed[0], values[0]), values[-1]
    if len(values) < 3 or end <= start:
        warn(f"There is no upper limit: the profile of {name} does not reach above {allowed[0]:g}.")
        return None
    knots = np.concatenate([[start], values[values > start]])
    places = np.linspace(0, len(knots) - 1, NODES_A_VALUE * len(knots))
    nodes = np.interp(places, np.arange(len(knots)), knots)
    curve = PchipInterpolator(values, rises)(nodes)
    curve -= curve.min()
    if curve[-1] < DIED_OUT:
        if end < allowed[1]:
            warn(f"There is no upper limit: the likelihood of {name} has not died out by {end:.4g}.")
            return None
        warn(f"The upper limit depends on the max of {name}: the likelihood has not died out there.")
    if curve[0] < DIED_OUT and start - allowed[0] > HARMLESS_GAP * (end - start):
        warn(f"The upper limit leaves out {name} below {start:.4g}, where the fit fails.")
    density = np.exp(-curve / 2)
    area = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) * np.diff(nodes))])
    return float(np.interp(level * area[-1], area, nodes))
