"""A channel's model: a sum of components."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, ModelError, Warn
from scanfit.models.born.base import ENERGY, Scope, Value
from scanfit.models.component import Component
from scanfit.models.names import Namespace, written_out
from scanfit.models.parts import curve_names
from scanfit.models.spec import ComponentSpec, Peak
from scanfit.models.vocabulary import Vocabulary
from scanfit.units import Units

_FWHM_PER_SIGMA = 2.3548


class Model:
    """Immutable and picklable. An `Evaluator` computes it.

    `names` are the parameters and derived names that it uses, and `shape_names` those among them whose
    change forces a new convolution. `specs` are the components with every definition written out.
    `component_names` are the curves that `Evaluator.components` gives. `poles` are the masses and widths
    that its expressions give to `propagator` and `gounaris_sakurai`.
    """

    def __init__(
        self,
        components: Sequence[ComponentSpec],
        names: Collection[str],
        is_column: Callable[[str], bool],
        units: Units,
        warn: Warn,
        column_names: Sequence[str] = (),
        vocabulary: Vocabulary | None = None,
    ) -> None:
        if not components:
            raise InputError("a model needs at least one component")
        named = [spec for spec in components if spec.name is not None]
        for index, spec in enumerate(named):
            if any(spec.name == earlier.name for earlier in named[:index]):
                raise InputError(f"{spec.key}.name: another component is already called {spec.name!r}")
        namespace = Namespace(names, is_column, column_names, vocabulary or Vocabulary(units))
        self.specs = tuple(written_out(spec, namespace, warn) for spec in components)
        self.parts = tuple(Component(spec, namespace, units, warn) for spec in self.specs)
        self.piece_names = dict(zip(self.parts, curve_names(self.specs), strict=True))
        self.component_names = tuple(
            name
            for part, pieces in self.piece_names.items()
            for name in (part.spec.name, *pieces.values())
            if name is not None
        )
        self.names = frozenset(name for part in self.parts for name in part.names)
        self.shape_names = frozenset(name for part in self.parts for name in part.shape_names)
        self.columns = frozenset(name for part in self.parts for name in part.piece_columns)
        self.poles: tuple[Peak, ...] = tuple(pole for part in self.parts for pole in part.features.poles)
        self.convolved = any(part.convolved for part in self.parts)
        self.radiates = any(part.radiator is not None for part in self.parts)

    def reach(
        self, energy: Array, values: Mapping[str, float], columns: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        """At each point, the largest x that any component radiates, and the largest spread. 0 for none."""
        scope = {**values, **columns, ENERGY: energy}
        largest_x, largest_spread = np.zeros((2, len(energy)))
        with np.errstate(all="ignore"):
            for part in self.parts:
                spread, x_max, w_min = part.stages(scope)
                if part.radiator is not None:
                    largest_x = np.maximum(largest_x, 1 - (w_min / energy) ** 2 if x_max is None else x_max)
                if spread is not None:
                    largest_spread = np.maximum(largest_spread, spread)
        return largest_x, largest_spread

    def features(
        self, values: Mapping[str, float], columns: Mapping[str, Array], *, of_functions: bool = True
    ) -> list[tuple[float, float]]:
        """The centre and visible full width of each known peak and of its image in the radiation cut.

        Without `of_functions`, the peaks that physics functions declare are left out.
        """
        narrowest: dict[float, float] = {}
        with np.errstate(all="ignore"):
            for part in self.parts:
                scope = {**values, **{name: columns[name] for name in part.columns}}
                # Peaks that no integral needs may be anything, such as a width that only enters squared.
                with suppress(ModelError):
                    for centre, width in _features(part, scope, of_functions):
                        narrowest[float(centre)] = min(float(width), narrowest.get(centre, np.inf))
        return sorted(narrowest.items())

    def born_peaks(
        self, values: Mapping[str, float], columns: Mapping[str, Array]
    ) -> list[tuple[float, float]]:
        """The centre and full width of each known peak, before radiation and spread."""
        found: set[tuple[float, float]] = set()
        with np.errstate(all="ignore"):
            for part in self.parts:
                scope = {**values, **{name: columns[name] for name in part.columns}, ENERGY: 1.0}
                with suppress(ModelError):
                    for peak in [*part.peaks(scope), *part.features.locate(scope).peaks]:
                        found |= {(float(centre), float(width)) for centre, width in np.broadcast(*peak)}
        return sorted(found)

    def thresholds(self, values: Mapping[str, float], columns: Mapping[str, Array]) -> list[float]:
        """Each `w_min`, and the thresholds that the user or a physics function declares."""
        found: list[Value] = []
        with np.errstate(all="ignore"):
            for part in self.parts:
                scope = {**values, **{name: columns[name] for name in part.columns}, ENERGY: 1.0}
                with suppress(ModelError):
                    found += part.features.locate(scope).thresholds
                    if part.spec.w_min is not None and not part.running_cut:
                        found.append(part.spec.w_min.evaluate(scope))
        return sorted({float(energy) for threshold in found for energy in np.ravel(threshold)})


def _features(part: Component, scope: Scope, of_functions: bool) -> Iterator[tuple[Value, ...]]:
    # Any energy will do as the start from which a running mass is found.
    start = {**scope, ENERGY: 1.0}
    declared = part.features.locate(start).peaks if of_functions else []
    for mass, width in [*part.peaks(start), *declared]:
        spread, x_max, _ = part.stages({**scope, ENERGY: mass})
        blur = 0.0 if spread is None else _FWHM_PER_SIGMA * spread
        for stretch in [1.0] if x_max is None else [1.0, 1 / np.sqrt(1 - x_max)]:
            yield from np.broadcast(mass * stretch, np.hypot(width * stretch, blur))
