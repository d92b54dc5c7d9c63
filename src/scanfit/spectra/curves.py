"""Profile curves that are worked out once, at well-chosen yields, and are cheap to evaluate."""

from collections.abc import Callable, Sequence

import numpy as np

from scanfit.arrays import Array, Indices

# From points and their yields, both (requests,): the rise of −2 ln L at each, and its slope.
Exact = Callable[[Indices, Array], tuple[Array, Array]]

# An interval is halved while the rise across it is wrong by more than this, plus this share of the rise.
_TOLERANCE, _RELATIVE_TOLERANCE = 2e-3, 1e-3
# Where each node costs a fit of shapes, the tolerance also grows with the square of the rise.
_COSTLY_TOLERANCE = 3e-4
# No halving mends a jump between two minima of the shapes, so the effort is bounded.
_MOST_HALVINGS, _HALVED_AT_ONCE = 7, 4


class Curves:
    """The rise of −2 ln L at each point, as a function of its signal yield.

    The slope is interpolated by monotone cubics and then integrated. So a curve has two continuous
    derivatives, and does not swing where a wall puts a corner into the exact one.

    Parameters
    ----------
    exact
    best : (points,)
        The yields at which the rise is 0.
    nodes
        For each point, the yields to begin with.
    costly
        Whether to save nodes where the likelihood is negligible.
    """

    def __init__(self, exact: Exact, best: Array, nodes: Sequence[Array], costly: bool) -> None:
        tables = [np.array([[it], [0.0], [0.0]]) for it in best]  # each: yields, rises, slopes
        wanted = [np.setdiff1d(some, it) for some, it in zip(nodes, best, strict=True)]
        pieces = [np.zeros((5, 0))] * len(best)
        for _ in range(_MOST_HALVINGS + 1):
            points = np.repeat(np.arange(len(best)), [len(it) for it in wanted])
            if not len(points):
                break
            yields = np.concatenate(wanted)
            found = np.array([yields, *exact(points, yields)])
            for point in np.unique(points):
                table = np.hstack(
                    [tables[point], found[:, (points == point) & np.isfinite(found).all(axis=0)]]
                )
                tables[point] = table[:, np.unique(table[0], return_index=True)[1]]
                pieces[point], wanted[point] = _pieces(tables[point], best[point], costly)
        size = max(it.shape[1] for it in pieces)
        self._origins = np.full((len(best), size), np.inf)
        self._coefficients = np.zeros((5, len(best), size))
        for point, (table, piece) in enumerate(zip(tables, pieces, strict=True)):
            self._origins[point, : piece.shape[1]] = np.concatenate([table[0, :1], table[0]])
            self._coefficients[:, point, : piece.shape[1]] = piece

    def __call__(self, yields: Array) -> tuple[Array, Array, Array]:
        """The rise and its first two derivatives, at `yields` of the shape (points,) or (..., points)."""
        points = np.arange(len(self._origins))
        piece = (yields[..., None] >= self._origins[:, 1:]).sum(axis=-1)
        t = yields - self._origins[points, piece]
        a, b, c, d, e = self._coefficients[:, points, piece]
        return (
            (((a * t + b) * t + c) * t + d) * t + e,
            ((4 * a * t + 3 * b) * t + 2 * c) * t + d,
            (12 * a * t + 6 * b) * t + 2 * c,
        )


def _pieces(table: Array, best: float, costly: bool) -> tuple[Array, Array]:
    """Quartics, (5, nodes + 1), from below the first node to above the last; and the nodes to add."""
    yields, rises, slopes = table
    if len(yields) < 2:
        return np.full((5, 2), np.nan), np.zeros(0)
    widths = np.diff(yields)
    secants = np.diff(slopes) / widths
    curvatures = _monotone_derivatives(widths, secants)
    left, right = curvatures[:-1], curvatures[1:]
    gains = widths * (slopes[:-1] + slopes[1:]) / 2 + widths**2 * (left - right) / 12
    # Summed outwards from the minimum, so that the large rises far away cost it no digits.
    middle = np.searchsorted(yields, best)
    values = np.concatenate([-np.cumsum(gains[:middle][::-1])[::-1], [0], np.cumsum(gains[middle:])])
    pieces = np.zeros((5, len(yields) + 1))
    pieces[0, 1:-1] = (left + right - 2 * secants) / widths**2 / 4
    pieces[1, 1:-1] = (3 * secants - 2 * left - right) / widths / 3
    pieces[2:, 1:] = curvatures / 2, slopes, values
    pieces[2:, 0] = pieces[2:, 1]
    heights = np.minimum(np.abs(rises[:-1]), np.abs(rises[1:]))
    allowed = _TOLERANCE + _RELATIVE_TOLERANCE * heights + costly * _COSTLY_TOLERANCE * heights**2
    faults = np.abs(gains - np.diff(rises)) / allowed
    worst = np.argsort(-faults)[: _HALVED_AT_ONCE if costly else None]
    return pieces, (yields[:-1] + widths / 2)[worst[faults[worst] > 1]]


def _monotone_derivatives(widths: Array, secants: Array) -> Array:
    """Those of parabolas through three nodes, cut back to where the cubics between them stay monotone."""
    before, after = secants[:-1], secants[1:]
    parabolic = (widths[1:] * before + widths[:-1] * after) / (widths[:-1] + widths[1:])
    largest = 3 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    # Far above the observed yield a curve becomes straight.
    return np.concatenate([np.maximum(secants[:1], 0), np.clip(parabolic, -largest, largest), [0]])
