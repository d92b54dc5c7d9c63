"""Reads all quantities in two steps, so that the ntuples of many are counted together in one pass."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from scanfit.errors import Warn
from scanfit.loading.counting import PlainCount
from scanfit.loading.quantities import Measured, Slot, complete, read_value
from scanfit.parallel import Executor, Progress
from scanfit.readers.inputs import Inputs
from scanfit.units import Units

if TYPE_CHECKING:
    from scanfit.readers.ntuples import CountRequest, Counts


class Waiting(Protocol):
    """A quantity that is known once its `requests` have been counted."""

    requests: list["CountRequest"]

    def measured(self, counts: Sequence["Counts"]) -> Measured: ...


class QuantityReading:
    """Making one reads all that needs no ntuple, so that a slip there is reported without a wait."""

    def __init__(self, slots: Sequence[Slot], inputs: Inputs, units: Units, warn: Warn) -> None:
        self._slots = slots
        self._read = {
            slot: complete(slot, read_value(slot, inputs), inputs, units, warn)
            for slot in slots
            if slot.given.ntuple is None and slot.given.spectrum is None
        }
        self._waiting = {
            slot: _waiting(slot, inputs, units, warn) for slot in slots if slot not in self._read
        }
        self.requests = [request for waiting in self._waiting.values() for request in waiting.requests]

    def finish(self, counts: Sequence["Counts"]) -> dict[tuple[str, str], Measured]:
        """Every quantity by its owner and name, given the `counts` for `requests`."""
        remaining: Iterator[Counts] = iter(counts)
        read = self._read | {
            slot: waiting.measured([next(remaining) for _ in waiting.requests])
            for slot, waiting in self._waiting.items()
        }
        return {(slot.owner, slot.name): read[slot] for slot in self._slots}


def _waiting(slot: Slot, inputs: Inputs, units: Units, warn: Warn) -> Waiting:
    if slot.given.spectrum is not None:
        from scanfit.loading.fitted_yields import SpectrumFit

        return SpectrumFit(slot, inputs, units, warn)
    return PlainCount(slot, inputs, units, warn)


def count(
    requests: Sequence["CountRequest"], executor: Executor, warn: Warn, progress: Progress
) -> list["Counts"]:
    if not requests:
        return []
    from scanfit.readers.ntuples import count_ntuples

    return count_ntuples(requests, executor, warn, progress)
