"""Simulates two scans of the φ in three channels, as text tables.

The cross sections are written out here in plain NumPy, and use none of scanfit's physics functions.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.examples.radiation import observed

TRUTH = {
    "mass": 1019.46,
    "width": 4.25,
    "peak_kk": 2050.0,
    "peak_kskl": 1420.0,
    "peak_pions": 650.0,
    # Near π two solutions would merge, and the error of the phase would be far from Gaussian.
    "phase": 2.3,
}
# Masses and widths, in MeV.
KAON, NEUTRAL_KAON, PION, NEUTRAL_PION, ETA = 493.677, 497.611, 139.57039, 134.9768, 547.862
RHO_MASS, RHO_WIDTH, OMEGA_MASS, OMEGA_WIDTH = 775.26, 147.4, 782.66, 8.68
OMEGA_PEAK_NB = 1600.0
BRANCHING = {"kk": 0.49, "kskl": 0.34, "pions": 0.155, "eta_gamma": 0.015}
X_MAX = 0.1

ENERGIES: dict[str, list[float]] = {
    "first": [1004, 1010, 1014, 1016, 1017.5, 1018.5, 1019.5, 1020.5, 1021.5, 1023, 1026, 1030, 1040],
    "second": [1000, 1008, 1013, 1017, 1018, 1019, 1020, 1021, 1022, 1024, 1028, 1034, 1050],
}
SPREAD_MEV = {"first": 0.45, "second": 0.30}
INVERSE_NB_A_POINT = {"first": 20, "second": 50}
EFFICIENCY = {"kk": 0.45, "kskl": 0.30, "pions": 0.25}
BACKGROUND_NB = {"kk": 0.3, "kskl": 0.5, "pions": 0.4}


def simulate(analysis: Mapping[str, Any], random: np.random.Generator) -> dict[str, bytes]:
    # Every uncertainty that the analysis file lists is drawn.
    luminosity_scale = random.normal(1, 0.01)
    selection = {
        "kk": random.normal(1, 0.015),
        "kskl": random.normal(1, 0.01),
        "pions": random.normal(1, 0.02),
    }
    files = {}
    for scan, energies in ENERGIES.items():
        count, spread = len(energies), SPREAD_MEV[scan]
        luminosity = np.round(INVERSE_NB_A_POINT[scan] * random.uniform(0.8, 1.2, count), 2)
        true_energy = random.normal(energies, 0.02) + random.normal(0, 0.03)
        true_luminosity = luminosity * luminosity_scale * random.normal(1, 0.005, count)
        columns = {"W": np.array(energies), "spread": np.full(count, spread), "L": luminosity}
        for channel, efficiency in EFFICIENCY.items():
            sigma = np.array([observed(partial(born, channel), it, X_MAX, spread) for it in true_energy])
            signal = true_luminosity * efficiency * selection[channel] * sigma
            background = np.round(BACKGROUND_NB[channel] * luminosity, 1)
            columns |= {f"N_{channel}": random.poisson(signal + background), f"B_{channel}": background}
        files[f"{scan}.csv"] = _table(columns)
    return files


def born(channel: str, energy: Array) -> Array:
    """The true Born cross section of a channel, in nb, at energies in MeV."""
    mass, width = TRUTH["mass"], TRUTH["width"]
    at_mass = _rates(np.array(mass))
    growth = {name: rate / at_mass[name] for name, rate in _rates(energy).items()}
    running = sum(share * growth[name] for name, share in BRANCHING.items())
    amplitude = np.sqrt(TRUTH[f"peak_{channel}"] * growth[channel]) * _meson(energy, mass, width, running)
    if channel == "pions":
        omega_growth = _three_pion_rate(energy) / _three_pion_rate(np.array(OMEGA_MASS))
        omega = np.sqrt(OMEGA_PEAK_NB * omega_growth) * _meson(energy, OMEGA_MASS, OMEGA_WIDTH, omega_growth)
        amplitude = omega + np.exp(1j * TRUTH["phase"]) * amplitude
    return np.asarray(np.abs(amplitude) ** 2)


def _meson(energy: Array, mass: float, width: float, running: Array | float) -> Any:
    return (mass / energy) ** 1.5 * mass * width / (mass**2 - energy**2 - 1j * energy * width * running)


def _rates(energy: Array) -> dict[str, Array]:
    """How the rate of each decay depends on the energy, up to a constant."""
    # The floor keeps the Coulomb factor finite below the threshold, where the rate vanishes anyway.
    velocity = np.sqrt(np.maximum(1 - (2 * KAON / energy) ** 2, 1e-30))
    attraction = np.pi / 137.035999084 / velocity
    return {
        "kk": energy * velocity**3 * attraction / -np.expm1(-attraction),
        "kskl": energy * np.maximum(1 - (2 * NEUTRAL_KAON / energy) ** 2, 0) ** 1.5,
        "pions": _three_pion_rate(energy),
        "eta_gamma": (energy - ETA**2 / energy) ** 3,
    }


def _three_pion_rate(energy: Array) -> Array:
    energies, rates = _three_pion_table()
    return np.exp(np.interp(energy, energies, np.log(rates)))


@cache
def _three_pion_table() -> tuple[Array, Array]:
    energies = np.array([OMEGA_MASS, *np.arange(940.0, 1060.0)])
    return energies, np.array([_dalitz_integral(it) for it in energies])


def _dalitz_integral(energy: float) -> float:
    """The rate of a vector's decay to π⁺π⁻π⁰ through ρπ, up to a constant."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    lowest, highest = 2 * PION, energy - NEUTRAL_PION
    # The rows are the mass of the charged pair, and the columns the π⁺'s angle in the pair's rest frame.
    pair, cosine = lowest + (highest - lowest) * (nodes[:, None] + 1) / 2, nodes
    charged = _momentum(pair, PION, PION)
    neutral = _momentum(energy, pair, NEUTRAL_PION) * energy / pair
    middle = PION**2 + NEUTRAL_PION**2 + pair * np.hypot(neutral, NEUTRAL_PION)
    swing = 2 * charged * neutral * cosine
    amplitude = _rho(pair, PION) + sum(_rho(np.sqrt(middle + it), NEUTRAL_PION) for it in (swing, -swing))
    cross_product_squared = (charged * neutral * pair / energy) ** 2 * (1 - cosine**2)
    area = (highest - lowest) * pair * charged * neutral / energy**2
    return float(energy * weights @ (area * cross_product_squared * np.abs(amplitude) ** 2) @ weights)


def _rho(mass: Array, partner: float) -> Any:
    """The amplitude of a ρ that decays to a charged pion and one of the mass `partner`."""
    growth = (_momentum(mass, PION, partner) / _momentum(RHO_MASS, PION, partner)) ** 3 * RHO_MASS / mass
    return 1 / (RHO_MASS**2 - mass**2 - 1j * RHO_MASS * RHO_WIDTH * growth)


def _momentum(parent: Array | float, first: Array | float, second: float) -> Array:
    product = (parent**2 - (first + second) ** 2) * (parent**2 - (first - second) ** 2)
    return np.asarray(np.sqrt(product) / (2 * parent))


def _table(columns: Mapping[str, Any]) -> bytes:
    rows = [",".join(f"{cell:g}" for cell in row) for row in zip(*columns.values(), strict=True)]
    comment = "# A simulated scan. W and the spread are in MeV, and L is in 1/nb."
    return "\n".join([comment, ",".join(columns), *rows, ""]).encode()
