"""Programs that remember their costly terms, so that formulas which share one compute it once."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Protocol

import numpy as np

from scanfit.expressions.nodes import Applied, Node, Term, walk
from scanfit.expressions.program import Program, Step, execute

# The key under which the values of an evaluation may hold a `Memory`. No variable can have this name.
MEMORY = "`memory"
# Looking a term up costs about as much as two operations on a short array.
_LEAST_STEPS = 3


class Memory(Protocol):
    def find(self, key: Hashable) -> Any:
        """What was kept under `key`, or None."""

    def keep(self, key: Hashable, entry: Any) -> None: ...


@dataclass(frozen=True, eq=False)
class _Block:
    """The steps that fill the slot `target`, once the `inner` blocks have filled theirs."""

    target: int
    digest: bytes
    pick_inputs: Callable[[Mapping[int, Hashable]], Hashable]
    inner: tuple["_Block", ...]
    steps: tuple[Step, ...]


def is_shareable(node: Node) -> bool:
    return isinstance(node, Term) or (isinstance(node, Applied) and node.function.is_costly)


class SharingProgram(Program):
    """Remembers each definition and each costly function, by its tree and the values that it reads.

    A term that is found saves all the work inside it. The arrays returned must not be changed.
    """

    def __init__(self, trees: Sequence[Node]) -> None:
        super().__init__(trees)
        self._step_of = {step[1]: step for step in self._steps}
        self._name_of = {slot: name for name, slot in (*self._numbers, *self._texts)}
        self._blocks: dict[int, _Block] = {}
        # For each input and each block, the slots of the inputs that it depends on.
        self._reads = {slot: {slot} for slot in self._name_of}
        for node in filter(is_shareable, walk(*trees)):
            self._add_block(node)
        self._outer_blocks, self._outer_steps, _ = self._needed_for(self._results)

    def __call__(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        memory = values.get(MEMORY)
        if memory is None:
            return super().__call__(values)
        slots = self._filled(values)
        marks = {slot: _mark(slots[slot]) for slot in self._name_of}
        _fill(self._outer_blocks, slots, marks, memory)
        execute(self._outer_steps, slots)
        return tuple([slots[slot] for slot in self._results])

    def _add_block(self, node: Node) -> None:
        target = self._slot_of[node.digest]
        if target not in self._step_of or target in self._blocks:
            return  # a constant, an input, or a definition that is only another term
        inner, steps, reads = self._needed_for([target])
        if isinstance(node, Term) and len(steps) + len(inner) < _LEAST_STEPS:
            return
        self._reads[target] = reads
        by_name = sorted(reads, key=self._name_of.__getitem__)
        self._blocks[target] = _Block(target, node.digest, itemgetter(*by_name), inner, steps)

    def _needed_for(self, targets: Sequence[int]) -> tuple[tuple[_Block, ...], tuple[Step, ...], set[int]]:
        """The known blocks, the further steps and the inputs that these slots are computed from."""
        reached, pending = set(targets), list(set(targets))
        for slot in pending:
            if slot in self._step_of and slot not in self._blocks:
                _, _, first, second, others = self._step_of[slot]
                operands = {first, first if second is None else second, *others}
                pending += operands - reached
                reached |= operands
        # Slots are numbered in the order in which they are filled.
        ordered = sorted(reached)
        blocks = tuple(self._blocks[slot] for slot in ordered if slot in self._blocks)
        steps = [
            self._step_of[slot] for slot in ordered if slot in self._step_of and slot not in self._blocks
        ]
        return blocks, tuple(steps), {read for slot in ordered for read in self._reads.get(slot, ())}


def _fill(blocks: Sequence[_Block], slots: list[Any], marks: Mapping[int, Hashable], memory: Memory) -> None:
    for block in blocks:
        if slots[block.target] is None:
            key = block.digest, block.pick_inputs(marks)
            slots[block.target] = memory.find(key)
            if slots[block.target] is None:
                _fill(block.inner, slots, marks, memory)
                execute(block.steps, slots)
                memory.keep(key, slots[block.target])


def _mark(value: Any) -> Hashable:
    """A number or an array, as part of a key."""
    if type(value) is not np.ndarray:
        return float(value)
    return value.shape, (tuple(value.flat) if value.dtype.kind in "OT" else value.tobytes())
