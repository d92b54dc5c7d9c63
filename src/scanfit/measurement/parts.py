"""What a measurement is made of. Every array has an entry for each point of its scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scanfit.arrays import Array, Indices, Mask
from scanfit.uncertainty import Uncertainty

CROSSFEED = "crossfeed."

# Inputs that exist only to be shifted; each is zero until a source moves it.
OBSERVED_OFFSET = "observed_offset"
OBSERVED_SCALE = "observed_scale"
SIGMA_OFFSET = "sigma_offset"
SIGMA_SCALE = "sigma_scale"


@dataclass(frozen=True, eq=False)
class Scan:
    rows: Indices  # where each point stands in the scan's table
    energy: Array
    luminosity: Array | None


@dataclass(frozen=True, eq=False)
class Channel:
    """How a channel's cross section turns into what it observes."""

    scan: str
    used: Mask
    needed: Mask  # `used`, and where cross-feed ties this channel to another that is used
    observes_events: bool  # or else cross sections
    inputs: Mapping[str, Array] = field(default_factory=dict)  # background, efficiency, factor, crossfeed.*


@dataclass(frozen=True, eq=False)
class Source:
    """One named uncertainty: how it shifts each (scan or channel, input) that it touches.

    If it is the error of a channel's observed values, `own_to` names that channel. Its independent part is
    then the observation's own noise, and only its common shifts are read from here. So is all of the error
    of a background that was counted in a sideband, which has `sideband` set too.

    `relative` is the part of `shifts` that is proportional to its input, for an input of 1.
    """

    kind: str
    shifts: Mapping[tuple[str, str], Uncertainty]
    own_to: str | None = None
    sideband: bool = False
    relative: Mapping[tuple[str, str], Uncertainty] = field(default_factory=dict)

    @property
    def common_count(self) -> int:
        return max(len(shift.common.T) for shift in self.shifts.values())
