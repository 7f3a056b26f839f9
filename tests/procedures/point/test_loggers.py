import os
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from pytest import approx

from drivetest.acquire.options import LogOptions
from drivetest.acquire.position import PositionWatch
from drivetest.acquire.prompt import Prompt, prompting
from drivetest.common.clock import VirtualClock
from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receiver import Instrument, Level, TimedLevel
from drivetest.formats.fixes import Fix
from drivetest.procedures.fixed import log as fixed
from drivetest.procedures.portable import log as portable
from drivetest.store.folder import RunFolder
from drivetest.survey.model import Survey
from tests.support.needs import posix
from tests.support.series import Tables, seconds

START_S = seconds("2026-03-01T00:00Z")


class Meter:
    """Reads the time in seconds, so that each level tells when it was measured."""

    instrument = Instrument("meter", "dBuV/m", tunes=False)

    def __init__(self, clock, down=(0, 0), reading_s=0.01, level=None):
        self.clock, self.down, self.reading_s = clock, down, reading_s
        self.level = level or (lambda t_s: t_s)

    def open(self, channels):
        self.check()
        return self

    def check(self):
        if self.down[0] <= self.clock.now_s() < self.down[1]:
            raise DeviceError("unplugged")

    def read(self, channel):
        self.check()
        self.clock.sleep(self.reading_s)
        return Level(self.level(self.clock.now_s() - self.reading_s / 2))

    def close(self):
        pass


class StreamingMeter(Meter):
    """Measures every 0.1 s, and delivers 0.3 s late."""

    sent = 0

    def configure(self, channels):
        pass

    def sweep(self, *span):
        pass

    def levels(self):
        first, self.sent = self.sent, max(self.sent, int((self.clock.now_s() - 0.3) * 10))
        return [TimedLevel(0, n / 10, n / 10) for n in range(first, self.sent)]


class Rig:
    def __init__(self, folder):
        self.out, self.clock = folder / "run", VirtualClock(START_S)
        self.meter = Meter(self.clock)

    def options(self, **options):
        opener = self.meter and self.meter.open
        self.used = LogOptions(self.out, clock=self.clock, open_receiver=opener, **options)
        return self.used

    def survey(self, procedure, settings, more):
        base = {"procedure": procedure, "timezone": "UTC", "channel": {"frequency": "98 MHz"}}
        return Survey.model_validate(base | {procedure: settings} | more)

    def fixed(self, duration_s, more=None, **settings):
        fixed.log(self.survey("fixed", settings, more or {}), self.options(duration_s=duration_s))
        return Tables(RunFolder(self.out))

    def portable(self, answers=(), more=None, options=None, **settings):
        answers = list(answers)

        class Scripted(Prompt):
            def _answer(self):
                return answers.pop(0) if answers else None

            @property
            def mode(self):
                return "terminal" if answers else "timer"

        @contextmanager
        def prompts(clock, ended):
            yield Scripted(clock, ended)

        survey = self.survey("portable", {"rate": "1 Hz", "warm_up": 0} | settings, more or {})
        portable.log(survey, self.options(**options or {}), prompts)
        return Tables(RunFolder(self.out))

    @property
    def said(self):
        return "\n".join(self.used.console.said)

    def events(self):
        with RunFolder(self.out).journal() as journal:
            return [event.kind for event in journal.events() if event.kind != "warning"]


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def elapsed_s(samples):
    return samples.time.astype("int64").to_numpy() / 1e9 - START_S


def test_readings_keep_to_the_clock_and_mark_the_warm_up(rig):
    samples = rig.fixed(100, rate="2 Hz", warm_up="30 s").samples
    assert elapsed_s(samples) == approx(np.arange(200) / 2 + 0.005, abs=1e-4)
    assert samples["flags"].tolist() == ["warm_up"] * 60 + [""] * 140


def test_the_warm_up_left_is_shown(rig):
    rig.fixed(60)
    assert "Warm-up: 29:0" in " ".join(rig.used.console._panel[0])


