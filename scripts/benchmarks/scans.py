"""The simulated analyses that the benchmarks, and the toy study of the methods, fit."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

import scanfit
from scanfit.examples.jpsi import POINTS
from scanfit.storage.root_bytes import Tree, root_file
from scanfit.storage.root_objects import symmetric_matrix

JPSI = """\
title = "A J/psi scan at BESIII's full luminosity (simulated)"
units = { energy = "MeV", cross_section = "nb" }

[scans.jpsi]
table = "scan.root:points"
energy = { value = "W", error = "dW" }
luminosity = { value = "L", covariance = "scan.root:covariance", unit = "1/pb" }

[systematics.tracking]
relative = { ee.efficiency = 0.004, mumu.efficiency = 0.003 }
correlation = "full"

[parameters]
mass = 3097
ee_ee = 0.3
ee_mumu = 0.3
spread = 1.0
scale_ee = 1.0
scale_mumu = 1.0
width = { value = 0.0926, fixed = true }

[derived]
width_ee = "sqrt(ee_ee * width / 1000)"
width_mumu = "width_ee * ee_mumu / ee_ee"
"""
CHANNEL = """
[channels.{name}]
events = "N_{name}"
background = {{ value = "B_{name}", error = "0.1 * B_{name}" }}
efficiency = {{ value = "eff_{name}", error = 0.001 }}
model.builtin = "{builtin}"
model.arguments = {{ cos_theta_max = 0.8, vacuum_s = 1.021{more} }}
model.isr = "three-term"
model.x_max = 0.3
model.spread = "spread"
model.scale = "scale_{name}"
"""
# The built-in dimuon with the arguments above, written out.
DIMUON = (
    "pi / 2 / 137.035999084**2 * 3.893793721e11 * (1.6 + 2 * 0.8**3 / 3) / W**2 * (1.021**2 + "
    "(2 * 1.021 * g * W**2 * (W**2 - mass**2) + g**2 * W**4) / ((W**2 - mass**2)**2 + mass**2 * width**2))"
)


def write_jpsi(folder: Path) -> Path:
    """Yields of e⁺e⁻ and μ⁺μ⁻ at 15 energies: about 13 million events."""
    random, (energy, energy_error, luminosity) = np.random.default_rng(1), POINTS.T
    text = JPSI + CHANNEL.format(name="ee", builtin="bhabha", more=", vacuum_t = 1.018")
    text += CHANNEL.format(name="mumu", builtin="dimuon", more="")
    settings, relative = tomllib.loads(text), 0.003**2 * np.eye(15) + 0.01**2
    true_energy = random.normal(energy, energy_error)
    exposure = 1000 * luminosity * (1 + np.linalg.cholesky(relative) @ random.normal(size=15))
    columns = {"W": energy.copy(), "dW": energy_error.copy(), "L": luminosity.copy()}
    for name, efficiency, background in ("ee", 0.7, 80), ("mumu", 0.8, 30):
        truth = {"mass": 3096.9, "width": 0.0926, "width_ee": 0.00553, "spread": 0.916, f"scale_{name}": 1}
        truth |= {"width_mumu": 0.00553} if name == "mumu" else {}
        sigma = scanfit.LineShape(settings["channels"][name]["model"], units=settings["units"]).value(
            true_energy, **truth
        )
        mean = (
            background * luminosity * random.normal(1, 0.1, 15)
            + exposure * random.normal(efficiency, 0.001, 15) * sigma
        )
        columns |= {f"N_{name}": random.poisson(mean), f"B_{name}": background * luminosity}
        columns[f"eff_{name}"] = np.full(15, efficiency)
    covariance = symmetric_matrix("Simulated", relative * np.outer(luminosity, luminosity))
    (folder / "scan.root").write_bytes(
        root_file([("points", Tree("Simulated", columns)), ("covariance", covariance)])
    )
    (folder / "analysis.toml").write_text(text)
    return folder / "analysis.toml"


def muon_channel(path: Path, *, as_formula: bool) -> scanfit.Analysis:
    """The J/ψ analysis' μ⁺μ⁻ channel alone, with the built-in line shape or the same as a user's formula."""
    settings = tomllib.loads(path.read_text())
    del settings["channels"]["ee"], settings["systematics"]["tracking"]["relative"]["ee"]
    del settings["parameters"]["scale_ee"]
    settings["parameters"]["ee_ee"] = {"value": 0.33, "fixed": True}
    if as_formula:
        model = settings["channels"]["mumu"]["model"]
        del model["builtin"], model["arguments"]
        settings["derived"]["g"] = "3 * 137.035999084 * sqrt(width_ee * width_mumu) / mass"
        model |= {"formula": DIMUON, "peaks": [{"mass": "mass", "width": "width"}]}
    return scanfit.Analysis(settings, folder=path.parent)


def eight_channels(points: int) -> dict[str, Any]:
    """Counts with per-point energy and luminosity errors, and nine common systematics."""
    random, energy = np.random.default_rng(1), np.linspace(1005, 1035, points)
    s, exposure = random.normal(energy, 0.03) ** 2, 20 * random.normal(1, 0.01, points)
    shape = 1019.46**2 * 4.25**2 / ((s - 1019.46**2) ** 2 + 1019.46**2 * 4.25**2)
    channels, parameters = {}, {"mass": 1019, "width": 4}
    systematics = {"luminosity_scale": {"relative": {"phi": {"luminosity": 0.01}}, "correlation": "full"}}
    for number in range(8):
        name, height = f"c{number}", 1000 + 200 * number
        formula = f"peak_{name} * mass**2 * width**2 / ((W**2 - mass**2)**2 + mass**2 * width**2)"
        channels[name] = {
            "events": random.poisson(0.5 * exposure * height * shape),
            "efficiency": 0.5,
            "model": {"formula": formula},
        }
        systematics[f"selection_{name}"] = {"relative": {name: {"efficiency": 0.01}}, "correlation": "full"}
        parameters[f"peak_{name}"] = 0.9 * height
    scan = {
        "energy": {"value": energy, "error": 0.03},
        "luminosity": {"value": np.full(points, 20), "error": 0.2},
    }
    units = {"energy": "MeV", "cross_section": "nb"}
    return {
        "units": units,
        "scans": {"phi": scan},
        "channels": channels,
        "systematics": systematics,
        "parameters": parameters,
    }
