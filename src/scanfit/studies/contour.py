"""The profile of two parameters on a grid, and its contour lines."""

from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Trial
from scanfit.errors import InputError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.slices import Slicer
from scanfit.parallel import Executor, Progress
from scanfit.results.studies import Contour
from scanfit.studies.jobs import best_fit, free_index, run_jobs

LEVELS = {"68.3%": 2.2957489, "95.4%": 6.1800743}
# The grid reaches out to this Δχ², which leaves a margin around the outer line.
GRID_REACHES = 8.5
# Where the profile never rises that far, the grid reaches out this many errors.
OPEN_REACH = 4
# A spline needs at least four values a side, and the most would take some 40,000 fits.
FEWEST_A_SIDE, MOST_A_SIDE = 5, 201
# The lines are traced on a finer, interpolated grid with this many nodes a side.
FINE = 241


def contour(
    fitter: Fitter, names: tuple[str, str], points: int, executor: Executor, progress: Progress
) -> Contour:
    problem = fitter.problem
    first, second = (free_index(problem, name) for name in names)
    if first == second:
        raise InputError(f"a contour needs two different parameters, not {names[0]} twice")
    if not FEWEST_A_SIDE <= points <= MOST_A_SIDE:
        raise InputError(f"a contour's grid has {FEWEST_A_SIDE} to {MOST_A_SIDE} points a side, not {points}")
    warnings: list[str] = []
    minimum = best_fit(fitter, warnings, must_be_valid=False)
    edge_jobs = [partial(_edge, index, direction) for index in (first, second) for direction in (-1, 1)]
    edges = run_jobs("Contour's extent", minimum, edge_jobs, executor, progress, warnings.append)
    x, y = np.linspace(edges[0], edges[1], points), np.linspace(edges[2], edges[3], points)
    jobs = [partial(_column, first, value, second, y) for value in x.tolist()]
    # (len(x), len(y))
    rises = np.array(run_jobs("Contour", minimum, jobs, executor, progress, warnings.append, points))
    if np.isnan(rises).any():
        warnings.append(f"The fit failed at {np.isnan(rises).sum()} of {rises.size} points of the grid.")
    border = np.concatenate([rises[0], rises[-1], rises[:, 0], rises[:, -1]])
    if (border < max(LEVELS.values())).any():
        warnings.append("A contour is open: it meets a parameter's limit or the edge of the grid.")
    return Contour(
        parameters=names,
        labels=(problem.labels.get(names[0]), problem.labels.get(names[1])),
        method=fitter.method,
        fingerprint=problem.provenance.fingerprint,
        best=(float(minimum.theta[first]), float(minimum.theta[second])),
        chi2=minimum.value,
        x=x,
        y=y,
        delta_chi2=rises,
        levels=dict(LEVELS),
        lines=_lines(x, y, rises),
        warnings=tuple(dict.fromkeys(warnings)),
        valid=minimum.valid,
    )


def _edge(index: int, direction: int, slicer: Slicer) -> float:
    centre, limit = float(slicer.best.theta[index]), slicer.limit(index, direction)
    reach = slicer.crossing(index, direction, GRID_REACHES)
    edge = centre + (direction * OPEN_REACH * slicer.width(index) if reach is None else reach)
    return min(edge, limit) if direction > 0 else max(edge, limit)


def _column(first: int, value: float, second: int, y: Array, slicer: Slicer) -> Array:
    """From the floor of the valley at this x, up and down along y."""
    floor: Trial = slicer.best
    for on_the_way in np.linspace(floor.theta[first], value, 4)[1:]:
        floor = slicer.at({first: on_the_way}, floor) or floor
    rises = np.full(len(y), np.nan)
    middle = int(np.searchsorted(y, floor.theta[second]))
    for rows in range(middle, len(y)), range(middle - 1, -1, -1):
        near = floor
        for row in rows:
            if found := slicer.at({first: value, second: y[row]}, near):
                rises[row], near = found.value - slicer.best.value, found
    return rises


def _lines(x: Array, y: Array, rises: Array) -> dict[str, tuple[Array, ...]]:
    from contourpy import contour_generator
    from scipy.interpolate import RectBivariateSpline

    if np.isfinite(rises).all():
        # A cubic is exact for an ellipse, however thin it is against the grid.
        spline = RectBivariateSpline(np.linspace(0, 1, len(x)), np.linspace(0, 1, len(y)), rises)
        shares = np.linspace(0, 1, FINE)
        x, y, rises = np.linspace(x[0], x[-1], FINE), np.linspace(y[0], y[-1], FINE), spline(shares, shares)
    generator = contour_generator(x, y, np.ma.masked_invalid(rises.T), line_type="Separate")
    return {
        name: tuple(np.asarray(line) for line in generator.lines(level)) for name, level in LEVELS.items()
    }
