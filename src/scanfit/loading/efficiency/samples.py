"""An efficiency ε(x) from the true energies of Monte Carlo events, histogrammed as they are counted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scanfit.arrays import Array
from scanfit.config.quantities import GeneratedSection
from scanfit.errors import InputError, Warn, about
from scanfit.expressions import parse
from scanfit.loading.efficiency.curves import Radiation, ReadCurves, as_quantity, sample_of, smoothed
from scanfit.loading.quantities.counting import (
    columns_in,
    generated_request,
    own_request,
    warn_of_missing_weight,
    warn_of_rounding,
)
from scanfit.loading.quantities.measured import Measured, Slot
from scanfit.readers.inputs import Inputs
from scanfit.readers.reading import Reading

if TYPE_CHECKING:
    from scanfit.readers.ntuples import CountRequest, Counts

# Even in √x. At 4 GeV, a bin is 1.3 MeV wide where the photon has 200 MeV.
X_EDGES = np.linspace(0, 1, 1001) ** 2
# The name under which the counting is given each point's energy, as if it were a column.
_POINT_ENERGY = "energy_of_the_scan_point"
# A generator's beam spread takes the true energy above W: by this many of the model's spreads, plus a share
# of W that is several times the spread of any collider. Beyond the first share it is odd, and beyond the
# second it is refused.
_SPREADS_ABOVE, _ODD_EXCESS, _LARGEST_EXCESS = 7, 0.006, 0.02
# Most events radiate little. If none keeps this share of W, the true energy is something else.
_LEAST_HIGHEST = 0.6


class SampleCount:
    """Selected over generated events, against x."""

    def __init__(self, slot: Slot, radiation: Radiation, inputs: Inputs, warn: Warn) -> None:
        self._slot, self._radiation, self._warn = slot, radiation, warn
        given = slot.given
        selected = self._binned(own_request(slot, inputs), f"{slot.key}.true_energy", str(given.true_energy))
        generated = replace(selected, cut=None)
        if isinstance(given.generated, GeneratedSection):
            own = given.generated.true_energy
            key = f"{slot.key}.true_energy" if own is None else f"{slot.key}.generated.true_energy"
            generated = self._binned(generated_request(slot, inputs), key, own or str(given.true_energy))
        self.requests = [selected, generated]

    def _binned(self, request: "CountRequest", key: str, true_energy: str) -> "CountRequest":
        """With a histogram of the true energy over the point's energy, whose bins are those of x reversed."""
        import boost_histogram as bh

        from scanfit.readers.ntuples import Binning

        with about(key):
            parse(true_energy)
            share = parse(f"({true_energy}) / point.{_POINT_ENERGY}")
        return replace(
            request,
            binning=Binning(key, share, bh.axis.Variable(np.sqrt(1 - X_EDGES[::-1]))),
            column_names=[*request.column_names, _POINT_ENERGY],
            column=lambda name: self._radiation.energy if name == _POINT_ENERGY else request.column(name),
        )

    def measured(self, counts: Sequence["Counts"]) -> Measured:
        slot = self._slot
        for request, counted in zip(self.requests, counts, strict=True):
            warn_of_rounding(request, slot.points, counted, self._warn)
        warn_of_missing_weight(self.requests, counts[0], self._warn)
        self._check_energies(self.requests[1], counts[1], all_events=True)
        self._check_energies(self.requests[0], counts[0], all_events=False)
        selected, generated = map(_against_x, counts)
        ends = np.array([X_EDGES[:-1], X_EDGES[1:]])
        samples = [sample_of(*histograms, ends) for histograms in zip(selected, generated, strict=True)]
        measured = smoothed(slot, self._radiation, samples)
        self._warn_of_shared_events(len(set(measured.samples)))
        return as_quantity(slot, ReadCurves(measured, selected, generated))

    def _check_energies(self, request: "CountRequest", counts: "Counts", *, all_events: bool) -> None:
        assert request.binning is not None
        assert counts.histogram is not None
        key, energy, highest = request.binning.key, self._radiation.energy, counts.histogram.highest
        excess = highest - 1 - _SPREADS_ABOVE * self._radiation.spread / energy

        def found(shares: Array, point: int) -> str:
            return f"{key}: at W = {energy[point]:.8g}, it reaches {shares[point] * energy[point]:.6g}"

        advice = "it must be in the analysis' unit of energy, and each point must read its own events"
        for point in np.flatnonzero(excess > _LARGEST_EXCESS)[:1]:
            raise InputError(f"{found(highest, point)}, which is well above W; {advice}")
        for point in np.flatnonzero(all_events & (highest < _LEAST_HIGHEST))[:1]:
            raise InputError(
                f"{found(highest, point)} at most, though most events radiate little; it is the energy of "
                f"both beams after radiation, {advice}"
            )
        for point in np.flatnonzero(counts.histogram.lowest < 0)[:1]:
            raise InputError(f"{found(counts.histogram.lowest, point)}, but an energy cannot be negative")
        for point in np.flatnonzero(all_events & (excess > _ODD_EXCESS))[:1]:
            self._warn(f"{found(highest, point)}, which is more than a beam spread above W; {advice}.")

    def _warn_of_shared_events(self, distinct_curves: int) -> None:
        slot, (selected, generated) = self._slot, self.requests
        if columns_in(slot.points, generated.cut, generated.weight):
            return
        # Points with the same events and the same energy have the same curve, whose error they share.
        pairs = set(zip(generated.samples, self._radiation.energy.tolist(), strict=True))
        if len(pairs) == len(set(generated.samples)) or distinct_curves == 1:
            return
        if columns_in(slot.points, selected.cut, selected.weight):
            self._warn(
                f"{slot.key}: the cut differs between points, but points of different energies count the "
                "same events as generated. If one tree holds all points' samples, give generated a cut too."
            )
        else:
            self._warn(
                f"{slot.key}: points of different energies read the same sample. Each takes x against its "
                "own W, and their errors count as independent."
            )


def _against_x(counts: "Counts") -> list[Reading]:
    """Each point's histogram in the bins `X_EDGES`. A true energy above the point's counts as x = 0."""
    assert counts.histogram is not None
    sums = np.array([counts.histogram.weights, counts.histogram.squared_weights])  # (2, points, bins + 2)
    by_x = sums[:, :, -2:0:-1].copy()
    by_x[:, :, 0] += sums[:, :, -1]
    centres, half_widths = (X_EDGES[:-1] + X_EDGES[1:]) / 2, np.diff(X_EDGES) / 2
    return [
        Reading(weights, np.sqrt(squares), x=centres, half_widths=half_widths)
        for weights, squares in zip(*by_x, strict=True)
    ]
