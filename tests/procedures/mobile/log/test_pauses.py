"""A computer that stands still for a while, as its devices go on."""

from dataclasses import replace

import numpy as np
import pytest

from drivetest.common.clock import VirtualClock
from drivetest.devices.receiver import TimedLevel
from drivetest.store.folder import RunFolder
from drivetest.store.streams import BINS
from tests.support.road import UTC_S, Road, Stopwatch, Trial

ROAD = Road([(0, 0), (5, 50), (10, 50), (13, 30), (28, 50)])  # it brakes as the pause begins
FROM_S = 15.0


class Freezing(VirtualClock):
    def __init__(self, length_s):
        super().__init__(UTC_S)
        self._length_s = length_s

    def sleep(self, duration_s):
        super().sleep(duration_s)
        if self.now_s() >= FROM_S and not self.last_pause().length_s:
            self.pause(self._length_s)


class Stream(Stopwatch):
    def __init__(self, clock, reading_s):
        super().__init__(clock, reading_s)
        self._next_s = clock.now_s()

    def sweep(self, *_):
        raise NotImplementedError

    def levels(self):
        times_s = np.arange(self._next_s, self.clock.now_s() - 0.05, self.reading_s).tolist()
        self._next_s += len(times_s) * self.reading_s
        return [TimedLevel(0, t_s, t_s / 10) for t_s in times_s]


def frozen(length_s, rate_hz=10, kept_s=np.inf, **others):
    """The port keeps the fixes of the first `kept_s`, and gives them just after the pause."""
    end_s = FROM_S + length_s + 0.035
    fixes = [
        replace(fix, arrived_s=end_s) if FROM_S <= fix.arrived_s < end_s else fix
        for fix in ROAD.fixes(rate_hz)
        if not FROM_S + kept_s <= fix.arrived_s < end_s + 0.5 * (kept_s < length_s)
    ]
    return Trial(ROAD, fixes, clock=Freezing(length_s), **others)


@pytest.mark.parametrize(("length_s", "rate_hz"), [(2.0, 10), (1.5, 1)])
def test_with_a_stream_a_short_pause_loses_nothing(tmp_path, length_s, rate_hz):
    trial = frozen(length_s, rate_hz, receiver=Stream, reading_s=0.002)
    samples, bins = trial.log(tmp_path)

    unpaused = Trial(ROAD, ROAD.fixes(rate_hz), receiver=Stream, reading_s=0.002)
    assert list(bins.valid) == list(unpaused.log(tmp_path / "unpaused")[1].valid)
    assert set(np.diff(samples.mark[samples.true_s > 8])) == {1}
    if rate_hz == 10:
        assert bins.valid[1:-1].all()
        assert np.ptp((samples.true_m - samples.mark * 0.26648)[samples.true_s > 12]) < 0.15
    assert f"The computer paused for {length_s} s." in trial.said
    with RunFolder(tmp_path).journal() as journal:
        assert not journal.read(BINS)["flags"][1:].any()
        assert [event.kind for event in journal.events() if event.kind == "fault"] == []


def test_a_pulse_counter_alone_bridges_a_pause_too():
    trial = Trial(ROAD, None, wheel=ROAD.counts(4), receiver=Stream, clock=Freezing(2.0))
    assert set(np.diff([r.mark for r in trial.readings() if r.t_s > 8])) == {1}


@pytest.mark.parametrize(("length_s", "kept_s", "said"), [(1.0, 9, "1.0"), (12.0, 3, "12")])
def test_marks_that_a_pause_costs_are_put_down_to_it(tmp_path, length_s, kept_s, said):
    trial = frozen(length_s, kept_s=kept_s)
    samples, bins = trial.log(tmp_path)

    assert f"The computer paused for {said} s." in trial.said
    assert not any(blame in trial.said for blame in ("baud", "too busy", "No fix"))
    lost = bins[1:-1][~bins.valid[1:-1]]
    assert len(lost) and lost["flags"].str.contains("busy").all()
    assert not bins["flags"].str.contains("overspeed").any()
    assert samples.distance_m.iloc[-1] == pytest.approx(samples.true_m.iloc[-1], abs=2)
