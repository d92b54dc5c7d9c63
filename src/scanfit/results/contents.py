"""What storage and reporting both need to look up in a record."""

import math

import numpy as np

from scanfit.arrays import Array
from scanfit.results.fit import Estimate, Result
from scanfit.results.points import ChannelResult
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Study, Toys
from scanfit.results.variations import Variations

# Two runs that end on one minimum differ by the minimiser's tolerance, which is far below these.
_SAME_CHI2 = 0.01
_SAME_VALUE = 0.05  # of the parameter's error


def estimates_of(result: Result) -> dict[str, Estimate]:
    """The parameters of a result by name, and after them its derived quantities."""
    return {**result.parameters, **result.derived}


def two_sides(channel: ChannelResult) -> Array | None:
    """(2, points): the errors down and up, if the channel has two-sided errors."""
    if channel.error_down is None or channel.error_up is None:
        return None
    return np.array([channel.error_down, channel.error_up])


def born_two_sides(channel: ChannelResult) -> Array | None:
    """The same for the Born cross sections, if it has them too."""
    sides = two_sides(channel)
    if sides is None or channel.correction is None:
        return None
    born_sides: Array = sides / np.where(channel.correction != 0, np.abs(channel.correction), np.nan)
    return born_sides


def fingerprint_of(record: Result | Study) -> str:
    """What tells the analysis that a record came from; empty for one that holds no fit."""
    if isinstance(record, Profile | Contour | Toys):
        return record.fingerprint
    return next((result.provenance.fingerprint for result in results_of(record)), "")


def results_of(record: Result | Study) -> tuple[Result, ...]:
    """The whole fits that a record holds."""
    if isinstance(record, Solutions):
        return record.solutions
    if isinstance(record, Comparison):
        return tuple(record.results.values())
    if isinstance(record, Variations):
        return (record.nominal,)
    return (record,) if isinstance(record, Result) else ()


def names_with_pulls(toys: Toys) -> set[str]:
    """The parameters and derived quantities whose pulls over the toys mean something."""
    return {name for name, summary in toys.parameters.items() if math.isfinite(summary.pull_mean)}


def why_apart(variations: Variations, result: Result) -> str | None:
    """Why the variations are not those of this result; None if they are."""
    nominal = variations.nominal
    if fingerprint_of(nominal) != fingerprint_of(result) or nominal.free != result.free:
        return "they were made from other data, models or parameters than the result"
    if nominal.method != result.method:
        return f"they were made with the method {nominal.method}, and the result with {result.method}"
    if not same_minimum(nominal, result):
        return "they were made from another minimum than that of the result"
    return None


def same_minimum(one: Result, other: Result) -> bool:
    """Whether two fits of one analysis, by one method, ended on the same minimum."""
    if (one.method, one.free, one.valid) != (other.method, other.free, other.valid):
        return False
    moved = any(
        abs(other.parameters[name].value - estimate.value) > _SAME_VALUE * estimate.error
        for name, estimate in one.parameters.items()
        if not estimate.fixed
    )
    return not (moved or abs(one.chi2 - other.chi2) > _SAME_CHI2)
