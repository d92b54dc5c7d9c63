"""A channel's model: a sum of components."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn
from scanfit.models.binding import Namespace
from scanfit.models.born import ENERGY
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
        self.states = tuple(spec.states for spec in components if spec.states is not None)

    def features(
        self, values: Mapping[str, float], columns: Mapping[str, Array]
    ) -> list[tuple[float, float]]:
        """The centre and visible full width of each known peak and of its image in the radiation cut."""
        features: set[tuple[float, float]] = set()
        with np.errstate(all="ignore"):
            for part in self.parts:
                scope = {**values, **{name: columns[name] for name in part.columns}}
                # A running mass is found by iteration, which needs a start of the right size.
                start = np.float64(max((abs(values[name]) for name in part.names), default=1.0))
                for mass, width in part.peaks({**scope, ENERGY: start}):
                    at_peak = {**scope, ENERGY: mass}
                    spread = None if part.spec.spread is None else part.spec.spread.evaluate(at_peak)
                    blur = 0.0 if spread is None else _FWHM_PER_SIGMA * spread
                    stretches = [1.0]
                    if part.spec.x_max is not None:
                        stretches.append(1 / np.sqrt(1 - part.spec.x_max.evaluate(at_peak)))
                    for stretch in stretches:
                        pairs = np.broadcast(mass * stretch, np.hypot(width * stretch, blur))
                        features.update((float(a), float(b)) for a, b in pairs if np.isfinite(a + b))
        return sorted(features)
