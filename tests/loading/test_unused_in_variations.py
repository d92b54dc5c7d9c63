"""Parameters that a variation's models do not use."""

import numpy as np
import pytest
from analyses import given

import scanfit

VALUES = [1.1, 2.3, 2.8, 4.2]


def vary(changes):
    settings = given("a + b * W", VALUES, 0.2, {"a": {"value": 50, "label": "A"}, "b": 1})
    [channel] = settings["channels"]
    changes = {"channels": {channel: {"model": {"formula": "b * W"}}}} | changes
    return scanfit.Analysis(settings | {"variations": {"other": {"set": changes}}}).vary()


def test_one_that_the_new_model_lacks_has_no_shift():
    found = vary({})
    [points] = found.nominal.channels.values()
    through_zero = np.dot(points.energy, VALUES) / np.dot(points.energy, points.energy)
    shift = through_zero - np.polyfit(points.energy, VALUES, 1)[0]
    assert found.variations["other"].shifts == pytest.approx({"b": shift}, abs=1e-3)
    assert found.total == pytest.approx({"a": 0, "b": abs(shift)}, abs=1e-3)
    assert not found.variations["other"].warnings


def test_a_new_one_is_refused():
    with pytest.raises(
        scanfit.InputError, match=r"variations\.other: set\.parameters\.bb: .*did you mean 'b'"
    ):
        vary({"parameters": {"bb": 2}})
