"""An analysis with its inputs read: all that a fit needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scanfit.arrays import Array
from scanfit.cost.efficiency_curves import Efficiencies
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import ChannelModel
from scanfit.measurement.measurement import Measurement
from scanfit.results.fit import Provenance
from scanfit.results.points import Observable
from scanfit.units import Units

METHODS = ("chi2", "chi2-predicted", "likelihood")


@dataclass(frozen=True)
class Look:
    label: str | None
    style: Mapping[str, str]
    observable: Observable | None = None
    variable: str = ""  # of its spectrum


@dataclass(frozen=True, eq=False)
class Problem:
    title: str
    units: Units
    method: str
    measurement: Measurement
    models: Mapping[str, ChannelModel]
    parameters: Parameters
    labels: Mapping[str, str]  # of parameters and derived quantities
    looks: Mapping[str, Look]  # of channels
    warnings: tuple[str, ...]
    provenance: Provenance
    # Each curve is an input of the measurement as well: its mean over one line shape.
    efficiencies: Efficiencies = field(default_factory=dict)
    vacuum_factors: Mapping[str, Array] = field(default_factory=dict)  # by channel, at its data points

    @property
    def ndf(self) -> int:
        points = int(self.measurement.layout.used.sum())
        return points + int((self.parameters.weights > 0).sum()) - len(self.parameters.free)

    @property
    def source_kinds(self) -> dict[str, str]:
        kinds = {name: source.kind for name, source in self.measurement.layout.sources.items()}
        constrained = zip(self.parameters.free, self.parameters.weights, strict=True)
        return kinds | {name: "external" for name, weight in constrained if weight}


@dataclass(frozen=True, eq=False)
class Varied:
    """A variation with its inputs read."""

    group: str
    kind: str
    problem: Problem | None
    failure: str | None  # why there is no problem
    method: str | None  # if the variation names its own
    same_data: bool  # whether only the models and parameters differ from the nominal ones
