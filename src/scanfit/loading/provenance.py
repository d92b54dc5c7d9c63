"""What tells one analysis from another: a fingerprint of its content, and the versions that read it."""

import hashlib
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version

import numpy as np

from scanfit.config.schema import AnalysisFile
from scanfit.cost.efficiency_curves import Efficiencies
from scanfit.cost.prediction import ChannelModel
from scanfit.loading.models.fingerprint import described_models
from scanfit.measurement.measurement import Measurement
from scanfit.measurement.observations.two_sided import TwoSidedValues
from scanfit.models import Vocabulary
from scanfit.version import __version__

# An efficiency curve is known by this many digits of its values at these x.
_CURVE_DIGITS, _SAMPLED_X = 4, np.linspace(0, 0.95, 20)[:, None] ** 2


def fingerprint(
    file: AnalysisFile,
    vocabulary: Vocabulary,
    measurement: Measurement,
    models: Mapping[str, ChannelModel],
    code: list[str],
    efficiencies: Efficiencies,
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
    for observation in measurement.observations.values():
        if isinstance(observation, TwoSidedValues):
            arrays += [observation.down, observation.up]
    for measured in efficiencies.values():
        cells = np.arange(len(measured.curves.edges))
        arrays.append(measured.curves.at(np.tile(_SAMPLED_X, len(cells)), cells).round(_CURVE_DIGITS))
    for array in arrays + [column for entry in models.values() for column in entry.columns.values()]:
        # To seven digits or so: another machine's rounding does not make another analysis.
        digest.update(array.astype("<f4").tobytes())
    return digest.hexdigest()[:16]


@cache
def versions() -> Mapping[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "iminuit", "uproot", "awkward")}
    return {"scanfit": __version__, "python": platform.python_version(), **libraries}
