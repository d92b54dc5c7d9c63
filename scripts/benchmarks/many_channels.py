"""A simulated scan of one state in many channels, with 100 systematics."""

from typing import Any

import numpy as np

import scanfit

MASS, WIDTH, LUMINOSITY, EFFICIENCY = 1019.46, 4.25, 20.0, 0.5
ENERGY_ERROR, LUMINOSITY_ERROR, SYSTEMATIC = 0.03, 0.01, 0.003
SYSTEMATICS, CHANNELS_A_SYSTEMATIC = 100, 6


def many_channels(
    points: int,
    channels: int = 30,
    *,
    correlation: str = "full",
    energy_errors: bool = True,
    radiation: bool = False,
) -> dict[str, Any]:
    """The settings. Each channel has a peak height and a continuum; all share the mass and the width.

    Each systematic moves the efficiency of a few channels, and has this `correlation` between the points.
    """
    random, energy = np.random.default_rng(1), np.linspace(1005, 1035, points)
    true_energy = random.normal(energy, ENERGY_ERROR * energy_errors)
    exposure = LUMINOSITY * EFFICIENCY * random.normal(1, LUMINOSITY_ERROR, points)
    units, names = {"energy": "MeV", "cross_section": "nb"}, [f"c{number}" for number in range(channels)]
    systematics, true_scales = {}, {name: np.ones(points) for name in names}
    for number in range(SYSTEMATICS):
        touched = random.choice(names, min(CHANNELS_A_SYSTEMATIC, channels), replace=False).tolist()
        relative = {name: {"efficiency": SYSTEMATIC} for name in touched}
        systematics[f"systematic_{number}"] = {"relative": relative, "correlation": correlation}
        move = SYSTEMATIC * random.normal(size=1 if correlation == "full" else points)
        for name in touched:
            true_scales[name] += move
    parameters, described = {"mass": 1019.0, "width": 4.0}, {}
    for number, name in enumerate(names):
        own = {f"peak_{name}": 1000.0 + 50 * number, f"flat_{name}": 20.0 + number}
        shape = "mass**2 * width**2 / ((W**2 - mass**2)**2 + mass**2 * width**2)"
        model: dict[str, Any] = {"formula": f"peak_{name} * {shape} + flat_{name}"}
        if radiation:
            model |= {"isr": "kuraev-fadin", "x_max": 0.1, "peaks": [{"mass": "mass", "width": "width"}]}
        sigma = scanfit.LineShape(model, units=units).value(true_energy, mass=MASS, width=WIDTH, **own)
        events = random.poisson(exposure * true_scales[name] * sigma)
        described[name] = {"events": events, "efficiency": EFFICIENCY, "model": model}
        parameters |= {key: 0.9 * value for key, value in own.items()}
    scan = {
        "energy": {"value": energy, "error": ENERGY_ERROR} if energy_errors else energy,
        "luminosity": {"value": np.full(points, LUMINOSITY), "error": LUMINOSITY * LUMINOSITY_ERROR},
    }
    return {
        "units": units,
        "scans": {"phi": scan},
        "channels": described,
        "systematics": systematics,
        "parameters": parameters,
    }
