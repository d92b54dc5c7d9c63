"""Whether the fit describes the data, in numbers and in warnings."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtr, chdtrc

from scanfit.arrays import Array
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.linear_fit import LinearFit
from scanfit.fitting.problem import Problem

# The chance that a sound analysis gets a warning for a poor fit, or for one point that stands out.
POOR_FIT = 1e-3
# The same for a fit that is too good. Errors are often a little generous, which deserves no warning.
TOO_GOOD = 1e-4
# From this share of a parameter's information on, the wall at 0 expected events distorts its error.
LEVERAGE_OF_A_WALL = 0.3


def p_value(chi2: float, ndf: int) -> float:
    return float(chdtrc(ndf, max(chi2, 0))) if ndf > 0 else np.nan


def doubts(problem: Problem, chi2: float, pulls: Array) -> Iterator[str]:
    """Warnings about the χ² and the pulls, of which some may be NaN."""
    worst = int(np.argmax(np.nan_to_num(np.abs(pulls))))
    largest = f"{pulls[worst]:+.1f}, for {problem.measurement.layout.describe_point(worst)}"
    ndf, chance = problem.ndf, p_value(chi2, problem.ndf)
    if chance < POOR_FIT:
        yield (
            f"The fit is poor: χ²/ndf = {chi2:.1f}/{ndf}, p = {chance:.2g}. "
            "The model may not describe the data, or this is a false minimum."
            + (f" The largest pull is {largest}." if np.isfinite(pulls).all() else "")
        )
    elif len(pulls) * chdtrc(1, pulls[worst] ** 2) < POOR_FIT:
        yield f"One point stands out: the pull is {largest}."
    # With few events a point, the χ² is below ndf by nature.
    elif ndf > 0 and chdtr(ndf, max(chi2, 0)) < TOO_GOOD and not problem.measurement.has_few_counts:
        yield (
            f"The fit is far too good: χ²/ndf = {chi2:.1f}/{ndf}. The points' errors are probably "
            "overstated, or hold a part that is common to the points; give that part as a systematic."
        )


def held_by_zero_counts(fitter: Fitter, fit: LinearFit) -> Iterator[str]:
    """No count can be expected below 0, and that wall would pass for a very small error."""
    measurement = fitter.problem.measurement
    layout = measurement.layout
    at_zero = measurement.expects_nothing(fitter.cell_predictor(fit.minimum.theta).value)[layout.used]
    if at_zero.any() and fit.leverage[at_zero].sum() > LEVERAGE_OF_A_WALL:
        where = layout.describe_point(int(np.argmax(fit.leverage * at_zero)))
        yield (
            f"The fit is at a limit: it expects no events at all in {where}, and cannot go lower. The HESSE "
            "errors are then far too small; give the signal a min, or use MINOS or a profile."
        )
