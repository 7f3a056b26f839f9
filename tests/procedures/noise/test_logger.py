import math
import threading

import numpy as np
import pytest

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receiver import Instrument, Level
from drivetest.procedures.noise.log import log, next_record_utc_s
from drivetest.procedures.noise.meter import free_candidate
from drivetest.simulator.instruments import simulate
from drivetest.simulator.instruments.scene import Scene
from drivetest.simulator.instruments.server import Device, Server
from tests.support.noise import Analysed, level_dbuv, local_s, place, survey_of

AT_45 = {"frequency": "45 MHz"}


class Bench:
    """A receiver whose reading in dBµV is a function of the frequency in MHz and the time."""

    instrument = Instrument("bench", "dBuV")

    def __init__(self, level, hour=9.0):
        self.level, self.clock = level, VirtualClock(local_s(hour))
        self.stop, self.said, self._count = threading.Event(), [], 0

    def configure(self, channels):
        self.channels = channels
        return self

    def read(self, index):
        self.clock.sleep(0.01)
        self._count += 1
        level = self.level(self.channels[index].frequency_hz / 1e6, self.clock.now_s())
        return Level(level + 0.001 * (self._count % 2))

    def close(self):
        pass

    def log(self, out, survey, position=(math.nan, math.nan), **flags):
        flags = {"point": "P", "area": "residential"} | flags
        options = LogOptions(
            out, clock=self.clock, stop=self.stop, open_receiver=self.configure, **flags
        )
        log(survey, options, position=position)
        self.said = "\n".join(options.console.said)
        return Analysed(out)


def line(mhz, _t_s):
    return float(level_dbuv(70 - 20 * math.log10(mhz), mhz))


def test_a_point_gets_the_seven_frequencies_for_8_minutes_each(tmp_path):
    bench = Bench(line)
    result = bench.log(tmp_path, survey_of())
    assert (result.noise.frequency_hz / 1e6).tolist() == [0.5, 5, 45, 150, 450, 800, 900]
    assert result.noise.samples.tolist() == [960] * 7
    assert result.noise.valid.all()
    assert result.line("residential") == pytest.approx((70, -20), abs=0.01)
    assert bench.channels[0].detector == "rms"


def test_the_rate_is_the_surveys_and_duration_is_shared(tmp_path):
    bench, channels = Bench(line), [AT_45, {"frequency": "150 MHz"}]
    result = bench.log(tmp_path, survey_of({"rate": "10 Hz"}, channel=channels), duration_s=20)
    assert result.noise.samples.tolist() == [100, 100]
    assert "asks for 8 minutes" in bench.said


@pytest.mark.parametrize(("keys", "mhz"), [({}, 46.35), ({"search": False}, 45)])
def test_it_moves_off_a_transmitter_to_the_nearest_free_frequency(tmp_path, keys, mhz):
    bench = Bench(lambda f, t: 40.0 if 43 < f < 46 else 10.0)
    (row,) = bench.log(tmp_path, survey_of(keys, channel=AT_45), duration_s=5).noise.itertuples()
    assert (row.frequency_hz, row.nominal_hz) == (round(mhz * 1e6), 45_000_000)


def test_the_search_stays_inside_the_antennas_band(tmp_path):
    antenna = {"factor": 10, "band": ["30 MHz", "45 MHz"]}
    bench = Bench(lambda f, t: 40.0 if 43 < f <= 45 else 10.0)
    result = bench.log(tmp_path, survey_of(channel=AT_45, antenna=antenna), duration_s=5)
    assert result.noise.frequency_hz[0] == 42_750_000


def test_a_protected_objects_own_frequency_is_not_moved(tmp_path):
    survey = survey_of({"purpose": "protected"}, channel={"frequency": "121.5 MHz"})
    result = Bench(lambda f, t: 40.0 if f == 121.5 else 10.0).log(tmp_path, survey, duration_s=5)
    assert result.noise.frequency_hz[0] == 121_500_000


def test_restless_noise_is_seldom_taken_for_a_transmitter_but_a_burst_is():
    random = np.random.default_rng(1)
    assert np.mean([free_candidate(random.normal(0, 3, (8, 21))) == 0 for _ in range(200)]) > 0.95
    levels = random.normal(0, 1, (8, 21))
    levels[3, 0], levels[5, 1] = 25, np.inf
    assert free_candidate(levels) == 2


def test_own_noise_is_measured_on_request_and_removed(tmp_path):
    # The load goes on within the first 10 s, and comes off in the 10 s after the measurement.
    bench = Bench(lambda f, t: 6.0 if 5 < t < 35 else 10.0)
    (row,) = bench.log(tmp_path, survey_of(channel=AT_45), self_noise=True).noise.itertuples()
    assert (row.fa50_db, row.samples) == pytest.approx((34.436 + 7.795, 960), abs=0.005)
    assert bench.said.index("50 Ω load") < bench.said.index("Connect the antenna")


def test_own_noise_alone_makes_a_run_for_the_census(tmp_path):
    result = Bench(lambda f, t: 6.0).log(
        tmp_path, survey_of(channel=AT_45), self_noise=True, point=None
    )
    assert result.noise.empty
    assert "45 MHz: 6.0" in result.text


@pytest.mark.parametrize(("east_m", "far"), [(100, False), (300, True)])
def test_it_says_how_far_the_planned_point_is(tmp_path, east_m, far):
    bench = Bench(line)
    flags = {"point": "E20447N4419", "duration_s": 2}
    result = bench.log(tmp_path, survey_of(channel=AT_45), place(east_m), **flags)
    assert f"is {east_m} m away, on a bearing of 270°" in bench.said
    assert ("too far" in bench.said, result.noise.used[0]) == (far, not far)


