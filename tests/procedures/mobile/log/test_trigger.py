"""The trigger core on a virtual clock: for any way of driving, and for bad GNSS receivers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.road import Road, Trial

C = 299.792458  # metres a microsecond
CHANNELS = st.sampled_from([(900,), (100,), (474, 786), (98.5, 225, 474, 786), (98.5, 98.9, 99.3)])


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
    return Trial(road, road.fixes(rate_hz), mhz, reading_s=864 / max(mhz) / limit_kmh / len(mhz))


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
    assert (valid.kmh <= 60 * max(mhz) * 1e6 / valid.frequency_hz).all()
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


def test_each_frequency_has_its_own_limit(tmp_path):
    road = Road([(0, 0), (8, 90), (30, 90)])
    _, bins = trial_at(60, (100, 900), road, 10).log(tmp_path)
    low, high = (
        bins[(bins.frequency_hz == mhz * 1e6) & bins.distance_m.between(120, 560)]
        for mhz in (100, 900)
    )
    assert low.valid.tolist() == [True] * 4
    assert low.limit_kmh.tolist() == pytest.approx([540] * 4)
    assert high["flags"].str.contains("overspeed").all()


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
