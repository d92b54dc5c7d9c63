"""The analysis: the object from which every fit and study starts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from scanfit.arrays import Array
from scanfit.checkpoints.recording import with_checkpoint
from scanfit.config.validation import parse_toml
from scanfit.errors import InputError, about
from scanfit.fitting.function import CostFunction
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome import summary
from scanfit.loading.assembly import Assembled, Origin, assemble
from scanfit.loading.variations.loaded import LoadedVariation, assemble_with_variations
from scanfit.parallel import Executor, Progress, Serial, no_progress, open_executor
from scanfit.progress import show_progress
from scanfit.readers.decoding import read_text
from scanfit.results.check import Check
from scanfit.results.fit import Result
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Toys
from scanfit.results.variations import Variations


def load(
    path: str | PathLike[str],
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    variations: bool = False,
) -> "Analysis":
    """Read an analysis file and all its inputs.

    Parameters
    ----------
    path
        The analysis file, in TOML. The paths inside it start at its own folder.
    workers
        The number of local processes that share the counting of ntuples.
    scheduler
        The address of a Dask scheduler, whose cluster does that work in place of local processes.
    progress
        Whether to show the progress on standard error.
    variations
        Whether to read the inputs of the analysis' variations too, in the same pass over the ntuples.
        Without this, `vary` and `reduce` make a second pass for them.

    Returns
    -------
    Analysis
        The analysis, ready to check and to fit.

    Raises
    ------
    InputError
        If a key or an input cannot be used. The message names it and says why.

    Examples
    --------
    >>> import scanfit
    >>> analysis = scanfit.load("analysis.toml")
    >>> result = analysis.fit()
    """
    file = Path(path)
    analysis = Analysis.__new__(Analysis)
    with (
        open_executor(workers, scheduler) as executor,
        show_progress(progress, "Reading") as shown,
        about(str(file)),
    ):
        text = read_text(file)
        origin = Origin(file.absolute().parent, file.name, text)
        if variations:
            assembled, varied = assemble_with_variations(parse_toml(text), origin, executor, shown)
            analysis._set(assembled, str(file), varied)
        else:
            analysis._set(assemble(parse_toml(text), origin, executor, shown), str(file))
    return analysis


class Analysis:
    """Measured cross sections with their uncertainties, models and parameters. No method changes it.

    To read an analysis from a file, use `load`.

    Parameters
    ----------
    settings
        The tables and keys of an analysis file, as nested dictionaries. A value or a covariance may
        also be an array, a table may be a mapping of columns, and a model's function may be a callable.
    folder
        The folder at which the paths in `settings` start.
    workers
        The number of local processes that share the counting of ntuples.
    scheduler
        The address of a Dask scheduler, whose cluster does that work in place of local processes.
    progress
        Whether to show the progress on standard error.

    Raises
    ------
    InputError
        If a key or an input cannot be used. The message names it and says why.

    Examples
    --------
    >>> analysis = scanfit.Analysis(
    ...     {
    ...         "units": {"energy": "GeV", "cross_section": "pb"},
    ...         "scans": {"scan": {"energy": [4.0, 4.1, 4.2]}},
    ...         "channels": {
    ...             "flat": {
    ...                 "cross_section": {"value": [9.0, 11.0, 10.0], "error": 1.0},
    ...                 "model": {"formula": "level"},
    ...             }
    ...         },
    ...         "parameters": {"level": 8},
    ...     }
    ... )
    >>> round(analysis.fit().parameters["level"].value, 2)
    10.0
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        *,
        folder: str | PathLike[str] = ".",
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> None:
        with open_executor(workers, scheduler) as executor, show_progress(progress, "Reading") as shown:
            self._set(assemble(settings, Origin(Path(folder).absolute()), executor, shown), "")

    def _set(
        self, assembled: Assembled, subject: str, variations: dict[str, LoadedVariation] | None = None
    ) -> None:
        self._assembled, self._problem, self._subject = assembled, assembled.problem, subject
        self._variations = variations if assembled.settings.get("variations") else {}

    def _loaded_variations(self, executor: Executor, progress: Progress) -> dict[str, LoadedVariation]:
        if self._variations is None:
            settings, origin = self._assembled.settings, self._assembled.origin
            again, variations = assemble_with_variations(settings, origin, executor, progress)
            if again.problem.provenance.fingerprint != self._problem.provenance.fingerprint:
                raise InputError("its inputs have changed since it was loaded; load it again")
            self._variations = variations
        return self._variations

    @property
    def start(self) -> dict[str, float]:
        """The free parameters' starting values."""
        parameters = self._problem.parameters
        return dict(zip(parameters.free, parameters.start.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What looked suspicious in the inputs. Every result repeats it."""
        return self._problem.warnings

    def check(self) -> Check:
        """Evaluate the analysis at the starting values, with no fit.

        Returns
        -------
        Check
            The cross sections, their covariance and the models. Print it to see them as tables.
        """
        with about(self._subject):
            return summary.check(self._problem)

    def cost(self, *, method: str | None = None) -> CostFunction:
        """The χ² as a function of the free parameters, for your own Minuit.

        Parameters
        ----------
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.

        Returns
        -------
        CostFunction
            A callable that knows the parameters' names and limits, and includes the constraints.

        Examples
        --------
        >>> from iminuit import Minuit
        >>> minuit = Minuit(analysis.cost(), **analysis.start).migrad()
        """
        with about(self._subject):
            return CostFunction(Fitter(self._problem, method))

    def fit(self, *, method: str | None = None, minos: bool = False, progress: bool = False) -> Result:
        """Fit the analysis, from the starting values.

        Parameters
        ----------
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.
        minos
            Whether to find asymmetric errors too: the distances at which the χ², minimised over all other
            parameters, has risen by 1. They come from scanfit's own profiling, not from Minuit's MINOS.
        progress
            Whether to show on standard error that a long fit is still going on.

        Returns
        -------
        Result
            All that the fit found. A fit that fails is returned too, so look at `valid`.

        Examples
        --------
        >>> result = analysis.fit(method="likelihood", minos=True)
        >>> mass = result.parameters["mass"]
        >>> numbers = mass.value, mass.error, mass.lower, mass.upper
        """
        with show_progress(progress, "Fitting"), about(self._subject):
            return summary.fit(Fitter(self._problem, method), minos=minos)

    def compare(self, *, progress: bool = False) -> Comparison:
        """Fit by each method, and once more with no correlations between channels.

        Parameters
        ----------
        progress
            Whether to show on standard error that a long fit is still going on.

        Returns
        -------
        Comparison
            The `results` by the name of the method. The last fit is called "uncorrelated".
        """
        from scanfit.studies.comparison import compare

        with show_progress(progress, "Fitting by each method"), about(self._subject):
            return compare(self._problem)

    def profile(
        self,
        parameter: str,
        *,
        values: Sequence[float] | Array | None = None,
        confidence_level: float | None = None,
        null: float | None = None,
        method: str | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Profile:
        """Follow Δχ² along one parameter, while all other parameters are fitted again.

        Parameters
        ----------
        parameter
            The name of a free parameter.
        values
            The values at which to fit. By default, the profile runs out to three standard deviations.
        confidence_level
            A probability such as 0.9, to get an upper limit. That share of the area under exp(−Δχ²/2)
            lies below the limit. The area starts at the parameter's `min`, or else at 0. It cannot be
            combined with `values`.
        null
            The value at which a signal vanishes, to get the significance against that value. The fit at
            that value is a search over all solutions.
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.
        workers
            The number of local processes that share the fits.
        scheduler
            The address of a Dask scheduler, whose cluster does that work in place of local processes.
        progress
            Whether to show the progress on standard error.
        checkpoint
            A folder that keeps the finished work. After a crash, the same call goes on from there.

        Returns
        -------
        Profile
            The curve and its interval, with the limit and the significance if they were asked for.

        Examples
        --------
        >>> profile = analysis.profile("ee_mumu", confidence_level=0.9, null=0)
        >>> numbers = profile.upper_limit, profile.significance
        """
        from scanfit.studies.profile import profile

        grid = None if values is None else list(values)
        with (
            self._study(method, workers, scheduler, progress) as (fitter, runner, shown),
            with_checkpoint(
                runner, checkpoint, "profile", fitter, [parameter, grid, confidence_level, null]
            ) as executor,
        ):
            return profile(fitter, parameter, grid, confidence_level, null, executor, shown)

    def contour(
        self,
        x: str,
        y: str,
        *,
        points: int = 21,
        method: str | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Contour:
        """Find Δχ² on a grid of two parameters, while all other parameters are fitted again.

        Parameters
        ----------
        x
            The name of the free parameter along the first axis.
        y
            The name of the free parameter along the second axis.
        points
            The number of values along each axis, from 5 to 201.
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.
        workers
            The number of local processes that share the fits.
        scheduler
            The address of a Dask scheduler, whose cluster does that work in place of local processes.
        progress
            Whether to show the progress on standard error.
        checkpoint
            A folder that keeps the finished work. After a crash, the same call goes on from there.

        Returns
        -------
        Contour
            The grid, and the lines that hold 68.3% and 95.4% in two dimensions.

        Examples
        --------
        >>> contour = analysis.contour("mass", "spread", points=9)
        """
        from scanfit.studies.contour import contour

        with (
            self._study(method, workers, scheduler, progress) as (fitter, runner, shown),
            with_checkpoint(runner, checkpoint, "contour", fitter, [x, y, points]) as executor,
        ):
            return contour(fitter, (x, y), points, executor, shown)

    def solutions(
        self,
        *,
        starts: int | None = None,
        seed: int = 0,
        method: str | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Solutions:
        """Search for all distinct minima, such as the solutions of interfering states.

        Parameters
        ----------
        starts
            The number of random starting points. By default, the search goes on while it finds new minima.
        seed
            The seed of the random starting points.
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.
        workers
            The number of local processes that share the fits.
        scheduler
            The address of a Dask scheduler, whose cluster does that work in place of local processes.
        progress
            Whether to show the progress on standard error.
        checkpoint
            A folder that keeps the finished work. After a crash, the same call goes on from there.

        Returns
        -------
        Solutions
            A whole result for each minimum, best first. After Ctrl-C, it holds those found so far.
        """
        from scanfit.studies.solutions.listing import solutions

        with (
            self._study(method, workers, scheduler, progress) as (fitter, runner, shown),
            with_checkpoint(runner, checkpoint, "solutions", fitter, [starts, seed]) as executor,
        ):
            return solutions(fitter, starts, seed, executor, shown)

    def toys(
        self,
        n: int,
        *,
        seed: int,
        share: tuple[int, int] | None = None,
        method: str | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Toys:
        """Simulate experiments around the best fit, and fit each of them.

        Parameters
        ----------
        n
            The number of toy experiments.
        seed
            The seed of the random numbers. A toy depends only on the seed and on its own number.
        share
            (k, shares), to make only the k-th of so many equal parts of the n toys. k is counted from 1.
            `merge_toys` joins the parts.
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.
        workers
            The number of local processes that share the fits.
        scheduler
            The address of a Dask scheduler, whose cluster does that work in place of local processes.
        progress
            Whether to show the progress on standard error.
        checkpoint
            A folder that keeps the finished work. After a crash, the same call goes on from there.

        Returns
        -------
        Toys
            Each toy's fit, and the pulls and the coverage. After Ctrl-C, it holds the finished toys.

        Examples
        --------
        >>> toys = analysis.toys(20, seed=1)
        >>> bias = toys.parameters["mass"].pull_mean
        """
        from scanfit.studies.toys import toys

        with (
            self._study(method, workers, scheduler, progress) as (fitter, runner, shown),
            with_checkpoint(runner, checkpoint, "toys", fitter, [n, seed, share]) as executor,
        ):
            return toys(fitter, n, seed, executor, shown, share)

    def vary(
        self,
        *,
        method: str | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Variations:
        """Fit the analysis and each of its `variations`, for the systematic errors that they stand for.

        Parameters
        ----------
        method
            "chi2", "chi2-predicted" or "likelihood". By default it is the method that the analysis names.
            A variation that sets `fit.method` keeps its own.
        workers
            The number of local processes that share the counting and the fits.
        scheduler
            The address of a Dask scheduler, whose cluster does that work in place of local processes.
        progress
            Whether to show the progress on standard error.
        checkpoint
            A folder that keeps the finished work. After a crash, the same call goes on from there.

        Returns
        -------
        Variations
            The nominal result, the shifts of each variation and their total. Look at `complete`.

        Examples
        --------
        >>> variations = scanfit.load("analysis.toml", variations=True).vary()
        >>> error = variations.total["mass"]
        """
        from scanfit.studies.variations.listing import vary

        with self._study(method, workers, scheduler, progress) as (fitter, runner, shown):
            varied = {name: it.varied for name, it in self._loaded_variations(runner, shown).items()}
            with with_checkpoint(runner, checkpoint, "variations", fitter, varied) as executor:
                return vary(fitter, varied, executor, shown)

    def reduce(self, folder: str | PathLike[str]) -> Path:
        """Write the counts, with all else that was read, as a small analysis that gives the same fit.

        Parameters
        ----------
        folder
            The folder for the new analysis. An analysis file there that you have edited is never replaced.

        Returns
        -------
        pathlib.Path
            The path of the new analysis file.

        Examples
        --------
        >>> counted = scanfit.load(analysis.reduce("counted"))
        """
        from scanfit.reduction.folder import reduce

        with about(self._subject):
            return reduce(self._assembled, self._loaded_variations(Serial(), no_progress), Path(folder))

    @contextmanager
    def _study(
        self, method: str | None, workers: int, scheduler: str | None, progress: bool
    ) -> Iterator[tuple[Fitter, Executor, Progress]]:
        with (
            open_executor(workers, scheduler) as executor,
            show_progress(progress, "Fitting") as shown,
            about(self._subject),
        ):
            yield Fitter(self._problem, method), executor, shown

    def __repr__(self) -> str:
        return repr(self.check())

    def _repr_html_(self) -> str:
        return self.check()._repr_html_()
