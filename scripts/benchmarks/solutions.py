"""A simulated scan of four interfering states and a continuum, with radiation. It has 16 solutions."""

from pathlib import Path

import numpy as np

import scanfit

ENERGIES, LUMINOSITY, EFFICIENCY = np.linspace(3.9, 4.75, 36), 400.0, 0.4  # in GeV and 1/pb
# For each state: the mass and width in GeV, the strength in eV, and the phase against the continuum.
STATES = [(4.04, 0.08, 1.5, 0.8), (4.22, 0.05, 3.0, 2.2), (4.38, 0.11, 4.0, -1.0), (4.62, 0.07, 2.0, 1.3)]
CONTINUUM = 8.0  # pb at 4 GeV
NAMES = ("mass", "width", "strength", "phase")

ANALYSIS = """\
title = "Four states and a continuum (simulated)"
units = {{ energy = "GeV", cross_section = "pb" }}

[scans.scan]
table = "points.csv"
energy = "W"
luminosity = {luminosity}

[channels.signal]
events = "N"
efficiency = {efficiency}

[channels.signal.model]
builtin = "resonances"
isr = "kuraev-fadin"
w_min = 3.7
arguments.continuum = "continuum * (4 / W)**2"
arguments.states = [
{states}
]

[parameters]
{parameters}
"""
STATE = (
    '  {{ mass = "mass_{0}", width = "width_{0}", strength = "1e-9 * strength_{0}", phase = "phase_{0}" }},'
)


def write_four_states(folder: Path, seed: int = 1) -> Path:
    """Write the analysis and its table into `folder`, and return its file. `seed` draws the events."""
    folder.mkdir(parents=True, exist_ok=True)
    truth = _write(folder, STATES, np.ones(len(ENERGIES)))
    expected = LUMINOSITY * EFFICIENCY * scanfit.load(truth).check().channels["signal"].model
    # As a user would start: near each peak, and with no idea of the strengths and phases.
    starts = [(mass + 0.005, 1.1 * width, 2.0, 0.0) for mass, width, _, _ in STATES]
    return _write(folder, starts, np.random.default_rng(seed).poisson(expected))


def _write(folder: Path, states: list[tuple[float, float, float, float]], events: np.ndarray) -> Path:
    rows = [f"{energy:.5f},{count:.0f}" for energy, count in zip(ENERGIES, events, strict=True)]
    (folder / "points.csv").write_text("\n".join(["W,N", *rows, ""]), encoding="utf-8")
    parameters = [f"continuum = {CONTINUUM}"]
    for number, state in enumerate(states, 1):
        parameters += [f"{name}_{number} = {value:.6g}" for name, value in zip(NAMES, state, strict=True)]
    text = ANALYSIS.format(
        luminosity=LUMINOSITY,
        efficiency=EFFICIENCY,
        states="\n".join(STATE.format(number) for number in range(1, len(states) + 1)),
        parameters="\n".join(parameters),
    )
    path = folder / "analysis.toml"
    path.write_text(text, encoding="utf-8")
    return path
