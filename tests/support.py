"""What many test modules need: the outside acceptance cases and a real ROOT, where they exist."""

import importlib.util
import json
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent
CASES = PROJECT.parent / "shared" / "cases"

needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="the acceptance cases are not here")
needs_root = pytest.mark.skipif(importlib.util.find_spec("ROOT") is None, reason="ROOT is not installed")


def run_root(code, folder):
    """Run PyROOT `code` in `folder`; return what it left in `answer`, and all that ROOT printed.

    ROOT can crash while exiting, so it gets a process of its own that ends abruptly.
    """
    script = "\n".join(
        [
            "import json, os, sys, ROOT",
            "ROOT.gROOT.SetBatch(True)",
            "answer = None",
            textwrap.dedent(code),
            "with open('answer.json', 'w') as stream: json.dump(answer, stream)",
            "sys.stdout.flush(); sys.stderr.flush(); os._exit(0)",
        ]
    )
    Path(folder, "root_script.py").write_text(script)
    done = subprocess.run([sys.executable, "root_script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(Path(folder, "answer.json").read_text()), done.stdout + done.stderr
