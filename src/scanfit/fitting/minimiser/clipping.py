"""The arguments of `resonances` that count as zero where they are negative.

There they have no slope, so a fit that steps in finds no way back.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.prediction import Part, Prediction, Predictor
from scanfit.errors import ModelError
from scanfit.expressions import Expression


@dataclass(frozen=True, eq=False)
class Clippable:
    """A continuum or a phase space that depends on free parameters."""

    key: str  # where the user wrote it
    expression: Expression
    part: Part
    depends_on: Indices  # into θ

    def negative_points(self, predictor: Predictor, theta: Array) -> int:
        energy = predictor.energy[self.part.span]
        scope = {**predictor.parameters.values(theta), **self.part.columns, "W": energy}
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self.expression.evaluate(scope), energy.shape)
        return int(np.count_nonzero(values.real < 0))

    @property
    def points(self) -> int:
        return int(self.part.span.stop - self.part.span.start)


def clipped(predictor: Predictor, theta: Array) -> list[Clippable]:
    """Those that are negative at more points than at the starting values, or at all points."""
    found = []
    for argument in _clippables(predictor):
        if count := argument.negative_points(predictor, theta):
            at_start = argument.negative_points(predictor, predictor.parameters.start)
            if count > at_start or count == argument.points:
                found.append(argument)
    return found


def _clippables(predictor: Predictor) -> Iterator[Clippable]:
    parameters = predictor.parameters
    for part in predictor.parts.values():
        for key, expression in _arguments(part):
            names = parameters.behind(expression.names)
            free = [index for index, name in enumerate(parameters.free) if name in names]
            if free:
                yield Clippable(key, expression, part, np.array(free))


def _arguments(part: Part) -> Iterator[tuple[str, Expression]]:
    for spec in part.model.specs:
        if spec.states is None:
            continue
        for name in "continuum", "phase_space":
            if name in spec.arguments:
                yield f"{spec.key}.arguments.{name}", spec.arguments[name]
        for number, state in enumerate(spec.states):
            if state.phase_space is not None:
                yield f"{spec.key}.arguments.states[{number}].phase_space", state.phase_space


class FencedPredictor(Predictor):
    """Has no value where one of the `arguments` is negative at more points than it is at `start`."""

    def __init__(self, predictor: Predictor, arguments: list[Clippable], start: Array) -> None:
        vars(self).update(vars(predictor))
        self._allowed = {argument: argument.negative_points(predictor, start) for argument in arguments}

    def __call__(self, theta: Array, energy: Array | None = None) -> Prediction:
        for argument, allowed in self._allowed.items():
            if argument.negative_points(self, theta) > allowed:
                raise ModelError(f"{argument.key} is negative")
        return super().__call__(theta, energy)
