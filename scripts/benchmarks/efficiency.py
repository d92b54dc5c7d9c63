"""A simulated scan of two interfering states, whose efficiency falls with the radiated energy."""

from pathlib import Path
from typing import Any

import numpy as np

import scanfit
from scanfit.storage.root_bytes import Tree, root_file

ENERGIES, THRESHOLD, LUMINOSITY = np.linspace(4.12, 4.6, 25), 3.8, 20.0  # in GeV and 1/pb
EVENTS_A_POINT = 20000
# The sample's x follows x^(v−1), as the radiator nearly does.
EXPONENT = 0.08
TRUTH = {"m1": 4.22, "g1": 0.055, "s1": 3.5, "m2": 4.38, "g2": 0.12, "s2": 6.0, "phase": 2.2}
START = {"m1": 4.225, "g1": 0.06, "s1": 3.0, "m2": 4.39, "g2": 0.13, "s2": 6.0, "phase": 2.0}
STATES = [
    {"mass": "m1", "width": "g1", "strength": "1e-9 * s1"},
    {"mass": "m2", "width": "g2", "strength": "1e-9 * s2", "phase": "phase"},
]


def curve_and_constant(
    folder: Path, spread: float | None = None
) -> tuple[scanfit.Analysis, scanfit.Analysis]:
    """The analysis with ε(x) from a sample, and the same with the constant efficiencies of its best fit.

    The two have nearly the same minimum. The sample is written into `folder`.
    """
    random = np.random.default_rng(1)
    trees = [(f"point_{number}", _sample(energy, random)) for number, energy in enumerate(ENERGIES)]
    (folder / "radiative.root").write_bytes(root_file(trees))
    from_sample = {"ntuple": "radiative.root:point_{number:d}", "cut": "passed", "true_energy": "energy"}

    def analysis(efficiency: Any, events: Any, parameters: dict[str, float]) -> scanfit.Analysis:
        model = {"builtin": "resonances", "arguments": {"states": STATES, "phase_space": f"W - {THRESHOLD}"}}
        model |= {"isr": "kuraev-fadin", "w_min": THRESHOLD, "spread": spread}  # type: ignore[dict-item]
        table = {"W": ENERGIES, "number": np.arange(len(ENERGIES))}
        settings = {
            "units": {"energy": "GeV", "cross_section": "pb"},
            "scans": {"scan": {"table": table, "energy": "W", "luminosity": LUMINOSITY}},
            "channels": {"signal": {"events": events, "efficiency": efficiency, "model": model}},
            "parameters": parameters,
        }
        return scanfit.Analysis(settings, folder=folder)

    true = analysis(from_sample, np.ones(len(ENERGIES)), TRUTH).check().channels["signal"]
    assert true.efficiency is not None
    events = random.poisson(LUMINOSITY * true.efficiency * true.model)
    with_curve = analysis(from_sample, events, START)
    best = with_curve.fit().channels["signal"]
    assert best.efficiency is not None
    error = best.efficiency * best.uncertainties["signal.efficiency"].error / best.cross_section
    return with_curve, analysis({"value": best.efficiency, "error": error}, events, START)


def _sample(energy: float, random: np.random.Generator) -> Tree:
    x = (1 - (THRESHOLD / energy) ** 2) * random.uniform(size=EVENTS_A_POINT) ** (1 / EXPONENT)
    chance = 0.005 + 0.45 / (1 + np.exp((x * energy / 2 - 0.06) / 0.015))
    passed = random.uniform(size=EVENTS_A_POINT) < chance
    return Tree("simulated", {"energy": energy * np.sqrt(1 - x), "passed": passed.astype(np.int32)})
