"""A bound cut or weight, evaluated as TTreeFormula does on a block of entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfit.expressions.functions import CHAIN_OPERATORS, COMPARISONS, FUNCTIONS
from scanfit.expressions.nodes import Call, Chain, EveryIndex, Node, Number, Text
from scanfit.readers.ntuples.conventions import CONVENTIONS, Convention, Hazard, bad_index_hazard, nan_hazard
from scanfit.readers.ntuples.loops import Block, Loop, build_loop, elements
from scanfit.readers.ntuples.values import Value, any_of, chosen, derived, logical, merged, only
from scanfit.readers.ntuples.variables import Column, Variable, VariableSize, arrays_of, traits

_NAN_TESTS = (FUNCTIONS["isnan"], FUNCTIONS["isfinite"])


@dataclass(frozen=True)
class Numbering:
    """Where a file stands in its sample, for Entry$ and Entries$."""

    before: int
    in_file: int
    in_sample: int


@dataclass
class Shared:
    """What has been computed on a block, for every cut and point that needs it again."""

    block: Block
    loops: dict[tuple[Variable, ...], Loop] = field(default_factory=dict)
    values: dict[tuple[Node, Loop | None], Value] = field(default_factory=dict)


class Evaluator:
    """Computes bound formulas on a block of entries, and each of their parts only once.

    Parameters
    ----------
    shared
        The block, and what has been computed on it.
    numbering
        Where the block's file stands in its sample.
    columns
        The value of each column: one number for one point, an array (points, 1) to evaluate several
        points side by side, or an array (entries,) to give each entry its own point.
    """

    def __init__(self, shared: Shared, numbering: Numbering, columns: Mapping[str, Any]) -> None:
        self.block = shared.block
        self._shared = shared
        self._numbering = numbering
        self._columns = columns
        self._own: dict[tuple[Node, Loop | None], Value] = {}

    def passes(self, cut: Node) -> tuple[Value, bool]:
        """For each entry, whether any step of the cut's loop passes; and whether any was aborted."""
        loop = self._loop(cut)
        raw = self.value(cut, loop)
        value = raw.finished()
        if not arrays_of(cut):
            return Value(loop.full(value.truth), value.mapped(loop.full).hazards), raw.aborted is not None
        hazards = _by_entry(loop, value)
        if hazards:
            hazards = only(hazards, ~loop.any(value.truth & ~value.doubtful))
        return Value(loop.any(value.truth), hazards), raw.aborted is not None

    def single(self, formula: Node) -> Value:
        """The value in each entry of a formula that loops over nothing; NaN where it has none."""
        return self._alternative(formula, Value(np.float64(np.nan)), self._loop())

    def value(self, node: Node, loop: Loop | None = None) -> Value:
        """The value at each step of a loop; or in each entry, for a node that needs no loop."""
        known = traits(node)
        memo = self._own if known.per_point or known.per_sample else self._shared.values
        if (node, loop) not in memo:
            if loop is None or known.per_element:
                memo[node, loop] = self._compute(node, loop)
            elif loop is self._loop():
                return self.value(node)
            else:
                memo[node, loop] = self.value(node).take(loop.entry)
        return memo[node, loop]

    def _loop(self, *formulas: Node) -> Loop:
        arrays = arrays_of(*formulas)
        if arrays not in self._shared.loops:
            self._shared.loops[arrays] = build_loop(self.block, arrays)
        return self._shared.loops[arrays]

    @cached_property
    def _local_entry(self) -> Any:
        return self.block.positions + float(self.block.first)

    def _compute(self, node: Node, loop: Loop | None) -> Value:
        if isinstance(node, Number):
            return Value(np.float64(node.value))
        if isinstance(node, Column):
            return Value(self._columns[node.name])
        if isinstance(node, Variable):
            return self._variable(node, loop)
        if isinstance(node, VariableSize):
            return Value(self.block.lengths(node.leaf).astype(np.float64))
        if isinstance(node, Call) and node.function.endswith("$"):
            return self._special(node, loop)
        if isinstance(node, Call) and node.operands and isinstance(text := node.operands[-1], Text):
            return Value(COMPARISONS[node.function](self.value(node.operands[0]).data, text.value))
        operands = [self.value(operand, loop) for operand in node.operands]
        if isinstance(node, Chain):
            return _chain(node.operators, operands)
        assert isinstance(node, Call)
        return _call(node, operands)

    def _variable(self, node: Variable, loop: Loop | None) -> Value:
        """A branch in each entry, or the element of an array at each step."""
        if loop is None:
            return _loaded(node, self.block.stored[node.leaf].content[self.block.rows])
        free = iter(loop.indices)
        computed = {i: self.value(i, loop) for i in node.operands if not isinstance(i, EveryIndex)}
        whole = {index: np.trunc(value.numbers) for index, value in computed.items()}
        indices = [whole[index] if index in whole else next(free) for index in node.operands]
        values, missing = elements(self.block, loop, node.leaf, indices)
        element = _loaded(node, values)
        if missing is not None:
            unsound = missing if node.is_list_of_lists else any_of(~(index >= 0) for index in whole.values())
            fatal = only({bad_index_hazard(node.name): missing}, unsound)
            element = Value(element.data, only(element.hazards, ~missing) | fatal, missing & ~unsound)
        return derived(element.data, [*computed.values(), element])

    def _special(self, node: Call, loop: Loop | None) -> Value:
        """One of the functions whose names end in a dollar sign."""
        if node.function == "Alt$":
            assert loop is not None
            return self._alternative(node.operands[0], self.value(node.operands[1], loop), loop)
        if node.operands:
            return self._reduction(node)
        if loop is not None:
            counted = loop.iteration if node.function == "Iteration$" else loop.counts[loop.entry]
            return Value(counted.astype(np.float64))
        return self._entry_number(node.function)

    def _entry_number(self, function: str) -> Value:
        numbering = self._numbering
        if function in ("Entry$", "LocalEntry$"):
            return Value(self._local_entry + (numbering.before if function == "Entry$" else 0))
        return Value(np.float64(numbering.in_sample if function == "Entries$" else numbering.in_file))

    def _alternative(self, primary: Node, otherwise: Value, loop: Loop) -> Value:
        """The n-th value of `primary` at the n-th step of the loop, as long as it has that many."""
        own = self._loop(primary)
        value = self.value(primary, own).finished().mapped(own.full)
        if own is loop:
            return value
        present = loop.iteration < own.counts[loop.entry]
        if not present.any():
            return otherwise.mapped(loop.full)
        steps = np.where(present, own.starts[loop.entry] + loop.iteration, 0)
        return chosen(Value(present), value.take(steps), otherwise)

    def _reduction(self, node: Call) -> Value:
        """Length$, Sum$, Min$ or one of their kind: one number for each entry, from a loop of its own."""
        loop = self._loop(*node.operands)
        if node.function == "Length$":
            return Value(loop.counts.astype(np.float64))
        value, *conditions = (self.value(operand, loop).finished() for operand in node.operands)
        numbers = loop.full(value.numbers)
        if node.function == "Sum$":
            sums = np.bincount(loop.entry, numbers, loop.entries).astype(np.float64, copy=False)
            return Value(sums, _by_entry(loop, value))
        kept = loop
        for condition in conditions:
            value = replace(value, hazards=merged([condition.hazards, only(value.hazards, condition.truth)]))
            kept, numbers = loop.where(loop.full(condition.truth)), numbers[loop.full(condition.truth)]
        extreme = np.fmin if node.function.startswith("Min") else np.fmax
        return Value(_extremes(extreme, numbers, kept), _by_entry(loop, value))


