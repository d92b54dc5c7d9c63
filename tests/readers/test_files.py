"""References, globs, incomplete files, checksums and URLs."""

import hashlib
import http.server
import importlib.util
import os
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
import uproot

from scanfit.errors import InputError
from scanfit.readers import checksums
from scanfit.readers.inputs import Inputs, is_object_reference
from scanfit.readers.references import split_reference
from scanfit.readers.root import files as rootfiles
from scanfit.readers.root.files import TreeFile, open_tree

X = np.random.default_rng(2).uniform(size=2000)


@pytest.fixture
def events(tmp_path):
    with uproot.recreate(tmp_path / "events.root") as file:
        file.mktree("t", {"x": "float64"}).extend({"x": X})
        file["n"] = "12.5"
    return tmp_path / "events.root"


def entries_in(location, tree="t"):
    with open_tree(TreeFile(str(location), tree)) as opened:
        return opened["x"].array(library="np")


@pytest.mark.parametrize(
    ("reference", "file", "inside"),
    [
        ("f.root:a/b;2", "f.root", "a/b;2"),
        ("f.root", "f.root", ""),
        ("f.root.1:h", "f.root.1", "h"),
        ("F.ROOT:h", "F.ROOT", "h"),
        ("run.dst:h", "run.dst", "h"),
        ("12:30/f.root:ns::h", "12:30/f.root", "ns::h"),
        (r"C:\data\f.root:h", r"C:\data\f.root", "h"),
        ("dir/{W:.3f}.root:h", "dir/{W:.3f}.root", "h"),
        ("root://127.0.0.1:1094//f.root:h", "root://127.0.0.1:1094//f.root", "h"),
        ("http://127.0.0.1:80/f.root", "http://127.0.0.1:80/f.root", ""),
        ("http://u:p@127.0.0.1:80/f.root?t=1:2&b=3:d/h", "http://u:p@127.0.0.1:80/f.root?t=1:2&b=3", "d/h"),
    ],
)
def test_references(reference, file, inside):
    assert is_object_reference(reference)
    assert split_reference(reference) == (file, inside)


@pytest.mark.parametrize(
    "text",
    ["a ? b : c", "a?b:c", "a ? x.root : y.root", "TMath::Abs(x)", "N/eff", "`a:b` * 2", "root", "1.5"],
)
def test_expressions_are_not_references(text):
    assert not is_object_reference(text)


def test_globs_are_sorted_and_the_folder_is_no_pattern(tmp_path):
    folder = tmp_path / "scan[1]"
    (folder / "more").mkdir(parents=True)
    for name in ("b.root", "a.root", "c.txt", "more/d[0].root"):
        (folder / name).touch()
    inputs = Inputs(folder, print)
    found = inputs.trees(["*.root:t", "more/d[0].root:u"])
    expected = [("a.root", "t"), ("b.root", "t"), ("more/d[0].root", "u")]
    assert found == tuple(TreeFile(str(folder / name), tree) for name, tree in expected)
    assert len(inputs.trees(["**/*.root:t"])) == 3


@pytest.mark.parametrize(
    ("references", "message"),
    [
        (["data_*.root:t"], r"data_\*.root:t: the pattern matches no file"),
        (["event.root:t"], "no such file.*did you mean 'events.root'"),
        (["gone/events.root:t"], "the folder .*gone does not exist"),
        (["events.root:t", "./events.root:t"], "events.root is listed twice"),
        (["events.root:t", "ev*.root:t;1"], "events.root is listed twice"),
        (["events.root:t", "soft.root:t"], "events.root and soft.root are one file"),
        (["events.root:t", "hard.root:t"], "events.root and hard.root are one file"),
        (["brok*.root:t"], "link to nowhere"),
        (["events.root"], "name an object after a colon.*'t'"),
        (["a\0.root:t"], "not a possible file name"),
        ([], "empty"),
    ],
)
def test_mistakes_in_a_list_of_files(inputs, events, references, message):
    events.with_name("soft.root").symlink_to(events)
    events.with_name("hard.root").hardlink_to(events)
    events.with_name("broken.root").symlink_to("nowhere")
    with pytest.raises(InputError, match=message):
        inputs.trees(references)


def test_two_trees_of_one_file_and_the_home_folder(inputs, events, monkeypatch):
    monkeypatch.setenv("HOME", str(events.parent))
    assert inputs.trees(["~/ev*.root:t", "~/events.root:u"]) == tuple(
        TreeFile(str(events), it) for it in "tu"
    )


def test_open_tree(events):
    assert np.array_equal(entries_in(events), X)
    with pytest.raises(InputError, match="TObjString, not a TTree"):
        entries_in(events, "n")
    with pytest.raises(InputError, match=r"events.root: the file has no object 'tt'; did you mean 't'"):
        entries_in(events, "tt")


@pytest.mark.parametrize("kept", [2, 60, 300, 5000, -1])
def test_truncated_files(events, kept):
    events.write_bytes(events.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"events\.root: the file is truncated"):
        entries_in(events)


