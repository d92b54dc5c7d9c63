import os
import sys
import time

import pytest

from scanfit.reporting.plots import second_core
from scanfit.reporting.plots.second_core import shared_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux draws in a second process")


@pytest.fixture(autouse=True)
def free_core(monkeypatch):
    monkeypatch.setattr(second_core, "has_free_core", lambda: True)


def test_two_processes_share_the_tasks_and_keep_their_order():
    outcomes = shared_map(lambda task: (task * b"x", os.getpid()), [1, 200_000, 3, 4, 5])
    assert [len(content) for content, _ in outcomes] == [1, 200_000, 3, 4, 5]
    (copy,) = {process for _, process in outcomes} - {os.getpid()}
    with pytest.raises(ProcessLookupError):
        os.kill(copy, 0)


@pytest.mark.parametrize("mishap", [lambda: os._exit(1), lambda: 1 / 0, lambda: time.sleep(60)])
def test_what_the_copy_does_not_deliver_is_done_here(mishap, monkeypatch):
    monkeypatch.setattr(second_core, "_LEAST_PATIENCE_SECONDS", 0.1)
    here = os.getpid()
    assert shared_map(lambda task: task if os.getpid() == here else mishap(), range(4)) == [0, 1, 2, 3]


def test_an_error_in_the_share_of_the_copy_is_raised():
    with pytest.raises(ZeroDivisionError):
        shared_map(lambda task: 1 / task, [1, 0, 2])


def test_all_is_done_here_if_there_is_no_room_for_a_process(monkeypatch):
    def fork():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", fork)
    assert shared_map(abs, [-1, -2, -3]) == [1, 2, 3]
