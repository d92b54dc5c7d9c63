"""Values that remember where something undefined went into them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from scanfit.readers.ntuples.conventions import OUT_OF_RANGE, Hazard


@dataclass(frozen=True)
class Value:
    """Numbers or truths, and masks that broadcast against them.

    `aborted` is where an array was read out of range, upon which ROOT gives up the whole formula.
    """

    data: Any
    hazards: Mapping[Hazard, Any] = field(default_factory=dict)
    aborted: Any = None

    @property
    def numbers(self) -> Any:
        """The data as floats, with 1 for true and 0 for false."""
        return np.asarray(self.data, dtype=np.float64)

    @property
    def truth(self) -> Any:
        """The data as truths. All but 0 is true, even a NaN."""
        return self.data if self.data.dtype == np.bool_ else self.data != 0

    @property
    def doubtful(self) -> Any:
        """Where there is any hazard."""
        return any_of(self.hazards.values())

    def mapped(self, function: Callable[[Any], Any]) -> "Value":
        """The same rearrangement of the data and of every mask."""
        hazards = {hazard: function(mask) for hazard, mask in self.hazards.items()}
        return Value(function(self.data), hazards, None if self.aborted is None else function(self.aborted))

    def take(self, rows: Any) -> "Value":
        """The value at some rows. A single number holds for all of them, and stays as it is."""
        return self.mapped(lambda array: array[rows] if array.ndim else array)

    def finished(self) -> "Value":
        """The value of a whole formula: NaN where it was aborted."""
        if self.aborted is None:
            return self
        fatal = {hazard: mask for hazard, mask in self.hazards.items() if hazard.is_fatal}
        hazards = merged([only(self.hazards, ~self.aborted), fatal, {OUT_OF_RANGE: self.aborted}])
        return Value(np.where(self.aborted, np.nan, self.data), hazards)


def any_of(masks: Iterable[Any]) -> Any:
    """Where at least one of the masks holds."""
    return reduce(np.logical_or, masks, np.False_)


def merged(groups: Iterable[Mapping[Hazard, Any]]) -> dict[Hazard, Any]:
    """Several sets of hazards as one."""
    result: dict[Hazard, Any] = {}
    for group in groups:
        for hazard, mask in group.items():
            result[hazard] = result[hazard] | mask if hazard in result else mask
    return result


def only(hazards: Mapping[Hazard, Any], where: Any) -> dict[Hazard, Any]:
    """The hazards that remain within a mask."""
    remaining = {hazard: mask & where for hazard, mask in hazards.items()}
    return {hazard: mask for hazard, mask in remaining.items() if mask.any()}


def _aborted(masks: Iterable[Any]) -> Any:
    mask = any_of(mask for mask in masks if mask is not None)
    return mask if mask.any() else None


def derived(data: Any, operands: Sequence[Value], new: Mapping[Hazard, Any] | None = None) -> Value:
    """The result of an operation that uses all of its operands."""
    hazards = merged([*(operand.hazards for operand in operands), new or {}])
    return Value(data, hazards, _aborted(operand.aborted for operand in operands))


def logical(symbol: str, operands: Sequence[Value]) -> Value:
    """`&&` or `||`. A hazard does not matter where another operand, on either side, settles the result."""
    is_and = symbol == "&&"
    data = reduce(np.logical_and if is_and else np.logical_or, [operand.truth for operand in operands])
    if not any(operand.hazards or operand.aborted is not None for operand in operands):
        return Value(data)
    skipped = settled = np.False_
    aborted = []
    for operand in operands:
        if operand.aborted is not None:
            aborted.append(operand.aborted & ~skipped)
        settles = ~operand.truth if is_and else operand.truth
        skipped = skipped | settles
        settled = settled | (settles & ~operand.doubtful)
    return Value(data, only(merged(operand.hazards for operand in operands), ~settled), _aborted(aborted))


def chosen(condition: Value, yes: Value, no: Value) -> Value:
    """The ternary, which evaluates one side only."""
    sides = ((yes, condition.truth), (no, ~condition.truth))
    hazards = merged([condition.hazards, *(only(side.hazards, taken) for side, taken in sides)])
    aborted = [side.aborted & taken for side, taken in sides if side.aborted is not None]
    return Value(
        np.where(condition.truth, yes.data, no.data), hazards, _aborted([condition.aborted, *aborted])
    )
