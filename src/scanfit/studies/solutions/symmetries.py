"""What the parameters of an interference fit are, and which changes of them leave it as it is."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.cost.prediction import ChannelModel, Predictor
from scanfit.errors import InputError, ModelError
from scanfit.expressions import Expression
from scanfit.models import ComponentSpec, Peak, State
from scanfit.models.born.base import ENERGY

# Two minima are one if no parameter differs by more than this share of its error.
SAME = 0.1
# A phase's error counts as no more than this share of its period; else any two phases would be the same.
LARGEST_PHASE_ERROR = 1 / 6
# A parameter sets a width if a change by the first share of its size moves it by more than the second.
TEST_CHANGE, ROUNDING = 1e-3, 1e-10

# Where a model does not declare its peaks, parameters are recognised by their names.
MASS_NAMES = r"(?i)^mass|^m(\d+$|_|$)"
WIDTH_NAMES = r"(?i)^(width|gamma|g\d*$)"
SPREAD_NAMES = r"(?i)spread"
# Only these names say for certain that a parameter cannot be negative.
POSITIVE_NAMES = r"(?i)^(mass|width)(_?\w?\d*)$|^(m|gamma)_?\d*$"


class Symmetries:
    """Periods and signs are found by trying them on the models, so a user's formula has them too.

    `phases`, `masses`, `widths`, `spreads` and `amplitudes` (all the rest) are masks (n,) of θ.
    A parameter that only shapes a phase space, or the way in which a width runs, is in none of them.
    `signed` marks the amplitudes for which a negative value means something, and `never_negative` the
    parameters that end at zero. Below it, a model has no value (a width) or stays as it is (a continuum).
    """

    def __init__(self, predictor: Predictor, models: Collection[ChannelModel]) -> None:
        self._predictor = predictor
        self.parameters = parameters = predictor.parameters
        self._probe, self._unchanged = predictor.periods.probe, predictor.periods.unchanged
        self._units = np.eye(len(parameters.free))
        self.periods = np.array([predictor.periods.of(index) for index in range(len(parameters.free))])
        self.phases: Mask = self.periods > 0
        specs = [spec for entry in models for spec in entry.specs]
        states = [state for spec in specs for state in spec.states or ()]
        peaks: list[Peak | State] = [*states, *(peak for spec in specs for peak in spec.peaks or ())]
        poles = [pole for entry in models for pole in entry.model.poles]
        self._sizes = [size for peak in peaks for size in (peak.mass, peak.width)]
        self._sizes += [
            size for pole in poles for size in (pole.mass, pole.width) if self._starts_positive(size)
        ]
        self._poles = [self._behind([pole.mass]) | self._setting_width(pole) for pole in poles]
        self._states = [self._behind([s.mass, s.width, s.strength, s.phase]) for s in states]
        self.masses = self._behind(peak.mass for peak in (*peaks, *poles)) | self._named(MASS_NAMES)
        self.masses &= ~self.phases
        self.widths = self._behind(peak.width for peak in peaks) | self._named(WIDTH_NAMES)
        for pole in poles:
            self.widths |= self._setting_width(pole)
        self.widths &= ~self.phases & ~self.masses & ~self._behind(state.strength for state in states)
        self._named_sizes = self._named(POSITIVE_NAMES) & ~self.phases
        self.spreads = self._behind(spec.spread for spec in specs if spec.spread) | self._named(SPREAD_NAMES)
        self.amplitudes = ~(self.phases | self.masses | self.widths | self.spreads)
        self.amplitudes &= ~self._only_shaping(specs)
        self._flips = [self._unchanged(self._probe * (1 - 2 * unit)) for unit in self._units]
        self.signed = np.array([self._matters_when_negative(unit) for unit in self._units]) & self.amplitudes
        self.never_negative = np.array([self._ends_at_zero(unit) for unit in self._units])

    def _matters_when_negative(self, unit: Array) -> bool:
        """False for a strength, which cannot be negative, and a continuum, which is zero then."""
        try:
            once, twice = (self._predictor(self._probe * (1 - size * unit)).value for size in (2, 3))
        except ModelError:
            return False
        return not np.array_equal(once, twice)

    def _ends_at_zero(self, unit: Array) -> bool:
        if not self._probe @ unit > 0:
            return False
        try:
            just_below, far_below = (
                self._predictor(self._probe * (1 - size * unit)).value for size in (1 + TEST_CHANGE, 2)
            )
        except ModelError:
            return True
        return np.array_equal(just_below, far_below)

    def _starts_positive(self, size: Expression) -> bool:
        """A propagator also takes a complex width, and a negative one for the other sign convention."""
        values = self.parameters.values(self.parameters.start)
        return not size.is_complex and size.names <= values.keys() and bool(size.evaluate(values) > 0)

    def _setting_width(self, pole: Peak) -> Mask:
        """The parameters that move the pole's width at its mass. A barrier's radius does not."""

        def width(theta: Array) -> float:
            values = self.parameters.values(theta)
            return float(abs(pole.width.evaluate({**values, ENERGY: pole.mass.evaluate(values)})))

        setting = self._behind([pole.width])
        moves = TEST_CHANGE * self.parameters.size(self._probe) * self._units
        # A pole that reads a column, or whose mass runs, cannot be tried here.
        with suppress(InputError, ModelError), np.errstate(all="ignore"):
            before = width(self._probe)
            for index in np.flatnonzero(setting):
                setting[index] = not abs(width(self._probe + moves[index]) - before) < ROUNDING * before
        return setting

    def _only_shaping(self, specs: Collection[ComponentSpec]) -> Mask:
        """The parameters that enter only through a state's phase space, running width or reference."""
        states = [state for spec in specs for state in spec.states or ()]
        shapes = [it for s in states for it in (s.phase_space, s.running_width, s.reference_energy) if it]
        sizes = [spec.arguments.get("continuum") for spec in specs] + [state.strength for state in states]
        return self._behind(shapes) & ~self._behind(filter(None, sizes))

    def _behind(self, expressions: Iterable[Expression]) -> Mask:
        names = self.parameters.behind(name for expression in expressions for name in expression.names)
        return np.array([name in names for name in self.parameters.free], dtype=bool)

    def _named(self, pattern: str) -> Mask:
        return np.array([re.search(pattern, name) is not None for name in self.parameters.free], dtype=bool)

    def wrap(self, values: Array) -> Array:
        """Each phase brought within half a period of zero."""
        periods = np.where(self.phases, self.periods, 1)
        return np.where(self.phases, values - periods * np.round(values / periods), values)

    def tidy(self, theta: Array) -> Array:
        """Wrap the phases and give each irrelevant sign that of the start, as far as the limits allow."""
        parameters = self.parameters
        wanted = np.where(parameters.start < 0, -1, 1)
        theta = self.wrap(theta)
        theta = np.where(np.array(self._flips) & (parameters.weights == 0), wanted * np.abs(theta), theta)
        theta = np.where(theta < parameters.lower, np.where(self.phases, theta + self.periods, -theta), theta)
        theta = np.where(theta > parameters.upper, np.where(self.phases, theta - self.periods, -theta), theta)
        return parameters.clip(theta)

    def flipped_signs(self, theta: Array) -> int:
        return int(np.count_nonzero(((theta < 0) != (self.parameters.start < 0)) & ~self.phases))

    def physical(self, theta: Array) -> bool:
        values = self.parameters.values(theta)
        sizes = [size.evaluate(values) for size in self._sizes if size.names <= values.keys()]
        return bool(np.all(np.array([*sizes, *theta[self._named_sizes]]) > 0))

    def same(self, one: Array, other: Array, errors: Array) -> bool:
        """Equal but for periods, and for signs and half turns that together change no model."""
        tolerance = SAME * np.fmin(errors, np.where(self.phases, self.periods * LARGEST_PHASE_ERROR, np.inf))
        signs, turns = np.full(len(one), np.nan), np.zeros(len(one))
        for sign, turn in (1, 0), (1, 0.5), (-1, 0), (-1, 0.5):
            apart = np.abs(self.wrap(sign * one + turn * self.periods - other)) > tolerance
            fits = np.isnan(signs) & ~apart
            signs[fits], turns[fits] = sign, turn
        if np.isnan(signs).any():
            return False
        if (signs == 1).all() and not turns.any():
            return True
        return self._unchanged(signs * self._probe + turns * self.periods)

    def crossed(self, theta: Array) -> list[tuple[int, int]]:
        """The pairs of masses that are not in the order in which they started."""
        start = self.parameters.start
        pairs = combinations(np.flatnonzero(self.masses).tolist(), 2)
        return [(a, b) for a, b in pairs if (theta[a] - theta[b]) * (start[a] - start[b] or a - b) < 0]

    def swapped(self, theta: Array, a: int, b: int) -> Array:
        """The two states with the masses `a` and `b` exchanged, as far as their parameters pair up."""
        swapped = theta.copy()
        for role in self.masses, self.widths, self.phases, self.amplitudes:
            own = [
                np.flatnonzero(role & self._state_of(one) & ~self._state_of(other))
                for one, other in ((a, b), (b, a))
            ]
            if len(own[0]) == len(own[1]):
                swapped[own[0]], swapped[own[1]] = theta[own[1]], theta[own[0]]
        return self.parameters.clip(swapped)

    def _state_of(self, mass: int) -> Mask:
        members = [state for state in self._states if state[mass]]
        if members:
            found: Mask = np.logical_or.reduce(members)
            return found
        # In a formula, a state's parameters are known by its propagator, and by the ending that they share
        # with its mass.
        ending = re.search(r"(_[^_]+|\d+)$", self.parameters.free[mass])
        members = [np.arange(len(self.masses)) == mass, *(pole for pole in self._poles if pole[mass])]
        if ending:
            members.append(self._named(rf"(?<!\d){re.escape(ending[0].lstrip('_'))}$"))
        together: Mask = np.logical_or.reduce(members)
        return together
