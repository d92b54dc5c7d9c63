import pytest

from scanfit.expressions import parse
from scanfit.parallel import Serial, no_progress
from scanfit.readers.ntuples import CountRequest, count_ntuples
from scanfit.readers.root.files import TreeFile


class Counter:
    """Counts one request at a time, and keeps the warnings of the last."""

    def __init__(self):
        self.warnings = []

    @staticmethod
    def request(paths, cut=None, weight=None, *, columns=None, totals=False, per_point=False, key="events"):
        columns = columns or {}
        if per_point:
            samples = [(TreeFile(str(path), "t"),) for path in paths]
        else:
            sample = tuple(
                TreeFile(str(path), "t") for path in (paths if isinstance(paths, list) else [paths])
            )
            samples = [sample] * max(map(len, columns.values()), default=1)
        return CountRequest(
            key, samples, cut and parse(cut), weight and parse(weight), list(columns), columns.get, totals
        )

    def __call__(self, *arguments, **options):
        self.warnings = []
        request = self.request(*arguments, **options)
        return count_ntuples([request], Serial(), self.warnings.append, no_progress)[0]


@pytest.fixture
def count():
    return Counter()
