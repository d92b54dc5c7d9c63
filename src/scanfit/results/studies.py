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
    """What the results of all studies can do."""

    def save(self, folder: str | PathLike[str], *, plots: bool = False) -> None:
        """Write the study as a JSON file and as a ROOT file.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        plots : bool
            Whether to draw the study's plots too, into `plots/` in that folder.
        """
        from scanfit.saving import save_study

        save_study(self, folder, plots=plots)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read back what `save` wrote.

        Parameters
        ----------
        path : path
            The JSON file, or a folder that holds just one study of this kind.

        Returns
        -------
        Study
            Of the class on which this was called, as in `scanfit.Toys.read("results")`.
        """
        from scanfit.saving import read_study

        return read_study(cls, path)


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Study):
    """The χ² along one parameter, minimised over all the others.

    Attributes
    ----------
    parameter : str
        Its name.
    label : str or None
        Its label for plots.
    method : str
        The method of the fits.
    fingerprint : str
        Equal to that of a `Result` with the same data, models and parameters.
    best, error : float
        The parameter's best value and its HESSE error.
    chi2 : float
        The χ² of the best fit.
    values, delta_chi2 : array, shape (values,)
        Rising values of the parameter, and how far the χ² lies above `chi2` there. NaN where the fit failed.
    lower, upper : float or None
        The distances from `best`, with their signs, at which Δχ² reaches 1. None if it never does.
    confidence_level, upper_limit : float or None
        That share of the area under exp(−Δχ²/2), over the allowed values, lies below the limit.
        The limit is None if none was asked for, or if a warning says why there is none.
    null : float or None
        The value at which a component vanishes, if a significance was asked for.
    null_delta_chi2 : float or None
        How far the χ² of the best fit at that value lies above `chi2`.
    null_ndf : int or None
        How many parameters have no effect at that value, this one included.
    significance : float or None
        In standard deviations. None if none was asked for, or if a warning says why there is none.
    warnings : tuple of str
        All that a reader of this study should know.
    valid : bool
        Whether the best fit is valid. If it is not, there is no limit and no significance.
    """

    parameter: str
    label: str | None
    method: str
    fingerprint: str
    best: float
    error: float
    chi2: float
    values: Array
    delta_chi2: Array
    lower: float | None
    upper: float | None
    confidence_level: float | None
    upper_limit: float | None
    null: float | None
    null_delta_chi2: float | None
    null_ndf: int | None
    significance: float | None
    warnings: tuple[str, ...]
    valid: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Contour(Study):
    """The χ² on a grid of two parameters, minimised over all the others.

    Attributes
    ----------
    parameters, labels : tuple
        The names of the two parameters, and their labels for plots or None.
    method : str
        The method of the fits.
    fingerprint : str
        Equal to that of a `Result` with the same data, models and parameters.
    best : tuple of float
        Their best values.
    chi2 : float
        The χ² of the best fit.
    x, y : array
        Evenly spaced values of the first parameter, and of the second.
    delta_chi2 : array, shape (len(x), len(y))
        How far the χ² lies above `chi2`. NaN where the fit failed.
    levels : mapping
        From a probability, such as "68.3%", to the Δχ² that holds it in two dimensions.
    lines : mapping
        From the same keys to the pieces of that contour line, each of shape (vertices, 2).
    warnings : tuple of str
        All that a reader of this study should know.
    valid : bool
        Whether the best fit is valid.
    """

    parameters: tuple[str, str]
    labels: tuple[str | None, str | None]
    method: str
    fingerprint: str
    best: tuple[float, float]
    chi2: float
    x: Array
    y: Array
    delta_chi2: Array
    levels: Mapping[str, float]
    lines: Mapping[str, tuple[Array, ...]]
    warnings: tuple[str, ...]
    valid: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Solutions(Study):
    """The distinct minima of a fit.

    Attributes
    ----------
    solutions : tuple of Result
        One for each minimum, the best first.
    equally_good : int
        How many of them share the lowest χ², within 0.1. The rest are local minima.
    starts : int
        How many starting points were tried.
    warnings : tuple of str
        All that a reader of this study should know.
    interrupted : bool
        Whether Ctrl-C ended the search early.
    """

    solutions: tuple[Result, ...]
    equally_good: int
    starts: int
    warnings: tuple[str, ...]
    interrupted: bool = False


@dataclass(frozen=True)
class PullSummary:
    """The pulls, (fitted − true) / error, of one quantity over the toys whose fit was valid.

    Every number is NaN if there are fewer than two pulls.

    Attributes
    ----------
    pull_mean, pull_mean_error : float
        Their mean, which is 0 for an unbiased fit, and its uncertainty.
    pull_width, pull_width_error : float
        Their standard deviation, which is 1 if the errors are right, and its uncertainty.
    coverage, coverage_error : float
        The share of the toys within one error of the truth, ideally 0.683, and its uncertainty.
    """

    pull_mean: float
    pull_mean_error: float
    pull_width: float
    pull_width_error: float
    coverage: float
    coverage_error: float


@dataclass(frozen=True, eq=False)
class ToyNotes:
    """What a merge needs to tell whether toys belong together, and to give the warnings of one whole run."""

    edition: str  # of scanfit: its version and a digest of its files
    start: Mapping[str, float]  # the starting values
    truth_errors: Mapping[str, float]  # of the best fit
    requested: Mapping[str, int]  # by the seed, as text
    fit_warnings: tuple[str, ...]  # those that do not depend on the toys
    failures: tuple[str, ...]  # the reason for each toy that is not valid
    at_limit: Mapping[str, Mask]  # (toys,), for each parameter that has ended at a limit


@dataclass(frozen=True, eq=False, repr=False)
class Toys(Study):
    """The fits of simulated experiments. Every array has one entry for each finished toy.

    Attributes
    ----------
    method : str
        The method of the fits.
    fingerprint : str
        Equal to that of a `Result` with the same data, models and parameters.
    seed : int
        The seed of the random numbers. After a merge of several seeds, it is the lowest.
    requested : int
        How many toys were asked for. For a share, or after an interruption, that is more than `toys`.
    index : array of int
        Each toy's number. The seed and this number decide its data.
    valid : array of bool
        Whether its fit was valid.
    chi2 : array
        Its χ².
    truth : mapping
        The true value of each free parameter, and of each derived quantity that depends on one.
    labels : mapping
        Their labels for plots.
    values, errors : mapping
        From the same names to the arrays of fitted values and of HESSE errors. A phase lies within half a
        period of its true value.
    warnings : tuple of str
        All that a reader of this study should know.
    without_pulls : tuple of str
        The names whose pulls would mean nothing, and are not given. A warning says why.
    share : tuple of int, or None
        (k, n) if these toys are the k-th of n shares of the study.
    seeds : array of int, or None
        Each toy's own seed, if toys of several seeds were merged.
    notes : ToyNotes or None
        What `merge_toys` needs. None in the files of the first release.
    """

    method: str
    fingerprint: str
    seed: int
    requested: int
    index: Indices
    valid: Mask
    chi2: Array
    truth: Mapping[str, float]
    labels: Mapping[str, str]
    values: Mapping[str, Array]
    errors: Mapping[str, Array]
    warnings: tuple[str, ...]
    without_pulls: tuple[str, ...] = ()
    share: tuple[int, int] | None = None
    seeds: Indices | None = None
    notes: ToyNotes | None = None

    def save(self, folder: str | PathLike[str], *, plots: bool = False) -> None:
        """Write `toys.json` and `toys.root`. A share is written as one JSON file, into `shares/`.

        If the folder holds toys that would be lost, such as those of another seed, they move to `shares/`.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        plots : bool
            Whether to draw the pulls too, into `plots/` in that folder. A share is never drawn.
        """
        from scanfit.shares.folders import save_toys

        save_toys(self, folder, plots=plots)

    @property
    def missing(self) -> int:
        """How many toys of the study, or of this share of it, are not finished."""
        return len(numbers_of_share(self.requested, self.share)) - self.toys

    @property
    def toys(self) -> int:
        """How many toys were finished."""
        return len(self.index)

    @property
    def failed(self) -> int:
        """How many of their fits were not valid."""
        return int(np.count_nonzero(~self.valid))

    def pulls(self, name: str) -> Array:
        """The pulls of one quantity.

        Parameters
        ----------
        name : str
            A key of `truth`.

        Returns
        -------
        array
            (fitted − true) / error for the toys whose fit was valid. Empty for a name in `without_pulls`.
        """
        if name in self.without_pulls:
            return np.zeros(0)
        with np.errstate(all="ignore"):
            pulls: Array = ((self.values[name] - self.truth[name]) / self.errors[name])[self.valid]
        return pulls[np.isfinite(pulls)]

    @property
    def parameters(self) -> dict[str, PullSummary]:
        """The summary of the pulls for each name in `truth`."""
        return {name: _summarise(self.pulls(name)) for name in self.truth}


def numbers_of_share(count: int, share: tuple[int, int] | None) -> range:
    """The numbers of the toys that make up the k-th of n shares of `count` toys; with None, all of them."""
    number, shares = share or (1, 1)
    return range((number - 1) * count // shares, number * count // shares)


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
    """One analysis, fitted in four ways.

    Attributes
    ----------
    results : mapping
        From each method's name to its `Result`. "uncorrelated" is chi2 with no terms between channels.
    """

    results: Mapping[str, Result]