def test_a_fault_leaves_a_gap_and_logging_goes_on(rig):
    rig.meter.down = (20, 50)
    tables = rig.fixed(100, rate="1 Hz")
    assert not any(20 <= t_s < 50 for t_s in elapsed_s(tables.samples))
    assert tables.periods.measured_s[0] == approx(70, abs=1.01)
    assert rig.events() == ["start", "fault", "recovered", "end"]
    assert "unplugged" in rig.said


def test_a_slow_receiver_is_reported_and_never_made_up_for(rig):
    rig.meter.reading_s = 0.25
    samples = rig.fixed(30, rate="10 Hz").samples
    assert np.diff(elapsed_s(samples)).min() >= 0.2499
    assert "cannot keep up" in rig.said


def test_a_streaming_receivers_levels_keep_their_own_time(rig):
    rig.meter = StreamingMeter(rig.clock)
    samples = rig.fixed(20, rate="2 Hz").samples
    assert len(samples) == 39  # at the first tick nothing has come yet
    assert elapsed_s(samples) == approx(samples.reading, abs=1e-4)


def test_only_the_overloaded_readings_are_stored_as_such(rig):
    rig.meter.read = lambda _channel: Level(50.0, overload=2.5 < rig.clock.now_s() < 4.5)
    samples = rig.fixed(7, rate="1 Hz", warm_up=0).samples
    assert samples["flags"].tolist() == ["", "", "", "overload", "overload", "", ""]


def test_a_level_that_never_changes_is_flagged(rig):
    rig.meter.level = lambda _t_s: 50.0
    samples = rig.fixed(320, rate="1 Hz", warm_up=0).samples
    assert (samples["flags"][290], samples["flags"][310]) == ("", "stuck")
    assert "does not change" in rig.said


def test_the_schedule_is_local_and_runs_past_midnight(rig):
    rig.clock.sleep(15 * 3600 + 57 * 60)  # 23:57 in Shanghai
    schedule = ["23:59-00:01", "00:03-00:04"]
    tables = rig.fixed(600, {"timezone": "Asia/Shanghai"}, rate="1 Hz", schedule=schedule)
    minutes = tables.samples.time.dt.strftime("%H:%M").value_counts().to_dict()
    assert minutes == approx({"15:59": 60, "16:00": 60, "16:03": 60}, abs=1)


def test_gnss_gives_the_place_and_corrects_the_time_before_its_first_fix(rig, monkeypatch):
    class LateFeed:
        second = 40

        def poll(self):
            now_s, fixes = rig.clock.now_s(), []
            if self.second <= now_s < 60:
                fixes = [Fix(START_S + 3600 + now_s, 116.0, 40.0, 0.0, arrived_s=now_s)]
                self.second += 1
            return fixes

        def close(self):
            pass

    monkeypatch.setattr(PositionWatch, "open", lambda *given: PositionWatch(LateFeed(), *given))
    samples = rig.fixed(60, {"gnss": {"port": "COM3", "latency": "0 s"}}, rate="1 Hz").samples
    assert elapsed_s(samples) == approx(3600 + samples.reading, abs=0.01)
    placed = samples.reading[samples.lon.notna()]
    assert (placed.min(), placed.max()) == approx((40.5, 61), abs=1)


def test_a_frequency_outside_the_antennas_band_is_refused_before_a_run_exists(rig):
    rig.meter = None
    more = {
        "receiver": {"kind": "simulated"},
        "antenna": {"factor": 9, "band": ["1 MHz", "30 MHz"]},
    }
    with pytest.raises(InputError, match="band"):
        rig.fixed(10, more)
    assert not rig.out.exists()


def test_the_timer_leads_through_all_positions(rig):
    tables = rig.portable(options={"point": "A"})
    assert tables.points[["point", "positions"]].values.tolist() == [["A", 10]]
    assert tables.positions.samples.tolist() == [60] * 10
    assert "short" not in tables.points["flags"][0]
    assert np.diff(tables.positions.field_dbuvm) == approx(75, abs=0.2)


