"""Files saved in format 1 must stay readable, whole. They come from the simulated analyses beside them."""

import json
import shutil
from pathlib import Path

import pytest

import scanfit
from scanfit.exporting import record_to_export
from scanfit.reporting.tables.summaries import summary_of
from scanfit.storage.json_records import RECORDS, to_json
from scanfit.storage.reading import read_study

SAMPLES = Path(__file__).parent / "samples" / "format-1"
STEMS = ("result", "profile-height", "contour-mass-height", "solutions", "toys")
FILES = ["comparison.json", *(stem + suffix for stem in STEMS for suffix in (".json", ".root"))]
FULLER = SAMPLES.with_name("format-1-spectra")
PATHS = [
    *(SAMPLES / name for name in FILES),
    *(FULLER / name for name in ("result.json", "variations.json", "variations.root")),
]


def assert_holds(new, old, where):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for index, (newer, older) in enumerate(zip(new, old, strict=True)):
            assert_holds(newer, older, f"{where}[{index}]")
    elif isinstance(old, float) or where.split(".")[-2:-1] == ["point_total"]:
        # Totals and summaries of pulls are worked out again, so their last bit may vary with the machine.
        assert new == pytest.approx(old, rel=1e-13, abs=0), where
    else:
        assert new == old, where


@pytest.mark.parametrize("path", PATHS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_file_opens_whole(path):
    record = read_study(RECORDS[path.stem.split("-")[0]], path)
    assert_holds(json.loads(to_json(record)), json.loads(path.with_suffix(".json").read_text()), path.name)
    assert summary_of(record).sound


def test_a_saved_result_still_means_the_same():
    result = scanfit.read_result(SAMPLES)
    signal = result.channels["signal"]
    assert signal.cross_section[2] == pytest.approx(298 / (10 * 0.5))
    assert signal.error[2] == pytest.approx(59.6 * (1 / 298 + 0.01**2 + 0.02**2) ** 0.5)
    assert result.data_covariance()[2, 3] == pytest.approx(59.6 * 34.2 * 0.02**2)
    assert result.parameters["mass"].lower < 0 < result.parameters["mass"].upper
    assert list(result.curves["signal"].components) == ["peak", "continuum"]


def test_saved_spectra_and_variations_still_mean_the_same():
    variations = record_to_export(FULLER)
    result = variations.nominal
    signal = result.channels["signal"]
    assert [it.signal.sum() for it in result.spectra["signal"].points] == pytest.approx(
        signal.events, rel=1e-3
    )
    assert signal.bare_cross_section == pytest.approx(
        signal.events / (20 * signal.efficiency * signal.correction * 1.05)
    )
    assert all(signal.error_down < signal.error_up)
    assert result.efficiency_curves["signal"][1].efficiency[0] == pytest.approx(0.5, abs=0.03)
    assert variations.total["height"] == abs(variations.variations["wide"].shifts["height"]) > 0


@pytest.mark.parametrize(
    ("folder", "pictures"), [(SAMPLES, 9), (FULLER, 6)], ids=["released", "with spectra"]
)
def test_a_saved_folder_can_be_drawn_and_exported(folder, pictures, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "results")
    scanfit.write_report(copy)
    report = (copy / "report.html").read_text("utf-8")
    assert report.count("<img") >= pictures
    assert "Left out" not in report
    scanfit.export(record_to_export(copy), hepdata=tmp_path / "hepdata", latex=tmp_path, csv=tmp_path)
    for name in ("hepdata/paper-signal.yaml", "paper-signal.tex", "paper-signal.csv"):
        assert (tmp_path / name).stat().st_size > 200
