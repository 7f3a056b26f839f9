import os
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from drivetest.common import pauses, priority
from drivetest.devices.receivers import count_clock


def test_a_gap_between_two_beats_is_a_pause_even_if_the_clock_slept_too(monkeypatch):
    now = SimpleNamespace(clock_s=10.0, true_s=50.0)
    monkeypatch.setattr(pauses, "time", SimpleNamespace(perf_counter=lambda: now.clock_s))
    monkeypatch.setattr(pauses, "_running_s", lambda: now.true_s)
    heart = pauses.Heartbeat()
    now.clock_s, now.true_s = 10.125, 50.125
    assert heart.last_pause() is pauses.NO_PAUSE
    now.clock_s, now.true_s = 10.25, 110.125
    assert heart.last_pause() == (10.125, 10.25, 60)
    assert heart.last_pause().sentence == "The computer paused for 60 s."


def test_data_that_waited_through_a_pause_keep_their_own_times(monkeypatch):
    heart = SimpleNamespace(last_pause=lambda: pauses.Pause(3, 5, 2))
    monkeypatch.setattr(count_clock, "heartbeat", lambda: heart)
    clock = count_clock.CountClock()
    for count in range(1, 600):
        t_s = count / 100
        if clock.arrived(count, 5 + count / 1e6 if 3 < t_s <= 5 else t_s):
            assert clock.time_s(count) == pytest.approx(t_s, abs=0.002)


def test_a_process_that_never_rests_loses_its_priority_for_a_while(monkeypatch):
    asked, back = [], threading.Event()

    def come_first(wanted):
        asked.append(wanted)
        if wanted and False in asked:
            back.set()
        return "real_time"

    # It uses as much processor time as passes.
    hog = SimpleNamespace(perf_counter=time.perf_counter, process_time=time.perf_counter)
    monkeypatch.setattr(priority, "time", hog)
    monkeypatch.setattr(priority, "_come_first", come_first)
    monkeypatch.setattr(priority, "STEP_BACK_S", 0.01)
    with priority.punctual():
        assert back.wait(30)
    assert asked[-1] is False and not priority.comes_first.is_set()


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's scheduler")
def test_the_means_that_are_named_hold_for_the_block():
    with priority.punctual() as means:
        policy = os.sched_getscheduler(0)
    assert (policy == os.SCHED_RR | os.SCHED_RESET_ON_FORK) == (means == ["real_time"])
    assert os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER
