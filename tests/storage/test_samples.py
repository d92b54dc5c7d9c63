"""Files saved in format 1 must stay readable, whole. They come from the simulated analysis beside them."""

import json
from pathlib import Path

import pytest

import scanfit
from scanfit.reporting.tables.summaries import summary_of
from scanfit.storage.json_records import RECORDS, to_json
from scanfit.storage.reading import read_study

SAMPLES = Path(__file__).parent / "samples" / "format-1"
STEMS = ("result", "profile-height", "contour-mass-height", "solutions", "toys")
FILES = ["comparison.json", *(stem + suffix for stem in STEMS for suffix in (".json", ".root"))]


def assert_holds(new, old, where):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for index, (newer, older) in enumerate(zip(new, old, strict=True)):
            assert_holds(newer, older, f"{where}[{index}]")
    elif isinstance(old, float):
        # Totals and summaries of pulls are worked out again, so their last bit may vary with the machine.
        assert new == pytest.approx(old, rel=1e-13, abs=0), where
    else:
        assert new == old, where


@pytest.mark.parametrize("name", FILES)
def test_a_saved_file_opens_whole(name):
    path = SAMPLES / name
    record = read_study(RECORDS[path.stem.split("-")[0]], path)
    assert_holds(json.loads(to_json(record)), json.loads(path.with_suffix(".json").read_text()), name)
    assert summary_of(record).sound


def test_a_saved_result_still_means_the_same():
    result = scanfit.read_result(SAMPLES)
    signal = result.channels["signal"]
    assert signal.cross_section[2] == pytest.approx(298 / (10 * 0.5))
    assert signal.error[2] == pytest.approx(59.6 * (1 / 298 + 0.01**2 + 0.02**2) ** 0.5)
    assert result.data_covariance()[2, 3] == pytest.approx(59.6 * 34.2 * 0.02**2)
    assert result.parameters["mass"].lower < 0 < result.parameters["mass"].upper
    assert list(result.curves["signal"].components) == ["peak", "continuum"]
