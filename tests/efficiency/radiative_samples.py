"""Simulated radiative Monte Carlo for a small scan, in GeV and pb. It shares no code with the package."""

from functools import cache

import numpy as np
import uproot

ENERGIES = np.array([4.10, 4.17, 4.20, 4.22, 4.24, 4.28, 4.35, 4.45])
THRESHOLD, LUMINOSITY = 3.8, 400.0
TRUTH = {"height": 60.0, "mass": 4.22, "width": 0.06, "level": 4.0}
FORMULA = "level + height * width^2 / (4 * (W - mass)^2 + width^2)"
# The curve that `chance` is.
CURVE = "0.01 + 0.45 / (1 + exp((photon_energy - 0.09) / 0.02))"


def born(energy, height, mass, width, level):
    return level + height * width**2 / (4 * (energy - mass) ** 2 + width**2)


def true_born(energy):
    return born(energy, **TRUTH)


def chance(x, energy):
    return 0.01 + 0.45 / (1 + np.exp((x * energy / 2 - 0.09) / 0.02))


def radiation(energy, threshold=THRESHOLD, steps=4000):
    """Values of x, and the three-term radiator's weight for each. They are even in x^v."""
    v = 2 / 137.035999084 / np.pi * (2 * np.log(energy / 0.51099895e-3) - 1)
    end = (1 - (threshold / energy) ** 2) ** v
    x = ((np.arange(steps) + 0.5) / steps * end) ** (1 / v)
    soft = 1 + (np.pi**2 / 3 - 0.5) / 137.035999084 / np.pi + 0.75 * v + (9 / 32 - np.pi**2 / 12) * v**2
    return x, (soft - x * (1 + v / 4) + x**2 * (0.5 - 3 * v / 8)) * end / steps


def folded(shape, curve=lambda x, energy: 1.0):
    """∫ F ε Born at each point."""
    values = []
    for energy in ENERGIES:
        x, weights = radiation(energy, steps=40000)
        values.append(np.sum(weights * curve(x, energy) * shape(energy * np.sqrt(1 - x))))
    return np.array(values)


def generate(random, events, shape=np.ones_like, curve=chance, threshold=THRESHOLD):
    """The branches of one tree for each point."""
    trees = []
    for energy in ENERGIES:
        grid, weights = radiation(energy, threshold)
        shares = np.cumsum(weights * shape(energy * np.sqrt(1 - grid)))
        x = np.interp(random.uniform(0, shares[-1], events), shares, grid)
        passed = random.uniform(size=events) < curve(x, energy)
        trees.append({"m_true": energy * np.sqrt(1 - x), "passed": passed.astype(np.int32)})
    return trees


def joined(trees):
    """One tree, whose branch `run` is the number of the point."""
    branches = {name: np.concatenate([tree[name] for tree in trees]) for name in trees[0]}
    return {**branches, "run": np.repeat(np.arange(len(trees)), len(trees[0]["passed"]))}


def write(path, trees):
    with uproot.recreate(path) as file:
        for name, branches in (trees if isinstance(trees, dict) else dict(enumerate(trees))).items():
            tree = file.mktree(f"t{name}", {key: values.dtype for key, values in branches.items()})
            tree.extend(branches)


@cache
def expected_events(curve=chance):
    return LUMINOSITY * folded(true_born, curve)


def settings(efficiency, events=None, **channel):
    """Without `events`, the yields are those that are expected."""
    events = np.round(expected_events()) if events is None else events
    model = {"formula": FORMULA, "isr": "three-term", "w_min": THRESHOLD}
    model["peaks"] = [{"mass": "mass", "width": "width"}]
    table = {"W": ENERGIES, "n": np.arange(len(ENERGIES))}
    return {
        "units": {"energy": "GeV", "cross_section": "pb"},
        "scans": {"scan": {"table": table, "energy": "W", "luminosity": LUMINOSITY}},
        "channels": {"a": {"events": events, "efficiency": efficiency, "model": model, **channel}},
        "parameters": {"height": 50, "mass": 4.21, "width": 0.07, "level": 5},
    }


FROM_TREES = {"ntuple": "mc.root:t{n:d}", "cut": "passed", "true_energy": "m_true"}


def values_of(result):
    return np.array([result.parameters[name].value for name in TRUTH])


def errors_of(result):
    return np.array([result.parameters[name].error for name in TRUTH])
