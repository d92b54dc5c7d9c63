"""Trees compiled into a flat list of NumPy operations."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scanfit.errors import InputError, nearest
from scanfit.expressions.functions import CHAIN_OPERATORS, CONSTANTS, FUNCTIONS, Operation
from scanfit.expressions.nodes import (
    Ambiguous,
    Applied,
    Call,
    Chain,
    Imaginary,
    Name,
    Node,
    Number,
    Term,
    Text,
    walk,
)

# Up to here, repeated multiplication is faster than pow() and as good.
_LARGEST_PRODUCT_POWER = 16
_FLOAT64 = np.dtype(np.float64)

# An operation, the slot of its result, and the slots of its first, second and further operands.
Step = tuple[Operation, int, int, int | None, tuple[int, ...]]


def text_names(*trees: Node) -> frozenset[str]:
    """The names that are compared with a string."""
    compared = (node.operands for node in walk(*trees) if len(node.operands) == 2)
    return frozenset(a.name for a, b in compared if isinstance(a, Name) and isinstance(b, Text))


def _as_text(name: str, value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "UOT":
        raise InputError(f"{name!r} holds numbers, so it cannot be compared with text")
    return array


def _as_numbers(name: str, value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name!r} does not hold real numbers, so it cannot be used in arithmetic")
    return array.astype(np.float64)[()]


def execute(steps: Sequence[Step], slots: list[Any]) -> None:
    for operation, target, first, second, others in steps:
        if second is None:
            slots[target] = operation(slots[first])
        elif not others:
            slots[target] = operation(slots[first], slots[second])
        else:
            slots[target] = operation(slots[first], slots[second], *[slots[i] for i in others])


class Program:
    """Evaluates several trees at once. Constants are folded, and equal parts computed once.

    Every value has a numbered slot. Scalars are NumPy's, whose arithmetic never raises.
    """

    def __init__(self, trees: Sequence[Node]) -> None:
        self._slots: list[Any] = []  # a constant, or None for what each run fills in
        self._known: dict[object, int] = {}
        self._numbers: list[tuple[str, int]] = []
        self._texts: list[tuple[str, int]] = []
        self._steps: list[Step] = []
        self._slot_of: dict[bytes, int] = {}  # by each node's digest
        texts = text_names(*trees)
        for node in walk(*trees):
            if isinstance(node, Name):
                slot = self._new_slot(None)
                (self._texts if node.name in texts else self._numbers).append((node.name, slot))
            else:
                slot = self._compile(node, [self._slot_of[operand.digest] for operand in node.operands])
            self._slot_of[node.digest] = slot
        self._results = [self._slot_of[tree.digest] for tree in trees]

    def __call__(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        slots = self._filled(values)
        execute(self._steps, slots)
        return tuple([slots[slot] for slot in self._results])

    def _filled(self, values: Mapping[str, Any]) -> list[Any]:
        """The slots, with the constants and the variables in them."""
        slots = self._slots.copy()
        for name, slot in self._numbers:
            try:
                value = values[name]
            except KeyError:
                value = self._constant_or_error(name, values)
            kind = type(value)
            if kind is float:
                value = np.float64(value)
            elif kind is not np.float64 and (kind is not np.ndarray or value.dtype is not _FLOAT64):
                value = _as_numbers(name, value)
            slots[slot] = value
        for name, slot in self._texts:
            value = values[name] if name in values else self._constant_or_error(name, values)
            slots[slot] = _as_text(name, value)
        return slots

    @staticmethod
    def _constant_or_error(name: str, values: Mapping[str, Any]) -> float:
        if name not in CONSTANTS:
            raise InputError(f"unknown name {name!r}{nearest(name, values)}") from None
        return CONSTANTS[name]

    def _new_slot(self, constant: Any) -> int:
        self._slots.append(constant)
        return len(self._slots) - 1

    def _constant(self, value: Any) -> int:
        number = np.complex128(value) if np.iscomplexobj(value) else np.float64(value)
        key = number.tobytes()
        if key not in self._known:
            self._known[key] = self._new_slot(number)
        return self._known[key]

    def _apply(self, operation: Operation, *operands: int) -> int:
        constants = [self._slots[slot] for slot in operands]
        if all(constant is not None for constant in constants):
            with np.errstate(all="ignore"):
                return self._constant(operation(*constants))
        key = (operation, operands)
        if key not in self._known:
            self._known[key] = target = self._new_slot(None)
            second = operands[1] if len(operands) > 1 else None
            self._steps.append((operation, target, operands[0], second, operands[2:]))
        return self._known[key]

    def _compile(self, node: Node, operands: list[int]) -> int:
        if isinstance(node, Number):
            return self._constant(node.value)
        if isinstance(node, Imaginary):
            return self._constant(complex(0.0, node.value))
        if isinstance(node, Ambiguous | Term):
            return operands[0]
        if isinstance(node, Applied):
            return self._apply(node.function, *operands)
        if isinstance(node, Text):
            return self._new_slot(node.value)
        if isinstance(node, Chain):
            result = operands[0]
            for symbol, operand in zip(node.operators, operands[1:], strict=True):
                result = self._apply(CHAIN_OPERATORS[symbol], result, operand)
            return result
        assert isinstance(node, Call)
        function = FUNCTIONS[node.function]
        if function is FUNCTIONS["**"]:
            return self._power(*operands)
        return self._apply(function.compute, *operands, *map(self._constant, function.omitted(len(operands))))

    def _power(self, base: int, exponent: int) -> int:
        power = self._slots[exponent]
        if type(power) is not np.float64 or not (
            1 <= abs(power) <= _LARGEST_PRODUCT_POWER and power.is_integer()
        ):
            return self._apply(operator.pow, base, exponent)
        result = base
        for bit in f"{int(abs(power)):b}"[1:]:
            result = self._apply(operator.mul, result, result)
            if bit == "1":
                result = self._apply(operator.mul, result, base)
        return result if power > 0 else self._apply(operator.truediv, self._constant(1.0), result)
