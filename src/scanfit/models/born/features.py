"""The peaks and thresholds that the physics functions in a Born term declare."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanfit.expressions import Expression, compile_together
from scanfit.expressions.functions import FUNCTIONS
from scanfit.expressions.nodes import Applied, Call, Chain, Name, Node, Number, call, joined, walk
from scanfit.models.born.base import ENERGY, Scope, Value
from scanfit.models.spec import Peak
from scanfit.models.tabulated import Tabulated
from scanfit.models.vocabulary import BuiltIn
from scanfit.physics.constants import CHARGED_PION_MASS_MEV, NEUTRAL_PION_MASS_MEV
from scanfit.physics.vacuum import cusps, sharp_features
from scanfit.units import Units

_W = Name(ENERGY)
# The functions of an energy, a mass and a width.
_POLES = ("propagator", "gounaris_sakurai")
# A running width can be 0 at the mass. The integration resolves a peak down to this share of its mass.
_NARROWEST = 1e-10
# Newton's method for an argument that is not W itself: its most steps, and, as shares of the energy, the
# step of its derivative and the move at which it has arrived.
_NEWTON_STEPS, _NEWTON_DIFFERENCE, _ARRIVED = 30, 1e-7, 1e-12


class _Feature(NamedTuple):
    """The Born term is sharp where `argument` equals `centre`. A threshold has no `width`."""

    argument: Node
    centre: Node
    width: Node | None = None


@dataclass(frozen=True)
class Located:
    """Pairs of a centre and a width, and thresholds. Each is a number, or (points,) if it reads a column."""

    peaks: list[tuple[Value, Value]]
    thresholds: list[Value]


class Features:
    """What is sharp in `expressions`, together with the `thresholds` that the user lists.

    `declares` says whether any physics function or table depends on W. `tables` are those read at W itself.
    `poles` are the masses and widths of the propagators, as they are written.
    """

    def __init__(self, expressions: Iterable[Expression], thresholds: Sequence[Expression]) -> None:
        calls = [node for node in supplied_calls(expressions) if node.function.is_costly and _runs(node)]
        found = [feature for node in calls for feature in _declared_by(node)]
        found += [_Feature(_W, threshold.tree) for threshold in thresholds]
        self._finders = [_Finder(it) for it in dict.fromkeys(found) if _runs(it.argument) or _runs(it.centre)]
        self.expressions = [expression for finder in self._finders for expression in finder.expressions]
        self.declares = bool(calls)
        self.poles = [
            Peak(Expression("a mass", node.operands[1]), Expression("a width", node.operands[2]))
            for node in calls
            if isinstance(node.function, BuiltIn) and node.function.name in _POLES
        ]
        at_energy = [node.function for node in calls if node.operands == (_W,)]
        self.tables = [function for function in at_energy if isinstance(function, Tabulated)]

    def __bool__(self) -> bool:
        return bool(self._finders)

    def locate(self, scope: Scope) -> Located:
        """One that has no place at these parameters is left out, as the Born term is not sharp there."""
        located = Located([], [])
        for finder in self._finders:
            centre, width = finder.locate(scope)
            if _is_positive(centre) and width is None:
                located.thresholds.append(centre)
            elif _is_positive(centre) and _is_positive(width):
                located.peaks.append((centre, width))
        return located


def supplied_calls(expressions: Iterable[Expression]) -> list[Applied]:
    return [node for node in walk(*(it.tree for it in expressions)) if isinstance(node, Applied)]


def branch_points(expressions: Iterable[Expression], units: Units) -> list[Expression]:
    """Functions of W that change sign where a complex root has its cusp, as in sqrt(1 − (2m/W)² + 0j)."""
    found = []
    for node in walk(*(expression.tree for expression in expressions)):
        if isinstance(node, Call) and _is_root(node) and node.operands[0].is_complex:
            found.append(Expression("a root", Applied(BuiltIn("real", units), operands=node.operands[:1])))
    return [radicand for radicand in dict.fromkeys(found) if ENERGY in radicand.names]


def _is_root(node: Call) -> bool:
    if FUNCTIONS[node.function] is FUNCTIONS["**"]:
        exponent = node.operands[1]
        return not (isinstance(exponent, Number) and exponent.value.is_integer())
    return FUNCTIONS[node.function] is FUNCTIONS["sqrt"]


def _declared_by(node: Applied) -> Iterator[_Feature]:
    function, (energy, *others) = node.function, node.operands
    if not isinstance(function, BuiltIn):
        return
    name, unit, mev = function.name, function.units.energy, function.units.mev
    sizes = [call("abs", operand) for operand in others]
    if name in _POLES:
        yield _Feature(energy, sizes[0], sizes[1])
    if name in ("momentum", "two_body", "three_body"):
        yield _Feature(energy, joined("+", sizes))
    elif name == "fermion_pair":
        yield _Feature(energy, joined("+", sizes * 2))
    elif name == "gounaris_sakurai":
        yield _Feature(energy, Number(2 * CHARGED_PION_MASS_MEV / mev))
    elif name == "rho_pi":
        yield _Feature(energy, Number((2 * CHARGED_PION_MASS_MEV + NEUTRAL_PION_MASS_MEV) / mev))
    elif name == "vacuum":
        for mass, width in sharp_features(function.without, unit):
            yield _Feature(energy, Number(mass), Number(width))
        for cusp in cusps(unit):
            yield _Feature(energy, Number(cusp))


class _Finder:
    """Computes where one feature lies."""

    def __init__(self, feature: _Feature) -> None:
        self._is_direct = feature.argument == _W and not _runs(feature.centre)
        gap = Chain(("-",), operands=(feature.argument, feature.centre))
        place = Expression("a feature", feature.centre if self._is_direct else gap)
        width = None if feature.width is None else Expression("its width", feature.width)
        self.expressions = [place] if width is None else [place, width]
        self._place = compile_together([place])
        self._width = None if width is None else compile_together([width])

    def locate(self, scope: Scope) -> tuple[Value, Value]:
        """The energy, and the width in energy or None. NaN where there is no such energy."""
        centre, rate = (self._place(scope)[0], 1.0) if self._is_direct else self._solve(scope)
        if self._width is None:
            return centre, None
        (width,) = self._width({**scope, ENERGY: centre})
        return centre, np.fmax(width / rate, _NARROWEST * centre)

    def _solve(self, scope: Scope) -> tuple[Value, Value]:
        """The W at which the argument meets the centre, and how fast it passes there."""
        energy = np.ravel(scope[ENERGY])[0]
        for _ in range(_NEWTON_STEPS):
            step = _NEWTON_DIFFERENCE * energy
            (gap,), (beside,) = (self._place({**scope, ENERGY: at}) for at in (energy, energy + step))
            rate = (beside - gap) / step
            move = gap / rate
            energy = energy - move
            if not np.any(np.abs(move) > _ARRIVED * np.abs(energy)):
                return energy, np.abs(rate)
        return np.nan, np.nan


def _runs(node: Node) -> bool:
    """Whether it depends on W."""
    return _W in walk(node)


def _is_positive(value: Value) -> bool:
    if type(value) is np.ndarray:
        return bool(np.all((value > 0) & (value < np.inf)))
    return bool(0 < value < np.inf)
