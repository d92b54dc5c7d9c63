"""From the settings of an analysis to a problem that can be fitted."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from scanfit.arrays import Array
from scanfit.config.escapes import lost_backslashes
from scanfit.config.schema import AnalysisFile
from scanfit.config.validation import validate
from scanfit.cost.covariance import SingularError
from scanfit.cost.efficiency_curves import Efficiencies, origin_of
from scanfit.cost.prediction import ChannelModel
from scanfit.cost.singularity import explain_singularity
from scanfit.errors import InputError, ModelError, about
from scanfit.fitting.methods import Fitter
from scanfit.fitting.problem import Problem
from scanfit.loading.efficiency.curves import Radiation
from scanfit.loading.looks import look_of
from scanfit.loading.measuring import Quantities, build_measurement
from scanfit.loading.models.columns import model_columns
from scanfit.loading.models.components import component_specs
from scanfit.loading.models.definitions import check_names, read_definitions
from scanfit.loading.models.functions import Functions
from scanfit.loading.models.parameters import hold_unused, read_parameters
from scanfit.loading.provenance import fingerprint, versions
from scanfit.loading.quantities.measured import Slot
from scanfit.loading.quantities.reading import QuantityReading, count
from scanfit.loading.quantities.systematics import Systematic, read_systematic
from scanfit.loading.quantities.vacuum_factors import read_vacuum_factor
from scanfit.loading.suspicions import distant_masses, doubtful_models, other_energies, reordered_tables
from scanfit.loading.tables.selection import Selection, find_rows
from scanfit.measurement.measurement import Measurement
from scanfit.models import Model, Vocabulary
from scanfit.parallel import Executor, Progress
from scanfit.readers.inputs import Inputs
from scanfit.results.fit import Provenance
from scanfit.uncertainty import with_energy_term
from scanfit.units import Units

if TYPE_CHECKING:
    from scanfit.readers.ntuples import Counts


@dataclass(frozen=True)
class Origin:
    folder: Path
    file_name: str | None = None
    text: str | None = None
    with_checksums: bool = True  # they cost another reading of each file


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
    with Assembly(settings, origin) as assembly:
        return assembly.finish(count(assembly.requests, executor, assembly.warnings.append, progress))


class Assembly:
    """Making one reads all but the ntuples, so that a slip is reported without a wait.

    `finish` takes the counts for its `requests`. It is a context manager, since it holds files open;
    it can be entered again, and then opens them as it needs them.
    """

    def __init__(self, settings: Mapping[str, Any], origin: Origin) -> None:
        self._settings, self._origin = settings, origin
        self._file = file = validate(AnalysisFile, settings)
        self._units, self._functions = Units(**dict(file.units)), Functions(origin.folder)
        self.warnings = list(lost_backslashes(file))
        with ExitStack() as opened:
            self._inputs = opened.enter_context(Inputs(origin.folder, self.warnings.append))
            self._read()
            opened.pop_all()
        self.requests = self._reading.requests

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._inputs.__exit__()

    def _read(self) -> None:
        file, inputs, units, warn = self._file, self._inputs, self._units, self.warnings.append
        names = [*file.parameters, *file.derived]
        self._vocabulary = read_definitions(file.definitions, names, inputs, units, warn)
        parameters = read_parameters(file, self._vocabulary, warn)
        self._rows = rows = find_rows(file, inputs, units, warn)
        check_names(self._vocabulary, [rows.points[name] for name in file.channels])
        self._models = {name: self._model(name, names) for name in file.channels}
        in_models = [name for entry in self._models.values() for name in entry.model.names]
        self._parameters = hold_unused(parameters, in_models, warn)
        self._systematics = {
            name: read_systematic(name, file, rows, inputs, units, warn) for name in file.systematics
        }
        self._reading = QuantityReading(rows.slots, inputs, units, warn, self._vocabulary, self._radiation)
        self._vacuum_factors = {
            name: self._vacuum_factor(name)
            for name, it in file.channels.items()
            if it.vacuum_factor is not None
        }

    def _model(self, channel: str, names: list[str]) -> ChannelModel:
        file, key, points = self._file, f"channels.{channel}.model", self._rows.points[channel]
        specs = component_specs(key, file.channels[channel].model, self._functions, file.models)
        model = Model(
            specs, names, points.has, self._units, self.warnings.append, points.names, self._vocabulary
        )
        # A cell that only feeds other channels needs the model's columns under some methods only.
        origins = [origin_of(slot.owner, slot.name) for slot in self._rows.slots if slot.has_curves]
        used = points.needed if channel in origins else self._rows.used[channel]
        with about(key):
            columns = {name: it[points.needed] for name, it in model_columns(model, points, used).items()}
        return ChannelModel(model, columns, model.specs)

    def _energies(self, channel: str) -> Array:
        """The energy of each row of the channel's table."""
        slot = next(slot for slot in self._rows.slots if slot.owner == channel)
        assert slot.energies is not None
        return slot.energies()

    def _radiation(self, slot: Slot) -> Radiation:
        origin, parameters = origin_of(slot.owner, slot.name), self._parameters
        entry, energy = self._models[origin], self._energies(origin)[slot.points.needed]
        if not entry.model.radiates:
            name = "true_energy" if slot.given.curve is None else "curve"
            raise InputError(
                f"{slot.key}.{name}: this makes the efficiency depend on radiation, but the model of channel "
                f"{origin!r} has no isr"
            )
        return Radiation(
            energy, *entry.model.reach(energy, parameters.values(parameters.start), entry.columns)
        )

    def _vacuum_factor(self, channel: str) -> Array:
        given, points, used = (
            self._file.channels[channel].vacuum_factor,
            self._rows.points[channel],
            self._rows.used[channel],
        )
        with about(f"channels.{channel}.vacuum_factor"):
            return read_vacuum_factor(
                given, points, used, self._energies(channel), self._inputs, self._vocabulary
            )[used]

    def finish(self, counts: Sequence["Counts"]) -> Assembled:
        file, rows, models, parameters = self._file, self._rows, self._models, self._parameters
        quantities = self._reading.finish(counts)
        measurement = build_measurement(file, rows, quantities, self._systematics, self.warnings.append)
        efficiencies = {key: it.curves.measured for key, it in quantities.items() if it.curves is not None}
        hints = list(distant_masses(measurement.layout, models, parameters))
        warnings = [
            *hints,
            *self.warnings,
            *doubtful_models(measurement.layout, models, parameters),
            *other_energies(quantities, rows),
            *reordered_tables(quantities, rows),
        ]
        problem = Problem(
            title=file.title,
            units=self._units,
            method=file.fit.method,
            measurement=measurement,
            models=models,
            parameters=parameters,
            labels={name: it.label for name, it in (file.parameters | file.derived).items() if it.label},
            looks={name: look_of(given) for name, given in file.channels.items()},
            warnings=tuple(dict.fromkeys(warnings)),
            provenance=self._provenance(measurement, efficiencies),
            efficiencies=efficiencies,
            vacuum_factors=self._vacuum_factors,
        )
        return Assembled(
            problem=_at_start(problem, hints),
            settings=self._settings,
            origin=self._origin,
            rows=rows,
            quantities=quantities,
            systematics=self._systematics,
            code=tuple(self._functions.files),
            vocabulary=self._vocabulary,
        )

    def _provenance(self, measurement: Measurement, efficiencies: Efficiencies) -> Provenance:
        origin, code = self._origin, self._functions.files
        of_code = {Path(os.path.relpath(path, origin.folder)).as_posix(): it for path, it in code.items()}
        return Provenance(
            analysis_file=origin.file_name,
            analysis_text=origin.text,
            checksums=self._inputs.checksums() | of_code if origin.with_checksums else {},
            versions=dict(versions()),
            fingerprint=fingerprint(
                self._file, self._vocabulary, measurement, self._models, list(code.values()), efficiencies
            ),
            particles=self._vocabulary.particles,
        )


def _at_start(problem: Problem, hints: list[str]) -> Problem:
    """The problem with the efficiencies of the starting values, at which it must have a χ²."""
    fitter, start = Fitter(problem), problem.parameters.start
    try:
        fitter = fitter.quoted_at(start)
        fitter.chi2()(start)
    except SingularError:
        measurement = fitter.problem.measurement
        shifts = with_energy_term(
            measurement.shifts, fitter.predictor(start).slope, measurement.energy_shifts
        )
        raise InputError(explain_singularity(measurement.layout, shifts)) from None
    except ModelError as error:
        raise ModelError(". ".join([str(error).rstrip("."), *hints])) from None
    return fitter.problem
