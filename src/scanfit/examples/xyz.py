"""Simulates a scan of e⁺e⁻ → ηJ/ψ as ntuples of data and Monte Carlo, with a toy detector.

The line shape is written out here in plain NumPy, and uses none of scanfit's models.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.examples.radiation import Born, radiator_cells
from scanfit.storage.root_bytes import Tree, root_file

# Energies and masses are in GeV, strengths in eV, and cross sections in pb.
TRUTH = {
    "mass_1": 4.22,
    "width_1": 0.06,
    "strength_1": 3.0,
    "mass_2": 4.39,
    "width_2": 0.13,
    "strength_2": 6.0,
    "phase": 1.0,
}
ETA, JPSI = 0.547862, 3.0969
LOWEST_ENERGY = 3.8
GEV2_PB = 3.893793721e8

# The energy and the luminosity in 1/pb. A few small samples lie where there is little signal.
POINTS = np.array(
    [
        (3.95, 50),
        (4.08, 50),
        (4.13, 400),
        (4.18, 900),
        (4.2, 520),
        (4.21, 520),
        (4.23, 1000),
        (4.245, 540),
        (4.26, 830),
        (4.29, 500),
        (4.32, 500),
        (4.36, 540),
        (4.39, 520),
        (4.42, 1000),
        (4.47, 400),
        (4.6, 580),
    ]
)
RUNS_A_POINT = 100
GENERATED_A_POINT = 20_000
BRANCHING, BRANCHING_ERROR = 0.047, 0.001

# The toy detector.
RECONSTRUCTED = 0.5
# A lost photon of this energy adds 1 to the mean χ² of the kinematic fit.
PHOTON_RESOLUTION = 0.015
MASS_RESOLUTION, TAIL_START, TAIL_POWER = 0.009, 1.5, 4
# The ntuples keep the events within these limits.
MASSES = np.linspace(0.35, 0.75, 4001)
LARGEST_CHI2 = 100
BACKGROUND_PB = 2.5

Events = dict[str, Any]


def simulate(analysis: Mapping[str, Any], random: np.random.Generator) -> dict[str, bytes]:
    energy, luminosity = POINTS.T
    # Every uncertainty that the analysis file lists is drawn.
    true_energy = energy + random.normal(0, 0.0006)
    true_luminosity = luminosity * random.normal(1, 0.01)
    tracking, branching = random.normal(1, 0.02), random.normal(BRANCHING, BRANCHING_ERROR)

    files, samples, rows = {}, [], []
    for point, first_run in enumerate(1000 + RUNS_A_POINT * np.arange(len(POINTS))):
        left, sigma = _radiated(born, true_energy[point])
        produced = random.poisson(true_luminosity[point] * branching * sigma.sum())
        energies = random.choice(left, produced, p=sigma / sigma.sum())
        signal = _detected(energies, true_energy[point], RECONSTRUCTED * tracking, random)
        background = _background(random.poisson(true_luminosity[point] * BACKGROUND_PB), random)
        for events in signal, background:
            runs = first_run + random.integers(RUNS_A_POINT, size=len(events["m"]))
            samples.append({"run": runs.astype(np.int32), "m": events["m"], "chi2": events["chi2"]})
        files[f"mc/{energy[point]:.3f}.root"] = _monte_carlo(energy[point], random)
        rows.append(f"{energy[point]:.3f},{luminosity[point]:.0f},{first_run},{first_run + RUNS_A_POINT - 1}")

    data = {name: np.concatenate([sample[name] for sample in samples]) for name in samples[0]}
    order = np.lexsort((random.random(len(data["run"])), data["run"]))
    tree = Tree("Simulated data", {name: values[order] for name, values in data.items()})
    header = ["# A simulated scan. W is in GeV and L in 1/pb.", "W,L,first_run,last_run"]
    table = "\n".join([*header, *rows, ""])
    return files | {"data.root": root_file([("events", tree)]), "points.csv": table.encode()}


def born(energy: Array) -> Array:
    """The true Born cross section, vacuum polarisation included."""
    amplitude = np.zeros(len(energy), complex)
    for state, phase in (1, 0.0), (2, TRUTH["phase"]):
        mass, width, strength = (TRUTH[f"{name}_{state}"] for name in ("mass", "width", "strength"))
        growth = (_momentum(energy) / _momentum(mass)) ** 3
        size = mass / energy * np.sqrt(12 * np.pi * GEV2_PB * 1e-9 * strength * width * growth)
        amplitude += size * np.exp(1j * phase) / (energy**2 - mass**2 + 1j * mass * width)
    return np.abs(amplitude) ** 2


def _momentum(energy: Array | float) -> Array:
    return np.asarray(
        np.sqrt((energy**2 - (JPSI + ETA) ** 2) * (energy**2 - (JPSI - ETA) ** 2)) / (2 * energy)
    )


def _radiated(line_shape: Born, energy: float) -> tuple[Array, Array]:
    """Energies that are left after radiation, and the cross section that each of them contributes."""
    x, weight = radiator_cells(1000 * energy, 1 - (LOWEST_ENERGY / energy) ** 2)
    left = energy * np.sqrt(1 - x)
    return left, weight * line_shape(left)


def _monte_carlo(energy: float, random: np.random.Generator) -> bytes:
    """A sample with the wrong line shape, as before any measurement: it falls as 1/s and has no peak."""
    left, sigma = _radiated(lambda it: it**-2, energy)
    energies = random.choice(left, GENERATED_A_POINT, p=sigma / sigma.sum())
    generated = Tree("Simulated Monte Carlo: all events", {"true_energy": energies.astype(np.float32)})
    detected = Tree(
        "Simulated Monte Carlo: reconstructed", _detected(energies, energy, RECONSTRUCTED, random)
    )
    return root_file([("generated", generated), ("events", detected)])


def _detected(left: Array, energy: float, chance: float, random: np.random.Generator) -> Events:
    """Signal events. m is the mass of the η's two photons, and chi2 is that of a kinematic fit."""
    photon = (energy**2 - left**2) / (2 * energy)
    chi2 = random.noncentral_chisquare(4, (photon / PHOTON_RESOLUTION) ** 2)
    kept = (random.random(len(left)) < chance) & (chi2 < LARGEST_CHI2)
    # A Crystal Ball shape: a Gaussian that turns into a power law on its low side.
    distance = (MASSES - ETA) / MASS_RESOLUTION
    into_tail = np.maximum(-TAIL_START - distance, 0)
    core = np.exp(-(np.maximum(distance, -TAIL_START) ** 2) / 2)
    masses = _masses(core / (1 + into_tail * TAIL_START / TAIL_POWER) ** TAIL_POWER, kept.sum(), random)
    return {"m": masses, "chi2": chi2[kept].astype(np.float32), "true_energy": left[kept].astype(np.float32)}


def _background(count: int, random: np.random.Generator) -> Events:
    masses = _masses(np.linspace(0.7, 1.3, len(MASSES)), count, random)
    return {"m": masses, "chi2": random.uniform(0, LARGEST_CHI2, count).astype(np.float32)}


def _masses(density: Array, count: int, random: np.random.Generator) -> Any:
    """Draw from a density that is given at `MASSES`."""
    below = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(random.random(count), below / below[-1], MASSES).astype(np.float32)
