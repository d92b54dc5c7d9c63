"""Reads all quantities in two steps, so that the ntuples of many are counted together in one pass."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from scanfit.errors import Warn
from scanfit.loading.efficiency.curves import Radiation, read_curve
from scanfit.loading.efficiency.samples import SampleCount
from scanfit.loading.quantities.counting import PlainCount
from scanfit.loading.quantities.measured import Measured, Slot, complete, read_value
from scanfit.models import Vocabulary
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
    """Making one reads all that needs no ntuple, so that a slip there is reported without a wait.

    `radiation` describes the model of the events that an efficiency curve selects from.
    """

    def __init__(
        self,
        slots: Sequence[Slot],
        inputs: Inputs,
        units: Units,
        warn: Warn,
        vocabulary: Vocabulary,
        radiation: Callable[[Slot], Radiation],
    ) -> None:
        self._slots = slots
        self._read: dict[Slot, Measured] = {}
        for slot in slots:
            if slot.given.curve is not None:
                self._read[slot] = read_curve(slot, radiation(slot), inputs, units, vocabulary)
            elif slot.given.ntuple is None and slot.given.spectrum is None:
                self._read[slot] = complete(slot, read_value(slot, inputs), inputs, units, warn)
        self._waiting = {
            slot: _waiting(slot, inputs, units, warn, radiation) for slot in slots if slot not in self._read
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


def _waiting(
    slot: Slot, inputs: Inputs, units: Units, warn: Warn, radiation: Callable[[Slot], Radiation]
) -> Waiting:
    if slot.has_curves:
        return SampleCount(slot, radiation(slot), inputs, warn)
    if slot.given.spectrum is not None:
        from scanfit.loading.spectra.fitted_yields import SpectrumFit

        return SpectrumFit(slot, inputs, units, warn)
    return PlainCount(slot, inputs, units, warn)


def count(
    requests: Sequence["CountRequest"], executor: Executor, warn: Warn, progress: Progress
) -> list["Counts"]:
    if not requests:
        return []
    from scanfit.readers.ntuples import count_ntuples

    return count_ntuples(requests, executor, warn, progress)