def test_a_position_taken_again_replaces_the_first_take(rig):
    tables = rig.portable(["", "", "r", "", "", ""], positions=3, dwell="11 s")
    assert tables.positions.field_dbuvm.tolist() == approx([5, 27, 38], abs=0.1)
    assert (len(tables.samples), tables.samples.position.isna().sum()) == (44, 11)


def test_a_retake_that_is_cut_short_replaces_nothing(rig):
    tables = rig.portable(["", "r", ""], options={"duration_s": 14}, positions=2, dwell="11 s")
    assert tables.positions.samples.tolist() == [11]


def test_time_lost_to_a_fault_is_made_up(rig):
    rig.meter.down = (10, 40)
    assert rig.portable([""], positions=1).positions.samples[0] == 60


def test_a_resumed_point_goes_on_where_it_stopped(rig):
    rig.portable(["", "", "q"], positions=4, dwell="5 s")
    tables = rig.portable(options={"resume": True}, positions=4, dwell="5 s")
    assert (tables.positions.position.tolist(), len(tables.samples)) == (["1", "2", "3", "4"], 20)


def test_a_second_point_keeps_its_own_place(rig):
    rig.portable(options={"point": "A"}, positions=1, lat=40, lon=116)
    tables = rig.portable(options={"point": "B", "resume": True}, positions=1, lat=41, lon=117)
    assert tables.points[["point", "lat"]].values.tolist() == [["A", 40], ["B", 41]]


def test_each_point_has_its_own_ambient_level(rig, monkeypatch):
    for point, ambient in (("A", 10.0), ("B", 20.0)):
        monkeypatch.setattr(
            "drivetest.acquire.sampler.measure_ambient",
            lambda *_, at=ambient: {98_000_000: at},
        )
        tables = rig.portable(options={"point": point, "resume": point == "B"}, positions=1)
    assert [setup["ambient_dbuvm"] for setup in tables.summary.details["setups"]] == [10, 20]


def test_turning_the_antenna_shows_the_maximum_and_does_not_count(rig):
    rig.meter.level = lambda t_s: 70.0 if 10 < t_s < 11 else 50.0
    tables = rig.portable(more={"antenna": {"beamwidth": 60}}, positions=1)
    assert "50.0 dBµV/m, maximum 70.0" in rig.said
    assert (tables.points.max_dbuvm[0], tables.samples.field_dbuvm.max()) == (50, 70)


def test_the_simulated_receiver_gives_its_height_gain_back(rig):
    rig.meter = None
    more = {"receiver": {"kind": "simulated"}, "antenna": {"factor": 10, "height": "4 m"}}
    tables = rig.portable(more=more, heights=["4 m", "10 m"], dwell="5 s", pause="0 s")
    assert tables.heights.correction_db[0] == approx(16 * np.log10(2.5), abs=0.8)
    assert tables.summary.simulated


@pytest.fixture
def stdin(monkeypatch):
    with ExitStack() as stack:
        yield lambda fd: monkeypatch.setattr(sys, "stdin", stack.enter_context(os.fdopen(fd)))


def test_piped_lines_answer_and_then_the_timer_does(stdin):
    reading, writing = os.pipe()
    os.write(writing, b"\r\nR\r\n" + "q".encode("utf-16"))
    os.close(writing)
    stdin(reading)
    clock = VirtualClock()
    with prompting(clock, lambda: False) as prompt:
        assert [prompt.wait(15) for _question in range(3)] == ["", "r", "q"]
        assert (clock.now_s() < 1, prompt.mode) == (True, "timer")
        assert (prompt.wait(15), clock.now_s()) == ("", approx(15, abs=0.2))


@posix
def test_a_terminal_takes_one_key_but_none_pressed_before_the_question(stdin):
    import termios
    import time

    master, slave = os.openpty()
    before = termios.tcgetattr(slave)
    stdin(slave)
    with prompting(VirtualClock(), lambda: False) as prompt:
        os.write(master, b"q")
        time.sleep(0.1)
        assert prompt.wait(0, meanwhile=lambda: os.write(master, b"R")) == "r"
    assert termios.tcgetattr(slave) == before
    os.close(master)
