"""From the settings of an analysis to a problem that can be fitted."""

import hashlib
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scanfit.config.escapes import lost_backslashes
from scanfit.config.schema import AnalysisFile
from scanfit.config.validation import validate
from scanfit.cost.covariance import SingularError
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import ChannelModel
from scanfit.cost.singularity import explain_singularity
from scanfit.errors import InputError, ModelError, Warn, about
from scanfit.fitting.methods import Fitter
from scanfit.fitting.problem import Problem
from scanfit.loading.counting import count
from scanfit.loading.definitions import check_names, read_definitions
from scanfit.loading.functions import Functions
from scanfit.loading.looks import look_of
from scanfit.loading.measuring import Quantities, build_measurement
from scanfit.loading.model_fingerprint import described_models
from scanfit.loading.models import component_specs
from scanfit.loading.parameters import hold_unused, read_parameters
from scanfit.loading.quantities import complete, read_value
from scanfit.loading.selection import Selection, find_rows
from scanfit.loading.suspicions import distant_masses, doubtful_models, other_energies, reordered_tables
from scanfit.loading.systematics import Systematic, read_systematic
from scanfit.measurement.measurement import Measurement
from scanfit.models import Model, Vocabulary
from scanfit.parallel import Executor, Progress
from scanfit.readers.inputs import Inputs
from scanfit.results.fit import Provenance
from scanfit.uncertainty import with_energy_term
from scanfit.units import Units
from scanfit.version import __version__


@dataclass(frozen=True)
class Origin:
    folder: Path
    file_name: str | None = None
    text: str | None = None


@dataclass(frozen=True, eq=False)
class Assembled:
    """The problem, and what was read for it."""

    problem: Problem
    settings: Mapping[str, Any]
    origin: Origin
    rows: Selection
    quantities: Quantities
    systematics: Mapping[str, Systematic]
    code: tuple[Path, ...]
    vocabulary: Vocabulary


def assemble(
    settings: Mapping[str, Any], origin: Origin, executor: Executor, progress: Progress
) -> Assembled:
    """Read everything, the ntuples last, so that a slip elsewhere is reported without a wait."""
    file = validate(AnalysisFile, settings)
    units, functions = Units(**dict(file.units)), Functions(origin.folder)
    warnings = list(lost_backslashes(file))
    warn = warnings.append
    with Inputs(origin.folder, warn) as inputs:
        vocabulary = read_definitions(
            file.definitions, [*file.parameters, *file.derived], inputs, units, warn
        )
        parameters = read_parameters(file, vocabulary, warn)
        rows = find_rows(file, inputs, units, warn)
        check_names(vocabulary, [rows.points[name] for name in file.channels])
        models = {
            name: _model(name, file, rows, parameters, vocabulary, units, functions, warn)
            for name in file.channels
        }
        parameters = hold_unused(
            parameters, [name for entry in models.values() for name in entry.model.names], warn
        )
        systematics = {
            name: read_systematic(name, file, rows, inputs, units, warn) for name in file.systematics
        }
        counted = [slot for slot in rows.slots if slot.given.ntuple is not None]
        read = {
            s: complete(s, read_value(s, inputs), inputs, units, warn) for s in rows.slots if s not in counted
        }
        if counted:
            for slot, values in zip(counted, count(counted, inputs, executor, warn, progress), strict=True):
                read[slot] = complete(slot, values, inputs, units, warn)
        checksums = inputs.checksums()
    checksums |= {
        Path(os.path.relpath(path, origin.folder)).as_posix(): it for path, it in functions.files.items()
    }
    quantities = {(slot.owner, slot.name): read[slot] for slot in rows.slots}
    measurement = build_measurement(file, rows, quantities, systematics, warn)
    hints = list(distant_masses(measurement.layout, models, parameters))
    warnings += doubtful_models(measurement.layout, models, parameters)
    warnings = [*hints, *warnings, *other_energies(quantities, rows), *reordered_tables(quantities, rows)]
    fingerprint = _fingerprint(file, vocabulary, measurement, models, list(functions.files.values()))
    problem = Problem(
        title=file.title,
        units=units,
        method=file.fit.method,
        measurement=measurement,
        models=models,
        parameters=parameters,
        labels={name: given.label for name, given in (file.parameters | file.derived).items() if given.label},
        looks={name: look_of(given) for name, given in file.channels.items()},
        warnings=tuple(dict.fromkeys(warnings)),
        provenance=Provenance(
            origin.file_name, origin.text, checksums, dict(_versions()), fingerprint, vocabulary.particles
        ),
    )
    _try_start(problem, hints)
    return Assembled(
        problem, settings, origin, rows, quantities, systematics, tuple(functions.files), vocabulary
    )


def _model(
    name: str,
    file: AnalysisFile,
    rows: Selection,
    parameters: Parameters,
    vocabulary: Vocabulary,
    units: Units,
    functions: Functions,
    warn: Warn,
) -> ChannelModel:
    key, points = f"channels.{name}.model", rows.points[name]
    specs = component_specs(key, file.channels[name].model, functions, file.models)
    names = [*parameters.declared, *parameters.derived]
    model = Model(specs, names, points.has, units, warn, points.names, vocabulary)
    # A cell that only feeds other channels needs the model's columns under some methods only.
    with about(key):
        columns = {
            column: points.column(column, rows.used[name])[points.needed] for column in sorted(model.columns)
        }
    return ChannelModel(model, columns, model.specs)


def _try_start(problem: Problem, hints: list[str]) -> None:
    fitter, start, measurement = Fitter(problem), problem.parameters.start, problem.measurement
    try:
        fitter.chi2()(start)
    except SingularError:
        shifts = with_energy_term(
            measurement.shifts, fitter.predictor(start).slope, measurement.energy_shifts
        )
        raise InputError(explain_singularity(measurement.layout, shifts)) from None
    except ModelError as error:
        raise ModelError(". ".join([str(error).rstrip("."), *hints])) from None


def _fingerprint(
    file: AnalysisFile,
    vocabulary: Vocabulary,
    measurement: Measurement,
    models: Mapping[str, ChannelModel],
    code: list[str],
) -> str:
    described: list[object] = [
        file.units,
        code,
        [(name, given.value) for name, given in file.derived.items()],
    ]
    for name, given in file.parameters.items():
        value = given.value if given.fixed or given.constraint else None
        described.append((name, value, given.fixed, given.min, given.max, given.constraint))
    described += described_models(file, vocabulary)
    digest = hashlib.sha256(repr(described).encode())
    arrays = [
        measurement.layout.inputs["energy"],
        measurement.sigma,
        measurement.shifts,
        measurement.energy_shifts,
    ]
    for array in arrays + [column for entry in models.values() for column in entry.columns.values()]:
        # To seven digits or so: another machine's rounding does not make another analysis.
        digest.update(array.astype("<f4").tobytes())
    return digest.hexdigest()[:16]


@cache
def _versions() -> Mapping[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "iminuit", "uproot", "awkward")}
    return {"scanfit": __version__, "python": platform.python_version(), **libraries}
