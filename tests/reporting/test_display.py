import io
import math
import re
import sys

import pytest
import records
from hypothesis import given, settings
from hypothesis import strategies as st

from scanfit.reporting.display import print_record, print_table
from scanfit.reporting.rounding import Rounding, with_error

ALL = {**records.RESULTS, **records.STUDIES, "check": records.check}


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (0.827, 0.119, "0.83 ± 0.12"),
        (0.827, 0.367, "0.8 ± 0.4"),
        (0.827, 0.354, "0.83 ± 0.35"),
        (0.827, 0.355, "0.8 ± 0.4"),
        (0.827, 0.0949, "0.83 ± 0.09"),
        (0.827, 0.095, "0.83 ± 0.10"),
        (3096.90123, 0.0312, "3096.901 ± 0.031"),
        (12345.0, 456.0, "12300 ± 500"),
        (-0.001, 0.5, "0.0 ± 0.5"),
        (5.5312e-6, 1.234e-7, "(5.53 ± 0.12)e-6"),
        (1.2345e9, 2.3e7, "(1.235 ± 0.023)e9"),
        (0.0926, 0.0, "0.0926"),
        (1.5, math.nan, "1.5"),
    ],
)
def test_pdg_rounding(value, error, expected):
    assert with_error(value, error) == expected


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_moves_a_value_by_a_fraction_of_its_error(value, error):
    rounding = Rounding.of(value, error)
    assert abs(float(rounding.value(value)) - value) <= 0.15 * error
    assert float(rounding.error(error)) == pytest.approx(error, rel=0.15, abs=0)


def test_a_result_shows_what_a_paper_needs():
    lines = [" ".join(line.split()) for line in repr(records.result()).splitlines()]
    assert lines[1:3] == [
        "The fit is valid. Method chi2, χ²/ndf = 15.07/17, p = 0.59.",
        "Warning: A first warning.",
    ]
    assert "mass 3096.901 ± 0.031 -0.030 +0.033 ± 0.008 ± 0.030" in lines
    assert "width 0.0926 fixed" in lines
    assert "floor 0.0 ± 0.5 at limit" in lines
    assert "beam systematic 0.0301 0.047e-6 0.00050" in lines
    assert lines[lines.index("Largest pulls") + 3] == "ee 3098.1 443 ± 5 440 +1.30"
    assert "beam scan, W = 3099.4 MeV +1.46" in lines


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("failed", ["NOT VALID", "undetermined"]),
        ("check", ["20 points in 2 channels", "99.50"]),
        ("profile", ["likelihood", "2 failed", "not reached", "90% CL", "3096.940", "3.2 σ"]),
        ("contour", ["68.3%", "-1.5 to 1.5"]),
        ("solutions", ["Solution 3 (local minimum)", "21.00/17"]),
        ("toys", ["60 toys of 100 requested, 1 failed", "Interrupted."]),
        ("comparison", ["NOT VALID: uncorrelated", "likelihood"]),
    ],
)
def test_text_and_html_say_the_same(kind, words):
    record = ALL[kind]()
    for shown in (repr(record), record._repr_html_()):
        assert [word for word in words if word not in shown] == []


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def printed(monkeypatch, show, *, columns, encoding="utf-8"):
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", Terminal(io.BytesIO(), encoding=encoding, write_through=True))
    show()
    return re.sub(r"\x1b\[(0|1|2|1;31)m", "", sys.stdout.buffer.getvalue().decode(encoding))


@pytest.mark.parametrize("kind", ALL)
def test_a_narrow_ascii_terminal_loses_no_number(kind, monkeypatch):
    record = ALL[kind]()
    wide = printed(monkeypatch, lambda: print_record(record), columns=400)
    narrow = printed(monkeypatch, lambda: print_record(record), columns=20, encoding="ascii")
    numbers = re.compile(r"\d+\.\d+(?:e-?\d+)?")
    assert set(numbers.findall(narrow)) == set(numbers.findall(wide))
    assert "Warning" not in wide


def test_a_wide_table_is_continued_below(monkeypatch):
    text = printed(monkeypatch, lambda: print_record(records.result()), columns=64)
    assert max(map(len, text.splitlines())) <= 64
    assert text.count("Parameter ") > 1


def test_user_text_is_not_markup(monkeypatch):
    text = printed(
        monkeypatch, lambda: print_table("[red]", ["[b]"], [[records.HOSTILE], [":smile:"]]), columns=80
    )
    assert [word for word in ("[red]", "[b]", "[bold]x[/bold]", ":smile:") if word not in text] == []
    assert "\x1b" not in text
    html = records.hostile_result()._repr_html_()
    assert "<script" not in html
    assert "&lt;script&gt;alert(1)" in html
