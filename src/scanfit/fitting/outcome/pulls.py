"""How far each point lies from what all the other points predict for it."""

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Linearised
from scanfit.fitting.outcome.linear_fit import LinearFit

# If the fit leaves less than this share of a point's weight, the other points say nothing about it.
LEAST_TESTED = 1e-6
# A pull is withheld if the linear picture's own error in it is above this many standard deviations.
LARGEST_DOUBT = 0.3


def pulls_at_start(linear: Linearised) -> Array:
    """With the parameters held. The square of a pull is the fall in χ² if its point is left out."""
    pulls: Array = linear.factor.solve(linear.residual) / np.sqrt(linear.factor.precision())
    return pulls


def pulls_after(fit: LinearFit) -> Array:
    """The square of a pull is the fall in χ² if its point is left out and the fit repeated.

    It is NaN where that has no meaning, or cannot be told from the fit's linear picture.
    """
    linear, precision = fit.linear, fit.linear.factor.precision()
    left = precision * (1 - fit.leverage)
    error = np.sqrt(np.where(left > LEAST_TESTED * precision, left, np.nan))
    pulls = linear.factor.solve(linear.residual) / error * linear.pull_factors
    # The formula needs the linear picture to be at its minimum too. After a failed fit it is not, nor
    # where the χ² curves along a direction in which the model does not change at first order.
    doubt = np.abs(fit.weighted @ fit.step(linear.residual, fit.weighted)) / error
    possible = np.abs(pulls) <= np.sqrt(max(fit.minimum.value, 0)) + LARGEST_DOUBT
    return np.where((doubt <= LARGEST_DOUBT) & possible, pulls, np.nan)
