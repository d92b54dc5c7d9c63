"""Yields and efficiencies as sums over the entries of ntuples."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scanfit.arrays import Array
from scanfit.config.quantities import GeneratedSection
from scanfit.errors import InputError, Warn, about
from scanfit.expressions import Expression, constant, parse
from scanfit.loading.quantities.measured import Measured, Slot, complete
from scanfit.loading.tables.rows import TableRows, require
from scanfit.loading.tables.values import Values, read_values
from scanfit.readers.binomial import binomial_variance
from scanfit.readers.inputs import Inputs
from scanfit.units import Units

if TYPE_CHECKING:
    from scanfit.readers.ntuples import CountRequest, Counts

# A correction for differences between data and simulation stays within this factor of 1.
LARGEST_CORRECTION = 1.5


class PlainCount:
    """A quantity that is the sum of the weights that pass a cut, or that sum over the generated events."""

    def __init__(self, slot: Slot, inputs: Inputs, units: Units, warn: Warn) -> None:
        self._slot, self._inputs, self._units, self._warn = slot, inputs, units, warn
        self._generated = _generated(slot, inputs)
        totals = slot.is_fraction and slot.given.generated is None
        self.requests = [replace(own_request(slot, inputs), totals=totals)]
        if isinstance(slot.given.generated, GeneratedSection):
            self.requests.append(generated_request(slot, inputs))

    def measured(self, counts: Sequence["Counts"]) -> Measured:
        slot, counted = self._slot, counts[0]
        for request, of_request in zip(self.requests, counts, strict=True):
            warn_of_rounding(request, slot.points, of_request, self._warn)
        if len(counts) > 1:
            warn_of_missing_weight(self.requests, counted, self._warn)
            total, varies = counts[1], counted.varies or counts[1].varies
            counted = replace(counted, total=total.passed, total_squared=total.passed_squared, varies=varies)
        values = _values(slot, self.requests[0], counted, self._generated)
        return complete(slot, values, self._inputs, self._units, self._warn)


def own_request(slot: Slot, inputs: Inputs) -> "CountRequest":
    """For the quantity's `ntuple`, `cut` and `weight`."""
    given = slot.given
    cut = optional_formula(f"{slot.key}.cut", given.cut)
    weight = optional_formula(f"{slot.key}.weight", given.weight)
    return count_request(slot.key, slot.points, inputs, given.ntuple or (), cut, weight)


def generated_request(slot: Slot, inputs: Inputs) -> "CountRequest":
    """For the table `generated`. Without a tree of its own, it has the quantity's tree and weight."""
    given, generated, key = slot.given, slot.given.generated, f"{slot.key}.generated"
    assert isinstance(generated, GeneratedSection)
    cut = optional_formula(f"{key}.cut", generated.cut)
    weight = optional_formula(f"{key}.weight", generated.weight)
    if generated.ntuple is None and weight is None:
        weight = optional_formula(f"{slot.key}.weight", given.weight)
    return count_request(key, slot.points, inputs, generated.ntuple or given.ntuple or (), cut, weight)


def optional_formula(key: str, text: str | float | None) -> Expression | None:
    """A cut or a weight; None if it is absent or blank."""
    if isinstance(text, float):
        return constant(text)
    with about(key):
        return parse(text) if text and text.strip() else None


def count_request(
    key: str,
    points: TableRows,
    inputs: Inputs,
    ntuple: Sequence[str],
    cut: Expression | None,
    weight: Expression | None,
) -> "CountRequest":
    """For the needed rows. `key` is the table that holds `ntuple`, `cut` and `weight`."""
    from scanfit.readers.ntuples import CountRequest

    with about(f"{key}.ntuple"):
        rows = np.flatnonzero(points.needed).tolist()
        samples = [inputs.trees([points.fill(path, row) for path in ntuple]) for row in rows]
    return CountRequest(
        key=key,
        samples=samples,
        cut=cut,
        weight=weight,
        column_names=points.names,
        column=lambda name: points.column(name)[points.needed],
        totals=False,
    )


def warn_of_rounding(request: "CountRequest", points: TableRows, counts: "Counts", warn: Warn) -> None:
    if request.cut is None or "==" not in request.cut.text:
        return
    for name in sorted(columns_in(points, request.cut)):
        with suppress(InputError):
            values = points.column(name)[points.needed]
            if ((counts.passed == 0) & (values != values.astype(np.float32))).any():
                warn(
                    f"{request.key}.cut counts nothing at some points. If it compares {name!r} with a float "
                    "branch by ==, the two differ by rounding; write abs(a - b) < tolerance."
                )


def warn_of_missing_weight(requests: Sequence["CountRequest"], selected: "Counts", warn: Warn) -> None:
    """`requests` are for the selected and for the generated events."""
    if requests[0].weight is None or requests[1].weight is not None or not selected.passed.sum() > 0:
        return
    typical = selected.passed_squared.sum() / selected.passed.sum()
    if not 1 / LARGEST_CORRECTION < typical < LARGEST_CORRECTION:
        warn(
            f"{requests[1].key}: the selected events have weights of about {typical:.3g}, but the generated "
            "ones have none. Give generated.weight too; write 1 if that is meant."
        )


def _generated(slot: Slot, inputs: Inputs) -> Values | None:
    if slot.given.generated is None or isinstance(slot.given.generated, GeneratedSection):
        return None
    with about(f"{slot.key}.generated"):
        generated = read_values(slot.given.generated, slot.points, inputs)
        require(generated.values > 0, generated.values, slot.points.needed, "is not above 0")
    return generated


def _values(slot: Slot, request: "CountRequest", counts: "Counts", generated: Values | None) -> Values:
    needed = slot.points.needed

    def by_row(values: Array) -> Array:
        spread = np.full(len(needed), np.nan)
        spread[needed] = values
        return spread

    passed, passed_squared = by_row(counts.passed), by_row(counts.passed_squared)
    shared = None
    if (
        counts.varies
        and not columns_in(slot.points, request.cut, request.weight)
        and len(set(request.samples)) < len(request.samples)
    ):
        shared = "the same sample"
    if not slot.is_fraction:
        plain = request.weight is None
        return Values(passed, not counts.varies, np.sqrt(passed_squared), counts=plain, shared=shared)
    if generated is None:
        total, total_squared = by_row(counts.total), by_row(counts.total_squared)
    else:
        total = total_squared = np.where(needed, generated.values, np.nan)
    with about(slot.key):
        require(total > 0, total, needed, "is the sum over all entries, so there is no efficiency")
        ratio = passed / total
        if generated is not None:
            require(ratio <= 1, ratio, needed, "is above 1: more entries pass than were generated")
        variance = binomial_variance(ratio, passed_squared, total, total_squared)
        complaint = "is a negative variance: generated does not suit these weights"
        require((variance > -1e-12 / total) | (ratio > 1), variance, needed, complaint)
    single = not counts.varies and (generated is None or generated.single)
    return Values(ratio, single, np.sqrt(np.maximum(variance, 0)), shared=shared)


def columns_in(points: TableRows, *formulas: Expression | None) -> set[str]:
    names = {name.removeprefix("point.") for formula in formulas if formula for name in formula.names}
    return names & points.asked.keys()
