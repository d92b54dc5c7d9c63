"""What storage and reporting both need to look up in a record."""

import math

from scanfit.results.fit import Estimate, Result
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Study, Toys


def estimates_of(result: Result) -> dict[str, Estimate]:
    """The parameters of a result by name, and after them its derived quantities."""
    return {**result.parameters, **result.derived}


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
    return (record,) if isinstance(record, Result) else ()


def names_with_pulls(toys: Toys) -> set[str]:
    """The parameters and derived quantities whose pulls over the toys mean something."""
    return {name for name, summary in toys.parameters.items() if math.isfinite(summary.pull_mean)}
