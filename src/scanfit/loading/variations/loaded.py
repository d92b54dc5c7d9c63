"""Loads the variations of an analysis, with one pass over the ntuples for all of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from scanfit.config.schema import AnalysisFile
from scanfit.config.validation import validate
from scanfit.config.variations import VariationSection
from scanfit.cost.parameters import Parameters
from scanfit.errors import InputError, SpectrumError, about, nearest
from scanfit.fitting.problem import Problem, Varied
from scanfit.loading.assembly import Assembled, Assembly, Origin
from scanfit.loading.quantities.reading import count
from scanfit.loading.variations.edits import varied_settings
from scanfit.parallel import Executor, Progress

if TYPE_CHECKING:
    from scanfit.readers.ntuples import CountRequest, Counts

# What the data are made from; the other keys describe the model, or only how things look.
DATA_SECTIONS = ("scans", "channels", "systematics")
NOT_DATA = ("model", "label", "style", "observable")


@dataclass(frozen=True, eq=False)
class LoadedVariation:
    varied: Varied
    assembled: Assembled | None  # None if a fit to its spectra failed


def assemble_with_variations(
    settings: Mapping[str, Any], origin: Origin, executor: Executor, progress: Progress
) -> tuple[Assembled, dict[str, LoadedVariation]]:
    with Assembly(settings, origin) as nominal:
        prepared = {
            name: _Prepared(name, section, settings, origin)
            for name, section in validate(AnalysisFile, settings).variations.items()
        }

        def warn(warning: str) -> None:
            owner = next((it for it in prepared.values() if warning.startswith(it.prefix)), None)
            if owner is None:
                nominal.warnings.append(warning)
            else:
                owner.assembly.warnings.append(warning.removeprefix(owner.prefix))

        requests = [*nominal.requests, *(request for it in prepared.values() for request in it.requests)]
        counts = iter(count(requests, executor, warn, progress))
        assembled = nominal.finish(_take(counts, nominal.requests))
    return assembled, {name: it.finish(_take(counts, it.requests)) for name, it in prepared.items()}


def _take(counts: Iterator["Counts"], requests: Sequence["CountRequest"]) -> list["Counts"]:
    return [next(counts) for _ in requests]


class _Prepared:
    """A variation whose keys are checked, and that waits for its counts."""

    def __init__(
        self, name: str, section: VariationSection, nominal: Mapping[str, Any], origin: Origin
    ) -> None:
        self._name, self._section, self._key = name, section, f"variations.{name}"
        self.prefix = f"{self._key}: "
        warnings: list[str] = []
        with about(self._key):
            if not section.set and not section.remove:
                raise InputError("it changes nothing; give it keys under set or remove")
            settings = varied_settings(nominal, section, warnings.append)
            with Assembly(settings, replace(origin, with_checksums=False)) as self.assembly:
                self.assembly.warnings += warnings
        self._nominal_parameters = list(nominal.get("parameters", ()))
        self._same_data = _equal(_data_of(settings), _data_of(nominal))
        self.requests = [replace(it, key=self.prefix + it.key) for it in self.assembly.requests]

    def finish(self, counts: Sequence["Counts"]) -> LoadedVariation:
        section, assembled, failure = self._section, None, None
        try:
            with self.assembly:
                assembled = self.assembly.finish(counts)
        except SpectrumError as error:
            failure = f"{error}."
        except InputError:
            with about(self._key):
                raise
        fit = section.set.get("fit")
        varied = Varied(
            group=section.group or self._name,
            kind=section.kind,
            problem=None if assembled is None else self._without_unused(assembled.problem),
            failure=failure,
            method=fit.get("method") if isinstance(fit, Mapping) else None,
            same_data=self._same_data,
        )
        return LoadedVariation(varied, assembled)

    def _without_unused(self, problem: Problem) -> Problem:
        """A parameter that the varied models no longer use has no fitted value, and so no shift."""
        parameters = problem.parameters
        used = parameters.behind([*_names_in_models(problem), *parameters.derived])
        unused = [name for name in parameters.declared if name not in used]
        for name in unused:
            if name not in self._nominal_parameters:
                raise InputError(
                    f"{self._key}: set.parameters.{name}: the analysis has no such parameter, and no model "
                    f"of the variation uses it{nearest(name, self._nominal_parameters)}"
                )
        kept = {name: it for name, it in parameters.declared.items() if name in used}
        about_unused = tuple(f"parameters.{name}: " for name in unused)
        return replace(
            problem,
            parameters=Parameters(kept, parameters.derived),
            warnings=tuple(it for it in problem.warnings if not it.startswith(about_unused)),
        )


def _names_in_models(problem: Problem) -> Iterator[str]:
    for entry in problem.models.values():
        yield from entry.model.names
        for spec in entry.specs:
            yield from (name for part in spec.parts.values() for name in part.names | part.optional_names)


def _data_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    data = {section: settings.get(section) or {} for section in DATA_SECTIONS}
    data["channels"] = {
        name: {key: value for key, value in channel.items() if key not in NOT_DATA}
        for name, channel in data["channels"].items()
    }
    return data


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_equal(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_equal, one, other))
    return one is other or bool(np.array_equal(one, other))
