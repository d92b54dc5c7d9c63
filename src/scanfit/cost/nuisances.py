"""Finds the likelihood's nuisance parameters ν at one θ, by Newton's method.

There is one ν for each shift but the noise, for which the deviance stands. Vectors over ν come in two
parts: the local one, of shape (sites, local ν, m), and the common one, of shape (common ν, m).
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.arrowhead import Arrowhead
from scanfit.cost.covariance import SingularError
from scanfit.cost.deviance import Deviance
from scanfit.cost.prediction import Prediction, Predictor
from scanfit.errors import ModelError
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.base import Terms
from scanfit.measurement.response import Response
from scanfit.measurement.shifts import Draw

# Newton's last step is not taken but accounted for, so the value is far better than this.
TOLERANCE = 1e-6
# Above this −2 ln L, far from any good fit, the tolerance grows in proportion.
LARGE_VALUE = 1e3
# Enough, if a noisy model lets no step go lower.
NOISY_TOLERANCE = 1e-3
MOST_STEPS = 100
# The second derivative by W costs a model evaluation and changes slowly, so it serves this many steps.
STEPS_FOR_ONE_BEND = 3
# The step for that derivative, as a share of the energy's error.
BEND_STEP = 1e-3
# Downward curvature is scaled by the first of these that leaves the equations positive definite.
TRUST_IN_BEND = (1.0, 0.8, 0.5, 0.2, 0.0)
# Tried in turn on an energy that sits on top of a peak, in standard deviations.
PUSHES = (0.3, -0.3, 0.03, -0.03)
# A step is halved this often at most; only the first few times if it promises next to nothing.
MOST_HALVINGS, FEW_HALVINGS = 30, 3


@dataclass(frozen=True, eq=False)
class State:
    """Everything at one θ and one ν."""

    draw: Draw
    response: Response
    prediction: Prediction  # for all cells, at the shifted energies
    expected: Array  # (data points,)
    terms: Terms
    value: float  # the deviance plus Σν²


@dataclass(frozen=True, eq=False)
class Profiled:
    """The lowest value at one θ. `best` is one last, tiny step away from the `state` that was evaluated."""

    state: State
    shifts: Array  # ∂μ/∂ν, (data points, shifts)
    system: Arrowhead
    best: Draw
    value: float


@dataclass(frozen=True, eq=False)
class _Step:
    shifts: Array
    system: Arrowhead
    draw: Draw
    decrement: float  # how much lower the step should lead
    saddle: int | None  # the site whose energy curves downward most, if one curves more than could be trusted


class NuisanceSolver:
    """`predictor` covers all cells."""

    def __init__(self, measurement: Measurement, predictor: Predictor) -> None:
        self._layout = layout = measurement.layout
        self._predictor, self.deviance = predictor, Deviance(measurement)
        index = layout.index
        self._first, self._local_count = index.noise_count, index.local_count - index.noise_count
        self.origin = Draw(np.zeros((layout.sites.count, index.local_count)), np.zeros(index.common_count))
        # How ν moves each site's energy: (sites, 1, ν).
        self._energy_rows = np.zeros((layout.sites.count, 1, index.count - self._first))
        self._energy_rows[layout.sites.site, 0] = measurement.energy_shifts[:, self._first :]
        self._energy_variance = np.sum(self._energy_rows[:, 0] ** 2, axis=1)
        self._bend_step: Array = BEND_STEP * np.linalg.norm(layout.all_shifts_of("energy"), axis=1)
        self._bend: Array | None = None

    def state(self, theta: Array, draw: Draw) -> State:
        response = Response(self._layout, draw)
        prediction = self._predictor(theta, response.energy)
        expected = response.expected(prediction.value)[self._layout.used]
        terms = self.deviance(expected)
        penalty = float(np.vdot(draw.local, draw.local) + draw.common @ draw.common)
        value = float(terms.deviance.sum()) + penalty
        if not value < np.inf:
            raise ModelError("the likelihood is not finite")
        return State(draw, response, prediction, expected, terms, value)

    def solve(self, theta: Array, state: State) -> Profiled:
        """Go down from `state` to the nearest minimum in ν."""
        for count in range(1, MOST_STEPS + 1):
            if self._bend is None or count % STEPS_FOR_ONE_BEND == 0:
                self._bend = self._second_derivative(theta, state)
            step = self._step(state)
            settled = step.decrement < TOLERANCE * max(1, state.value / LARGE_VALUE)
            lower = self._off_the_saddle(theta, state, step) if settled else self._search(theta, state, step)
            if lower is not None:
                state = lower
            elif settled or step.decrement < NOISY_TOLERANCE:
                best = state.draw.moved(step.draw, 1)
                return Profiled(state, step.shifts, step.system, best, state.value - step.decrement)
            else:
                break
        raise ModelError("the nuisance parameters of the likelihood do not settle")

    def system(self, shifts: Array, curvature: Array, bend: Array) -> Arrowhead:
        """Half the second derivative by ν, from that by each μ (data points,) and by each W (sites,)."""
        sites = self._layout.sites
        rows = np.concatenate([sites.to_grid(shifts[:, self._first :]), self._energy_rows], axis=1)
        return Arrowhead(rows, np.column_stack([sites.to_grid(curvature), bend]), self._local_count)

    def project(self, shifts: Array, vectors: Array) -> tuple[Array, Array]:
        """shiftsᵀ vectors as a local and a common part, for `vectors` of shape (data points, m)."""
        sites, split = self._layout.sites, self._layout.index.local_count
        local = sites.to_grid(shifts[:, self._first : split]).transpose(0, 2, 1) @ sites.to_grid(vectors)
        return local, shifts[:, split:].T @ vectors

    def as_draw(self, local: Array, common: Array) -> Draw:
        noise = np.zeros((len(local), self._first, *local.shape[2:]))
        return Draw(np.concatenate([noise, local], axis=1), common)

    def _second_derivative(self, theta: Array, state: State) -> Array:
        """∂²σ/∂W². On top of a peak it, not the slope, decides how far an energy is pulled."""
        step = self._bend_step
        if not step.any():
            return step
        slope = self._predictor(theta, state.response.energy + step).slope
        bend: Array = (slope - state.prediction.slope) / np.where(step > 0, step, np.inf)
        return bend

    def _step(self, state: State) -> _Step:
        used, terms = self._layout.used, state.terms
        shifts = self._layout.at_points(state.response.shifts(state.prediction.value, state.prediction.slope))
        local, common = self.project(shifts, terms.force[:, None])
        local -= state.draw.local[:, self._first :, None]
        common -= state.draw.common[:, None]
        assert self._bend is not None
        bend = -self._layout.sites.total(terms.force * state.response.change(self._bend)[used])
        for trust in TRUST_IN_BEND:
            # A skewed error can curve downward too, and is trusted as far as the bend.
            curvature = np.maximum(terms.curvature, trust * terms.curvature)
            try:
                system = self.system(shifts, curvature, np.maximum(bend, trust * bend))
                local_step, common_step = system.solve(local, common)
                break
            except SingularError:
                if not trust:
                    raise
        decrement = float(np.vdot(local, local_step) + np.vdot(common, common_step))
        relative_bend = bend * self._energy_variance
        saddle = int(np.argmin(relative_bend)) if trust < 1 and relative_bend.min() < 0 else None
        return _Step(shifts, system, self.as_draw(local_step[:, :, 0], common_step[:, 0]), decrement, saddle)

    def _off_the_saddle(self, theta: Array, state: State, step: _Step) -> State | None:
        """An energy right on top of a peak feels no force, although either side is lower."""
        if step.saddle is None:
            return None
        row = self._energy_rows[step.saddle, 0] / self._energy_variance[step.saddle] ** 0.5
        local = np.zeros((self._layout.sites.count, self._local_count))
        local[step.saddle] = row[: self._local_count]
        push = self.as_draw(local, row[self._local_count :])
        for size in PUSHES:
            with suppress(ModelError):
                pushed = self.state(theta, state.draw.moved(push, size))
                if pushed.value < state.value - TOLERANCE:
                    return pushed
        return None

    def _search(self, theta: Array, state: State, step: _Step) -> State | None:
        """The first state along the step, or along a part of it, that is lower."""
        for halvings in range(FEW_HALVINGS if step.decrement < NOISY_TOLERANCE else MOST_HALVINGS):
            with suppress(ModelError):
                moved = self.state(theta, state.draw.moved(step.draw, 0.5**halvings))
                if moved.value >= state.value and halvings < FEW_HALVINGS:
                    # In a narrow curved valley a good step first climbs the side; one more comes down.
                    moved = self.state(theta, moved.draw.moved(self._step(moved).draw, 1))
                if moved.value < state.value:
                    return moved
        return None
