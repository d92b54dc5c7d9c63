"""Real and simulated analyses with independent answers, where they lie beside the checkout."""

import os
import shlex
import subprocess
import sys

import pytest
from support import CASES, needs_cases

# The folder also holds cases of features that do not exist yet. Add each when it passes; never drop one.
PASSING = [
    "besiii-hc",
    "besiii-jpsi",
    "besiii-phieta",
    "besiii-pipijpsi",
    "besiii-psip",
    "given-covariance",
    "lep-hadrons",
    "line-shapes",
    "opal-ntuples",
    "root-cuts",
    "root-objects",
    "simulated-jpsi",
]


@needs_cases
@pytest.mark.parametrize("case", PASSING)
def test_case(case):
    environment = os.environ | {"SCANFIT": f"{shlex.quote(sys.executable)} -m scanfit"}
    command = [sys.executable, CASES.parent / "check-cases", case]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
