"""One term of a model, checked and ready to evaluate."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import InputError, Warn, nearest
from scanfit.expressions import compile_together, constant
from scanfit.models.born.base import ENERGY, Scope, Value, require, require_positive
from scanfit.models.born.binding import Binder
from scanfit.models.born.features import Features, branch_points, supplied_calls
from scanfit.models.born.lepton_pairs import LeptonPair
from scanfit.models.born.user_terms import Formula
from scanfit.models.efficiency.curves import EFFICIENCY
from scanfit.models.integration.radiators import RADIATORS, Radiator
from scanfit.models.integration.roughness import switches
from scanfit.models.names import Namespace
from scanfit.models.parts import pieces_of
from scanfit.models.spec import ComponentSpec
from scanfit.models.tabulated import Tabulated
from scanfit.models.vocabulary import Vocabulary
from scanfit.physics.constants import ELECTRON_MASS_MEV
from scanfit.units import Units

# Nearer than this to 0 or 1, x_max has too few digits left.
_TIGHTEST = 1e-12
# A running mass M(W) changes slowly, so a few rounds of W = M(W) find its peak well enough for the panels.
_RUNNING_MASS_ROUNDS = 6


class Component:
    """scale × Gaussian ⊗ radiation ⊗ Born term.

    `spec` is written out. What is `running` depends on W. `switches` change sign where the Born term has a
    step or a kink, and `features` are what its physics functions declare.
    """

    def __init__(self, spec: ComponentSpec, namespace: Namespace, units: Units, warn: Warn) -> None:
        self.spec, self.key, self._units = spec, spec.key, units
        self.radiator = _radiator(spec, units)
        binder = Binder(spec, namespace, units, warn)
        self.born = binder.born()
        self.born_expressions = expressions = binder.expressions
        self.convolved = spec.isr is not None or spec.spread is not None
        self.features = Features(expressions, spec.thresholds or ())
        peak_sizes = [part for peak in self.born.peaks.values() for part in (peak.mass, peak.width)]

        in_born = namespace.variables(*expressions)
        in_cut = namespace.variables(spec.x_max, spec.w_min)
        in_spread, in_scale = namespace.variables(spec.spread), namespace.variables(spec.scale)
        in_peaks = namespace.variables(*peak_sizes)
        in_shape = in_cut | in_spread | in_peaks | namespace.variables(*self.features.expressions)
        everything = in_born | in_shape | in_scale

        def parameters(names: set[str]) -> tuple[str, ...]:
            return tuple(sorted(name for name in names - {ENERGY} if name in namespace.parameters))

        self.names = parameters(everything)
        self.unscaled_names = parameters(in_born | in_shape)
        self.shape_names = parameters(in_shape) if self.convolved else ()
        self.columns = tuple(sorted(everything - {ENERGY, *self.names}))
        self.born_reads_columns = not in_born.isdisjoint(self.columns)
        in_pieces = everything | namespace.variables(*spec.parts.values())
        self._piece_names = parameters(in_pieces)
        self.piece_columns = frozenset(in_pieces - {ENERGY, *self._piece_names})

        self.running_cut, self.running_stages = ENERGY in in_cut, ENERGY in in_cut | in_spread
        self._running_peaks, self.running_scale = ENERGY in in_peaks, ENERGY in in_scale
        cut = spec.x_max or spec.w_min
        self._stages = compile_together([spec.spread or constant(0), cut or constant(0)])
        self._peaks = compile_together(peak_sizes)
        self.scale = None if spec.scale is None else Formula(f"{spec.key}.scale", spec.scale, {})

        # With numbers for arguments, lepton pairs share their three convolved terms.
        self.pair: LeptonPair | None = None
        has_plain_arguments = in_born <= set(self.names)
        if isinstance(self.born, LeptonPair) and has_plain_arguments and not (spec.peaks or spec.thresholds):
            self.pair = self.born
        self.switches = []
        if self.convolved:
            clipped = [part for part in self.born.clipped if ENERGY in part.names]
            self.switches = [*clipped, *switches(expressions), *branch_points(expressions, units)]
            self._warn_of_unknown_shape(warn)

    def _warn_of_unknown_shape(self, warn: Warn) -> None:
        spec = self.spec
        described_by_user = spec.peaks is not None or spec.thresholds is not None
        describes_itself = spec.builtin is not None or (spec.formula is not None and self.features.declares)
        if not described_by_user and not describes_itself:
            warn(
                f"{spec.key} has radiation or spread but no peaks, so a narrow peak may be integrated "
                "wrongly; list them as peaks = [{ mass = ..., width = ... }], or write peaks = [] "
                "if the shape is smooth"
            )

    @cached_property
    def pieces(self) -> Mapping[str, "Component"]:
        """The states or parts that are drawn on their own. They are built only when a curve is drawn."""
        namespace = Namespace(self._piece_names, self.piece_columns.__contains__, (), Vocabulary(self._units))
        return {
            name: Component(spec, namespace, self._units, lambda _: None)
            for name, spec in pieces_of(self.spec).items()
        }

    @cached_property
    def tables(self) -> list[Tabulated]:
        """Every tabulated definition that it reads."""
        spec = self.spec
        stages = [part for part in (spec.spread, spec.x_max, spec.w_min, spec.scale) if part is not None]
        functions = (node.function for node in supplied_calls([*self.born_expressions, *stages]))
        return list({it.name: it for it in functions if isinstance(it, Tabulated)}.values())

    def peaks(self, scope: Scope) -> list[tuple[Value, Value]]:
        """The mass and width of each known peak. Where they depend on W, they are taken at the peak."""
        parts = self._peaks(scope)
        peaks = []
        for index, (key, peak) in enumerate(self.born.peaks.items()):
            mass, width = parts[2 * index : 2 * index + 2]
            if self._running_peaks:
                for _ in range(_RUNNING_MASS_ROUNDS):
                    mass = peak.mass.evaluate({**scope, ENERGY: mass})
                width = peak.width.evaluate({**scope, ENERGY: mass})
            require_positive(f"{key}.mass", mass, scope)
            require_positive(f"{key}.width", width, scope)
            peaks.append((mass, width))
        return peaks

    def stages(self, scope: Scope) -> tuple[Value, Value, Value]:
        """The spread, `x_max` and `w_min`, each None if absent, as is a spread of zero everywhere."""
        spread, cut = self._stages(scope)
        if type(spread) is np.ndarray or not 0 < spread < np.inf:
            require_positive(f"{self.key}.spread", spread, scope, or_zero=True)
            spread = spread if spread.any() else None
        if self.spec.x_max is not None:
            if type(cut) is np.ndarray or not _TIGHTEST < cut < 1 - _TIGHTEST:
                inside = (cut > _TIGHTEST) & (cut < 1 - _TIGHTEST)
                require(inside, f"{self.key}.x_max", cut, "between 0 and 1", scope)
            return spread, cut, None
        if self.spec.w_min is not None:
            require_positive(f"{self.key}.w_min", cut, scope)
            return spread, None, cut
        return spread, None, None

    def rows(self, scope: Scope, index: Indices | slice, energy: Array) -> Scope:
        """The scope with the columns of the points at `index`, and with other energies."""
        rows = {**scope, **{name: scope[name][index] for name in self.columns}, ENERGY: energy}
        if EFFICIENCY in scope:
            rows[EFFICIENCY] = scope[EFFICIENCY][index]
        return rows


def _radiator(spec: ComponentSpec, units: Units) -> Radiator | None:
    cuts = [name for name in ("x_max", "w_min") if getattr(spec, name) is not None]
    if spec.isr is None:
        if cuts:
            raise InputError(
                f"{spec.key}.{cuts[0]}: this limits radiation, but there is no isr; "
                f"set isr to {' or '.join(map(repr, RADIATORS))}"
            )
        return None
    if spec.isr not in RADIATORS:
        raise InputError(f"{spec.key}.isr: there is no radiator {spec.isr!r}{nearest(spec.isr, RADIATORS)}")
    if not cuts:
        raise InputError(
            f"{spec.key}.isr: radiation needs a cut; give x_max, the largest share of s that is radiated, "
            "or w_min, the lowest energy that is left"
        )
    if len(cuts) > 1:
        raise InputError(f"{spec.key}: give x_max or w_min, not both")
    return Radiator(spec.isr, ELECTRON_MASS_MEV / units.mev)
