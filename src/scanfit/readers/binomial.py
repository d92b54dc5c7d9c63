"""The error of an efficiency, whether it is read from an object or counted in an ntuple."""

from scanfit.arrays import Array


def binomial_variance(ratio: Array, passed_squared: Array, total: Array, total_squared: Array) -> Array:
    """Of `ratio` = passed / total, from the sums of weights and of their squares. It can come out below 0."""
    return ((1 - 2 * ratio) * passed_squared + ratio**2 * total_squared) / total**2
