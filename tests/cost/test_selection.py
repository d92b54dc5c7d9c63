"""Predictions with an efficiency and a cross-feed that are curves, against sums over the radiated energy."""

import numpy as np
import pytest
from efficiency import radiative_samples as mc
from numpy.testing import assert_allclose

import scanfit
from scanfit.fitting.methods import Fitter
from scanfit.models import Evaluator

THETA = np.array([60, 4.22, 0.06, 4, 300])
FACTORS = np.array([0.5, 0.8])
USED = np.arange(16) != 2


def fitter_with(own_curve):
    efficiency = {"curve": "0.4 - x"} if own_curve else 0.4
    settings = mc.settings(efficiency, np.full(8, 900), factor=0.5, crossfeed={"b": 0.03}, select="n != 2")
    model = {"formula": "flat / W^2", "isr": "three-term", "w_min": mc.THRESHOLD, "peaks": []}
    fed = {"events": np.full(8, 700), "efficiency": 0.3, "factor": 0.8, "model": model}
    settings["channels"]["b"] = fed | {"crossfeed": {"a": {"curve": "0.02 + 2 * x"}}}
    settings["parameters"]["flat"] = 250
    return Fitter(scanfit.Analysis(settings)._problem)


def selected(energy, own_curve):
    """The events for each unit of luminosity, as (channels, origins)."""
    x, weights = mc.radiation(energy)
    of_a, of_b = (
        FACTORS[:, None] * weights * [mc.true_born(energy * (1 - x) ** 0.5), 300 / energy**2 / (1 - x)]
    )
    return np.array(
        [[np.sum((0.4 - own_curve * x) * of_a), 0.03 * of_b.sum()], [(0.02 + 2 * x) @ of_a, 0.3 * of_b.sum()]]
    )


@pytest.mark.parametrize("own_curve", [True, False])
def test_the_prediction_gives_the_right_events_with_the_quoted_efficiencies(own_curve):
    fitter = fitter_with(own_curve)
    inputs = fitter.problem.measurement.layout.inputs
    own, from_a, from_b = (
        inputs[name].reshape(2, 8) for name in ("efficiency", "crossfeed.a", "crossfeed.b")
    )
    matrices = np.moveaxis([[own[0], from_b[0]], [from_a[1], own[1]]], -1, 0) * FACTORS

    def sigma(shift):
        events = np.array([selected(energy + shift, own_curve) for energy in mc.ENERGIES])
        return np.linalg.solve(matrices, events).transpose(2, 1, 0).reshape(2, 16)

    for predictor, cells in (fitter.predictor, USED), (fitter.cell_predictor, slice(None)):
        found = predictor(THETA, predictor.energy + 0.002)
        assert_allclose(found.value[-5:], sigma(0.002).sum(axis=0)[-5:], rtol=1e-4)
        found = predictor(THETA)
        assert_allclose(found.value, sigma(0).sum(axis=0)[cells], rtol=1e-4)
        assert_allclose(
            found.slope, (sigma(1e-5) - sigma(-1e-5)).sum(axis=0)[cells] / 2e-5, rtol=1e-3, atol=0.02
        )
        by_flat = predictor.jacobian(THETA, found, np.array([4]), np.array([1.0])).value[:, 0]
        assert_allclose(by_flat, sigma(0)[1, cells] / 300, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("refined", range(5))
def test_each_integration_checks_itself_once(refined, monkeypatch):
    """Channel a has its plain model and two curves, and b has its plain model."""
    predictor, answers = fitter_with(True).predictor, iter(np.arange(4) == refined)
    monkeypatch.setattr(Evaluator, "verify", lambda *_: next(answers))
    assert predictor.verify(THETA, pytest.fail) == (refined < 4)
    assert not list(answers)


def test_constant_curves_predict_the_plain_models():
    """Channel b has no efficiency of its own, and channel c has nothing to do with the others."""

    def predictor(curve):
        settings = mc.settings(curve(0.4), np.full(8, 900), crossfeed={"b": curve(0.03)})
        model = {"formula": "level / W^2", "isr": "three-term", "w_min": mc.THRESHOLD, "peaks": []}
        settings["channels"]["b"] = {"events": np.full(8, 700), "crossfeed": {"a": 0.02}, "model": model}
        settings["channels"]["c"] = {"events": np.full(8, 500), "model": {"formula": "level * W"}}
        return Fitter(scanfit.Analysis(settings)._problem).predictor

    found, plain = (predictor(curve)(THETA[:4]) for curve in (lambda it: {"curve": it}, float))
    assert_allclose([found.value, found.slope], [plain.value, plain.slope], rtol=1e-4)
