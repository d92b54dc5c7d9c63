import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import records
from records import RESULTS, STUDIES, assert_same

from scanfit.errors import InputError
from scanfit.results.names import file_stems, root_keys
from scanfit.results.studies import Profile, Toys
from scanfit.saving import check_writable, read_result
from scanfit.storage import folders
from scanfit.storage.json_records import check_json


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_comes_back_whole(kind, tmp_path):
    result = RESULTS[kind]()
    folder = tmp_path / "new" / "a:b"
    result.save(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["result.json", "result.root"]
    strict((folder / "result.json").read_text("ascii"))
    for path in (folder, folder / "result.json", folder / "result.root"):
        assert_same(read_result(path), result)
    (folder / "result.json").unlink()
    assert_same(read_result(str(folder)), result)


@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_comes_back_whole(kind, tmp_path):
    study = STUDIES[kind]()
    study.save(tmp_path)
    strict(next(tmp_path.glob("*.json")).read_text())
    for path in (tmp_path, *tmp_path.iterdir()):
        assert_same(type(study).read(path), study)


def test_the_documented_keys(tmp_path):
    for record in (
        records.result(),
        records.solutions(),
        records.toys(),
        records.profile(),
        records.contour(),
    ):
        record.save(tmp_path)
    stems = ("result", "solutions", "toys", "profile-mass", "contour-mass-width_ee")
    assert {path.name for path in tmp_path.iterdir()} == {
        s + end for s in stems for end in (".json", ".root")
    }
    result, solutions, toys = (strict((tmp_path / f"{stem}.json").read_text()) for stem in stems[:3])

    head = {"format": 1, "valid": True, "method": "chi2", "chi2": 15.069, "ndf": 17, "p_value": 0.59}
    assert result.items() >= head.items()
    assert result["parameters"]["mass"].items() >= {"lower": -0.03, "upper": 0.033, "fixed": False}.items()
    assert "lower" not in result["parameters"]["width_ee"]
    assert result["derived"]["ratio"].items() >= {"value": 0.05973, "error": 0.00133}.items()
    assert result["budget"]["mass"]["beam"] == 0.0301
    assert result["totals"]["mass"]["systematic"] == pytest.approx(np.hypot(0.002, 0.0301))
    assert result["channels"]["ee"].keys() >= {"energy", "cross_section", "error", "model", "slope"}
    assert [(s["chi2"], s["local_minimum"]) for s in solutions["solutions"]] == [
        (15.069, False),
        (15.07, False),
        (21.0, True),
    ]
    assert (toys["toys"], toys["failed"]) == (60, 1)
    assert toys["parameters"]["mass"].keys() >= {"pull_mean", "pull_width", "coverage"}


def test_check_json_has_the_covariance_with_the_energy_term():
    check = records.check()
    document = strict(check_json(check))
    ee = {key: np.array(document["channels"]["ee"][key]) for key in ("error", "slope")}
    expected = ee["error"] ** 2 + (0.05 * ee["slope"]) ** 2
    np.testing.assert_allclose(np.diag(document["covariance"])[:10], expected, rtol=1e-12)
    assert document["warnings"] == ["A first warning."]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(format=2), "format 2.*newer scanfit"),
        (lambda d: d.pop("format"), "not a result file"),
        (lambda d: d.update(kind="toys"), "a toys file, not a result file"),
        (lambda d: d.pop("chi2"), "has no 'chi2'"),
        (lambda d: d.update(valid="yes"), "result.valid cannot be"),
        (lambda d: d.update(covariance=[[1.0]]), "do not fit together .covariance"),
        (lambda d: d["sources"].pop("beam"), "do not fit together .sources"),
        (lambda d: d["units"].update(energy="erg"), "do not fit together .units"),
        (lambda d: d["scans"].clear(), "do not fit together .nuisances"),
        (
            lambda d: d["channels"]["ee"]["model"].pop(),
            "channels.ee has parts that do not fit together .model",
        ),
        (lambda d: d["channels"]["ee"].update(error=["x"]), "channels.ee.error is not an array"),
        (lambda d: d["parameters"].update(mass=[]), "parameters.mass cannot be"),
    ],
)
def test_a_damaged_result_is_refused(damage, message, tmp_path):
    records.result().save(tmp_path)
    document = json.loads((tmp_path / "result.json").read_text())
    damage(document)
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"result.json: .*{message}"):
        read_result(tmp_path)


@pytest.mark.parametrize("name", ["result.json", "result.root"])
@pytest.mark.parametrize("kept", [0, 0.1, 0.6])
def test_a_truncated_file_is_refused(name, kept, tmp_path):
    records.result().save(tmp_path)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"{name}: it is damaged"):
        read_result(tmp_path / name)


def test_a_missing_or_ambiguous_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no toys file"):
        Toys.read(tmp_path)
    with pytest.raises(InputError, match=r"cannot read .*nothing"):
        read_result(tmp_path / "nothing")
    for name in ("m", "M", "m", "M"):
        records.profile(parameter=name).save(tmp_path)
    with pytest.raises(InputError, match=r"profile-M\+\.json, profile-m\.json: name one"):
        Profile.read(tmp_path)
    assert Profile.read(tmp_path / "profile-M+.json").parameter == "M"


def failing_on_call(number, function, error):
    calls = iter(range(1, 100))

    def failing(*arguments):
        if next(calls) == number:
            raise error
        return function(*arguments)

    return failing


@pytest.mark.parametrize("earlier", [True, False])
@pytest.mark.parametrize(("owner", "step"), [(folders, "_write"), (Path, "replace")])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_changes_nothing(earlier, owner, step, error, tmp_path, monkeypatch):
    if earlier:
        records.result().save(tmp_path / "results")
    before = snapshot(tmp_path)
    monkeypatch.setattr(owner, step, failing_on_call(2, getattr(owner, step), error))
    with pytest.raises((InputError, KeyboardInterrupt), match=r"result\.root: No space left|^$"):
        records.failed_result().save(tmp_path / "results")
    assert snapshot(tmp_path) == before


def test_a_folder_in_the_way_is_left_alone(tmp_path):
    (tmp_path / "result.root" / "mine").mkdir(parents=True)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"cannot write .*result\.root"):
        records.result().save(tmp_path)
    assert snapshot(tmp_path) == before


def test_files_get_ordinary_permissions(tmp_path):
    records.result().save(tmp_path)
    (tmp_path / "ordinary").touch()
    assert len({os.stat(path).st_mode for path in tmp_path.iterdir()}) == 1


def test_check_writable_leaves_nothing(tmp_path):
    check_writable(tmp_path / "a" / "b")
    assert not snapshot(tmp_path)
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="is not a folder"):
        check_writable(tmp_path / "a" / "b")


def test_saving_and_printing_do_not_import_matplotlib(tmp_path):
    code = (
        "import sys; import records; result = records.result(); result.save(sys.argv[1]); "
        "repr(result); sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=Path(__file__).parents[1], check=True)


def test_names_become_safe_and_distinct():
    names = ["a b", "a_b", "A_B", "..", "μμ", "ττ", "x" * 300, "x" * 301]
    stems = file_stems(names)
    assert stems["a_b"] == "a_b"
    assert len({stem.lower() for stem in stems.values()}) == len(names)
    assert all(stem.isascii() and "." not in stem and len(stem) < 50 for stem in stems.values())
    assert root_keys(["a;1", "a_1", "μ+ μ-"]) == {"a;1": "a_1-2", "a_1": "a_1", "μ+ μ-": "μ+ μ-"}
