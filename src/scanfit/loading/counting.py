"""Yields and efficiencies from ntuples: all requests go out together, so that each file is read once."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn, about
from scanfit.expressions import Expression, constant, parse
from scanfit.loading.quantities import Slot
from scanfit.loading.table_rows import require
from scanfit.loading.values import Values, read_values
from scanfit.parallel import Executor, Progress
from scanfit.readers.binomial import binomial_variance
from scanfit.readers.inputs import Inputs

if TYPE_CHECKING:
    from scanfit.readers.ntuples import CountRequest, Counts


def count(
    slots: Sequence[Slot], inputs: Inputs, executor: Executor, warn: Warn, progress: Progress
) -> list[Values]:
    from scanfit.readers.ntuples import count_ntuples

    generated = [_generated(slot, inputs) for slot in slots]
    requests = [_request(slot, inputs) for slot in slots]
    counts = count_ntuples(requests, executor, warn, progress)
    for slot, request, counted in zip(slots, requests, counts, strict=True):
        if request.cut and "==" in request.cut.text:
            _warn_of_rounding(slot, request.cut, counted.passed, warn)
    return [_values(*each) for each in zip(slots, requests, counts, generated, strict=True)]


def _warn_of_rounding(slot: Slot, cut: Expression, passed: Array, warn: Warn) -> None:
    for name in sorted(_columns_in(slot, cut)):
        with suppress(InputError):
            values = slot.points.column(name)[slot.points.needed]
            if ((passed == 0) & (values != values.astype(np.float32))).any():
                warn(
                    f"{slot.key}.cut counts nothing at some points. If it compares {name!r} with a float "
                    "branch by ==, the two differ by rounding; write abs(a - b) < tolerance."
                )


def _generated(slot: Slot, inputs: Inputs) -> Values | None:
    if slot.given.generated is None:
        return None
    with about(f"{slot.key}.generated"):
        generated = read_values(slot.given.generated, slot.points, inputs)
        require(generated.values > 0, generated.values, slot.points.needed, "is not above 0")
    return generated


def _request(slot: Slot, inputs: Inputs) -> "CountRequest":
    from scanfit.readers.ntuples import CountRequest

    given, points = slot.given, slot.points
    with about(f"{slot.key}.ntuple"):
        rows = np.flatnonzero(points.needed).tolist()
        samples = [inputs.trees([points.fill(path, row) for path in given.ntuple or ()]) for row in rows]

    def expression(name: str, text: str | float | None) -> Expression | None:
        if isinstance(text, float):
            return constant(text)
        with about(f"{slot.key}.{name}"):
            return parse(text) if text and text.strip() else None

    return CountRequest(
        key=slot.key,
        samples=samples,
        cut=expression("cut", given.cut),
        weight=expression("weight", given.weight),
        column_names=points.names,
        column=lambda name: points.column(name)[points.needed],
        totals=slot.is_fraction and given.generated is None,
    )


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
        and not _columns_in(slot, request.cut, request.weight)
        and len(set(request.samples)) < len(request.samples)
    ):
        shared = "the same sample"
    if not slot.is_fraction:
        plain = request.weight is None
        return Values(passed, not counts.varies, np.sqrt(passed_squared), counts=plain, shared=shared)
    if generated is None:
        total, total_squared = by_row(counts.total), by_row(counts.total_squared)
    else:
        total = total_squared = generated.values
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


def _columns_in(slot: Slot, *formulas: Expression | None) -> set[str]:
    names = {name.removeprefix("point.") for formula in formulas if formula for name in formula.names}
    return names & slot.points.asked.keys()
