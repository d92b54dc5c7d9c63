"""The layouts that scanfit reads. Any other is refused, because it might be misread without any complaint.

A layout is a path from a branch to its values, such as "split object > counted array > number". It begins
with one of these holders:

- "leaf", or "leaf list" for several: a branch that was booked with a text such as "p[n]/F";
- "branch": a container or an object that has a branch to itself, and is not split;
- "TBranchObject": the same, in ROOT's older form for classes that write themselves;
- "split object" and "split collection": a member that has a branch of its own;
- "field": a field of an RNTuple.

Each later "object" is one that was stored whole.

To add a layout, let ROOT write it in tests/ntuples/layout_samples.py. The tests compare every value that is
read with the value that was written, and fail unless the layouts that they meet are exactly these.
"""

from collections.abc import Iterable
from itertools import groupby, product

from scanfit.errors import InputError
from scanfit.readers.root.trees.stored import Shape

_SEPARATOR = " > "

_PACKED = tuple(
    kind + packing
    for kind in ("Float16_t", "Double32_t")
    for packing in ("", " with a range", " with few bits")
)
_NUMBERS = ("number", *_PACKED)
_ONE_OR_FIXED = ("", "fixed array")
_CONTAINERS = ("vector", "RVec", "list", "set", "TArray", "vector > vector")
_IN_AN_OBJECT = ("branch > object", "split object", "split object > object")
_IN_A_COLLECTION = ("split collection", "branch > vector > object")


def layout_of(*steps: str) -> str:
    """The layout with these steps. Objects in objects are one step, and so are fixed dimensions."""
    merged: list[str] = []
    for step, repeats in groupby(filter(None, steps)):
        merged += [step] if step in ("object", "fixed array") else repeats
    return _SEPARATOR.join(merged)


def array_steps(shape: Shape) -> list[str]:
    """The steps of a layout for the dimensions of a C array."""
    return ["counted array" if size is None else "fixed array" for size in shape]


def _every(*choices: Iterable[str]) -> set[str]:
    """The layouts that take one step from each of the choices."""
    return {layout_of(*steps) for steps in product(*choices)}


TESTED = frozenset().union(
    # Leaves.
    _every(["leaf", "leaf list"], ["", "counted array"], _ONE_OR_FIXED, _NUMBERS),
    _every(["leaf", "leaf list"], ["text"]),
    # Containers and strings, as branches or as members of an object.
    _every(["branch"], ["bitset", "vector > set", "RVec > RVec"], ["number"]),
    _every(["branch", *_IN_AN_OBJECT], _CONTAINERS, ["number"]),
    _every(["branch", *_IN_AN_OBJECT], ["", "vector"], ["string", "TString"]),
    # The other members of an object.
    _every(_IN_AN_OBJECT, [*_ONE_OR_FIXED, "counted array"], _NUMBERS),
    _every(_IN_AN_OBJECT, ["char*"]),
    _every(["TBranchObject > object"], ["", "counted array"], ["number"]),
    # Collections of objects.
    _every(_IN_A_COLLECTION, _ONE_OR_FIXED, _NUMBERS),
    _every(_IN_A_COLLECTION, ["string", "vector > number"]),
    _every(["split collection > object"], _ONE_OR_FIXED, _NUMBERS),
    _every(["branch > map > object"], ["number"]),
    _every(["branch > object", "split object"], ["vector > object > number", "vector > size"]),
    _every(["split collection", "branch > vector", "branch > map"], ["size"]),
    # The fields of an RNTuple.
    _every(["field"], ["", "vector"], ["number", "fixed array > number", "vector > number", "string"]),
    _every(["field"], ["optional"], ["number"]),
    _every(["field added late"], ["number", "vector > number", "string"]),
    _every(["field with several encodings"], ["", "vector"], ["number"]),
)


def check_tested(layout: str) -> None:
    """Refuse a layout that no test has shown to be read correctly."""
    if layout not in TESTED:
        raise InputError(
            f"it is stored in a way that scanfit is not known to read correctly ({layout}): "
            "copy its values to a plain branch, or to a vector of numbers"
        )
