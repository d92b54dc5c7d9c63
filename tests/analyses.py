"""Small simulated analyses, as settings that a test may change before building them."""

import numpy as np

import scanfit

UNITS = {"energy": "MeV", "cross_section": "nb"}
PEAK = "{0} * mass**2 * width**2 / ((W**2 - mass**2)**2 + mass**2 * width**2)"
ENERGIES = np.array([1010.0, 1015.0, 1017.5, 1018.7, 1019.6, 1020.6, 1022.0, 1025.0, 1030.0])
TRUTH = {"mass": 1019.46, "width": 4.25, "peak_a": 2000.0, "peak_b": 1400.0}


def peak(W, height, mass, width):
    return height * mass**2 * width**2 / ((W**2 - mass**2) ** 2 + mass**2 * width**2)


def peak_slope(W, height, mass, width):
    return -4 * W * (W**2 - mass**2) * peak(W, height, mass, width) ** 2 / (height * mass**2 * width**2)


def counted(seed=0, energies=ENERGIES, luminosity=10.0):
    """Two counted channels with energy, luminosity, efficiency and background errors."""
    random = np.random.default_rng(seed)
    count = len(energies)
    lumi = luminosity * random.uniform(0.7, 1.3, count)
    true_energy, true_lumi = random.normal(energies, 0.05), lumi * random.normal(1, 0.01, count)
    channels = {}
    for name, efficiency in ("a", 0.5), ("b", 0.3):
        sigma = peak(true_energy, TRUTH[f"peak_{name}"], TRUTH["mass"], TRUTH["width"])
        channels[name] = {
            "events": random.poisson(2 * lumi + true_lumi * efficiency * sigma).astype(float),
            "background": {"value": 2 * lumi, "error": 0.3 * lumi},
            "efficiency": {"value": efficiency, "error": 0.01 * efficiency},
            "model": {"formula": PEAK.format(f"peak_{name}")},
        }
    return {
        "units": dict(UNITS),
        "scans": {
            "phi": {
                "energy": {"value": energies.copy(), "error": np.full(count, 0.05)},
                "luminosity": {"value": lumi, "error": 0.01 * lumi},
            }
        },
        "channels": channels,
        "systematics": {"scale": {"relative": {"phi": {"luminosity": 0.02}}, "correlation": "full"}},
        "parameters": {"mass": 1019.0, "width": 4.0, "peak_a": 1800.0, "peak_b": 1500.0},
    }


def given(formula, values, errors, parameters, energies=None, **more):
    """One channel of cross sections with independent errors."""
    values = np.asarray(values, dtype=float)
    energies = np.arange(1.0, len(values) + 1) if energies is None else energies
    model = formula if isinstance(formula, dict | list) else {"formula": formula}
    return {
        "units": dict(UNITS),
        "scans": {"s": {"energy": energies}},
        "channels": {"c": {"cross_section": {"value": values, "error": errors}, "model": model}},
        "parameters": parameters,
        **more,
    }


def two_states(phase):
    """A model of two interfering states, its energies and its parameters."""
    states = [
        {"mass": "m1", "width": "g1", "strength": "1e-6 * s1"},
        {"mass": "m2", "width": "g2", "strength": "1e-6 * s2", "phase": "phase"},
    ]
    model, W = {"builtin": "resonances", "arguments": {"states": states}}, np.linspace(4100, 4500, 30)
    start = {"m1": 4220, "g1": 50, "s1": 3, "m2": 4340, "g2": 110, "s2": 4, "phase": phase}
    return model, W, start


def changed(settings, changes):
    """The settings with each "dotted.key" set, or removed if its value is None."""
    for key, value in changes.items():
        *path, last = key.split(".")
        section = settings
        for step in path:
            section = section.setdefault(step, {})
        if value is None:
            del section[last]
        else:
            section[last] = value
    return settings


def fit(settings, **options):
    return scanfit.Analysis(settings).fit(**options)


def values_of(result):
    return np.array([result.parameters[name].value for name in result.free])


def errors_of(result):
    return np.array([result.parameters[name].error for name in result.free])


def hessian(function, point, steps):
    """By central differences."""
    shifts = np.diag(steps)
    matrix = np.zeros((len(point), len(point)))
    for i, j in zip(*np.triu_indices(len(point)), strict=True):
        corners = [function(point + a * shifts[i] + b * shifts[j]) * a * b for a in (1, -1) for b in (1, -1)]
        matrix[i, j] = matrix[j, i] = sum(corners) / (4 * steps[i] * steps[j])
    return matrix
