import os
from dataclasses import replace
from html.parser import HTMLParser

import pytest
import records

import scanfit
from scanfit import redrawing
from scanfit.errors import InputError
from scanfit.redrawing import write_report
from scanfit.reporting.plots import gallery, second_core, sheets


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def quick(monkeypatch):
    """One token picture a record, for the tests of which files are where."""

    def pictures_of(record, stem):
        return [gallery.Picture(f"of-{stem}", stem, (6, 4), b"png", b"pdf")]

    monkeypatch.setattr(redrawing, "pictures_of", pictures_of)


def files(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def drawn(folder):
    return sorted(path.stem for path in folder.glob("plots/*.png"))


def test_the_report_is_redrawn_from_the_saved_files_alone(tmp_path):
    records.result(("mumu",)).save(tmp_path, plots=True)
    first = files(tmp_path)
    assert drawn(tmp_path) == ["born-mumu", "budget", "channel-mumu", "correlation", "energy-shifts-scan"]
    for name in first.keys() - {"result.json", "result.root"}:
        (tmp_path / name).unlink()
    write_report(tmp_path)
    assert files(tmp_path) == first

    page = Page(tmp_path)
    assert page.tags.count("img") == 5
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    words = [
        "The fit is valid",
        "A first warning",
        "3096.901",
        "pulls of mumu",
        "All systematic",
        "Born σ",
        "00ff",
    ]
    places = [page.text.index(word) for word in words]
    assert places == sorted(places)


@pytest.mark.filterwarnings("error")
def test_user_text_stays_text(tmp_path):
    records.hostile_result().save(tmp_path, plots=True)
    page = Page(tmp_path)
    assert "script" not in page.tags
    assert page.text.count("<script>alert(1)</script>") >= 6
    assert len({name.lower() for name in drawn(tmp_path) if name.startswith("channel-")}) == 5


@pytest.mark.usefixtures("quick")
class TestFolders:
    def test_only_studies_of_the_same_analysis_are_shown(self, tmp_path):
        for study in (records.profile(), replace(records.toys(), fingerprint="other"), records.comparison()):
            study.save(tmp_path)
        (tmp_path / "solutions.json").write_text("mine")
        records.result().save(tmp_path, plots=True)
        text = Page(tmp_path).text
        assert drawn(tmp_path) == ["of-comparison", "of-profile-mass", "of-result"]
        assert "Method likelihood" in text
        assert "Left out: toys: it was made from other data" in text
        assert "Left out: solutions.json: it is damaged" in text
        assert str(tmp_path) not in text
        assert "Pull mean" not in text

    def test_the_results_include_the_variations_of_this_fit_alone(self, tmp_path):
        records.variations().save(tmp_path)
        records.result().save(tmp_path, plots=True)
        text = Page(tmp_path).text
        assert text.count("Syst. with var.") == 1
        assert "Errors from the variations" in text
        assert "These errors do not include the variations" in text
        records.result(method="likelihood").save(tmp_path, plots=True)
        text = Page(tmp_path).text
        assert "Left out: variations: they were made with the method chi2" in text
        assert "with var." not in text

    def test_a_folder_of_studies_follows_the_newest(self, tmp_path):
        records.profile(fingerprint="old").save(tmp_path)
        os.utime(tmp_path / "profile-mass.json", (0, 0))
        records.toys().save(tmp_path)
        records.solutions().save(tmp_path)
        write_report(tmp_path)
        assert drawn(tmp_path) == ["of-solutions", "of-toys"]
        assert "Left out: profile-mass" in Page(tmp_path).text

    def test_a_new_result_takes_our_old_drawings_away_and_nothing_else(self, tmp_path):
        records.result().save(tmp_path, plots=True)
        records.toys().save(tmp_path, plots=True)
        assert "Pull mean" in Page(tmp_path).text
        (tmp_path / "plots" / "copy.png").write_bytes(b"png")
        (tmp_path / "plots" / "of-result.pdf").write_bytes(b"retouched")
        records.result(chi2=3.0).save(tmp_path)
        assert drawn(tmp_path) == ["copy", "of-toys"]
        assert (tmp_path / "plots" / "of-result.pdf").read_bytes() == b"retouched"
        assert not (tmp_path / "report.html").exists()

        other = records.result()
        replace(other, provenance=replace(other.provenance, fingerprint="new")).save(tmp_path)
        assert sorted(files(tmp_path / "plots")) == ["copy.png", "of-result.pdf"]

    def test_a_study_outdates_only_what_showed_its_predecessor(self, tmp_path):
        records.toys().save(tmp_path)
        records.result().save(tmp_path, plots=True)
        records.profile().save(tmp_path)
        assert (tmp_path / "report.html").exists()
        records.toys(10).save(tmp_path)
        assert drawn(tmp_path) == ["of-result"]
        assert not (tmp_path / "report.html").exists()

    def test_someone_elses_report_is_not_deleted(self, tmp_path):
        (tmp_path / "report.html").write_text("mine")
        records.result().save(tmp_path)
        assert (tmp_path / "report.html").read_text() == "mine"

    def test_a_failure_to_draw_keeps_the_new_numbers_and_no_old_drawing(self, tmp_path, monkeypatch):
        records.result().save(tmp_path, plots=True)
        monkeypatch.setattr(redrawing, "pictures_of", lambda record, stem: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            records.failed_result().save(tmp_path, plots=True)
        assert not scanfit.read_result(tmp_path).valid
        assert set(files(tmp_path)) == {"result.json", "result.root"}

    def test_nothing_to_report_is_refused(self, tmp_path):
        with pytest.raises(InputError, match="holds no saved result"):
            write_report(tmp_path)
        with pytest.raises(InputError, match="not a folder"):
            write_report(tmp_path / "missing")
        records.toys().save(tmp_path)
        (tmp_path / "result.json").write_text("{")
        with pytest.raises(InputError, match=r"result\.json: it is damaged"):
            write_report(tmp_path)


def test_every_spectrum_and_efficiency_curve_is_on_a_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_PANELS", 7)
    headings = {}

    def rendered(figure, find_margins):
        headings[len(headings)] = [
            it.get_text() for it in figure.axes[0].texts if it.get_text().endswith(" MeV")
        ]
        return b"png", b"pdf"

    monkeypatch.setattr(gallery, "rendered", rendered)
    monkeypatch.setattr(second_core, "has_free_core", lambda: False)
    records.from_events().save(tmp_path, plots=True)
    assert {"spectra-ee", "spectra-ee.2", "efficiency-ee", "efficiency-ee.2"} <= set(drawn(tmp_path))
    in_order = [f"{energy:g} MeV" for energy in sorted(records.ENERGIES)]
    assert [heading for sheet in headings.values() for heading in sheet] == 2 * in_order
    page = Page(tmp_path)
    assert page.tags.count("img") == len(headings)
    for words in ("ee: shape parameters", "3.5200", "slope value", "ee: yields and limits", "Bare σ", "∞"):
        assert words in page.text