def _extremes(extreme: np.ufunc, numbers: Any, loop: Loop) -> Any:
    """The lowest or the highest of the numbers (steps,) in each entry, and 0 where it has none."""
    filled = loop.counts > 0
    starts = loop.starts[filled]
    result = np.zeros(loop.entries)
    # ROOT starts from the first element, and nothing compares above or below a NaN.
    result[filled] = np.where(np.isnan(numbers[starts]), np.nan, extreme.reduceat(numbers, starts))
    return result


def _loaded(node: Variable, values: Any) -> Value:
    """Values from the file. As in ROOT, every number becomes a double."""
    if node.leaf.is_text or values.dtype == np.bool_:
        return Value(values)
    hazards = {}
    if values.dtype.kind == "f" and (is_nan := np.isnan(values)).any():
        hazards[nan_hazard(f"finds a NaN in {node.name!r}")] = is_nan
    return Value(values.astype(np.float64, copy=False), hazards)


def _by_entry(loop: Loop, value: Value) -> dict[Hazard, Any]:
    return {hazard: loop.any(mask) for hazard, mask in value.hazards.items()}


def _apply(name: str, operands: Sequence[Value]) -> Value:
    """A function or an operator by ROOT's convention, with the hazards that it adds."""
    convention = CONVENTIONS.get(name) or Convention(CHAIN_OPERATORS.get(name) or FUNCTIONS[name].compute)
    numbers = [operand.numbers for operand in operands]
    result = np.asarray(convention.compute(*numbers), dtype=np.float64)
    hazards = {}
    if convention.hazard and convention.undefined and (undefined := convention.undefined(*numbers)).any():
        hazards[convention.hazard] = undefined
    if (is_nan := np.isnan(result)).any():
        hazards |= only({nan_hazard(f"gets a NaN from {name}"): is_nan}, ~any_of(map(np.isnan, numbers)))
    return derived(result, operands, hazards)


def _call(node: Call, operands: list[Value]) -> Value:
    name = node.function
    if name == "?:":
        return chosen(*operands)
    if name == "!":
        return derived(~operands[0].truth, operands)
    if name in COMPARISONS:
        value = derived(COMPARISONS[name](operands[0].data, operands[1].data), operands)
    else:
        omitted = [Value(np.float64(default)) for default in FUNCTIONS[name].omitted(len(operands))]
        value = _apply(name, [*operands, *omitted])
    compares_with_itself = name in ("==", "!=") and node.operands[0] == node.operands[1]
    if FUNCTIONS[name] in _NAN_TESTS or compares_with_itself:
        # Asking whether something is a NaN hides nothing.
        return replace(value, hazards={key: mask for key, mask in value.hazards.items() if not key.is_nan})
    return value


def _chain(symbols: Sequence[str], operands: list[Value]) -> Value:
    """ROOT binds - before + and / before *, and multiplies from the right. Rounding shows it."""
    if symbols[0] in ("&&", "||"):
        return logical(symbols[0], operands)
    if symbols[-1] == "%" and len(symbols) > 1:
        return _apply("%", [_chain(symbols[:-1], operands[:-1]), operands[-1]])
    groups = [operands[0]]
    for symbol, operand in zip(symbols, operands[1:], strict=True):
        if symbol in ("+", "*"):
            groups.append(operand)
        else:
            groups[-1] = _apply(symbol, [groups[-1], operand])
    symbol = "*" if "*" in symbols else "+"
    result, *others = reversed(groups) if symbol == "*" else groups
    for other in others:
        result = _apply(symbol, [result, other])
    return result
