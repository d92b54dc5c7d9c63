"""The dilogarithm.

SciPy's `spence` serves for real numbers. For complex ones it is wrong by up to 23% at a few places, such
as Li₂(√3 − 2 + 0j) in SciPy 1.17, so those are summed here.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scanfit.physics.arguments import ComplexArray

# Below this size 1 − x loses the digits of x, and four terms of the power series are exact to 1e-13.
SMALL_ARGUMENT = 1e-3
# The series in ln(1 − z) reaches rounding with the Bernoulli numbers up to this one.
LAST_BERNOULLI = 20


def dilog(x: ArrayLike) -> NDArray[Any]:
    """The dilogarithm Li₂(x) = −∫ ln(1 − t)/t dt from 0 to x.

    Parameters
    ----------
    x : array_like
        Real or complex numbers.

    Returns
    -------
    numpy.ndarray
        Real for a real `x`, and then NaN above 1. Complex for a complex `x`; on the cut above 1 the
        imaginary part is −π ln x.
    """
    from scipy.special import spence

    argument = np.asarray(x)
    argument = argument.astype(np.result_type(argument, np.float64), copy=False)
    is_small = np.abs(argument) < SMALL_ARGUMENT
    small = np.where(is_small, argument, 0.0)
    series = small * (1 + small * (1 / 4 + small * (1 / 9 + small / 16)))
    general = _complex_dilog(argument) if np.iscomplexobj(argument) else spence(1 - argument)
    return np.where(is_small, series, general)[()]


def _complex_dilog(z: ComplexArray) -> ComplexArray:
    """Li₂, after z → 1/z and z → 1 − z have brought z to |z| ≤ 1 and Re z ≤ ½."""
    with np.errstate(divide="ignore", invalid="ignore"):  # at 0 and 1, in branches that are not chosen
        is_outside = np.abs(z) > 1
        inside = np.where(is_outside, 1 / z, z)
        is_right = inside.real > 0.5
        left = _bernoulli_series(np.where(is_right, 1 - inside, inside))
        logarithms = np.where(inside == 1, 0, np.log(inside) * np.log(1 - inside))
        in_circle = np.where(is_right, np.pi**2 / 6 - logarithms - left, left)
        # 0 − z has the imaginary part +0 all along the cut, whichever zero z has; −z would not.
        return np.where(is_outside, -in_circle - np.pi**2 / 6 - np.log(0 - z) ** 2 / 2, in_circle)


def _bernoulli_series(z: ComplexArray) -> ComplexArray:
    """Li₂(z) = Σ Bₙ uⁿ⁺¹ / (n + 1)!, with u = −ln(1 − z)."""
    from scipy.special import bernoulli, factorial

    u = -np.log(1 - z)
    coefficients = bernoulli(LAST_BERNOULLI) / factorial(np.arange(LAST_BERNOULLI + 1) + 1)
    result: ComplexArray = u * np.polynomial.polynomial.polyval(u, coefficients)
    return result
