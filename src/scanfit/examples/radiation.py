"""Initial-state radiation for the simulations.

This shares no code with `scanfit.models`. So a fit that recovers an example's true values also tests them.
"""

from collections.abc import Callable

import numpy as np

from scanfit.arrays import Array

ALPHA = 1 / 137.035999084
ELECTRON_MEV = 0.51099895
# Enough cells to resolve the φ's peak to better than 10⁻⁴, which is far below the examples' errors.
CELLS = 4000

Born = Callable[[Array], Array]


def radiator_cells(energy_mev: float, x_max: float) -> tuple[Array, Array]:
    """Cut the range of x, the radiated share of s, into cells, and integrate the radiator over each.

    The radiator is that of Kuraev and Fadin. The cells are even in x^v, in which its pole at 0 is flat.

    Returns
    -------
    x, weight
        The middle of each cell and the radiator's integral over it, both of shape (CELLS,).
    """
    logarithm = 2 * np.log(energy_mev / ELECTRON_MEV)
    v = 2 * ALPHA / np.pi * (logarithm - 1)
    step = x_max**v / CELLS
    x = (step * (np.arange(CELLS) + 0.5)) ** (1 / v)
    first_order = ALPHA / np.pi * (np.pi**2 / 3 - 0.5) + 0.75 * v
    soft = 1 + first_order - v**2 / 24 * (logarithm / 3 + 2 * np.pi**2 - 37 / 4)
    two_photons = -4 * (2 - x) * np.log(x) - (1 + 3 * (1 - x) ** 2) * np.log1p(-x) / x - 6 + x
    hard = -v * (1 - x / 2) + v**2 / 8 * two_photons
    return x, step * (soft + hard * x ** (1 - v) / v)


def observed(born: Born, energy_mev: float, x_max: float, spread_mev: float) -> float:
    """The cross section with radiation and a Gaussian spread, which must be well below a peak's width."""
    x, weight = radiator_cells(energy_mev, x_max)
    offsets, shares = np.polynomial.hermite_e.hermegauss(7)
    energies = np.outer(energy_mev + spread_mev * offsets, np.sqrt(1 - x))  # (offsets, cells)
    return float(shares @ born(energies) @ weight / shares.sum())
