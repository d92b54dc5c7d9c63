"""Imports flow one way, as the map of the code says."""

import re

import pytest
from support import PROJECT

SHARED = {"arrays", "errors", "units", "version", "parallel"}
MAY_IMPORT = {
    "expressions": set(),
    "results": set(),
    "readers": {"expressions"},
    "models": {"expressions"},
    "measurement": {"results"},
    "cost": {"expressions", "measurement", "models"},
    "fitting": {"expressions", "measurement", "models", "cost", "results"},
    "writers": {"results"},
    "config": {"expressions", "readers", "measurement", "models", "cost", "fitting", "results"},
}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_part_imports_only_those_before_it(part):
    # A record's methods import their writer when they are called.
    pattern = rf"^{'' if part == 'results' else ' *'}(?:from|import) scanfit\.(\w+)"
    sources = [
        path.read_text(encoding="utf-8") for path in (PROJECT / "src" / "scanfit" / part).rglob("*.py")
    ]
    imported = {name for source in sources for name in re.findall(pattern, source, re.MULTILINE)}
    assert part in imported
    assert imported - SHARED - {part} <= MAY_IMPORT[part]
