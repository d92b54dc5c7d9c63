"""Fits the nominal analysis and every variation of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from scanfit.errors import FitError, InputError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.summary import summarise
from scanfit.fitting.problem import Varied
from scanfit.parallel import Executor, Progress, in_order
from scanfit.results.variations import Variation, Variations
from scanfit.studies.variations.nested import NestedModels
from scanfit.studies.variations.refit import Nominal, refit


def vary(
    fitter: Fitter, variations: Mapping[str, Varied], executor: Executor, progress: Progress
) -> Variations:
    if not variations:
        raise InputError("variations: there are none; add a table [variations.NAME] with set or remove")
    for name, varied in variations.items():
        if changes_nothing(fitter, varied):
            raise InputError(
                f"variations.{name}: it changes nothing; the data, the models, the parameters and the method "
                "are those of the nominal fit"
            )
    warnings: list[str] = []
    minimum = fitter.fit(warnings.append)
    result = summarise(fitter, minimum, warnings, advice=True)
    if not result.valid:
        raise FitError(f"there is no nominal fit to vary. {result.warnings[0]}")
    nominal, names = Nominal.of(fitter, minimum, result), list(variations)
    progress("Variations", 0, len(names))
    outcomes = in_order(executor, partial(refit, nominal), list(variations.values()), progress, "Variations")
    finished = dict(zip(names, outcomes, strict=True))
    nested = NestedModels(nominal, executor, progress)
    found = {name: nested.with_significance(finished[name], variations[name]) for name in names}
    # What a variation warns of is its own, unless the nominal fit has that warning too.
    found = {
        name: replace(it, warnings=tuple(text for text in it.warnings if text not in result.warnings))
        for name, it in found.items()
    }
    return Variations(result, found, (*_doubts(found), *result.warnings, *_warnings_of(found)))


def changes_nothing(fitter: Fitter, varied: Varied) -> bool:
    if varied.problem is None or varied.method not in (None, fitter.method):
        return False
    nominal, other = fitter.problem, varied.problem
    factors = [
        {name: list(it) for name, it in problem.vacuum_factors.items()} for problem in (nominal, other)
    ]
    if factors[0] != factors[1]:
        return False
    kinds = [list(map(type, it.measurement.observations.values())) for it in (nominal, other)]
    return nominal.provenance.fingerprint == other.provenance.fingerprint and kinds[0] == kinds[1]


def _doubts(variations: Mapping[str, Variation]) -> Iterator[str]:
    failed = [name for name, it in variations.items() if not it.valid and it.kind == "systematic"]
    if failed:
        yield f"The total is incomplete: it lacks {', '.join(failed)}."
    for name, variation in variations.items():
        if not variation.valid and not variation.gives_only_significance:
            yield f"variations.{name} gives no shifts. {variation.failure}"


def _warnings_of(variations: Mapping[str, Variation]) -> Iterator[str]:
    for name, variation in variations.items():
        yield from (f"variations.{name}: {warning}" for warning in variation.warnings)
