"""Simulated spectra, and their fits by way of the same keys that a user writes."""

from pathlib import Path

import numpy as np
import pytest

from scanfit.config.quantities import Quantity
from scanfit.config.spectrum import SpectrumSection
from scanfit.config.validation import validate
from scanfit.loading.spectra.plan import SpectrumPlan
from scanfit.loading.tables.rows import TableRows
from scanfit.readers.inputs import Inputs

PEAK = {
    "variable": "m",
    "range": [0, 1],
    "signal": {"shape": "gaussian", "mean": "mean", "sigma": "sigma"},
    "background": {"shape": "exponential", "slope": "slope"},
    "parameters": {"mean": 0.49, "sigma": 0.05, "slope": -0.5},
}


class Bench:
    def __init__(self, folder):
        self.folder, self.warnings = Path(folder), []

    @staticmethod
    def draw(random, signals, backgrounds, mean=0.5, sigma=0.04, slope=-1.0):
        """For each point, a Poisson number of events in a Gaussian peak and on an exponential over 0 to 1."""
        return [
            np.concatenate(
                [
                    random.normal(m, s, random.poisson(signal)),
                    np.log1p(random.random(random.poisson(background)) * np.expm1(k)) / k,
                ]
            )
            for signal, background, m, s, k in np.broadcast(signals, backgrounds, mean, sigma, slope)
        ]

    def plan(self, points, quantity=None, **keys):
        """Point i has W = i + 1."""
        (self.folder / "points.csv").write_text("E,tag\n" + "".join(f"{i + 1},p{i}\n" for i in range(points)))
        self.inputs = Inputs(self.folder, self.warnings.append)
        rows = TableRows([self.inputs.table("points.csv")], points)
        if quantity is None:
            quantity = {} if "histogram" in keys else {"ntuple": "data.root:events"}
        given = validate(SpectrumSection, PEAK | ({"variable": None} if "histogram" in keys else {}) | keys)
        return SpectrumPlan(
            "events", Quantity(**quantity), given, rows, rows.column("E"), self.warnings.append
        )

    def fit(self, events, weights=None, templates=None, **keys):
        """`events` and `templates` have the values of the variable at each point."""
        plan = self.plan(len(events), **keys)
        self.filled = {
            it.key: self.fill(it.axis, events, weights)
            if it.key == "events"
            else self.fill(it.axis, templates)
            for it in plan.requests
        }
        self.axes = {it.key: it.axis for it in plan.requests}
        with self.inputs:
            return plan.fit(self.filled, self.inputs).fitted

    @staticmethod
    def fill(axis, events, weights=None):
        weights = weights or [np.ones(len(it)) for it in events]
        places = [
            axis.index(np.asarray(it, dtype=float)) + 1 if len(it) else np.zeros(0, int) for it in events
        ]
        return tuple(
            np.array(
                [np.bincount(at, w**power, axis.extent) for at, w in zip(places, weights, strict=True)], float
            )
            for power in (1, 2)
        )


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture(scope="session")
def draw():
    return Bench.draw
