"""What a measurement is made of. Every array has an entry for each row that its scan keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scanfit.arrays import Array, Indices, Mask
from scanfit.results.points import Uncertainty

CROSSFEED = "crossfeed."

# Inputs that exist only to be shifted; each is zero until a source moves it.
OBSERVED_OFFSET = "observed_offset"
OBSERVED_SCALE = "observed_scale"
SIGMA_OFFSET = "sigma_offset"
SIGMA_SCALE = "sigma_scale"


@dataclass(frozen=True, eq=False)
class Scan:
    rows: Indices  # of the table
    energy: Array
    luminosity: Array | None


@dataclass(frozen=True, eq=False)
class Channel:
    scan: str
    used: Mask
    needed: Mask  # `used`, and where cross-feed ties this channel to another that is used
    observed: Array  # events if `counted`, else cross sections
    counted: bool
    poisson: bool = False
    inputs: Mapping[str, Array] = field(default_factory=dict)  # background, efficiency, factor, crossfeed.*


@dataclass(frozen=True, eq=False)
class Source:
    """One named uncertainty: how it shifts each (scan or channel, input) that it touches."""

    kind: str
    shifts: Mapping[tuple[str, str], Uncertainty]
    own_to: str | None = None  # the channel whose observed values have this as their own error

    @property
    def common_count(self) -> int:
        return max(len(shift.common.T) for shift in self.shifts.values())
