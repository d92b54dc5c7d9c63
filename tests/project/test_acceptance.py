"""Real and simulated analyses with independent answers, where they lie beside the checkout."""

import os
import shlex
import subprocess
import sys

import pytest
from support import CASES, needs_cases


@needs_cases
@pytest.mark.parametrize("case", sorted(path.name for path in CASES.glob("*") if path.is_dir()))
def test_case(case):
    environment = os.environ | {"SCANFIT": f"{shlex.quote(sys.executable)} -m scanfit"}
    command = [sys.executable, CASES.parent / "check-cases", case]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
