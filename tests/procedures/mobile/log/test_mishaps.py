"""Devices that go wrong without saying so, and computers that miss a piece of the road."""

import random
import time
from dataclasses import replace

import pytest

from drivetest.acquire.guard import GuardedReceiver
from drivetest.acquire.session import check_out
from drivetest.common.clock import VirtualClock
from drivetest.common.errors import InputError
from drivetest.devices.receiver import TimedLevel
from drivetest.devices.vehicle.feed import Count, ThreadedFeed, Trouble
from drivetest.procedures.mobile.log.wheel import Unwrapper
from drivetest.survey.receiver import ReceiverSettings
from tests.support.road import M_PER_LON, Road, Stopwatch, Trial

ROAD = Road([(0, 0), (4, 54), (18, 54)])  # 15 m/s from 9 s to 23 s on the logger's clock
SPACING_M = 0.8 * 299.792458 / 300


def trial(fixes, **others):
    return Trial(ROAD, fixes, mhz=(300,), **others)


def test_road_that_passes_while_the_computer_sleeps_is_a_gap(tmp_path):
    fixes = [
        replace(f, utc_s=f.utc_s + 60, lon=f.lon + 900 / M_PER_LON) if f.arrived_s > 14 else f
        for f in ROAD.fixes()
    ]
    samples, bins = trial(fixes).log(tmp_path)
    true_m = samples.true_m + 900 * (samples.true_s > 14)
    assert abs((samples.lon - 10) * M_PER_LON - true_m).max() < 2
    assert samples.distance_m.iloc[-1] == pytest.approx(true_m.iloc[-1], abs=2)
    slept_m = ROAD.distance_m(14)
    gap = bins[bins.distance_m.between(slept_m - 19, slept_m + 900 + 19)]
    assert len(gap) >= 22
    assert not gap.valid.any()


def test_a_bad_speed_at_a_tunnels_mouth_does_not_discredit_the_odometer():
    fixes = ROAD.fixes(outage=(8, 16))
    fixes = [replace(f, speed_ms=9.0) if 12.6 < f.arrived_s < 14 else f for f in fixes]
    readings = trial(fixes, wheel=ROAD.counts(4)).readings()
    inside = [reading for reading in readings if 15 <= reading.reading * 10 < 21]
    assert len(inside) == pytest.approx(6 * 15 / SPACING_M, abs=2)


def test_road_that_a_dead_wheel_missed_in_a_tunnel_is_added_afterwards():
    counts = ROAD.counts(4)
    counts[300:] = [replace(count, pulses=counts[300].pulses) for count in counts[300:]]
    last = trial(ROAD.fixes(outage=(8, 16)), wheel=counts).readings()[-1]
    assert last.distance_m == pytest.approx(ROAD.distance_m(last.reading * 10), abs=2)


def test_a_gap_of_both_sensors_is_stepped_over_when_the_fix_is_back():
    both = trial(ROAD.fixes(outage=(7, 13)), wheel=ROAD.counts(4, outage=(7, 11)))
    after = [reading for reading in both.readings() if reading.reading * 10 > 18.2]
    assert len(after) == pytest.approx(4.8 * 15 / SPACING_M, abs=2)
    assert max(abs(r.distance_m - ROAD.distance_m(r.reading * 10)) for r in after) < 2


def test_an_impossible_speed_that_lasts_gives_way_to_the_positions():
    fixes = [replace(f, speed_ms=514.0) if 12 < f.arrived_s < 16 else f for f in ROAD.fixes()]
    last = trial(fixes).readings()[-1]
    assert last.distance_m == pytest.approx(ROAD.distance_m(last.reading * 10), abs=3)


@pytest.mark.parametrize(("every", "state"), [(1, "good"), (15, "warning")])
def test_an_adapter_that_answers_every_3_s_gets_a_warning(every, state):
    obd = trial(None, wheel=ROAD.obd()[::every], odometer={"kind": "obd", "port": "x"})
    assert obd.reports()[-1].devices[0].state == state


