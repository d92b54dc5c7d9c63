"""The columns that a channel's model reads."""

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.expressions import Expression
from scanfit.loading.tables.rows import TableRows, tested_for_empty
from scanfit.models import ComponentSpec, Model


def model_columns(model: Model, points: TableRows, needed: Mask) -> dict[str, Array]:
    """Each has a value in the `needed` rows, unless the model asks whether a cell is empty.

    In "isnan(a) ? b : a", either column may have empty cells. These are NaN, which the model then refuses
    if it does use one.
    """
    testing = [it for spec in model.specs for it in _expressions(spec) if tested_for_empty(it)]
    may_be_empty = {name for expression in testing for name in expression.names}
    columns = {}
    for name in sorted(model.columns):
        empty = points.table_of(name).empty(name) if name in may_be_empty else np.zeros_like(needed)
        columns[name] = points.column(name, needed & ~empty)
    return columns


def _expressions(spec: ComponentSpec) -> list[Expression]:
    holders = [spec, *(spec.states or ()), *(spec.peaks or ())]
    parts = [part for holder in holders for part in vars(holder).values()]
    parts += [*spec.arguments.values(), *spec.parts.values(), *(spec.thresholds or ())]
    return [part for part in parts if isinstance(part, Expression)]
