"""Events from a fit to a spectrum: what has to be filled for it, and the quantity that results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scanfit.errors import InputError, Warn, about
from scanfit.loading.quantities.counting import columns_in, count_request, warn_of_rounding
from scanfit.loading.quantities.measured import Measured, Slot
from scanfit.loading.spectra.plan import HistogramRequest, SpectrumPlan
from scanfit.loading.tables.values import Values
from scanfit.readers.inputs import Inputs
from scanfit.units import Units

if TYPE_CHECKING:
    from scanfit.readers.ntuples import CountRequest, Counts


class SpectrumFit:
    def __init__(self, slot: Slot, inputs: Inputs, units: Units, warn: Warn) -> None:
        assert slot.given.spectrum is not None
        assert slot.energies is not None
        with about(f"{slot.key}.unit"):
            units.factor(slot.name, slot.given.unit)
        self._slot, self._inputs, self._warn = slot, inputs, warn
        self._plan = SpectrumPlan(
            slot.key, slot.given, slot.given.spectrum, slot.points, slot.energies(), warn
        )
        self.requests = [self._request(wanted) for wanted in self._plan.requests]

    def _request(self, wanted: HistogramRequest) -> "CountRequest":
        from scanfit.readers.ntuples import Binning

        request = count_request(
            wanted.key, self._slot.points, self._inputs, wanted.ntuple, wanted.cut, wanted.weight
        )
        return replace(request, binning=Binning(wanted.variable_key, wanted.variable, wanted.axis))

    def measured(self, counts: Sequence["Counts"]) -> Measured:
        slot, filled = self._slot, {}
        for request, counted in zip(self.requests, counts, strict=True):
            histogram = counted.histogram
            assert histogram is not None
            filled[request.key] = histogram.weights, histogram.squared_weights
            if request.key == slot.key:
                warn_of_rounding(request, slot.points, counted, self._warn)
                self._refuse_shared_events(request)
        spectrum = self._plan.fit(filled, self._inputs)
        events, errors = np.full((2, slot.points.rows), np.nan)
        events[slot.points.needed] = spectrum.fitted.events
        errors[slot.points.needed] = spectrum.fitted.independent_error
        return Measured(slot, Values(events, single=False), errors, None, 1.0, spectrum=spectrum)

    def _refuse_shared_events(self, request: "CountRequest") -> None:
        own_files = len(set(request.samples)) == len(request.samples)
        if not own_files and not columns_in(self._slot.points, request.cut, request.weight):
            raise InputError(
                f"{request.key}: the same events would be fitted at several points; give each point its own, "
                "by {column} in the path or a column in the cut"
            )
