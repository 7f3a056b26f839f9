"""The trigger core on a virtual clock: for any way of driving, and for bad GNSS receivers."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivetest.common.clock import VirtualClock
from drivetest.method.flags import Flag
from drivetest.procedures.mobile.plan import plan
from drivetest.store.folder import RunFolder
from drivetest.store.streams import BINS
from tests.support.road import UTC_S, Road, Trial

C = 299.792458  # metres a microsecond
MIXED = (600, 88, 92, 96, 100, 104, 108)
CHANNELS = st.sampled_from(
    [(900,), (100,), (474, 786), (98.5, 225, 474, 786), (98.5, 98.9, 99.3), MIXED]
)


@st.composite
def speed_profiles(draw, top_kmh):
    """From rest, through up to five speeds, changing by up to 3.5 m/s² up and 7 m/s² down."""
    points = [(0.0, 0.0)]
    for share in draw(
        st.lists(st.sampled_from([0, 1]) | st.floats(0.05, 1), min_size=1, max_size=5)
    ):
        t_s, kmh = points[-1]
        change_ms = (share * top_kmh - kmh) / 3.6
        takes_s = abs(change_ms) / draw(st.floats(1.5, 3.5 if change_ms > 0 else 7)) + 0.01
        points += [(t_s + takes_s, share * top_kmh)]
        points += [(t_s + takes_s + draw(st.floats(0.01, 4)), share * top_kmh)]
    return points


def trial_at(limit_kmh, mhz, road, rate_hz):
    return Trial(road, road.fixes(rate_hz), mhz, reading_s=864 / sum(mhz) / limit_kmh)


def true_gaps(road, readings, mhz):
    metres = road.distance_m(
        [r.reading * 10 for r in readings if r.frequency_hz == round(mhz * 1e6)]
    )
    return np.diff(metres) / (0.8 * C / mhz)


@settings(max_examples=60)
@given(st.data(), CHANNELS, st.sampled_from([1, 5, 10]), st.floats(30, 130))
def test_up_to_95_percent_of_the_limit_every_mark_is_taken_once(data, mhz, rate_hz, limit_kmh):
    road = Road(data.draw(speed_profiles(0.95 * limit_kmh)))
    reports = trial_at(limit_kmh, mhz, road, rate_hz).reports()
    readings = [reading for report in reports for reading in report.gathered.readings]
    for one in mhz:
        marks = [r.mark for r in readings if r.frequency_hz == round(one * 1e6)]
        assert marks == list(range(len(marks)))
        assert abs(len(marks) - reports[-1].distance_m / (0.8 * C / one)) <= 2
    assert not any(reading.flags for reading in readings)
    distances_m = [motion.distance_m for report in reports for motion in report.gathered.motion]
    assert distances_m == sorted(distances_m)
    if rate_hz == 10:
        assert reports[-1].distance_m == pytest.approx(road.distance_m(road.end_s), rel=0.01, abs=1)


@settings(max_examples=25)
@given(st.data(), st.sampled_from([(900,), (474, 786)]), st.sampled_from([1, 10]))
def test_no_bin_above_the_limit_is_valid(tmp_path_factory, data, mhz, rate_hz):
    road = Road(data.draw(speed_profiles(90)))
    samples, bins = trial_at(60, mhz, road, rate_hz).log(tmp_path_factory.mktemp("run"))
    samples["kmh"] = road.speed_ms(samples.true_s) * 3.6
    driven = samples.groupby(["frequency_hz", "bin"]).agg(
        kmh=("kmh", "mean"), marks=("mark", "nunique")
    )
    valid = bins[bins.valid].join(driven, on=["frequency_hz", "bin"])
    # Fifty readings can all be in time while the vehicle gains one mark on them.
    assert (valid.kmh <= 1.02 * 60 * sum(mhz) * 1e6 / valid.frequency_hz).all()
    assert (valid.marks == 50).all()


def test_only_the_stretch_driven_too_fast_is_lost(tmp_path):
    road = Road([(0, 0), (6, 50), (12, 50), (16, 90), (20, 90), (24, 50), (30, 50)])
    _, bins = trial_at(70, (900,), road, 10).log(tmp_path)
    from_m, to_m = road.distance_m([5 + 14, 5 + 22])  # where it passes 70 km/h
    fast = bins[(bins.distance_m > from_m) & (bins.distance_m < to_m)]
    slow = bins[(bins.distance_m < from_m - 14) | (bins.distance_m > to_m + 14)][:-1]
    assert len(fast) > 10
    assert fast["flags"].str.contains("overspeed").all()
    assert slow.valid.all()


def test_a_bin_with_all_its_readings_in_time_was_not_driven_too_fast(tmp_path):
    road = Road([(0, 0), (8, 75), (30, 75)])
    _, bins = trial_at(60, (100, 900), road, 10).log(tmp_path)
    bins = bins[bins.distance_m.between(120, 480)]
    assert bins.limit_kmh.to_numpy() == pytest.approx(60)
    assert list(bins["flags"].str.contains("overspeed")) == list(bins.samples < 50)
    assert set(bins.valid) == {True, False}
    live = live_bins(tmp_path)
    assert list(live["flags"] & Flag.OVERSPEED > 0)[-20:] == list(live["samples"] < 50)[-20:]


def test_the_limit_of_mixed_bands_follows_the_load(tmp_path):
    road = Road([(0, 0), (8, 65), (30, 65)])
    trial = Trial(road, road.fixes(), MIXED, reading_s=0.010)
    _, bins = trial.log(tmp_path)
    assert bins.limit_kmh.to_numpy() == pytest.approx(72.73, abs=0.01)  # 864 / (1188 × 0.01)
    assert plan(trial.survey, None)[0]["max_speed_kmh"] == pytest.approx(72.73, abs=0.01)
    assert "allows 73 km/h" in trial.said
    assert (~bins.valid).sum() == len(MIXED)  # the unfinished last ones


def test_wide_grids_give_way_so_that_a_fine_one_stays_even():
    road = Road([(0, 0), (9, 62), (30, 62)])
    readings = Trial(road, road.fixes(), (780, 89, 95, 101, 106), reading_s=0.008).readings()
    assert np.mean(abs(true_gaps(road, readings, 780) - 1) <= 0.1) > 0.9


class BusyClock(VirtualClock):
    """From 15 to 20 s, every tenth sleep ends 30 ms late, be it the loop's or the receiver's."""

    luck = random.Random(1)

    def sleep(self, duration_s):
        late = duration_s > 0 and 15 < self.now_s() < 20 and self.luck.random() < 0.1
        super().sleep(duration_s + 0.03 * late)


def test_marks_lost_to_a_busy_computer_are_not_put_down_to_the_driver(tmp_path):
    road = Road([(0, 0), (6, 60), (20, 60)])
    trial = Trial(road, road.fixes(), clock=BusyClock(UTC_S))
    _, bins = trial.log(tmp_path)
    lost = bins[:-1][~bins.valid[:-1]]
    assert len(lost) >= 5
    assert set(lost["flags"]) == {"sparse,busy"}
    assert set(bins["flags"][bins.valid]) == {""}
    assert bins.limit_kmh.to_numpy() == pytest.approx(240)
    assert trial.said.count("The computer is too busy") == 1


def live_bins(run):
    with RunFolder(run).journal() as journal:
        return journal.read(BINS)


def test_channels_give_way_to_each_other():
    road, mhz = Road([(0, 0), (7, 63), (40, 63)]), (98.5, 225, 474, 786)
    readings = Trial(road, road.fixes(noise_ms=0.07), mhz, reading_s=0.0022).readings()
    for one in mhz:
        assert np.mean(abs(true_gaps(road, readings, one) - 1) <= 0.1) > 0.95


@pytest.mark.parametrize("with_speed", [True, False])
def test_parked_wander_triggers_nothing(with_speed):
    road = Road([(0, 0), (60, 0)])
    fixes = [
        replace(fix, lat=0.001 / 60 * (s % 2), speed_ms=0.1 if with_speed else None)
        for s, fix in enumerate(road.fixes(1))
    ]
    reports = Trial(road, fixes).reports()
    assert reports[-1].started
    assert reports[-1].distance_m == 0
    assert not any(report.gathered.readings for report in reports)


@pytest.mark.parametrize(
    "spoilt", [{"lat": 1 / 60}, {"speed_ms": 80.0}, {"speed_ms": 0.0}, {"speed_ms": None}]
)
@pytest.mark.parametrize("rate_hz", [1, 10])
def test_one_wild_fix_makes_no_burst_and_no_hole(spoilt, rate_hz):
    road = Road([(0, 0), (8, 60), (20, 60)])
    fixes = road.fixes(rate_hz)
    fixes[20 * rate_hz] = replace(fixes[20 * rate_hz], **spoilt)
    assert true_gaps(road, Trial(road, fixes).readings(), 900)[400:] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_gga_alone_gives_speed_from_positions(tmp_path, rate_hz):
    road = Road([(0, 0), (8, 50), (50, 60)])
    samples, bins = Trial(road, road.fixes(rate_hz, with_speed=False)).log(tmp_path)
    assert len(samples) * 0.26648 == pytest.approx(road.distance_m(road.end_s), rel=0.01)
    assert bins.valid.mean() > 0.9


def test_a_speed_that_stays_zero_while_the_position_moves_is_not_believed(tmp_path):
    road = Road([(0, 0), (8, 50), (40, 50)])
    samples, bins = Trial(road, [replace(fix, speed_ms=0.0) for fix in road.fixes(1)]).log(tmp_path)
    assert samples.true_m.min() < 150
    assert samples.distance_m.max() == pytest.approx(road.distance_m(road.end_s), rel=0.05)
    assert bins.valid.sum() > 20
