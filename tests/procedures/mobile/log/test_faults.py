"""A drive whose receiver, disk or computer misbehaves, on a virtual clock."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivetest.common.clock import VirtualClock
from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receiver import Level, TimedLevel
from drivetest.store.folder import RunFolder
from drivetest.store.status import DriveStatus
from drivetest.store.streams import BINS
from tests.support.road import UTC_S, Road, Stopwatch, Trial

ROAD = Road([(0, 0), (5, 54), (25, 54)])  # 15 m/s from 10 s on the logger's clock
FIXES = ROAD.fixes()


def misbehaving(how, from_s=15, to_s=18):
    class Receiver(Stopwatch):
        def read(self, channel):
            level = super().read(channel)
            return how(self, level) if from_s <= self.clock.now_s() < to_s else level

    return Receiver


def times_out(receiver, level):
    receiver.clock.sleep(1)
    raise DeviceError("No answer.")


def events(folder):
    with RunFolder(folder).journal() as journal:
        return [(event.kind, event.data.get("device")) for event in journal.events()]


def seconds(times):
    return times.astype("int64").to_numpy() / 1e9


@pytest.mark.parametrize(
    "how", [times_out, lambda receiver, level: None], ids=["timeout", "no value"]
)
def test_a_receiver_fault_is_said_recorded_and_survived(tmp_path, how):
    trial = Trial(ROAD, FIXES, (474, 786), receiver=misbehaving(how))
    samples, bins = trial.log(tmp_path)
    assert not samples.true_s.between(15, 18).any()
    assert (samples.distance_m - samples.true_m).abs().max() < 0.5
    gap = bins[bins.distance_m.between(*ROAD.distance_m([15.5, 17.5]))]
    assert gap["flags"].str.contains("receiver").all()
    assert not gap.valid.any()
    assert bins[bins.distance_m.between(*ROAD.distance_m([21, 28]))].valid.all()
    assert {("fault", "receiver"), ("recovered", "receiver")} <= set(events(tmp_path))
    assert "Receiver: " in trial.said


def test_a_fault_shows_while_parked(tmp_path):
    parked = Road([(0, 0), (20, 0)])
    Trial(parked, parked.fixes(), receiver=misbehaving(times_out)).log(tmp_path)
    assert ("fault", "receiver") in events(tmp_path)


def test_a_slow_reply_is_not_stored(tmp_path):
    def dawdles(receiver, level):
        receiver.clock.sleep(0.4)
        return Level(99.0)

    samples, bins = Trial(ROAD, FIXES, receiver=misbehaving(dawdles, 15, 15.1)).log(tmp_path)
    assert 99.0 not in samples.reading.to_numpy()
    assert len(samples) == pytest.approx((ROAD.distance_m(30) - 0.4 * 15) / 0.26648, abs=3)
    assert (~bins.valid[:-1]).sum() in (1, 2)


def test_a_receiver_that_slows_down_lowers_the_limit():
    def slowly(receiver, level):
        receiver.clock.sleep(0.008)
        return level

    reports = Trial(ROAD, FIXES, receiver=misbehaving(slowly, 15, 99)).reports()
    assert [reports[0].revisit_s, reports[-1].revisit_s] == pytest.approx([0.004, 0.012])


@pytest.mark.parametrize(
    ("how", "flag", "warning"),
    [(lambda receiver, level: Level(50.0), "stuck", "does not change"),
     (lambda receiver, level: level._replace(overload=True), "overload", "Overloaded")],
)  # fmt: skip
def test_a_stuck_or_overloaded_level_is_flagged_at_once(tmp_path, how, flag, warning):
    trial = Trial(ROAD, FIXES, receiver=misbehaving(how))
    _, bins = trial.log(tmp_path)
    flagged = bins[bins["flags"].str.contains(flag)]
    assert 2 <= len(flagged) <= 5  # 45 m of road
    assert not flagged.valid.any()
    assert warning in trial.said


def test_a_receiver_with_no_level_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="gives no level"):
        Trial(ROAD, FIXES, receiver=misbehaving(lambda *_: None, 0, 99)).log(tmp_path / "run")
    assert not (tmp_path / "run").exists()


class Streaming(Stopwatch):
    """A level every `reading_s`, delivered in blocks that are up to 0.3 s late. Dead at 15 s."""

    def sweep(self, *_):
        raise NotImplementedError

    def __init__(self, clock, reading_s):
        super().__init__(clock, reading_s)
        self.next_s, self.dies_s = clock.now_s(), 15 if clock.now_s() < 15 else np.inf

    def levels(self):
        levels = []
        while self.next_s < min((self.clock.now_s() - 0.1) // 0.2 * 0.2, self.dies_s):
            levels.append(TimedLevel(0, self.next_s, self.next_s / 10))
            self.next_s += self.reading_s
        return levels


def test_a_streamed_level_goes_to_the_mark_where_it_was_measured(tmp_path):
    samples, bins = Trial(ROAD, FIXES, reading_s=0.002, receiver=Streaming).log(tmp_path)
    steady = samples[samples.true_s.between(11, 15) | (samples.true_s > 19)]
    assert np.ptp(steady.true_m - steady.mark * 0.26648) < 0.1
    assert seconds(samples.time) == pytest.approx(
        UTC_S + samples.true_s.to_numpy(), abs=0.005, rel=0
    )
    assert RunFolder(tmp_path).info.revisit_s == pytest.approx(0.002)
    assert ("fault", "receiver") in events(tmp_path)  # its silence was noticed
    assert bins[bins.distance_m.between(*ROAD.distance_m([19, 28]))].valid.all()


def test_the_live_bins_are_those_of_the_analysis(tmp_path):
    _, bins = Trial(ROAD, FIXES, receiver=misbehaving(times_out)).log(tmp_path)
    with RunFolder(tmp_path).journal() as journal:
        live, status = journal.read(BINS), DriveStatus.model_validate_json(journal.status())
    assert live["samples"].tolist() == bins.samples[: len(live)].tolist()
    assert live["field_dbuvm"] == pytest.approx(
        bins.field_dbuvm[: len(live)].to_numpy(), nan_ok=True
    )
    assert (status.state, status.channels[0].valid_bins) == ("ended", bins.valid.sum())


def test_a_step_of_the_computers_clock_changes_nothing(tmp_path):
    clock = VirtualClock()
    clock.utc_s = lambda: UTC_S + clock.now_s() - 3600 * (clock.now_s() > 15)
    samples, bins = Trial(ROAD, FIXES, clock=clock).log(tmp_path)
    assert seconds(samples.time) == pytest.approx(
        UTC_S + samples.true_s.to_numpy(), abs=0.005, rel=0
    )
    assert bins.valid[:-1].all()


@pytest.mark.parametrize("clock_runs_on", [True, False], ids=["as on Windows", "as on Linux"])
def test_a_suspend_at_a_stop_adds_no_distance(tmp_path, clock_runs_on):
    road = Road([(0, 0), (4, 40), (8, 40), (11, 0), (75, 0), (79, 40), (85, 40)])
    fixes = road.fixes(outage=(12, 72))
    if not clock_runs_on:
        fixes = [replace(f, utc_s=f.utc_s + 900 * (f.arrived_s > 40)) for f in road.fixes()]
    samples, _ = Trial(road, fixes).log(tmp_path)
    assert samples.mark.tolist() == list(range(len(samples)))
    assert (samples.distance_m - samples.true_m).abs().max() < 0.5
    assert seconds(samples.time)[-1] == pytest.approx(fixes[-1].utc_s, abs=0.2, rel=0)


def test_little_disk_space_warns_and_a_full_disk_alarms(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=3e8))

    def fills(receiver, level):
        journals[0].failure = "The disk is full."
        return level

    journals = []
    monkeypatch.setattr("drivetest.store.journal_writer.COMMIT_EVERY_S", 99)
    monkeypatch.setattr(
        "drivetest.acquire.session.Session.journal",
        property(lambda s: journals[0], lambda s, j: journals.append(j)),
        raising=False,
    )
    trial = Trial(ROAD, FIXES, receiver=misbehaving(fills))
    _, bins = trial.log(tmp_path)
    assert "Only 300 MB of disk space" in trial.said
    assert "The disk is full. New readings wait in memory" in trial.said
    assert bins.valid[:-1].all()


def test_a_resumed_run_goes_on_as_a_new_stretch(tmp_path):
    first, _ = Trial(ROAD, FIXES, (474, 786)).log(tmp_path)
    later = [replace(fix, utc_s=fix.utc_s + 600, lat=0.1) for fix in FIXES]
    samples, bins = Trial(ROAD, later, (474, 786)).log(tmp_path, resume=True)
    assert len(samples) == pytest.approx(2 * len(first), abs=2)
    assert set(bins.stretch) == {0, 1}
    assert (samples.groupby(["frequency_hz", "bin"]).lat.agg(np.ptp).dropna() < 1e-6).all()
    assert not bins.duplicated(["frequency_hz", "bin"]).any()
    with pytest.raises(InputError, match="474 MHz, 786 MHz, and this survey has 900 MHz"):
        Trial(ROAD, later, (900,)).log(tmp_path, resume=True)
