"""Finding where a Born term is not smooth, beyond the peaks that are declared."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from scanfit.arrays import Array
from scanfit.expressions import Expression
from scanfit.expressions.functions import COMPARISONS, FUNCTIONS
from scanfit.expressions.nodes import Call, Chain, Node, walk
from scanfit.models.born.base import ENERGY
from scanfit.models.integration.quadrature import ladder

# Pairs of a centre and a width. A width of 0 marks a table's row, which needs only a panel's edge.
Features = tuple[tuple[float, float], ...]

# Each feature adds some twenty panels to every point. A shape with more is rough all over.
MOST_FEATURES = 12

_SWITCH_AT_EQUALITY = [FUNCTIONS[name] for name in (*COMPARISONS, "min", "max")]
_SWITCH_AT_ZERO = [FUNCTIONS[name] for name in ("abs", "sign", "copysign")]
_GRID = np.linspace(0, 1, 129)
# A panel is smooth if the last three terms of a Chebyshev series through 17 points are small, either
# beside the panel's own values or, in rounding, beside the largest value anywhere.
_SMOOTH, _ROUNDING = 1e-7, 1e-14
_LOBATTO = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
_HIGHEST_TERMS = np.linalg.inv(np.cos(np.outer(np.arccos(2 * _LOBATTO - 1), np.arange(17))))[-3:].T
# More rough panels than this at once mean noise, which halving does not cure.
_MOST_PANELS = 400
# As shares of the highest energy: the width that stands for a known threshold, the distance from it
# within which nothing is searched, the smallest panel, and the last digit of a float.
_THRESHOLD_WIDTH, _BESIDE_THRESHOLD, _SMALLEST_PANEL, _LAST_DIGIT = 1e-7, 3e-8, 1e-10, 1e-16
# A rough panel within this many of its sizes of a feature belongs to that feature's flank.
_FLANK = 12


def switches(expressions: Iterable[Expression]) -> list[Expression]:
    """Functions of W that change sign where one of the expressions has a step or a kink."""
    found: list[Node] = []
    for node in walk(*(expression.tree for expression in expressions)):
        if isinstance(node, Call) and FUNCTIONS[node.function] in _SWITCH_AT_EQUALITY:
            found.append(Chain(("-",), operands=node.operands))
        elif isinstance(node, Call) and FUNCTIONS[node.function] in _SWITCH_AT_ZERO:
            found.append(node.operands[-1])
    candidates = (Expression("a switch", node) for node in dict.fromkeys(found) if not node.is_complex)
    return [candidate for candidate in candidates if ENERGY in candidate.names]


def sign_changes(function: Callable[[Array], Array], low: float, high: float) -> list[float]:
    """Where `function` passes between positive and negative, to the last digit."""
    grid = low + (high - low) * _GRID
    values = function(grid)
    if not values.min() < 0 < values.max() and not np.isnan(values[0]):
        return []
    positive = values > 0
    index = (positive[1:] != positive[:-1]).nonzero()[0][:MOST_FEATURES]
    start, size, side = grid[index, None], grid[1] - grid[0], positive[index, None]
    while size > _LAST_DIGIT * high:
        size /= len(_GRID) - 1
        unchanged = (function(start + size * np.arange(1.0, len(_GRID) - 1)) > 0) == side
        start = start + size * np.logical_and.accumulate(unchanged, axis=1).sum(axis=1, keepdims=True)
    return [float(root) for root in start[:, 0]]


def hidden_features(
    born: Callable[[Array], Array],
    low: float,
    high: float,
    peaks: Sequence[tuple[float, float]],
    thresholds: Sequence[float],
    knots: Sequence[float],
) -> Features:
    """The (centre, width) of what is sharp in `born` and is not among the `peaks`, `thresholds` or `knots`.

    Panels are halved until a polynomial describes each; the smallest ones mark the features.
    """
    start, size = _first_panels(low, high, peaks, thresholds, knots)
    found: list[tuple[float, float]] = []
    for width, centre in sorted(_halve_rough_panels(born, start, size, _SMALLEST_PANEL * high)):
        if all(np.hypot(centre - other, extent) > _FLANK * width for other, extent in found):
            found.append((centre, width))
            if len(found) == MOST_FEATURES:
                break
    return tuple(found)


def _first_panels(
    low: float,
    high: float,
    peaks: Sequence[tuple[float, float]],
    thresholds: Sequence[float],
    knots: Sequence[float],
) -> tuple[Array, Array]:
    """The starts and sizes, each (panels,), of panels that already follow what is known."""
    known = [*peaks, *((threshold, _THRESHOLD_WIDTH * high) for threshold in thresholds)]
    graded = [centre + width / 4 * ladder(2.0, 4 * high / width, mirrored=True) for centre, width in known]
    edges = np.concatenate([low * (high / low) ** _GRID[::8], *graded, knots])
    edges = np.unique(np.clip(edges, low, high))
    start, size = edges[:-1], np.diff(edges)
    beside = np.abs(start + size / 2 - np.reshape(thresholds, (-1, 1))) < _BESIDE_THRESHOLD * high
    return start[~beside.any(axis=0)], size[~beside.any(axis=0)]


def _halve_rough_panels(
    born: Callable[[Array], Array], start: Array, size: Array, smallest: float
) -> list[tuple[float, float]]:
    """The half-size and the centre of every panel that had to be halved."""
    halved: list[tuple[float, float]] = []
    largest = 0.0
    while len(start) and (not halved or len(start) <= _MOST_PANELS):
        values = born(start[:, None] + size[:, None] * _LOBATTO)  # (panels, 17)
        height = np.abs(values).max(axis=1)
        largest = max(largest, height.max())
        rough = np.abs(values @ _HIGHEST_TERMS).max(axis=1) > _SMOOTH * height + _ROUNDING * largest
        rough &= size > smallest
        start, size = start[rough], size[rough] / 2
        halved += zip(size.tolist(), (start + size).tolist(), strict=True)
        start, size = np.concatenate([start, start + size]), np.concatenate([size, size])
    return halved
