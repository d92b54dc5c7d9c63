"""One term of a model, checked and ready to evaluate."""

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import InputError, Warn, nearest
from scanfit.expressions import Expression, compile_together, constant
from scanfit.models.born.base import ENERGY, Scope, Value, require, require_positive
from scanfit.models.born.binding import Binder, Namespace
from scanfit.models.born.builtin_terms import LeptonPair
from scanfit.models.born.user_terms import Formula
from scanfit.models.integration.radiators import RADIATORS, Radiator
from scanfit.models.integration.roughness import switches
from scanfit.models.spec import ComponentSpec
from scanfit.physics.constants import ELECTRON_MASS_MEV
from scanfit.units import Units

# Nearer than this to 0 or 1, x_max has too few digits left.
_TIGHTEST = 1e-12
# A running mass M(W) changes slowly, so a few rounds of W = M(W) find its peak well enough for the panels.
_RUNNING_MASS_ROUNDS = 6


class Component:
    """scale × Gaussian ⊗ radiation ⊗ Born term.

    What is `running` depends on W. `switches` change sign where the Born term has a step or a kink.
    """

    def __init__(self, spec: ComponentSpec, namespace: Namespace, units: Units, warn: Warn) -> None:
        self.spec, self.key = spec, spec.key
        self.radiator = _radiator(spec, units)
        binder = Binder(spec, namespace, units)
        self.born = binder.born()
        self.convolved = spec.isr is not None or spec.spread is not None

        def variables(expressions: dict[str, Expression | None]) -> set[str]:
            given = ((key, part) for key, part in expressions.items() if part is not None)
            return {name for key, part in given for name in namespace.variables(key, part)}

        def parameters(names: set[str]) -> tuple[str, ...]:
            return tuple(sorted(name for name in names - {ENERGY} if name in namespace.parameters))

        in_born = variables({**binder.expressions})
        in_cut = variables({f"{spec.key}.x_max": spec.x_max, f"{spec.key}.w_min": spec.w_min})
        in_spread = variables({f"{spec.key}.spread": spec.spread})
        in_scale = variables({f"{spec.key}.scale": spec.scale})
        in_peaks = set[str]()
        for key, peak in self.born.peaks.items():
            in_peaks |= variables({f"{key}.mass": peak.mass, f"{key}.width": peak.width})
        in_shape = in_cut | in_spread | in_peaks
        everything = in_born | in_shape | in_scale

        self.names = parameters(everything)
        self.unscaled_names = parameters(in_born | in_shape)
        self.shape_names = parameters(in_shape) if self.convolved else ()
        self.columns = tuple(sorted(everything - {ENERGY, *self.names}))
        self.running_cut, self.running_stages = ENERGY in in_cut, ENERGY in in_cut | in_spread
        self._stages = compile_together(
            part or constant(0) for part in (spec.spread, spec.x_max or spec.w_min)
        )
        self._running_peaks = ENERGY in in_peaks
        self._peaks = compile_together(part for p in self.born.peaks.values() for part in (p.mass, p.width))
        self.running_scale = ENERGY in in_scale
        self.scale = None if spec.scale is None else Formula(f"{spec.key}.scale", spec.scale, {})

        # With numbers for arguments, lepton pairs share their three convolved terms.
        self.pair: LeptonPair | None = None
        if isinstance(self.born, LeptonPair) and in_born <= set(self.names) - {ENERGY} and not spec.peaks:
            self.pair = self.born
        clipped = [part for part in self.born.clipped if ENERGY in part.names]
        self.switches = [*clipped, *switches(binder.expressions.values())] if self.convolved else []
        if self.convolved and spec.builtin is None and spec.peaks is None:
            warn(
                f"{spec.key} has radiation or spread but no peaks, so a narrow peak may be integrated "
                "wrongly; list them as peaks = [{ mass = ..., width = ... }], or write peaks = [] "
                "if the shape is smooth"
            )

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
        return {**scope, **{name: scope[name][index] for name in self.columns}, ENERGY: energy}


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