def test_bins_measured_by_a_slow_adapter_alone_are_not_valid(tmp_path):
    obd = trial(None, wheel=ROAD.obd()[::20], odometer={"kind": "obd", "port": "x"})
    _, bins = obd.log(tmp_path)
    assert bins.used.sum() >= 5
    assert not bins.valid.any()


def test_a_counter_with_one_line_a_second_wraps_without_loss():
    unwrapper = Unwrapper(pulse_m=0.25)
    counts = [Count(second, (65_430 + 80 * second) % 65_536) for second in range(4)]
    assert [unwrapper.add(count, 20.0) for count in counts] == [0, 80, 160, 240]


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_without_speeds_jitter_takes_no_reading_after_a_stop(rate_hz):
    road, noise = Road([(0, 0), (4, 50), (6, 50), (9, 0), (15, 0)]), random.Random(1)
    fixes = [
        replace(f, lon=f.lon + noise.gauss(0, 0.3) / M_PER_LON, lat=noise.gauss(0, 0.3) / M_PER_LON)
        for f in road.fixes(rate_hz, with_speed=False)
    ]
    assert Trial(road, fixes).readings()[-1].reading * 10 < 14 + 1.5


def guarded(receiver, mhz=(900,)):
    clock = VirtualClock()
    channels = Trial(ROAD, None, mhz).survey.channels
    return GuardedReceiver(lambda _channels: receiver(clock, 0.004), channels, clock), clock


def test_a_drivers_own_error_is_a_fault_that_lasts_until_a_level_comes():
    class Breaks(Stopwatch):
        def read(self, channel):
            return super().read(channel) if self.clock.now_s() else {}["session"]

    guard, clock = guarded(Breaks)
    assert guard.read(0) is None
    clock.sleep(1)
    assert guard.reopen_if_down()
    assert guard.status().state == "fault"
    assert guard.read(0)
    assert guard.status().state == "good"


def test_a_channel_that_a_stream_leaves_out_is_a_fault():
    class OneEared(Stopwatch):
        sweep = print

        def levels(self):
            return [TimedLevel(0, 0.0, 50.0)]

    guard, _clock = guarded(OneEared, (474, 786))
    guard.levels()
    assert guard.status().state == "good"
    for _call in range(10):
        guard.levels()
    assert "no level at 786" in guard.status().detail


def test_a_sensors_own_error_does_not_end_its_feed():
    class Sensor:
        def read(self):
            raise OverflowError("too large")

        def close(self):
            pass

    feed, updates, deadline_s = ThreadedFeed(Sensor), [], time.monotonic() + 20
    while len(updates) < 2 and time.monotonic() < deadline_s:
        updates += feed.poll()
        time.sleep(0.01)
    feed.close()
    assert updates[:2] == [Trouble("too large")] * 2


def test_a_run_is_not_resumed_with_devices_that_change_its_meaning(tmp_path):
    class Simulated(Stopwatch):
        instrument = replace(Stopwatch.instrument, simulated=True)

    first = trial(ROAD.fixes())
    first.log(tmp_path, duration_s=6)
    with pytest.raises(InputError, match="Real and simulated"):
        trial(ROAD.fixes(), receiver=Simulated).log(tmp_path, resume=True)
    with pytest.raises(InputError, match="cannot gain an odometer"):
        trial(ROAD.fixes(), wheel=ROAD.counts(4)).log(tmp_path, resume=True)
    for keys in ({"gain": "20 dB"}, {"offset": -30}):
        receiver = ReceiverSettings.model_validate({"kind": "rtl_tcp", **keys})
        survey = first.survey.model_copy(update={"receiver": receiver})
        with pytest.raises(InputError, match=f"logged with receiver.{next(iter(keys))}"):
            check_out(survey, replace(first.options, resume=True))
