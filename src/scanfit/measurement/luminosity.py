"""Takes the luminosity's term out of a covariance that is said to include it."""

from collections.abc import Sequence

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.errors import Warn
from scanfit.measurement import correlations
from scanfit.uncertainty import Uncertainty


def without_luminosity(
    own: Uncertainty, sigma_per_luminosity: Array, luminosity: Sequence[Uncertainty], needed: Mask, warn: Warn
) -> Uncertainty:
    """V_own = V_ch − σ_i σ_j V_L(i, j) / (L_i L_j), at the `needed` points of a scan.

    `luminosity` has the shifts of L by each of its sources. Raises InputError if the rest is no covariance.
    """
    block = np.ix_(needed, needed)
    whole = correlations.dense(own)[block]
    term = sum(correlations.dense(correlations.scaled(shift, sigma_per_luminosity)) for shift in luminosity)
    rest = correlations.from_covariance(whole - np.asarray(term)[block], warn, rounded_like=whole.diagonal())
    return correlations.placed(rest, needed)
