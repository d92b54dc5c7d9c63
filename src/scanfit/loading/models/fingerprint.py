"""What the definitions and the models add to the fingerprint of an analysis."""

from collections.abc import Iterator

from scanfit.config.models import ModelSection
from scanfit.config.schema import AnalysisFile
from scanfit.models import Vocabulary

# Keys that count only where they are given, so that a stored result keeps the fingerprint of its file.
_OPTIONAL_KEYS = ("use", "thresholds", "parts")


def described_models(file: AnalysisFile, vocabulary: Vocabulary) -> Iterator[object]:
    """Things whose `repr` changes whenever a model does."""
    for name, channel in file.channels.items():
        for component in channel.model:
            yield name, _described(component)
    for name, components in file.models.items():
        yield "models", name, [_described(component) for component in components]
    for heading, section in file.definitions.items():
        if section.formula is not None:
            yield heading, section.formula
    for table in vocabulary.tables:
        # To seven digits or so: another machine's rounding does not make another analysis.
        numbers = table.positions.astype("<f4").tobytes(), table.values.astype("<c8").tobytes()
        yield table.name, table.in_s, table.cubic, numbers
    yield from vocabulary.particles.items()


def _described(component: ModelSection) -> dict[str, object]:
    given = {name: value for name, value in component if value is not None or name not in _OPTIONAL_KEYS}
    return given | {"function": getattr(component.function, "__qualname__", None)}
