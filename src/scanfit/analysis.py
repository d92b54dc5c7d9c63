"""The analysis: the object from which every fit and study starts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from scanfit.arrays import Array
from scanfit.config.validation import parse_toml
from scanfit.errors import about
from scanfit.fitting.function import CostFunction
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome import summary
from scanfit.loading.assembly import Assembled, Origin, assemble
from scanfit.parallel import Executor, Progress, open_executor
from scanfit.progress import show_progress
from scanfit.readers.decoding import read_text
from scanfit.results.check import Check
from scanfit.results.fit import Result
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Toys


def load(
    path: str | PathLike[str], *, workers: int = 1, scheduler: str | None = None, progress: bool = False
) -> "Analysis":
    """Read an analysis file and all its inputs.

    Ntuples are counted in `workers` local processes, or on the Dask cluster at the address `scheduler`.
    """
    file = Path(path)
    analysis = Analysis.__new__(Analysis)
    with open_executor(workers, scheduler) as executor, show_progress(progress) as shown, about(str(file)):
        text = read_text(file)
        origin = Origin(file.absolute().parent, file.name, text)
        analysis._set(assemble(parse_toml(text), origin, executor, shown), str(file))
    return analysis


class Analysis:
    """Measured cross sections with their uncertainties, models and parameters. No method changes it.

    `settings` has the tables and keys of an analysis file. A source or a covariance may also be an
    array, a table a mapping of columns, and a model's function a callable. Paths start at `folder`.

    Wherever they appear, `method` replaces the analysis' own; `workers` local processes or the Dask
    cluster at the address `scheduler` share the work; and `progress` shows it on standard error.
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
        with open_executor(workers, scheduler) as executor, show_progress(progress) as shown:
            self._set(assemble(settings, Origin(Path(folder).absolute()), executor, shown), "")

    def _set(self, assembled: Assembled, subject: str) -> None:
        self._assembled, self._problem, self._subject = assembled, assembled.problem, subject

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
        """The cross sections, their covariance and the models at the starting values, with no fit."""
        with about(self._subject):
            return summary.check(self._problem)

    def cost(self, *, method: str | None = None) -> CostFunction:
        """The χ² of the free parameters, for `iminuit.Minuit(analysis.cost(), **analysis.start)`."""
        with about(self._subject):
            return CostFunction(Fitter(self._problem, method))

    def fit(self, *, method: str | None = None, minos: bool = False) -> Result:
        """A fresh fit from the starting values. A fit that fails is returned too: look at `valid`."""
        with about(self._subject):
            return summary.fit(Fitter(self._problem, method), minos=minos)

    def compare(self) -> Comparison:
        """The fit by each method, and the one that ignores correlations between channels."""
        from scanfit.studies.comparison import compare

        with about(self._subject):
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
    ) -> Profile:
        """Δχ² along one parameter, at `values` or else out to three standard deviations.

        With `confidence_level`, also the upper limit: that share of the area under exp(−Δχ²/2), from the
        parameter's `min` or else from 0. With `null`, also the significance against that value.
        """
        from scanfit.studies.profile import profile

        with self._study(method, workers, scheduler, progress) as (fitter, executor, shown):
            return profile(fitter, parameter, values, confidence_level, null, executor, shown)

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
    ) -> Contour:
        """Δχ² on a grid of `points` by `points` values of two parameters, with its 1σ and 2σ lines."""
        from scanfit.studies.contour import contour

        with self._study(method, workers, scheduler, progress) as (fitter, executor, shown):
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
    ) -> Solutions:
        """All distinct minima, from `starts` random starts or else from as many as keep finding new ones."""
        from scanfit.studies.solutions.listing import solutions

        with self._study(method, workers, scheduler, progress) as (fitter, executor, shown):
            return solutions(fitter, starts, seed, executor, shown)

    def toys(
        self,
        n: int,
        *,
        seed: int,
        method: str | None = None,
        workers: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Toys:
        """Draw `n` experiments around the best fit and fit each. Ctrl-C returns those that are finished."""
        from scanfit.studies.toys import toys

        with self._study(method, workers, scheduler, progress) as (fitter, executor, shown):
            return toys(fitter, n, seed, executor, shown)

    def reduce(self, folder: str | PathLike[str]) -> Path:
        """Write the counts, with all else that was read, as a small analysis that gives the same fit.

        Returns the path of the new analysis file.
        """
        from scanfit.reduction import reduce

        with about(self._subject):
            return reduce(self._assembled, Path(folder))

    @contextmanager
    def _study(
        self, method: str | None, workers: int, scheduler: str | None, progress: bool
    ) -> Iterator[tuple[Fitter, Executor, Progress]]:
        with (
            open_executor(workers, scheduler) as executor,
            show_progress(progress) as shown,
            about(self._subject),
        ):
            yield Fitter(self._problem, method), executor, shown

    def __repr__(self) -> str:
        return repr(self.check())

    def _repr_html_(self) -> str:
        return self.check()._repr_html_()
