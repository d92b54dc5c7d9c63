"""Seeded random masses, widths, spreads and cuts against brute-force quadrature."""

from functools import partial

import numpy as np
import pytest
from models import brute_force
from models.building import PEAK, PEAKS, Shape, assert_accurate, peak


def random_case(seed):
    """A model, its energies, and the true values and slopes."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    mass = between(700, 92000)
    width, spread = mass * between(5e-6, 3e-2), mass * between(1e-4, 2e-3)
    values = {"mass": mass, "width": width, "width_ee": width * between(1e-4, 0.06)}
    kind = seed % 5
    if kind == 0:
        table = {"builtin": "dimuon", "arguments": {"width_mumu": "width_ee"}}
        born = partial(brute_force.dimuon, **values, width_mumu=values["width_ee"])
    elif kind == 1:
        table = {"builtin": "bhabha", "arguments": {"cos_theta_max": 0.8}}
        born = partial(brute_force.bhabha, **values, cos_theta_max=0.8)
    elif kind == 2:
        state = (mass, width, values["width_ee"], rng.uniform(-3, 3))
        states = [dict(zip(("mass", "width", "strength", "phase"), state, strict=True))]
        table = {"builtin": "resonances", "arguments": {"states": states, "continuum": "(mass / W)**6"}}
        born = partial(brute_force.resonances, states=[state], continuum=lambda w: (mass / w) ** 6)
    else:
        table = {"formula": PEAK, "peaks": PEAKS} if kind == 3 else {"function": peak, "peaks": PEAKS}
        born = partial(peak, mass=mass, width=width)

    stages = rng.choice(["both", "radiation", "spread"], p=[0.7, 0.2, 0.1])
    truth = {"sharp": [mass]}
    visible = width if stages == "radiation" else np.hypot(width, spread)
    offsets = np.array([rng.uniform(-8, -2), rng.uniform(-2, 2), rng.uniform(2, 9), between(9, 300)])
    energy = mass + np.clip(visible * offsets, -0.1 * mass, 0.3 * mass)
    if stages != "radiation":
        table["spread"] = truth["spread"] = spread
    if stages != "spread":
        table["isr"] = truth["isr"] = str(rng.choice(["kuraev-fadin", "three-term"]))
        if rng.random() < 0.7:
            x_max = rng.choice([between(1e-4, 0.03), rng.uniform(0.03, 0.9), 0.99], p=[0.5, 0.4, 0.1])
            table["x_max"] = truth["x_max"] = float(x_max)
            if x_max < 0.03 or seed % 2:
                energy = np.append(energy, mass / np.sqrt(1 - x_max) + visible * rng.uniform(-6, 6))
        else:
            table["w_min"] = w_min = energy.min() * (1 - between(1e-4, 0.9))
            truth |= {"x_max": brute_force.above(w_min), "images": [w_min]}
    return Shape(table, values), energy, partial(brute_force.observed, born, energy, **truth)


@pytest.mark.parametrize("seed", range(50))
def test_the_first_rule_agrees_with_brute_force(seed):
    shape, energy, truth = random_case(seed)
    assert_accurate(shape(energy), truth(step=0.035), energy)
    shape.verify(energy)
    assert not shape.warnings
