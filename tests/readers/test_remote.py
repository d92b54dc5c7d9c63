"""Servers on loopback that fail in every way. The numbers that are read are right, or there is an error."""

import http.server
import importlib.util
import os
import re
import shutil
import socket
import subprocess
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import uproot

from scanfit.cli import main
from scanfit.errors import FetchError, InputError
from scanfit.readers.root.files import TreeFile, guarded, open_tree
from scanfit.readers.root.remote import retries, source

X = np.random.default_rng(2).uniform(size=3000)


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    """Not compressed, so that no checksum of ROOT's would notice wrong bytes."""
    path = tmp_path_factory.mktemp("remote") / "events.root"
    with uproot.recreate(path, compression=None) as file:
        tree = file.mktree("t", {"x": "float64", "y": "float64"})
        for part in np.split(X, 5):
            tree.extend({"x": part, "y": -part})
    return path.read_bytes()


@pytest.fixture(autouse=True)
def small_and_hasty(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES_SECONDS", (0, 0, 0))
    monkeypatch.setattr(source, "MOST_BYTES_A_REQUEST", 3000)
    monkeypatch.setattr(source, "LARGEST_GAP_BYTES", 100)


def read(url):
    with open_tree(TreeFile(url, "t")) as tree, guarded("x"):
        return tree["x"].array(library="np").tolist()


@pytest.fixture
def server(content):
    """`fault(request, try)` names what goes wrong with each try of each request."""
    state = SimpleNamespace(fault=lambda asked, tries: None, has_ranges=True, tries={})

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked = self.headers["Range"]
            state.tries[asked] = state.tries.get(asked, 0) + 1
            fault = state.fault(asked, state.tries[asked])
            if isinstance(fault, int):
                return self.send_error(fault)
            if fault in ("silence", "no answer"):
                return self.rfile.read(1 if fault == "silence" else 0)  # until the client gives up
            part = state.has_ranges and fault != "whole file" and re.fullmatch(r"bytes=(\d+)-(\d+)", asked)
            start, stop = (int(part[1]), int(part[2]) + 1) if part else (0, len(content))
            if fault == "other part":
                start, stop = start - 8, stop - 8
            body = content[start : stop - (fault == "short")]
            self.send_response(206 if part else 200)
            if part:
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(content)}")
            self.send_header("ETag", "new" if fault == "changed" else "old")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body[: len(body) // 2] if fault == "dropped" else body)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.socket.listen(64)
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"http://user:secret@127.0.0.1:{running.server_port}/events.root?token=secret"
        yield state
        running.shutdown()


def is_in_the_data(asked):
    return bool(asked) and not asked.startswith("bytes=0-")


@pytest.mark.parametrize("fault", [503, 429, "no answer", "dropped", "short", "other part", "whole file"])
def test_a_fault_that_passes_changes_nothing(server, fault, caplog):
    server.fault = lambda asked, tries: fault if is_in_the_data(asked) and tries <= 2 else None
    assert read(server.url) == X.tolist()
    assert caplog.text.count("trying again") == 1
    assert "secret" not in caplog.text


@pytest.mark.parametrize("fault", [503, "dropped"])
@pytest.mark.parametrize("has_ranges", [True, False])
def test_the_first_request_and_a_whole_copy_are_tried_again_too(server, fault, has_ranges):
    server.fault, server.has_ranges = lambda asked, tries: fault if tries == 1 else None, has_ranges
    assert read(server.url) == X.tolist()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (503, "after 4 tries: the server answers 503"),
        ("dropped", "the connection was dropped"),
        ("short", "fewer bytes"),
        ("other part", "another part"),
        ("changed", "changed on the server"),
    ],
)
def test_a_fault_that_stays_is_a_failure_of_the_machine(server, fault, message, capsys):
    server.fault = lambda asked, tries: fault if is_in_the_data(asked) else None
    assert main(["inspect", server.url]) == 3
    said = capsys.readouterr().err
    assert message in said
    assert "secret" not in said


def test_silence_is_given_up(server, monkeypatch):
    monkeypatch.setattr(retries, "SILENCE_SECONDS", 0.05)
    server.fault = lambda asked, tries: "silence"
    with pytest.raises(FetchError, match="silent for"):
        read(server.url)


def test_the_total_time_has_no_limit(server, monkeypatch):
    import aiohttp

    limits, request = set(), aiohttp.ClientSession._request

    def noting(*arguments, **options):
        limits.add((options["timeout"].total, options["timeout"].sock_read))
        return request(*arguments, **options)

    monkeypatch.setattr(aiohttp.ClientSession, "_request", noting)
    read(server.url)
    assert limits == {(None, 60)}


def test_a_refusal_is_not_tried_again(server):
    server.fault = lambda asked, tries: 403
    assert main(["inspect", server.url]) == 2
    assert list(server.tries.values()) == [1]


def test_the_pauses_grow_and_a_server_can_ask_for_more(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES_SECONDS", (1, 2, 4))
    patience, pauses, wishes = retries.Retries("file"), [], [0, 0, 1000, 0]
    patience.ended.wait = pauses.append

    def request():
        raise retries.PassingError("busy", wishes.pop(0))

    with pytest.raises(FetchError, match="after 4 tries: busy"):
        patience.run(request)
    assert all(least <= pause <= 1.25 * least for pause, least in zip(pauses, (1, 2, 60), strict=True))


def test_threads_leave_the_decompressor_of_uproot_as_it_was():
    """The order in which two threads can come and go: the first to come is the first to leave."""
    decompressor = uproot.compression._decompress_ZLIB
    before, first, second = decompressor.library, guarded("one"), guarded("another")
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert decompressor.library == "deflate"
    second.__exit__(None, None, None)
    assert decompressor.library == before == "zlib"


@pytest.fixture
def xrootd(content):
    """A real server, which `restart` kills and starts again."""
    if not shutil.which("xrootd") or not importlib.util.find_spec("XRootD"):
        pytest.skip("the XRootD server or its Python client is not installed")
    # The server would listen on every interface, so it is handed a socket on loopback, as systemd does it.
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        Path(folder, "events.root").write_bytes(content)
        Path(folder).chmod(0o777)
        port, running = listener.getsockname()[1], []
        line = f"LISTEN_PID=$$ LISTEN_FDS=1 exec xrootd -I v4 -p {port} -a {folder} {folder} 3<&0 </dev/null"

        def stop():
            for process in running:
                process.kill()
                process.wait()

        def restart():
            stop()
            user = "nobody" if os.getuid() == 0 else None  # it refuses to run as root
            running[:] = [subprocess.Popen(["sh", "-c", line], stdin=listener, cwd=folder, user=user)]

        restart()
        try:
            yield SimpleNamespace(url=f"root://127.0.0.1:{port}/{folder}", restart=restart)
        finally:
            stop()


def test_xrootd(xrootd, monkeypatch):
    monkeypatch.setattr(retries, "SILENCE_SECONDS", 10)
    assert read(f"{xrootd.url}/events.root") == X.tolist()
    with pytest.raises(InputError, match="no such file") as raised:
        read(f"{xrootd.url}/gone.root?token=secret")
    assert "secret" not in str(raised.value)
    with open_tree(TreeFile(f"{xrootd.url}/events.root", "t")) as tree:
        xrootd.restart()
        assert tree["y"].array(library="np").tolist() == (-X).tolist()
