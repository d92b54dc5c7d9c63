"""Real and simulated analyses with independent answers, where they lie beside the checkout."""

import os
import shlex
import subprocess
import sys

import pytest
from support import CASES, needs_cases

# The folder also holds cases of features that do not exist yet. Add each when it passes; never drop one.
PASSING = [
    "amplitudes",
    "bes-tau",
    "besiii-hc",
    "besiii-jpsi",
    "besiii-phieta",
    "besiii-pipijpsi",
    "besiii-psip",
    "cmd2-phi",
    "cmd2-pion",
    "given-covariance",
    "isr-efficiency",
    "lep-hadrons",
    "line-shapes",
    "mass-peaks",
    "opal-ntuples",
    "ordinary-files",
    "root-cuts",
    "root-objects",
    "simulated-jpsi",
    "vacuum",
    "variations",
]


@needs_cases
@pytest.mark.parametrize("case", PASSING)
def test_case(case):
    environment = os.environ | {"SCANFIT": f"{shlex.quote(sys.executable)} -m scanfit"}
    command = [sys.executable, CASES.parent / "check-cases", case]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
