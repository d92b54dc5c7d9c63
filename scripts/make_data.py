"""Simulates data/scan.root: a φ scan in two channels, as cross sections with their covariance matrices."""

import sys
from pathlib import Path

import numpy as np

from scanfit.storage.root_bytes import Tree, root_file
from scanfit.storage.root_objects import symmetric_matrix

MASS, WIDTH, PEAKS = 1019.461, 4.249, {"charged": 2100.0, "neutral": 1400.0}


def simulate(path: Path) -> None:
    random = np.random.default_rng(1)
    energy = np.array([1011.0, 1015.5, 1017.3, 1018.6, 1019.6, 1021.0, 1023.2, 1028.0])
    energy_error, luminosity = np.full(8, 0.04), np.round(random.uniform(20, 60, 8))
    luminosity_term = 0.006**2 * np.eye(8) + 0.01**2

    def draw(covariance: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(covariance) @ random.normal(size=8)

    s, luminosity_shift = random.normal(energy, energy_error) ** 2, draw(luminosity_term)
    columns = {"W": energy, "dW": energy_error, "L": luminosity}
    covariances = {"luminosity": luminosity_term * np.outer(luminosity, luminosity)}
    for name, height in PEAKS.items():
        true = height * MASS**2 * WIDTH**2 / ((s - MASS**2) ** 2 + MASS**2 * WIDTH**2)
        own_term = np.diag(1 / (0.5 * luminosity * true)) + 0.008**2
        columns[name] = measured = true * (1 + luminosity_shift + draw(own_term))
        covariances[name] = (own_term + luminosity_term) * np.outer(measured, measured)
    matrices = [(f"{name}_covariance", symmetric_matrix("Simulated", it)) for name, it in covariances.items()]
    path.write_bytes(root_file([("points", Tree("Simulated scan", columns)), *matrices]))


if __name__ == "__main__":
    simulate(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "data" / "scan.root")
