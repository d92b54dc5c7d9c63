"""The results of studies that take many fits: profiles, contours, solutions, toys and comparisons."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Self

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.results.displayed import Displayed
from scanfit.results.fit import Result


class Study(Displayed):
    def save(self, folder: str | PathLike[str], *, plots: bool = False) -> None:
        """Write a JSON and a ROOT file into `folder`, and with `plots` its plots into `plots/` there."""
        from scanfit.saving import save_study

        save_study(self, folder, plots=plots)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read back what `save` wrote, from the JSON file or from a folder that holds just one such."""
        from scanfit.saving import read_study

        return read_study(cls, path)


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Study):
    """The χ² minimised over all other parameters, along one parameter."""

    parameter: str
    label: str | None
    method: str
    fingerprint: str
    best: float
    error: float
    chi2: float  # at the best fit
    values: Array  # rising
    delta_chi2: Array  # NaN where the fit failed
    lower: float | None  # where Δχ² reaches 1, relative to `best`; None if it never does
    upper: float | None
    confidence_level: float | None
    upper_limit: float | None  # from the integral of exp(−Δχ²/2) over the allowed values
    null: float | None  # the value at which a component vanishes
    null_delta_chi2: float | None
    null_ndf: int | None
    significance: float | None  # in standard deviations
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Contour(Study):
    """The χ² minimised over all other parameters, on a grid of two."""

    parameters: tuple[str, str]
    labels: tuple[str | None, str | None]
    method: str
    fingerprint: str
    best: tuple[float, float]
    chi2: float
    x: Array  # evenly spaced
    y: Array
    delta_chi2: Array  # (len(x), len(y)); NaN where the fit failed
    levels: Mapping[str, float]  # "68.3%" -> the Δχ² that holds this probability in two dimensions
    lines: Mapping[str, tuple[Array, ...]]  # by level, each line of shape (points, 2)
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Solutions(Study):
    """The distinct minima, best first. The first `equally_good` of them share the lowest χ²."""

    solutions: tuple[Result, ...]
    equally_good: int
    starts: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class PullSummary:
    """One parameter over the toys whose fit was valid. `coverage` is the share within one error."""

    pull_mean: float
    pull_mean_error: float
    pull_width: float
    pull_width_error: float
    coverage: float
    coverage_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Toys(Study):
    """Refits of simulated experiments. Every array has an entry for each finished toy."""

    method: str
    fingerprint: str
    seed: int
    requested: int  # more than `toys` after an interruption
    index: Indices
    valid: Mask
    chi2: Array
    truth: Mapping[str, float]  # of the free parameters and the derived quantities that depend on them
    labels: Mapping[str, str]
    values: Mapping[str, Array]
    errors: Mapping[str, Array]
    warnings: tuple[str, ...]

    @property
    def toys(self) -> int:
        return len(self.index)

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(~self.valid))

    def pulls(self, name: str) -> Array:
        """(fitted − true) / error for the toys whose fit was valid."""
        with np.errstate(all="ignore"):
            pulls: Array = ((self.values[name] - self.truth[name]) / self.errors[name])[self.valid]
        return pulls[np.isfinite(pulls)]

    @property
    def parameters(self) -> dict[str, PullSummary]:
        return {name: _summarise(self.pulls(name)) for name in self.truth}


def _summarise(pulls: Array) -> PullSummary:
    count = len(pulls)
    if count < 2:
        return PullSummary(*[np.nan] * 6)
    mean, width = float(pulls.mean()), float(pulls.std(ddof=1))
    # From the fourth moment, since pulls that are worth checking need not be Gaussian.
    variance_error = np.sqrt((np.mean((pulls - mean) ** 4) - width**4 * (count - 3) / (count - 1)) / count)
    coverage = float(np.mean(np.abs(pulls) <= 1))
    return PullSummary(
        pull_mean=mean,
        pull_mean_error=width / count**0.5,
        pull_width=width,
        pull_width_error=float(variance_error / (2 * width)) if width else 0.0,
        coverage=coverage,
        coverage_error=(coverage * (1 - coverage) / count) ** 0.5,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Study):
    """One analysis fitted by each method, and as "uncorrelated": chi2 with no terms between channels."""

    results: Mapping[str, Result]
