"""The likelihood, with its nuisance parameters profiled by Newton's method at every θ."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.arrowhead import Arrowhead
from scanfit.cost.base import Linearised, Quadratic
from scanfit.cost.covariance import SingularError, factorise
from scanfit.cost.deviance import Deviance
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Prediction, Predictor
from scanfit.errors import ModelError
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.base import Terms
from scanfit.measurement.response import Response
from scanfit.measurement.shifts import Draw

# Newton's last step is not taken but accounted for, so the value is far better than this.
TOLERANCE = 1e-6
# Enough, if a noisy model lets no step go lower.
NOISY_TOLERANCE = 1e-3
MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class _State:
    """Everything at one θ and one value of the nuisance parameters."""

    draw: Draw
    response: Response
    prediction: Prediction
    expected: Array
    terms: Terms
    value: float


@dataclass(frozen=True, eq=False)
class _Step:
    shifts: Array
    system: Arrowhead
    draw: Draw
    decrement: float  # how much lower the step should lead
    saddle: int | None  # the site whose energy curves downward most, if one curves more than could be trusted


@dataclass(frozen=True, eq=False)
class _Profiled:
    key: bytes
    state: _State
    shifts: Array  # ∂μ/∂ν at the data points
    system: Arrowhead
    best: Draw
    value: float


@dataclass(frozen=True, eq=False)
class _Anchor:
    """A solved θ, from which the nuisance parameters nearby are predicted."""

    theta: Array
    vary: Indices
    draw: Draw
    following: Draw

    def guess(self, theta: Array) -> Draw:
        step = (theta - self.theta)[self.vary]
        return Draw(
            self.draw.local + self.following.local @ step, self.draw.common + self.following.common @ step
        )


class Likelihood:
    """−2 ln L against the saturated model. `predictor` covers all cells."""

    def __init__(self, measurement: Measurement, predictor: Predictor, parameters: Parameters) -> None:
        self.measurement, self.predictor, self.parameters = measurement, predictor, parameters
        self._layout = layout = measurement.layout
        self._deviance = Deviance(measurement)
        columns = layout.index
        # The noise columns are no nuisance parameters: the deviance stands for them.
        self._first, self._local_count = columns.noise_count, columns.local_count - columns.noise_count
        self._origin = Draw(
            np.zeros((layout.sites.count, columns.local_count)), np.zeros(columns.count - columns.local_count)
        )
        self._energy_rows = np.zeros((layout.sites.count, 1, columns.count - self._first))
        self._energy_rows[layout.sites.site, 0] = measurement.energy_shifts[:, self._first :]
        self._energy_variance = np.sum(self._energy_rows[:, 0] ** 2, axis=1)
        self._probe: Array = 1e-3 * np.linalg.norm(layout.all_shifts_of("energy"), axis=1)
        self._bend: Array | None = None
        self._anchor: _Anchor | None = None
        self._last: _Profiled | None = None

    def __call__(self, theta: Array) -> float:
        return self._profile(theta).value + self.parameters.penalty(theta)

    def restart(self, theta: Array) -> bool:
        """Profile afresh from ν = 0, and keep that if it is better.

        An energy can be pulled to either side of a peak, and the side first taken need not stay the best.
        """
        before = self._profile(theta)
        try:
            fresh = self._newton(theta, self._state(theta, self._origin))
        except ModelError:
            return False
        if fresh.value > before.value - 1e-3:
            return False
        self._last, self._anchor = fresh, None
        return True

    def quadratic(self, theta: Array, vary: Indices, steps: Array) -> Quadratic:
        here = self._profile(theta)
        jacobian = self._jacobian(theta, here, vary, steps)
        variance = self._deviance.variance(here.state.expected)
        weighted = jacobian / variance[:, None]
        local, common = self._project(here.shifts, weighted)
        system = self._system(here.shifts, 1 / variance, np.zeros(self._layout.sites.count))
        local_moves, common_moves = system.solve(local, common)
        absorbed = np.tensordot(local, local_moves, axes=([0, 1], [0, 1])) + common.T @ common_moves
        force = jacobian.T @ (here.state.terms.force - here.state.terms.curvature * self._remaining(here))
        return Quadratic(force, jacobian.T @ weighted - absorbed).constrained(self.parameters, theta, vary)

    def linearised(self, theta: Array, vary: Indices, steps: Array) -> Linearised:
        layout, here = self._layout, self._profile(theta)
        jacobian = self._jacobian(theta, here, vary, steps)
        expected = here.state.expected
        residual = self._deviance.observed - expected
        pulled = here.state.draw.total(here.shifts, layout.sites.site)
        noise = np.sqrt(self._deviance.variance(expected))
        channel = layout.channel_number[layout.used]
        shifts = -here.shifts
        shifts[np.arange(len(noise)), channel] = noise
        local = here.best.local.copy()
        local[layout.sites.site, channel] = -residual / noise
        factor = factorise(layout.sites, layout.index.local_count, shifts)
        return Linearised(
            residual + pulled,
            jacobian,
            shifts,
            factor,
            Draw(local, here.best.common),
            lambda at: self._profile(at).best,
        )

    def _profile(self, theta: Array) -> _Profiled:
        if self._last is None or self._last.key != theta.tobytes():
            self._last = self._newton(theta, self._first_state(theta))
        return self._last

    def _first_state(self, theta: Array) -> _State:
        if self._anchor is not None:
            for draw in (self._anchor.guess(theta), self._anchor.draw):
                try:
                    return self._state(theta, draw)
                except ModelError:
                    continue
        return self._state(theta, self._origin)

    def _state(self, theta: Array, draw: Draw) -> _State:
        response = Response(self._layout, draw)
        prediction = self.predictor(theta, response.energy)
        expected = response.expected(prediction.value)[self._layout.used]
        terms = self._deviance(expected)
        value = float(terms.deviance.sum()) + float(
            np.vdot(draw.local, draw.local) + draw.common @ draw.common
        )
        if not value < np.inf:
            raise ModelError("the likelihood is not finite")
        return _State(draw, response, prediction, expected, terms, value)

    def _newton(self, theta: Array, state: _State) -> _Profiled:
        for count in range(MOST_STEPS):
            if self._bend is None or count % 3 == 2:
                self._bend = self._second_derivative(theta, state)
            step = self._step(state)
            small = step.decrement < TOLERANCE * max(1, 1e-3 * state.value)
            lower = self._off_the_saddle(theta, state, step) if small else self._search(theta, state, step)
            if lower is not None:
                state = lower
            elif not (small or step.decrement < NOISY_TOLERANCE):
                break
            else:
                best = state.draw.moved(step.draw, 1)
                return _Profiled(
                    theta.tobytes(), state, step.shifts, step.system, best, state.value - step.decrement
                )
        raise ModelError("the nuisance parameters of the likelihood do not settle")

    def _second_derivative(self, theta: Array, state: _State) -> Array:
        """∂²σ/∂W². On top of a peak it, not the slope, decides how far an energy is pulled."""
        if not self._probe.any():
            return self._probe
        slope = self.predictor(theta, state.response.energy + self._probe).slope
        bend: Array = (slope - state.prediction.slope) / np.where(self._probe > 0, self._probe, np.inf)
        return bend

    def _step(self, state: _State) -> _Step:
        used, terms = self._layout.used, state.terms
        shifts = state.response.shifts(state.prediction.value, state.prediction.slope)[used]
        local, common = self._project(shifts, terms.force[:, None])
        local -= state.draw.local[:, self._first :, None]
        common -= state.draw.common[:, None]
        assert self._bend is not None
        bend = -self._layout.sites.total(terms.force * state.response.change(self._bend)[used])
        # Downward curvature is trusted only as far as the equations stay positive definite.
        for trust in (1.0, 0.8, 0.5, 0.2, 0.0):
            try:
                system = self._system(shifts, terms.curvature, np.maximum(bend, trust * bend))
                local_step, common_step = system.solve(local, common)
                break
            except SingularError:
                if not trust:
                    raise
        decrement = float(np.vdot(local, local_step) + np.vdot(common, common_step))
        draw = self._draw(local_step[:, :, 0], common_step[:, 0])
        return _Step(
            shifts,
            system,
            draw,
            decrement,
            int(np.argmin(bend * self._energy_variance)) if trust < 1 else None,
        )

    def _off_the_saddle(self, theta: Array, state: _State, step: _Step) -> _State | None:
        """An energy right on top of a peak feels no force, although either side is lower."""
        if step.saddle is None:
            return None
        row = self._energy_rows[step.saddle, 0] / self._energy_variance[step.saddle] ** 0.5
        local = np.zeros((self._layout.sites.count, self._local_count))
        local[step.saddle] = row[: self._local_count]
        push = self._draw(local, row[self._local_count :])
        for size in 0.3, -0.3, 0.03, -0.03:
            with suppress(ModelError):
                if (
                    trial := self._state(theta, state.draw.moved(push, size))
                ).value < state.value - TOLERANCE:
                    return trial
        return None

    def _search(self, theta: Array, state: _State, step: _Step) -> _State | None:
        for halvings in range(3 if step.decrement < NOISY_TOLERANCE else 30):
            with suppress(ModelError):
                trial = self._state(theta, state.draw.moved(step.draw, 0.5**halvings))
                if trial.value >= state.value and halvings < 3:
                    # In a narrow curved valley a good step first climbs the side; one more comes down.
                    trial = self._state(theta, trial.draw.moved(self._step(trial).draw, 1))
                if trial.value < state.value:
                    return trial
        return None

    def _jacobian(self, theta: Array, here: _Profiled, vary: Indices, steps: Array) -> Array:
        """∂μ/∂θ. It also tells how the nuisance parameters follow θ, which anchors later calls."""
        state, used = here.state, self._layout.used
        derivatives = self.predictor.jacobian(theta, state.prediction, vary, steps, state.response.energy)
        jacobian = state.response.change(derivatives.value)[used]
        tilt = state.terms.force[:, None] * state.response.change(derivatives.slope)[used]
        local, common = self._project(here.shifts, -state.terms.curvature[:, None] * jacobian)
        tilt_local, tilt_common = self._project(self.measurement.energy_shifts, tilt)
        following = self._draw(*here.system.solve(local + tilt_local, common + tilt_common))
        self._anchor = _Anchor(theta.copy(), vary, here.best, following)
        return jacobian

    def _remaining(self, here: _Profiled) -> Array:
        """What Newton's last, untaken step would add to the expected yields."""
        return here.best.moved(here.state.draw, -1).total(here.shifts, self._layout.sites.site)

    def _system(self, shifts: Array, curvature: Array, bend: Array) -> Arrowhead:
        sites = self._layout.sites
        rows = np.concatenate([sites.to_grid(shifts[:, self._first :]), self._energy_rows], axis=1)
        return Arrowhead(rows, np.column_stack([sites.to_grid(curvature), bend]), self._local_count)

    def _project(self, shifts: Array, vectors: Array) -> tuple[Array, Array]:
        """shiftsᵀ vectors, for each site's nuisance parameters and for the common ones."""
        sites, split = self._layout.sites, self._layout.index.local_count
        local = sites.to_grid(shifts[:, self._first : split]).transpose(0, 2, 1) @ sites.to_grid(vectors)
        return local, shifts[:, split:].T @ vectors

    def _draw(self, local: Array, common: Array) -> Draw:
        noise = np.zeros((len(local), self._first, *local.shape[2:]))
        return Draw(np.concatenate([noise, local], axis=1), common)
