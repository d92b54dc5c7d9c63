"""Whether two sets of toys belong to one analysis, and which toys they have in common."""

from collections.abc import Iterable

import numpy as np

from scanfit.arrays import Indices
from scanfit.results.studies import Toys

# As a share of its error. The best fits of two machines differ by rounding, which is far below this.
SAME_TRUTH = 0.01


def seeds_of(toys: Toys) -> Indices:
    """Each toy's seed, as (toys,)."""
    return np.full(toys.toys, toys.seed) if toys.seeds is None else toys.seeds


def names_of(toys: Toys) -> list[tuple[int, int]]:
    """Each toy's seed and number, which together decide its data."""
    return list(zip(seeds_of(toys).tolist(), toys.index.tolist(), strict=True))


def difference(one: Toys, other: Toys) -> str | None:
    """Why two sets of toys cannot be merged, as the end of a sentence about both; None if they can."""
    if one.fingerprint != other.fingerprint or list(one.truth) != list(other.truth):
        return "were made from different data, models or parameters"
    if one.method != other.method:
        return f"were made with different methods, {one.method} and {other.method}"
    if one.notes is None or other.notes is None or one.notes.edition != other.notes.edition:
        return "were made by different versions of scanfit"
    if one.notes.start != other.notes.start:
        return "were made with different starting values"
    for name, error in one.notes.truth_errors.items():
        if error > 0 and abs(one.truth[name] - other.truth[name]) > SAME_TRUTH * error:
            values = f"{one.truth[name]:.8g} and {other.truth[name]:.8g}"
            return f"were drawn around different best fits, with {name} = {values}"
    return None


def is_within(toys: Toys, others: Iterable[Toys]) -> bool:
    """Whether every one of these toys is also among the others."""
    alike = (other for other in others if difference(toys, other) is None)
    return {name for other in alike for name in names_of(other)}.issuperset(names_of(toys))