@pytest.mark.parametrize("name", ["killed", "killed_after_autosave", "killed_after_write"])
def test_unclosed_files(made_by_root, name):
    with pytest.raises(InputError, match="not closed"):
        entries_in(made_by_root.folder / f"{name}.root", "events")


@pytest.mark.parametrize("name", ["finished", "updated"])
def test_closed_files(made_by_root, name):
    assert len(entries_in(made_by_root.folder / f"{name}.root", "events")) == made_by_root.answer["entries"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"<html>", "not a ROOT file"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs"),
    ],
)
def test_files_that_are_not_root_files(inputs, saved, content, message):
    with pytest.raises(InputError, match=message):
        inputs.values(saved(content, "f.root") + ":h")


def test_damaged_bytes_raise_only_input_errors(events):
    whole, random, refused = events.read_bytes(), np.random.default_rng(3), 0
    for start in random.integers(0, 2500, 60):
        events.write_bytes(whole[:start] + random.bytes(20) + whole[start + 20 :])
        try:
            with Inputs(events.parent, print) as inputs:
                inputs.table("events.root:t")
        except InputError:
            refused += 1
    assert refused > 5


def test_a_file_is_opened_once_and_few_stay_open(inputs, events, monkeypatch):
    opened, open_local = [], rootfiles._open_local
    monkeypatch.setattr(rootfiles, "_open_local", lambda path: opened.append(open_local(path)) or opened[-1])
    inputs.values("events.root:n")
    inputs.table("events.root:t")
    assert len(opened) == 1
    for index in range(120):
        events.with_name(f"{index}.root").hardlink_to(events)
        assert inputs.values(f"{index}.root:n").values == 12.5
    assert sum(not file.closed for file in opened) == 100
    inputs.__exit__()
    assert all(file.closed for file in opened)


def test_checksums(inputs, saved, events, monkeypatch):
    inputs.table(saved("W\n1\n"))
    inputs.trees(["*.root:t"])
    whole = events.read_bytes()
    assert inputs.checksums() == {
        "points.csv": "sha256:" + hashlib.sha256(b"W\n1\n").hexdigest(),
        "events.root": "sha256:" + hashlib.sha256(whole).hexdigest(),
    }
    monkeypatch.setattr(checksums, "MAX_HASHED_BYTES", 1000)
    monkeypatch.setattr(checksums, "END_BYTES", 100)
    ends = hashlib.sha256(whole[:100] + whole[-100:]).hexdigest()
    assert inputs.checksums()["events.root"] == f"size:{len(whole)},sha256-of-first-and-last-MiB:{ends}"


def test_what_is_no_file(inputs, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [(".", "a folder"), ("pipe", "not an ordinary file"), ("x" * 300, "too long")]:
        with pytest.raises(InputError, match=message):
            inputs.table(name)


def test_text_inputs_do_not_import_uproot(tmp_path, saved):
    code = (
        "import pathlib, sys; from scanfit.readers.inputs import Inputs;"
        f"Inputs(pathlib.Path(), print).table({saved('W' + chr(10) + '1')!r});"
        "print({'uproot', 'awkward', 'yaml'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "set()\n"


@pytest.fixture(params=["ranges", "whole files"])
def server(request, events, monkeypatch):
    """The address of a loopback server for the scratch folder."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            path = events.parent / self.path.lstrip("/").partition("?")[0]
            if not path.is_file():
                return self.send_error(404)
            body = whole = path.read_bytes()
            asked = request.param == "ranges" and re.fullmatch(
                r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""
            )
            self.send_response(206 if asked else 200)
            if asked:
                body = whole[int(asked[1]) : int(asked[2]) + 1]
                self.send_header("Content-Range", f"bytes {asked[1]}-{asked[2]}/{len(whole)}")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body if self.command == "GET" else b"")

        def do_HEAD(self):
            self.do_GET()

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{running.server_port}"
        running.shutdown()


def test_urls(inputs, server, events, column):
    url = f"http://user:secret@{server}/events.root?token=secret"
    assert inputs.values(f"{url}:n").values == 12.5
    assert column(inputs.table(f"{url}:t"), "x") == X.tolist()
    assert inputs.trees([f"{url}:t"]) == (TreeFile(url, "t"),)
    assert np.array_equal(entries_in(url), X)
    with uproot.open(events) as file:
        assert inputs.checksums() == {f"http://{server}/events.root": f"uuid:{file.file.uuid}"}


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone", "no such file"), ("cut", "truncated"), ("page", "not a ROOT file"), ("events", "no object")],
)
def test_failing_urls_keep_their_secrets(inputs, server, events, saved, name, message):
    saved(events.read_bytes()[:5000], "cut.root")
    saved("<html>" * 100, "page.root")
    with pytest.raises(InputError, match=message) as raised:
        inputs.values(f"http://user:secret@{server}/{name}.root?token=secret:h")
    assert "secret" not in str(raised.value)


def test_missing_packages_and_remote_text(inputs, server, monkeypatch):
    with pytest.raises(InputError, match="only ROOT files"):
        inputs.table(f"http://{server}/points.csv")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install aiohttp requests"):
        inputs.values(f"http://{server}/events.root:n")
