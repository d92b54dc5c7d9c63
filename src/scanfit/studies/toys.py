"""Simulated repeats of the experiment, drawn around the best fit and fitted again."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.verdicts import verdicts
from scanfit.fitting.outcome.propagation import reported
from scanfit.measurement.response import Response
from scanfit.parallel import Executor, Progress
from scanfit.parallel.edition import edition
from scanfit.results.studies import ToyNotes, Toys, numbers_of_share
from scanfit.studies.jobs import best_fit
from scanfit.studies.toy_doubts import meaningless_pulls, warnings_of


@dataclass(frozen=True, eq=False)
class _Toy:
    chi2: float
    values: Array  # (quantities,)
    errors: Array
    failure: str | None
    at_limit: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Experiment:
    fitter: Fitter
    # These follow from the fitter. Their last digits may differ on another machine, where a checkpoint of
    # the toys is still good.
    truth: Array = field(compare=False)
    scale: Array = field(compare=False)
    seed: int
    quantity_count: int

    def __call__(self, index: int) -> _Toy:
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
        at_limit = tuple(found.names[index] for index in sorted(minimum.at_limit))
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


def toys(
    fitter: Fitter,
    count: int,
    seed: int,
    executor: Executor,
    progress: Progress,
    share: tuple[int, int] | None = None,
) -> Toys:
    """Draw and fit `count` toys, or with a `share` (k, n) only the k-th of n parts of them."""
    _check_options(fitter, count, seed)
    _check_share(count, share)
    parameters, warnings = fitter.problem.parameters, list[str]()
    minimum = best_fit(fitter, warnings, must_be_valid=True)
    truth = reported(minimum)
    without_pulls = meaningless_pulls(minimum, truth)
    warnings += [f"No pulls are given for {name}: {reason}." for name, reason in without_pulls.items()]
    experiment = _Experiment(fitter, minimum.theta, minimum.scale, seed, len(truth.names))
    finished = _run(experiment, numbers_of_share(count, share), executor, progress)
    done = [finished[index] for index in sorted(finished)]
    limited = sorted({name for toy in done for name in toy.at_limit})
    notes = ToyNotes(
        edition=edition(),
        start=dict(zip(parameters.free, parameters.start.tolist(), strict=True)),
        truth_errors=dict(zip(truth.names, truth.errors.tolist(), strict=True)),
        requested={str(seed): int(count)},
        fit_warnings=tuple(dict.fromkeys(warnings)),
        failures=tuple(toy.failure for toy in done if toy.failure is not None),
        at_limit={name: np.array([name in toy.at_limit for toy in done]) for name in limited},
    )
    values, errors = np.array([toy.values for toy in done]), np.array([toy.errors for toy in done])
    study = Toys(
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
        warnings=(),
        without_pulls=tuple(without_pulls),
        share=None if share is None else (int(share[0]), int(share[1])),
        notes=notes,
    )
    warnings = warnings_of(study, notes)
    if study.missing:
        wanted = study.toys + study.missing
        warnings.append(f"Interrupted: {study.toys} of {wanted} toys were finished, and are kept.")
    return replace(study, warnings=tuple(warnings))


def _check_share(count: int, share: tuple[int, int] | None) -> None:
    if share is None:
        return
    if np.shape(share) != (2,) or not all(isinstance(number, Integral) for number in share):
        raise InputError(f"a share is two whole numbers, such as (3, 10) for the third of ten, not {share!r}")
    number, shares = share
    if not 1 <= number <= shares:
        raise InputError(f"there is no share {number} of {shares}: they are counted from 1 to {shares}")
    if shares > count:
        raise InputError(f"{count} toys are too few for {shares} shares; give the total of all shares")


def _check_options(fitter: Fitter, count: int, seed: int) -> None:
    if not isinstance(count, Integral) or not isinstance(seed, Integral):
        raise InputError(f"the number of toys and the seed are whole numbers, not {count!r} and {seed!r}")
    if count < 1:
        raise InputError(f"the number of toys must be 1 or more, not {count}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not fitter.problem.parameters.free:
        raise InputError("parameters: none is free, so toys have nothing to fit")


def _run(experiment: _Experiment, numbers: range, executor: Executor, progress: Progress) -> dict[int, _Toy]:
    """The toys by their numbers; after Ctrl-C, those that are finished."""
    finished: dict[int, _Toy] = {}
    try:
        with closing(executor.map(experiment, numbers)) as outcomes:
            for place, toy in outcomes:
                finished[numbers[place]] = toy
                progress("Toys", len(finished), len(numbers))
    except KeyboardInterrupt:
        if not finished:
            raise
    return finished
