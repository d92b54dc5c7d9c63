"""A channel's model on plain arrays, with no data and no fit."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scanfit.arrays import Array
from scanfit.config.definitions import DefinitionField
from scanfit.config.models import Models
from scanfit.config.schema import UnitsSection
from scanfit.config.section import Section
from scanfit.config.validation import validate
from scanfit.errors import InputError
from scanfit.loading.models.components import component_specs
from scanfit.loading.models.definitions import read_definitions
from scanfit.loading.models.functions import Functions
from scanfit.models import Evaluator, Model
from scanfit.readers.inputs import Inputs
from scanfit.units import Units


class _Settings(Section):
    model: Models
    units: UnitsSection
    definitions: dict[str, DefinitionField]


class LineShape:
    """A model that is evaluated at any energies, with no data and no fit.

    Parameters
    ----------
    model : mapping or list of mappings
        The keys of a channel's ``model``. The components in a list add up.
    units : mapping
        ``energy`` and ``cross_section``, as in the ``[units]`` table of an analysis file.
    definitions : mapping, optional
        Named expressions and tables, as in the ``[definitions]`` table. Paths start at the working folder.

    Notes
    -----
    Every call checks the accuracy of the integration. A doubt is issued as a Python warning.

    Examples
    --------
    >>> shape = LineShape({"formula": "level / W**2"}, units={"energy": "GeV", "cross_section": "nb"})
    >>> shape.value([1.0, 2.0], level=8).tolist()
    [8.0, 2.0]
    """

    def __init__(
        self,
        model: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        units: Mapping[str, str],
        definitions: Mapping[str, Any] | None = None,
    ) -> None:
        settings = validate(_Settings, {"model": model, "units": units, "definitions": definitions or {}})
        self._units = Units(**dict(settings.units))
        notes: list[str] = []
        with Inputs(Path.cwd(), notes.append) as inputs:
            self._vocabulary = read_definitions(settings.definitions, (), inputs, self._units, notes.append)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        self._specs = component_specs("model", settings.model, Functions(Path.cwd()))
        self._models: dict[tuple[frozenset[str], frozenset[str]], Model] = {}

    def value(self, W: ArrayLike, /, **parameters: ArrayLike) -> Array:
        """The cross section after radiation and spread.

        Parameters
        ----------
        W : array_like
            Centre-of-mass energies above 0, in any shape.
        **parameters : float or array_like
            Every name that the model uses. An array has the shape of `W`, and is a column: each point
            has its own value.

        Returns
        -------
        numpy.ndarray
            The observed cross section, in the shape of `W`.
        """
        return self._evaluate("value", W, parameters)

    def slope(self, W: ArrayLike, /, **parameters: ArrayLike) -> Array:
        """The derivative of `value` by W.

        Parameters
        ----------
        W : array_like
            Centre-of-mass energies above 0, in any shape.
        **parameters : float or array_like
            Every name that the model uses. An array has the shape of `W`, and is a column: each point
            has its own value.

        Returns
        -------
        numpy.ndarray
            The slope, as a cross section per unit of energy, in the shape of `W`.
        """
        return self._evaluate("slope", W, parameters)

    def born(self, W: ArrayLike, /, **parameters: ArrayLike) -> Array:
        """The cross section without radiation and spread.

        Parameters
        ----------
        W : array_like
            Centre-of-mass energies above 0, in any shape.
        **parameters : float or array_like
            Every name that the model uses. An array has the shape of `W`, and is a column: each point
            has its own value.

        Returns
        -------
        numpy.ndarray
            The Born term times ``scale``, in the shape of `W`.
        """
        return self._evaluate("born", W, parameters)

    def _evaluate(self, what: str, energies: ArrayLike, parameters: Mapping[str, ArrayLike]) -> Array:
        energy, values, columns = _flattened(energies, parameters)
        notes: list[str] = []
        key = frozenset(values), frozenset(columns)
        for name in sorted(parameters.keys() & self._vocabulary.definitions.named.keys()):
            raise InputError(f"{name!r} is a definition, so it cannot be given a value")
        if key not in self._models:
            self._models[key] = Model(
                self._specs,
                values,
                key[1].__contains__,
                self._units,
                notes.append,
                list(columns),
                self._vocabulary,
            )
        model, evaluator = self._models[key], Evaluator()
        for name in sorted(parameters.keys() - model.names - model.columns):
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
        return np.array(result).reshape(np.shape(energies))


def _flattened(
    energies: ArrayLike, parameters: Mapping[str, ArrayLike]
) -> tuple[Array, dict[str, float], dict[str, Array]]:
    """The energies as (points,), the parameters that are numbers, and the others as columns (points,)."""
    try:
        energy = np.asarray(energies, dtype=float)
        arrays = {name: np.asarray(value, dtype=float) for name, value in parameters.items()}
        columns = {name: np.broadcast_to(it, energy.shape).ravel() for name, it in arrays.items() if it.ndim}
    except (TypeError, ValueError) as error:
        raise InputError(f"W and each parameter must be numbers, or arrays of W's shape: {error}") from None
    if not (np.isfinite(energy) & (energy > 0)).all():
        raise InputError("every W must be a finite energy above 0")
    return energy.ravel(), {name: float(it) for name, it in arrays.items() if not it.ndim}, columns
