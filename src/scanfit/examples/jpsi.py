"""Simulates a J/ψ scan as event ntuples, with a toy detector."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.lineshape import LineShape
from scanfit.storage.root_bytes import Tree, root_file
from scanfit.storage.root_objects import symmetric_matrix

# BESIII's scan (arXiv:2206.13674): energy and its error in MeV, luminosity in 1/pb.
POINTS = np.array(
    [
        (3049.642, 0.026, 14.919),
        (3058.693, 0.028, 15.060),
        (3082.496, 0.023, 4.769),
        (3088.854, 0.022, 15.558),
        (3091.760, 0.025, 14.910),
        (3094.697, 0.084, 2.143),
        (3095.430, 0.081, 1.816),
        (3095.826, 0.075, 2.135),
        (3097.213, 0.076, 2.069),
        (3098.340, 0.075, 2.203),
        (3099.042, 0.093, 0.756),
        (3101.359, 0.106, 1.612),
        (3105.580, 0.090, 2.106),
        (3112.051, 0.093, 1.720),
        (3119.878, 0.115, 1.264),
    ]
)
LUMINOSITY_SCALE = 1 / 50
LUMINOSITY_ERROR, COMMON_LUMINOSITY_ERROR = 0.003, 0.01
TRUTH = {"mass": 3096.9, "width": 0.0926, "width_ee": 0.0597 * 0.0926, "spread": 0.916}
RECONSTRUCTED = {"ee": 0.78, "mumu": 0.85}
COSMICS_PER_INVERSE_NB = 3.0
RUNS_A_POINT = 10

Events = dict[str, Any]


def simulate(analysis: Mapping[str, Any], random: np.random.Generator) -> dict[str, bytes]:
    energy, energy_error = POINTS[:, 0], POINTS[:, 1]
    luminosity = POINTS[:, 2] * LUMINOSITY_SCALE
    relative = LUMINOSITY_ERROR**2 * np.eye(len(POINTS)) + COMMON_LUMINOSITY_ERROR**2
    true_energy = random.normal(energy, energy_error)
    true_inverse_nb = 1000 * luminosity * (1 + np.linalg.cholesky(relative) @ random.normal(size=len(POINTS)))
    first_runs = 1000 + RUNS_A_POINT * np.arange(len(POINTS))
    tracking = random.normal()

    files, samples = {}, []
    for name, channel in analysis["channels"].items():
        truth = TRUTH | ({"width_mumu": TRUTH["width_ee"]} if name == "mumu" else {})
        sigma = LineShape(channel["model"], units=analysis["units"]).value(true_energy, **truth)
        mismodelling = 1 + tracking * analysis["systematics"]["tracking"]["relative"][name]["efficiency"]
        counts = random.poisson(true_inverse_nb * sigma * RECONSTRUCTED[name] * mismodelling)
        samples.append(_with_runs(_events(name, counts.sum(), random), first_runs, counts, random))
        seen = random.binomial(channel["efficiency"]["generated"], RECONSTRUCTED[name])
        files[f"mc_{name}.root"] = _ntuple(f"Simulated {name} Monte Carlo", _events(name, seen, random))
    counts = random.poisson(true_inverse_nb * COSMICS_PER_INVERSE_NB)
    samples.append(_with_runs(_events("cosmic", counts.sum(), random), first_runs, counts, random))

    data = {name: np.concatenate([sample[name] for sample in samples]) for name in samples[0]}
    order = np.lexsort((random.random(len(data["run"])), data["run"]))
    files["data.root"] = _ntuple("Simulated data", {name: values[order] for name, values in data.items()})
    covariance = symmetric_matrix(
        "Simulated luminosity covariance [1/pb^{2}]", relative * np.outer(luminosity, luminosity)
    )
    files["luminosity.root"] = root_file([("covariance", covariance)])
    rows = zip(energy, energy_error, luminosity, first_runs, strict=True)
    lines = [f"{w:.3f},{dw:.3f},{lum:.6f},{run},{run + RUNS_A_POINT - 1}" for w, dw, lum, run in rows]
    header = ["# A simulated scan. W and dW are in MeV, L in 1/pb.", "W,dW,L,first_run,last_run"]
    return files | {"points.csv": "\n".join([*header, *lines, ""]).encode()}


def _events(kind: str, count: int, random: np.random.Generator) -> Events:
    """x_p is the softer track's momentum over the beam's, and dt the tracks' time difference in ns."""
    x_p = random.normal(0.99, 0.01, count) - (random.random(count) < 0.25) * random.exponential(0.08, count)
    dt = random.normal(0, 0.3, count)
    e_over_p = random.normal(0.14, 0.04, count)
    if kind == "ee":
        # A few electrons are lost in a gap of the calorimeter, and look like muons.
        e_over_p = np.where(
            random.random(count) < 0.01, random.uniform(0.2, 0.9, count), random.normal(0.97, 0.04, count)
        )
    if kind == "cosmic":
        x_p, dt = random.uniform(0.5, 1.5, count), random.uniform(-10, 10, count)
    return {"x_p": _stored(x_p), "e_over_p": _stored(e_over_p), "dt": _stored(dt)}


def _stored(values: Array) -> Any:
    # Few digits compress well; the offset keeps values off the cuts' edges.
    return ((np.floor(values * 512) + 0.5) / 512).astype(np.float32)


def _with_runs(events: Events, first_runs: Any, counts: Any, random: np.random.Generator) -> Events:
    runs = np.repeat(first_runs, counts) + random.integers(RUNS_A_POINT, size=counts.sum())
    return {"run": runs.astype(np.int32), **events}


def _ntuple(title: str, events: Events) -> bytes:
    return root_file([("events", Tree(title, events))])
