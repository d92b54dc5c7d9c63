"""Simulated repeats of the experiment, drawn around the best fit and fitted again."""

from contextlib import closing
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome.propagation import reported
from scanfit.measurement.response import Response
from scanfit.parallel import Executor, Progress, Serial
from scanfit.results.studies import Toys
from scanfit.studies.jobs import best_fit
from scanfit.studies.toy_doubts import failed_fits, fits_at_a_limit, meaningless_pulls

# For workers: enough to outweigh sending the analysis, and few enough for Ctrl-C to lose little.
TOYS_A_TASK = 10


@dataclass(frozen=True, eq=False)
class _Toy:
    chi2: float
    values: Array  # (quantities,)
    errors: Array
    failure: str | None
    at_limit: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class _Experiment:
    fitter: Fitter
    truth: Array
    scale: Array
    seed: int
    quantity_count: int

    def __call__(self, indices: range) -> list[_Toy]:
        return [self._toy(index) for index in indices]

    def _toy(self, index: int) -> _Toy:
        # A stream of its own, so that a toy does not depend on where or after which others it runs.
        random = np.random.default_rng([self.seed, index])
        try:
            fitter = draw_outcome(self.fitter, self.truth, random)
            minimum = fitter.minimise(self.truth, self.scale, phases_near=self.truth)
        except ModelError as error:
            nothing = np.full(self.quantity_count, np.nan)
            return _Toy(np.nan, nothing, nothing, str(error))
        found = reported(minimum)
        failure = None if minimum.valid else next(verdicts(minimum))
        at_limit = frozenset(found.names[index] for index in minimum.at_limit)
        return _Toy(minimum.value, found.values, found.errors, failure, at_limit)


def draw_outcome(fitter: Fitter, truth: Array, random: np.random.Generator) -> Fitter:
    """Draws the true inputs around the quoted ones, and the observations from those."""
    measurement, parameters = fitter.problem.measurement, fitter.problem.parameters
    layout, inputs = measurement.layout, measurement.draw_inputs(random)
    energy = Response(layout, inputs).energy
    if fitter.method == "chi2":
        sigma = measurement.sigma.copy()
        sigma[layout.used] = fitter.predictor(truth, energy[layout.used]).value
    else:
        sigma = fitter.cell_predictor(truth, energy).value
    outcome = measurement.draw_outcome(sigma, inputs, random)
    widths = np.where(parameters.weights > 0, parameters.weights, np.inf) ** -0.5
    return fitter.with_outcome(outcome, truth + widths * random.standard_normal(len(truth)))


def toys(fitter: Fitter, count: int, seed: int, executor: Executor, progress: Progress) -> Toys:
    _check_options(fitter, count, seed)
    warnings: list[str] = []
    minimum = best_fit(fitter, warnings, must_be_valid=True)
    truth = reported(minimum)
    experiment = _Experiment(fitter, minimum.theta, minimum.scale, seed, len(truth.names))
    finished = _run(experiment, count, executor, progress)
    if len(finished) < count:
        warnings.append(f"Interrupted: {len(finished)} of {count} toys were finished, and are kept.")
    done = [finished[index] for index in sorted(finished)]
    without_pulls = meaningless_pulls(minimum, truth)
    warnings += failed_fits([toy.failure for toy in done])
    warnings += [f"No pulls are given for {name}: {reason}." for name, reason in without_pulls.items()]
    at_limit = [toy.at_limit - without_pulls.keys() for toy in done if toy.failure is None]
    warnings += fits_at_a_limit(at_limit)
    values, errors = np.array([toy.values for toy in done]), np.array([toy.errors for toy in done])
    return Toys(
        method=fitter.method,
        fingerprint=fitter.problem.provenance.fingerprint,
        seed=seed,
        requested=count,
        index=np.array(sorted(finished), dtype=np.intp),
        valid=np.array([toy.failure is None for toy in done]),
        chi2=np.array([toy.chi2 for toy in done]),
        truth=dict(zip(truth.names, truth.values.tolist(), strict=True)),
        labels={name: label for name, label in fitter.problem.labels.items() if name in truth.names},
        values=dict(zip(truth.names, values.T.copy(), strict=True)),
        errors=dict(zip(truth.names, errors.T.copy(), strict=True)),
        warnings=tuple(dict.fromkeys(warnings)),
        without_pulls=tuple(without_pulls),
    )


def _check_options(fitter: Fitter, count: int, seed: int) -> None:
    if not isinstance(count, Integral) or not isinstance(seed, Integral):
        raise InputError(f"the number of toys and the seed are whole numbers, not {count!r} and {seed!r}")
    if count < 1:
        raise InputError(f"the number of toys must be 1 or more, not {count}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not fitter.problem.parameters.free:
        raise InputError("parameters: none is free, so toys have nothing to fit")


def _run(experiment: _Experiment, count: int, executor: Executor, progress: Progress) -> dict[int, _Toy]:
    """The toys by their numbers; after Ctrl-C, those that are finished."""
    size = 1 if isinstance(executor, Serial) else TOYS_A_TASK
    tasks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    finished: dict[int, _Toy] = {}
    try:
        with closing(executor.map(experiment, tasks)) as outcomes:
            for task, batch in outcomes:
                finished.update(zip(tasks[task], batch, strict=True))
                progress("Toys", len(finished), count)
    except KeyboardInterrupt:
        if not finished:
            raise
    return finished
