"""Whether a fit of changed data or models has stayed on the same interference solution."""

from collections.abc import Mapping, Sequence

import numpy as np

from scanfit.arrays import Array
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.problem import Problem
from scanfit.studies.solutions.mirrors import mirror_images

# Solutions that are less than one error apart have merged, and count as one.
MERGED = 1.0


def same_solution(
    problem: Problem, nominal: Minimum, values: Mapping[str, float], rivals: Sequence[Array] = ()
) -> bool:
    """Whether `values` lie nearer to a minimum than to any other solution of its problem.

    Parameters
    ----------
    problem, nominal : Problem, Minimum
        An analysis and one of its minima.
    values : mapping of name to float
        The parameters of another fit. Only the names that are free in `problem` count.
    rivals : sequence of arrays, each of shape (n,)
        The θ of other solutions of `problem`, as `all_minima` finds them. A formula or a function needs
        these. For the built-in `resonances`, the neighbouring solutions are added by algebra.

    Returns
    -------
    bool
        Distances are measured in the errors of `nominal`, and phases the short way round.
    """
    free, errors = problem.parameters.free, nominal.errors
    compared = np.array([name in values for name in free]) & (errors > 0)
    theta = np.array([values.get(name, np.nan) for name in free])
    periods = np.array([nominal.cost.predictor.periods.of(index) for index in range(len(free))])

    def distance(one: Array, other: Array) -> float:
        turns = np.round((one - other) / np.where(periods > 0, periods, np.inf))
        return float(np.linalg.norm((one - other - turns * periods)[compared] / errors[compared]))

    others = [*rivals, *mirror_images(problem, nominal.theta)]
    distinct = [other for other in others if distance(other, nominal.theta) > MERGED]
    return all(distance(theta, nominal.theta) <= distance(theta, other) for other in distinct)
