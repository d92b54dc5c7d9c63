"""Imports flow one way, as the map of the code says."""

import re

import pytest
from support import PROJECT

SOURCE = PROJECT / "src" / "scanfit"
SHARED = {"arrays", "errors", "uncertainty", "units", "version", "parallel"}
NUMERICS = {"expressions", "physics", "spectra", "measurement", "models", "cost"}
MAY_IMPORT = {
    "expressions": set(),
    "physics": set(),
    "config": set(),
    "readers": {"expressions"},
    "models": {"expressions", "physics"},
    "spectra": {"expressions"},
    "measurement": {"spectra"},
    "cost": {"expressions", "measurement", "models"},
    "results": set(),
    "fitting": NUMERICS | {"results"},
    "studies": NUMERICS | {"results", "fitting"},
    "storage": {"results"},
    "reporting": {"results"},
    "loading": NUMERICS | {"config", "readers", "fitting", "results"},
}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_part_imports_only_those_before_it(part):
    # A record's methods import what saves or shows them when they are called.
    pattern = rf"^{'' if part == 'results' else ' *'}(?:from|import) scanfit\.(\w+)"
    texts = [path.read_text(encoding="utf-8") for path in (SOURCE / part).rglob("*.py")]
    imported = {name for text in texts for name in re.findall(pattern, text, re.MULTILINE)}
    assert imported
    assert imported - SHARED - {part} <= MAY_IMPORT[part]
