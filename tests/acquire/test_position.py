from dataclasses import replace

import pytest

from drivetest.acquire.position import PositionWatch
from drivetest.common.clock import VirtualClock
from drivetest.formats.fixes import Fix, NoFix
from drivetest.store.streams import FIX_ESTIMATED, FIX_GOOD, FIX_WILD
from drivetest.survey.vehicle import Gnss
from tests.support.road import UTC_S, ScriptedFeed

WEEKS_1024_S = 7168 * 86400


def fix(second, arrived_s=None, **changes):
    arrived_s = second + 0.05 if arrived_s is None else arrived_s
    return replace(
        Fix(UTC_S + second, 10.25 + second * 1e-4, 51.5, 7.0, arrived_s=arrived_s), **changes
    )


def follow(updates, until_s, computer_s=UTC_S, settings=None):
    clock, said, epochs = VirtualClock(computer_s), [], []
    watch = PositionWatch(
        ScriptedFeed(clock, updates), settings or Gnss(port="x"), clock, said.append
    )
    while clock.now_s() < until_s:
        clock.sleep(0.125)
        epochs += watch.update()
    return watch, epochs, said


def test_before_the_first_fix_it_waits_and_says_so():
    watch, _, _ = follow([NoFix(0.1), fix(3)], 2)
    assert (watch.fresh, watch.status().detail) == (None, "Waiting for the first fix.")


def test_the_last_position_does_not_outlive_the_receiver():
    assert follow([fix(0), fix(1)], 2)[0].fresh.utc_s == UTC_S + 1
    watch, _, _ = follow([fix(0), fix(1)], 4)
    assert (watch.fresh, watch.status().state) == (None, "fault")


def test_an_estimated_position_is_not_the_present_one():
    watch, epochs, _ = follow([fix(0), fix(1, estimated=True)], 1.5)
    assert (watch.fresh, epochs[1].state) == (None, FIX_ESTIMATED)


def test_a_backlog_keeps_each_epochs_own_time():
    watch, epochs, _ = follow([fix(second, 49.05) for second in range(50)], 49.1)
    assert [epoch.t_s for epoch in epochs] == pytest.approx(range(50), abs=1e-5)
    assert watch.fresh.utc_s == UTC_S + 49


def test_fixes_that_fall_behind_are_not_fresh():
    watch, _, _ = follow([fix(second, 1.5 * second) for second in range(12)], 15.1)
    assert watch.fresh is None
    assert "come late" in watch.status().detail


def test_times_are_those_of_gnss_whatever_the_computer_says():
    watch, _, said = follow([fix(0), fix(1)], 1.5, computer_s=UTC_S - 86400 * 900)
    assert watch.utc_s() == pytest.approx(UTC_S + 1.5, abs=1e-3)
    assert said == []


def test_a_receiver_that_sets_its_clock_back_stays_fresh():
    updates = [fix(0), fix(1), *(fix(s, utc_s=UTC_S + s - 18) for s in range(2, 6))]
    assert follow(updates, 5.5)[0].fresh.t_s == pytest.approx(5, abs=1e-3)


def test_an_old_fix_that_comes_after_a_silence_is_not_fresh():
    updates = [fix(0), fix(1), fix(2, 20.0), fix(3, 20.0), *map(fix, range(21, 25))]
    assert follow(updates, 20.5)[0].fresh is None
    epochs = follow(updates, 25)[1]
    assert [epoch.t_s for epoch in epochs] == pytest.approx([0, 1, 2, 3, 21, 22, 23, 24], abs=0.01)


def test_a_clock_set_back_during_a_silence_is_learned_again():
    updates = [fix(0), fix(1), *(fix(s, utc_s=UTC_S + s - 3) for s in range(20, 25))]
    assert follow(updates, 24.5)[0].fresh.t_s == pytest.approx(24, abs=1e-3)


@pytest.mark.parametrize(("speed_ms", "state"), [(7.0, FIX_WILD), (0.1, FIX_GOOD)])
def test_a_repeated_position_is_believed_only_at_a_standstill(speed_ms, state):
    watch, epochs, _ = follow([fix(s, lon=10.25, speed_ms=speed_ms) for s in range(7)], 6.2)
    assert [epoch.state for epoch in epochs] == [FIX_GOOD] * 3 + [state] * 4  # from 21 m on
    assert watch.status().state == ("fault" if state == FIX_WILD else "good")


def test_week_rollover_is_corrected_live_and_left_in_a_replay():
    old = [fix(s, utc_s=UTC_S + s - WEEKS_1024_S) for s in range(2)]
    _, epochs, said = follow(old, 2)
    assert epochs[0].utc_s == UTC_S
    assert said == ["The GNSS date is 1024 weeks behind (week rollover). It is corrected."]
    _, epochs, said = follow(old, 2, settings=Gnss(kind="replay", file="x"))
    assert (epochs[0].utc_s, said) == (UTC_S - WEEKS_1024_S, [])


def test_a_receiver_with_no_date_gets_the_computers():
    undated = [fix(s, utc_s=UTC_S % 86400 + s, dated=False) for s in range(2)]
    _, epochs, said = follow(undated, 2, computer_s=UTC_S + 3600)
    assert [epoch.utc_s for epoch in epochs] == [UTC_S, UTC_S + 1]
    assert "no date" in said[0]