def test_it_warns_outside_the_census_hours(tmp_path):
    bench = Bench(line, hour=11.95)
    bench.log(tmp_path, survey_of(channel=AT_45))
    assert "It is 11:57 (Asia/Shanghai)" in bench.said


def test_time_lost_to_a_fault_is_made_up(tmp_path):
    def faulty(mhz, t_s):
        if t_s < 5 or 100 < t_s < 160:
            raise DeviceError("unplugged")
        return 10.0

    (row,) = Bench(faulty).log(tmp_path, survey_of(channel=AT_45)).noise.itertuples()
    assert (row.samples, row.valid) == (960, True)


def test_a_stopped_point_is_resumed_where_it_was(tmp_path):
    def stopping(mhz, t_s):
        if t_s > 600:
            bench.stop.set()
        return 40.0 if mhz == 150 else 10.0

    survey, bench = survey_of(channel=[AT_45, {"frequency": "150 MHz"}]), Bench(stopping)
    before = bench.log(tmp_path, survey).noise
    assert (before["flags"].tolist(), "--resume" in bench.said) == (["", "short"], True)
    after = Bench(line, hour=10).log(tmp_path, survey, resume=True).noise
    assert after.frequency_hz.tolist() == [45_000_000, 148_500_000]
    assert after.samples.tolist() == [960, before.samples[1] + 960]


def test_the_24_hour_watch_records_45_mhz_hourly_and_more_where_it_changes(tmp_path):
    bench = Bench(lambda f, t: 10.0 if t < 4.5 * 3600 else 20.0, hour=10)
    curve = bench.log(tmp_path, survey_of({"fast_hours": "07:00-08:00"}), day=True).table(
        "noise_hours"
    )
    starts = [*range(10, 16), 15.5, *range(16, 24), *range(8), 7.5, 8, 9]
    assert curve.hour.tolist() == pytest.approx([hour + 4 / 60 for hour in starts], abs=0.01)
    assert (set(curve.samples), set(curve.frequency_hz)) == ({960}, {45_000_000})


def test_records_follow_the_local_clock_over_midnight():
    survey = survey_of({"fast_hours": "23:00-01:00"}, timezone="Asia/Kathmandu")
    midnight_s = local_s(2.25)
    found = [next_record_utc_s(survey, midnight_s + h * 3600, changing=False) for h in (0.2, 1.2)]
    assert found == pytest.approx([midnight_s + 1800, midnight_s + 7200], abs=1e-3)


@pytest.mark.parametrize(
    ("noise", "complaint"),
    [({"bandwidth": None}, "never guessed"), ({"self_noise": {"45 MHz": "6 dBuV"}}, "no entry")],
)
def test_what_would_spoil_the_analysis_is_refused_before_a_run_exists(tmp_path, noise, complaint):
    with pytest.raises(InputError, match=complaint):
        Bench(line).log(tmp_path / "run", survey_of(noise))
    assert not (tmp_path / "run").exists()


def logged_over_scpi(out, server, noise, receiver=None):
    survey = survey_of(noise, channel=AT_45, receiver=server.receiver_keys | (receiver or {}))
    log(survey, LogOptions(out, point="P", duration_s=3, clock=VirtualClock(local_s(9))))
    return Analysed(out).noise


def test_an_analyser_over_scpi_with_its_profiles_bandwidth(tmp_path):
    with simulate("rs-fsv", Scene({45e6: -60.0}, noise_dbm_hz=-140)) as server:
        (row,) = logged_over_scpi(tmp_path, server, {"bandwidth": None}).itertuples()
    assert (row.frequency_hz, row.bandwidth_hz, row.bandwidth_origin) == (
        44_550_000,
        12e3,
        "profile",
    )
    # The simulated filter's noise bandwidth is 1.065 times its 10 kHz.
    reading_dbuv = -140 + 10 * math.log10(10_650) + 107
    expected_db = reading_dbuv + 12 - 10 * math.log10(12e3) - 20 * math.log10(44.55) + 95.5
    assert row.fa50_db == pytest.approx(expected_db, abs=0.05)


class Voltmeter(Device):
    def answer(self, line):
        replies = {b"*IDN?": b"Any,DMM,1,1", b"READ?": b"+3.16228E-03", b"ERR?": b'+0,"No error"'}
        return b"".join(reply + b"\n" for query, reply in replies.items() if query in line)


def test_a_voltmeter_over_scpi(tmp_path):
    curve = tmp_path / "curve.csv"
    curve.write_text("level_dbuv,voltage_mv\n0,1\n20,10\n", encoding="utf-8")
    profile = {"profile": "voltmeter"}
    with Server(Voltmeter(Scene())) as server:
        noise = logged_over_scpi(tmp_path / "run", server, {"voltmeter": str(curve)}, profile)
        with pytest.raises(InputError, match="needs its calibration curve"):
            logged_over_scpi(tmp_path / "bare", server, {}, profile)
    assert (noise.fa50_db[0], noise.samples[0]) == pytest.approx((44.436, 6), abs=1e-3)


def test_a_run_is_not_resumed_with_another_noise_bandwidth(tmp_path):
    Bench(line).log(tmp_path, survey_of(channel=AT_45), duration_s=5)
    with pytest.raises(InputError, match="Resume it with its own survey"):
        Bench(line).log(tmp_path, survey_of({"bandwidth": "9 kHz"}, channel=AT_45), resume=True)
