"""Models from tables like those of an analysis file."""

import numpy as np

from scanfit.expressions import constant, parse
from scanfit.models import ComponentSpec, Evaluator, Model, Peak, State
from scanfit.units import Units

MEV_NB = Units("MeV", "nb")
JPSI = {"mass": 3096.9, "width": 0.0926, "width_ee": 0.00553, "width_mumu": 0.00553}
SCAN = np.array([3050.0, 3089.6, 3094.9, 3096.0, 3096.9, 3097.5, 3098.7, 3100.6, 3105.1, 3120.0])
PEAK = "5000 * mass**2 * width**2 / ((W**2 - mass**2)**2 + mass**2 * width**2)"
PEAKS = [{"mass": "mass", "width": "width"}]


def peak(energy, mass, width):
    return 5000 * (mass * width) ** 2 / (((energy - mass) * (energy + mass)) ** 2 + (mass * width) ** 2)


def _expression(source):
    if source is None:
        return None
    return parse(source) if isinstance(source, str) else constant(source)


def _spec(table, key):
    arguments = dict(table.get("arguments", {}))
    states, peaks = arguments.pop("states", None), table.get("peaks")
    if states is not None:
        keys = ("mass", "width", "strength", "phase")
        states = tuple(State(*(_expression(state.get(k, 0)) for k in keys)) for state in states)
    if peaks is not None:
        peaks = tuple(Peak(_expression(p["mass"]), _expression(p["width"])) for p in peaks)
    return ComponentSpec(
        key,
        arguments={name: _expression(source) for name, source in arguments.items()},
        states=states,
        peaks=peaks,
        **{k: table.get(k) for k in ("name", "builtin", "function", "isr")},
        **{k: _expression(table.get(k)) for k in ("formula", "x_max", "w_min", "spread", "scale")},
    )


class Shape:
    """A model with its parameters, its columns, an evaluator and the warnings so far."""

    def __init__(self, tables, values=JPSI, columns=None, units=MEV_NB):
        self.values, self.columns, self.warnings = dict(values), columns or {}, []
        if isinstance(tables, dict):
            specs = [_spec(tables, "model")]
        else:
            specs = [_spec(table, f"model[{index}]") for index, table in enumerate(tables)]
        is_column = self.columns.__contains__
        self.model = Model(specs, self.values, is_column, units, self.warnings.append, list(self.columns))
        self.evaluator = Evaluator()

    def __call__(self, energy=SCAN, **changes):
        return self.evaluator.evaluate(self.model, energy, self.values | changes, self.columns)

    def verify(self, energy=SCAN, **changes):
        values = self.values | changes
        return self.evaluator.verify(self.model, energy, values, self.columns, self.warnings.append)


def misses(got, want, energy):
    """The largest relative errors of the value, and of the slope away from its zeros."""
    (value, slope), (true_value, true_slope) = got, want
    size = np.abs(true_slope) + 1e-2 * np.abs(true_slope).max() + 0.1 * np.abs(true_value) / energy
    floor = 1e-7 * np.abs(true_value).max()
    return (
        np.max(np.abs(value - true_value) / (np.abs(true_value) + floor)),
        np.max(np.abs(slope - true_slope) / size),
    )


def assert_accurate(got, want, energy=SCAN, value=1e-5, slope=1e-4):
    of_value, of_slope = misses(got, want, energy)
    assert of_value < value
    assert of_slope < slope
