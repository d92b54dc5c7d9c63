"""What a log shows of long work. The clock is a made-up one."""

from types import SimpleNamespace

import pytest

from scanfit import progress


@pytest.fixture
def clock(monkeypatch):
    made_up = SimpleNamespace(now=0.0, monotonic=lambda: made_up.now)
    monkeypatch.setattr(progress, "time", made_up)
    return made_up


def test_a_long_fit_shows_its_time_and_a_short_one_nothing(clock, capsys):
    display = progress._Display("Fitting")
    for clock.now in range(25):
        display.beat()
    assert capsys.readouterr().err.splitlines() == [f"Fitting: {it} s so far" for it in (3, 13, 23)]


def test_work_from_a_checkpoint_does_not_count_as_speed(clock, capsys):
    display = progress._Display("Fitting")
    for done in range(1, 901):
        display("Toys", done, 1000)
    for clock.now in range(1, 12):
        display("Toys", 900 + clock.now, 1000)
    assert capsys.readouterr().err.splitlines()[-1] == "Toys: 911 of 1,000 (91%), about 89 s left"


def test_a_stage_that_stands_still_promises_nothing(clock, capsys):
    display = progress._Display("Fitting")
    for clock.now in range(1, 4):
        display("Toys", clock.now, 4)
    clock.now = 61
    display.beat()
    assert capsys.readouterr().err.splitlines()[-1] == "Toys: 3 of 4 (75%), 60 s so far"
