"""Vacuum polarisation: fermion loops, the hadronic continuum and a pole for each narrow vector state.

Π(0) = 0 and Im Π = −αR/3, and the photon's propagator gains the factor 1/(1 − Π). Inside this file
energies are in GeV.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.errors import InputError, nearest
from scanfit.physics import continuum
from scanfit.physics.arguments import ComplexArray, in_mev, real_array
from scanfit.physics.constants import ALPHA
from scanfit.physics.loops import LEPTON_MASSES, TOP_MASS, fermion_loops


class State(NamedTuple):
    """A pole of 1/(1 − Π), as the PDG lists it."""

    mass_mev: float
    width_mev: float
    width_ee_kev: float


class BarePole(NamedTuple):
    """The term coupling · s / (s − position) of Π."""

    coupling: float
    position: complex


# Particle Data Group, 2026.
STATES = {
    "omega": State(782.66, 8.68, 0.643),
    "phi": State(1019.460, 4.249, 1.259),
    "J/psi": State(3096.900, 0.0926, 5.53),
    "psi(2S)": State(3686.097, 0.293, 2.33),
    "psi(3770)": State(3773.7, 27.2, 0.262),
    "Upsilon(1S)": State(9460.40, 0.05402, 1.340),
    "Upsilon(2S)": State(10023.4, 0.03198, 0.612),
    "Upsilon(3S)": State(10355.1, 0.02032, 0.443),
    "Upsilon(4S)": State(10579.4, 20.5, 0.272),
    "Upsilon(10860)": State(10885.2, 37.0, 0.31),
    "Upsilon(11020)": State(11000.0, 24.0, 0.13),
}
# What the `particle` package, or common use, calls the same states.
OTHER_NAMES = {
    "omega(782)": "omega",
    "phi(1020)": "phi",
    "J/psi(1S)": "J/psi",
    "Upsilon(5S)": "Upsilon(10860)",
    "Upsilon(6S)": "Upsilon(11020)",
}
# Each bare pole depends on the others. A round gains more than two digits, so these reach rounding.
ROUNDS = 7


def vacuum(W: ArrayLike, *without: str, unit: str) -> ComplexArray:
    """The factor 1/(1 − Π(s)) that vacuum polarisation gives an amplitude at s = W².

    Parameters
    ----------
    W : array_like
        The energy.
    *without : str
        The states to leave out of Π, usually those that the model itself describes: "omega", "phi",
        "J/psi", "psi(2S)", "psi(3770)", "Upsilon(1S)" to "Upsilon(4S)", "Upsilon(10860)" and
        "Upsilon(11020)".
    unit : {"eV", "keV", "MeV", "GeV"}
        The unit of `W`.

    Returns
    -------
    numpy.ndarray
        The complex factor. A cross section gains the square of its absolute value.

    Examples
    --------
    >>> round(float(abs(vacuum(3096.9, "J/psi", unit="MeV")) ** 2), 2)
    1.04
    """
    names = _states_left(without)
    energy = np.abs(real_array(W, "W")) * (in_mev(unit) / 1e3)
    flat = energy.ravel()
    poles = _bare_poles()
    with np.errstate(invalid="ignore"):  # Complex division warns when it only passes a NaN on.
        polarisation = _without_states(flat) + _pole_terms(flat**2, [poles[name] for name in names])
        result: ComplexArray = 1 / (1 - polarisation.reshape(energy.shape))
    return result


def vacuum_spacelike(Q: ArrayLike, *, unit: str) -> Array:
    """The factor 1/(1 − Π(s)) at s = −Q², which is α(−Q²)/α.

    Parameters
    ----------
    Q : array_like
        The momentum transfer √(−t), and not its square.
    unit : {"eV", "keV", "MeV", "GeV"}
        The unit of `Q`.

    Returns
    -------
    numpy.ndarray
        The real factor, which rises from 1 at Q = 0.
    """
    transfer = np.abs(real_array(Q, "Q")) * (in_mev(unit) / 1e3)
    flat = transfer.ravel()
    s = -(flat**2)
    # A pole of constant width leaves a tiny imaginary part here, which the true Π does not have.
    polarisation = (fermion_loops(s) + _pole_terms(s, _bare_poles().values())).real + continuum.spacelike(
        flat
    )
    result: Array = 1 / (1 - polarisation.reshape(transfer.shape))
    return result


def sharp_features(without: Iterable[str], unit: str) -> list[tuple[float, float]]:
    """The mass and the width of each pole that is left in 1/(1 − Π), in `unit`."""
    mev = in_mev(unit)
    return [(STATES[name].mass_mev / mev, STATES[name].width_mev / mev) for name in _states_left(without)]


def cusps(unit: str) -> list[float]:
    """The thresholds of the fermion loops, in `unit`. On either side of one, Π goes as √|W − threshold|."""
    return [2e3 * mass / in_mev(unit) for mass in (*LEPTON_MASSES, TOP_MASS)]


def _states_left(without: Iterable[str]) -> list[str]:
    left_out = set()
    for name in without:
        if not isinstance(name, str):
            raise InputError(f"a state to leave out of the vacuum is a name such as 'J/psi', not {name!r}")
        state = OTHER_NAMES.get(name, name)
        if state not in STATES:
            raise InputError(f"the vacuum polarisation has no state {name!r}{nearest(name, STATES)}")
        left_out.add(state)
    return [name for name in STATES if name not in left_out]


def _without_states(W: Array) -> ComplexArray:
    return fermion_loops(W**2) + continuum.timelike(W)


def _pole_terms(s: Array, poles: Iterable[BarePole]) -> ComplexArray:
    """Σ coupling · s / (s − position), in real arithmetic, which is faster than complex division."""
    real, imaginary = np.zeros(len(s)), np.zeros(len(s))
    for coupling, position in poles:
        distance = s - position.real
        size = coupling / (distance * distance + position.imag**2)
        real += size * distance
        imaginary += size * position.imag
    return np.asarray(s * (real + 1j * imaginary), np.complex128)


@cache
def _bare_poles() -> dict[str, BarePole]:
    """The terms of Π that give 1/(1 − Π) the poles of `STATES`.

    The listed mass and widths include vacuum polarisation. Put straight into Π, they would move the
    J/ψ by 1.1 MeV.
    """
    mass, width, width_ee = (np.array(list(STATES.values())) * [1e-3, 1e-3, 1e-6]).T  # (states,)
    s = mass**2
    smooth = _without_states(mass)
    couplings, positions = np.zeros(len(s)), s - 1j * mass * width
    for _ in range(ROUNDS):
        terms = couplings * s[:, None] / (s[:, None] - positions)  # (at the mass of, term of)
        np.fill_diagonal(terms, 0)
        background = 1 / (1 - smooth - terms.sum(axis=1))
        couplings = (
            3 * width_ee * np.abs(1 - couplings * background) / (ALPHA * mass * np.abs(background) ** 2)
        )
        positions = (s - 1j * mass * width) * (1 - couplings * background)
    return {
        name: BarePole(float(g), complex(z)) for name, g, z in zip(STATES, couplings, positions, strict=True)
    }
