"""A channel's model: a sum of components."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, ModelError, Warn
from scanfit.models.born.base import ENERGY, Scope, Value
from scanfit.models.born.binding import Namespace
from scanfit.models.component import Component
from scanfit.models.spec import ComponentSpec
from scanfit.units import Units

_FWHM_PER_SIGMA = 2.3548


class Model:
    """Immutable and picklable. An `Evaluator` computes it.

    `names` are the parameters and derived names that it uses, and `shape_names` those among them whose
    change forces a new convolution. `states` has the states of each `resonances` component.
    """

    def __init__(
        self,
        components: Sequence[ComponentSpec],
        names: Collection[str],
        is_column: Callable[[str], bool],
        units: Units,
        warn: Warn,
        column_names: Sequence[str] = (),
    ) -> None:
        if not components:
            raise InputError("a model needs at least one component")
        named = [spec for spec in components if spec.name is not None]
        self.component_names = tuple(spec.name for spec in named if spec.name is not None)
        for index, spec in enumerate(named):
            if spec.name in self.component_names[:index]:
                raise InputError(f"{spec.key}.name: another component is already called {spec.name!r}")
        namespace = Namespace(names, is_column, column_names)
        self.parts = tuple(Component(spec, namespace, units, warn) for spec in components)
        self.names = frozenset(name for part in self.parts for name in part.names)
        self.shape_names = frozenset(name for part in self.parts for name in part.shape_names)
        self.columns = frozenset(name for part in self.parts for name in part.columns)
        self.convolved = any(part.convolved for part in self.parts)

    def features(
        self, values: Mapping[str, float], columns: Mapping[str, Array]
    ) -> list[tuple[float, float]]:
        """The centre and visible full width of each known peak and of its image in the radiation cut."""
        narrowest: dict[float, float] = {}
        with np.errstate(all="ignore"):
            for part in self.parts:
                scope = {**values, **{name: columns[name] for name in part.columns}}
                # Peaks that no integral needs may be anything, such as a width that only enters squared.
                with suppress(ModelError):
                    for centre, width in _features(part, scope):
                        narrowest[float(centre)] = min(float(width), narrowest.get(centre, np.inf))
        return sorted(narrowest.items())


def _features(part: Component, scope: Scope) -> Iterator[tuple[Value, ...]]:
    # Any energy will do as the start from which a running mass is found.
    for mass, width in part.peaks({**scope, ENERGY: 1.0}):
        spread, x_max, _ = part.stages({**scope, ENERGY: mass})
        blur = 0.0 if spread is None else _FWHM_PER_SIGMA * spread
        for stretch in [1.0] if x_max is None else [1.0, 1 / np.sqrt(1 - x_max)]:
            yield from np.broadcast(mass * stretch, np.hypot(width * stretch, blur))
