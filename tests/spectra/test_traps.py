"""A start at which the slope says nothing leads to the same fit as a good start."""

import numpy as np
import pytest


def assert_same_fit(fitted, good):
    assert (fitted.events - good.events) / good.events_error == pytest.approx(0, abs=0.02)
    assert fitted.events_error == pytest.approx(good.events_error, rel=0.01)


def test_a_smear_leaves_its_limit_of_zero(bench):
    random = np.random.default_rng(1)
    events = bench.draw(random, [300, 100], 300, sigma=0.05)
    templates = [random.normal(0.5, 0.04, 20000)] * 2
    signal = {"shape": "template", "ntuple": "mc.root:events", "smear": "smear"}
    fitted, good = (
        bench.fit(events, None, templates, signal=signal, parameters={"smear": smear, "slope": 0})
        for smear in ({"value": 0, "min": 0}, 0.03)
    )
    assert_same_fit(fitted, good)
    smear = fitted.parameters["smear"]
    assert smear.values[0] == pytest.approx(np.sqrt(0.05**2 - 0.04**2), abs=3 * smear.errors[0])
    assert not bench.warnings


@pytest.mark.parametrize("start", [0.8, 0.89])
def test_an_end_point_passes_the_last_event(bench, start):
    random = np.random.default_rng(2)
    # With no slope and the power 1/2, the share of an argus above x is u^(3/2).
    events = [
        np.concatenate([random.normal(0.5, 0.03, signal), 0.9 * np.sqrt(1 - random.random(800) ** (2 / 3))])
        for signal in (200, 80)
    ]
    background = {"shape": "argus", "end": "end", "slope": "slope"}
    others = {"mean": 0.5, "sigma": 0.03, "slope": 0}
    fitted, good = (
        bench.fit(events, background=background, parameters=others | {"end": end}) for end in (start, 0.92)
    )
    assert_same_fit(fitted, good)
    assert fitted.parameters["end"].values[0] == pytest.approx(0.9, abs=0.005)
    assert not bench.warnings
