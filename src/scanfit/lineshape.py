"""A channel's model on plain arrays, with no data and no fit."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.config.models import Models
from scanfit.config.schema import UnitsSection
from scanfit.config.section import Section
from scanfit.config.validation import validate
from scanfit.errors import InputError
from scanfit.loading.functions import Functions
from scanfit.loading.models import component_specs
from scanfit.models import Evaluator, Model
from scanfit.units import Units


class _Settings(Section):
    model: Models
    units: UnitsSection


class LineShape:
    """`model` has the keys of a channel's model, or is a list of such that add up.

    Each method takes energies of any shape, and every name in the model as a keyword: a number, or an
    array of the energies' shape. Doubts about the accuracy are issued as Python warnings.
    """

    def __init__(
        self, model: Mapping[str, Any] | Sequence[Mapping[str, Any]], *, units: Mapping[str, str]
    ) -> None:
        settings = validate(_Settings, {"model": model, "units": units})
        self._units = Units(**dict(settings.units))
        self._specs = component_specs("model", settings.model, Functions(Path.cwd()))
        self._models: dict[tuple[frozenset[str], frozenset[str]], Model] = {}

    def value(self, W: ArrayLike, /, **parameters: ArrayLike) -> Array:
        """The cross section after radiation and spread."""
        return self._evaluate("value", W, parameters)

    def slope(self, W: ArrayLike, /, **parameters: ArrayLike) -> Array:
        """The derivative of `value` by W."""
        return self._evaluate("slope", W, parameters)

    def born(self, W: ArrayLike, /, **parameters: ArrayLike) -> Array:
        """The cross section without radiation and spread."""
        return self._evaluate("born", W, parameters)

    def _evaluate(self, what: str, energies: ArrayLike, parameters: Mapping[str, ArrayLike]) -> Array:
        shape = np.shape(energies)
        try:
            energy = np.asarray(energies, dtype=float).ravel()
            arrays = {name: np.asarray(value, dtype=float) for name, value in parameters.items()}
            columns = {name: np.broadcast_to(it, shape).ravel() for name, it in arrays.items() if it.ndim}
        except (TypeError, ValueError) as error:
            raise InputError(
                f"W and each parameter must be numbers, or arrays of W's shape: {error}"
            ) from None
        if not (np.isfinite(energy) & (energy > 0)).all():
            raise InputError("every W must be a finite energy above 0")
        values = {name: float(it) for name, it in arrays.items() if not it.ndim}
        notes: list[str] = []
        key = frozenset(values), frozenset(columns)
        if key not in self._models:
            self._models[key] = Model(
                self._specs, values, key[1].__contains__, self._units, notes.append, list(columns)
            )
        model, evaluator = self._models[key], Evaluator()
        for name in sorted(arrays.keys() - model.names - model.columns):
            notes.append(f"The model does not use {name!r}.")
        if not len(energy):
            result = energy
        elif what == "born":
            result = evaluator.born(model, energy, values, columns)
        else:
            evaluator.verify(model, energy, values, columns, notes.append)
            result = evaluator.evaluate(model, energy, values, columns)[what == "slope"]
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return np.array(result).reshape(shape)
