"""Simulates a scan of two interfering resonances as a text table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scanfit.lineshape import LineShape

TRUTH = {
    "mass_1": 4.22,
    "width_1": 0.05,
    "strength_1": 2.0,
    "mass_2": 4.34,
    "width_2": 0.11,
    "strength_2": 3.0,
    "phase_2": 2.2,
    "background": 12.0,
}


def simulate(analysis: Mapping[str, Any], random: np.random.Generator) -> dict[str, bytes]:
    energy = np.concatenate(
        [np.linspace(4.0, 4.12, 4), np.linspace(4.15, 4.41, 21), np.linspace(4.44, 4.6, 5)]
    )
    count = len(energy)
    year = 2021 + np.arange(count) % 2
    luminosity = np.round(random.uniform(300, 600, count), 1)
    efficiency = np.round(0.4 - 0.08 * (energy - 4), 4)
    background = np.round(0.05 * luminosity, 1)
    background_error = np.round(np.sqrt(background / 2), 1)

    # Every uncertainty that the analysis file lists is drawn.
    true_energy = random.normal(energy, 0.0003) + random.normal(0, 0.0008)
    true_luminosity = luminosity * (random.normal(1, 0.004, count) + random.normal(0, 0.01, 2)[year - 2021])
    selection = 0.9**0.5 * random.normal() + 0.1**0.5 * random.normal(size=count)
    exposure = true_luminosity * efficiency * (1 + 0.03 * selection) * random.normal(0.119, 0.001)
    shape = LineShape(analysis["channels"]["signal"]["model"], units=analysis["units"])
    events = random.poisson(
        random.normal(background, background_error) + exposure * shape.value(true_energy, **TRUTH)
    )

    rows = zip(year, energy, luminosity, events, background, background_error, efficiency, strict=True)
    lines = ["# A simulated scan. W is in GeV and L in 1/pb.", "year      W      L     N     B   dB     eff"]
    lines += ["{}  {:.3f}  {:5.1f}  {:4d}  {:4.1f}  {:3.1f}  {:.4f}".format(*row) for row in rows]
    return {"points.txt": "\n".join([*lines, ""]).encode()}
