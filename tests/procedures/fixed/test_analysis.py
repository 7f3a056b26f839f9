import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from drivetest.common.errors import InputError
from drivetest.method.flags import Flag
from tests.support.series import Tables, levels, make_run, rayleigh_db

HF = {"frequency": "9.5 MHz", "service": "hf"}


@pytest.fixture
def analysed(tmp_path):
    return lambda *parts, **survey: Tables(make_run(tmp_path / "run", parts, **survey))


def square(count, half=10, high=60.0, low=40.0):
    return np.where(np.arange(count) // half % 2, low, high)


def test_each_percentile_of_a_ramp(analysed):
    # 101 readings 0, 1 … 100: the level exceeded p % of the time is 100 − p.
    tables = analysed(levels(np.random.default_rng(0).permutation(101), step_s=5))
    for row in (tables.periods.iloc[0], tables.stations.iloc[0]):
        for percent in (1, 10, 20, 30, 40, 50, 60, 70, 80, 90):
            assert row[f"e{percent}_dbuvm"] == approx(100 - percent)
        assert (row.max_dbuvm, row.min_dbuvm, row.samples) == (100, 0, 101)
    assert tables.periods.fade_depth_db[0] == approx(40)


@pytest.mark.parametrize(("high", "stable"), [(46.09, True), (46.1, False), (46.11, False)])
def test_stable_is_a_range_under_6_db_whatever_the_calibration(analysed, high, stable):
    tables = analysed(
        levels([40.1] * 80 + [high] * 40),
        unit="dBuV",
        antenna={"factor": 18.3},
        cable={"loss": 1.7},
    )
    assert tables.periods.stable[0] == stable
    assert tables.periods.field_dbuvm[0] == approx(60.1)


def test_fade_rate_counts_downward_crossings(analysed):
    period = analysed(levels(square(3600)), channel=HF).periods.iloc[0]
    assert period.fade_rate_hz == approx(1 / 20)
    assert (period.measured_s, period.valid, period["flags"]) == (3600, True, "")


def test_a_gap_is_neither_time_nor_a_fade(analysed):
    # 1210 s that end high, then 20 minutes of nothing, then 1190 s that start low.
    before, after = square(1210), square(1190, high=40, low=60)
    period = analysed(levels(before), levels(after, "2026-03-01T00:40:10Z"), channel=HF).periods
    assert period.measured_s[0] == 2400
    assert period.fade_rate_hz[0] == approx((60 + 59) / 2400)


@pytest.mark.parametrize(("count", "counts"), [(1799, False), (1800, True)])
def test_an_hour_needs_30_minutes(analysed, count, counts):
    tables = analysed(levels(square(count)), channel=HF)
    assert tables.periods.valid[0] == tables.hours.counted[0] == counts
    assert tables.periods["flags"][0] == ("" if counts else "short")
    assert len(tables.months) == counts


@pytest.mark.parametrize(
    ("period", "count", "flags"),
    [("2 h", 1799, "short"), ("2 h", 1800, ""), ("40 min", 1799, "short"), ("40 min", 1800, "")],
)
def test_hf_needs_30_minutes_and_not_half_the_period(analysed, period, count, flags):
    # MF/HF 5.2.1. Only in a period of an hour are the two rules the same.
    tables = analysed(levels(square(count)), channel=HF, fixed={"period": period})
    assert tables.periods["flags"].tolist() == [flags]


def test_an_hour_that_spans_60_minutes_but_holds_20_is_short(analysed):
    tables = analysed(levels(square(600)), levels(square(600), "2026-03-01T00:50Z"), channel=HF)
    assert (tables.periods.measured_s[0], tables.periods["flags"][0]) == (1200, "short")


@pytest.mark.parametrize(("count", "valid"), [(59, False), (60, True)])
def test_a_stable_level_needs_a_minute(analysed, count, valid):
    assert analysed(levels([50.0] * count), channel=HF).periods.valid[0] == valid


@pytest.mark.parametrize(
    ("days", "sufficiency"),
    [
        (range(1, 10), "insufficient"),
        (range(1, 11), "minimum"),
        (range(1, 16), "minimum"),
        ([*range(6, 16), 21, 22, 23, 24], "minimum"),
        ([*range(6, 16), 21, 22, 23, 24, 31], "full"),
    ],
)
def test_months_say_whether_the_days_suffice(analysed, days, sufficiency):
    # The nth day's median is 40 + n, so that the month's percentiles lie on a ramp.
    parts = [levels([40.0 + n] * 60, f"2026-03-{day:02}T05:00Z", 60) for n, day in enumerate(days)]
    (month,) = analysed(*parts).months.itertuples()
    last = len(days) - 1
    assert (month.month, month.hour, month.days) == ("2026-03", 5, len(days))
    assert (month.sufficiency, month.sufficient) == (sufficiency, len(days) >= 10)
    expected = [40 + share * last for share in (0.9, 0.5, 0.1)]
    assert [month.e10_dbuvm, month.e50_dbuvm, month.e90_dbuvm] == approx(expected)


def test_hours_and_months_are_local(analysed):
    tables = analysed(levels([50.0] * 60, "2026-03-31T17:00Z", 60), timezone="Asia/Shanghai")
    assert tables.months[["month", "hour"]].values.tolist() == [["2026-04", 1]]
    assert tables.periods.start[0] == pd.Timestamp("2026-03-31T17:00Z")


def test_periods_follow_a_clock_that_is_off_by_45_minutes(analysed):
    tables = analysed(levels([50.0] * 60, step_s=60), timezone="Asia/Kathmandu", channel=HF)
    assert tables.periods.start.dt.strftime("%H:%M").tolist() == ["23:15", "00:15"]
    assert tables.periods.samples.tolist() == [15, 45]


def test_the_hour_that_comes_twice_is_two_periods_and_one_day(analysed):
    fields = [40.0] * 60 + [50.0] * 60
    tables = analysed(levels(fields, "2026-10-25T00:00Z", 60), timezone="Europe/Berlin", channel=HF)
    assert tables.periods.samples.tolist() == [60, 60]
    assert tables.months[["hour", "days", "e50_dbuvm"]].values.tolist() == [[2, 1, 45]]


@pytest.mark.parametrize(("start", "hours"), [("2026-03-28T23:00Z", 23), ("2026-10-24T22:00Z", 25)])
def test_a_day_is_one_period_when_the_clocks_change(analysed, start, hours):
    day = levels([50.0] * (hours * 60 + 1), start, 60)
    tables = analysed(day, timezone="Europe/Berlin", fixed={"period": "24 h"})
    assert tables.periods.samples.tolist() == [hours * 60, 1]


@pytest.mark.parametrize(("times_f", "flags"), [(3, "slow"), (6, ""), (10, ""), (30, "")])
def test_rayleigh_fading(analysed, times_f, flags):
    # Rice: the median is crossed downwards √(2π ln 2) / 2 times per cycle of Doppler shift.
    fades_hz, hours = 0.5, 6
    rate_hz = times_f * fades_hz
    doppler_hz = fades_hz / (math.sqrt(2 * math.pi * math.log(2)) / 2)
    fields = rayleigh_db(int(hours * 3600 * rate_hz), doppler_hz / rate_hz, seed=times_f)
    periods = analysed(levels(fields, step_s=1 / rate_hz), channel=HF).periods
    assert periods["flags"].tolist() == [flags] * hours
    assert periods.fade_depth_db.mean() == approx(8.2, abs=0.3)
    if not flags:
        assert periods.fade_rate_hz.tolist() == approx([fades_hz] * hours, rel=0.1)


@pytest.mark.parametrize(("step_s", "flags"), [(6, ""), (10, "slow")])
def test_hf_needs_10_readings_a_minute(analysed, step_s, flags):
    tables = analysed(levels(square(3600 // step_s, 30), step_s=step_s), channel=HF)
    assert tables.periods["flags"][0] == flags


def test_the_order_of_files_and_rows_changes_nothing(tmp_path):
    fields = rayleigh_db(600_000, 0.02, seed=1)
    records, _meaning = levels(fields, step_s=0.1)
    shuffled = np.random.default_rng(1).permutation(records[:300_000])
    parts = [records[300_000:][::-1].copy(), shuffled]
    tables = Tables(make_run(tmp_path / "mixed", [(part, {}) for part in parts]))
    by_period = fields.reshape(100, 6000)
    assert tables.periods.e90_dbuvm.tolist() == approx(np.percentile(by_period, 10, axis=1))
    above = by_period >= np.median(by_period, axis=1, keepdims=True)
    falls = (above[:, :-1] & ~above[:, 1:]).sum(axis=1)
    assert tables.periods.fade_rate_hz.tolist() == approx(falls / 600)
    assert tables.stations.e1_dbuvm[0] == approx(np.percentile(fields, 99), abs=0.01)


def test_runs_pool_into_one_hour_each_with_its_own_antenna(tmp_path):
    runs = [
        make_run(tmp_path / name, [levels([reading] * 1000, start)], unit="dBuV", antenna=antenna)
        for name, reading, start, antenna in (
            ("late", 30.0, "2026-03-01T00:40Z", {"factor": 20}),
            ("early", 40.0, "2026-03-01T00:00Z", {"factor": 10}),
        )
    ]
    tables = Tables(*runs)
    assert tables.hours[["measured_s", "e10_dbuvm", "e90_dbuvm"]].values.tolist() == [
        [2000, 50, 50]
    ]
    assert tables.summary.details["setups"][0]["mixed"]


def test_places_far_apart_are_not_one_station_in_silence(analysed):
    tables = analysed(
        levels([50.0] * 100, lon=116.0, lat=40.0),
        levels([50.0] * 100, "2026-03-02T00:00Z", lon=116.1, lat=40.0),
    )
    assert (tables.stations["flags"][0], tables.stations.valid[0]) == ("moved", False)
    assert "200 m apart" in tables.summary.warnings[0]


def test_points_frequencies_and_polarisations_are_kept_apart(analysed):
    tables = analysed(
        levels([41.0] * 60, point="A", polarisation="vertical"),
        levels([42.0] * 60, point="A", polarisation="horizontal"),
        levels([43.0] * 60, point="B", frequency_hz=6_000_000),
    )
    assert tables.periods[["point", "e50_dbuvm"]].values.tolist() == [
        ["A (H)", 42], ["A (V)", 41], ["B", 43],
    ]  # fmt: skip


@pytest.mark.parametrize(("step_s", "expected"), [(1, 100), (30, 90)])
def test_an_interferer_is_its_maximum_only_in_a_short_observation(analysed, step_s, expected):
    channel = {"frequency": "98 MHz", "service": "fm", "role": "interference"}
    tables = analysed(levels(range(101), step_s=step_s, frequency_hz=98_000_000), channel=channel)
    assert tables.periods.field_dbuvm[0] == tables.stations.field_dbuvm[0] == approx(expected)
    assert "E10 90.0, E1 99.0" in tables.summary.lines[0]


def test_flags_of_readings_reach_periods_and_samples(analysed):
    flags = [Flag.WARM_UP] * 600 + [0] * 599 + [Flag.OVERLOAD]
    channel = {"frequency": "9.5 MHz", "ambient": 44, "threshold": 50}
    tables = analysed(levels([50.0] * 600 + [50.1] * 600, flags=flags), channel=channel)
    assert tables.periods["flags"].tolist() == ["near_noise,warm_up", "overload"]
    assert tables.periods.valid.tolist() == [True, False]
    assert tables.samples["flags"][[0, 600, 1199]].tolist() == ["warm_up", "", "overload"]
    assert tables.stations.probability[0] == 1


def test_the_surveys_place_gives_distance_and_bearing(analysed):
    # One degree of the equator is 111,319.49 m.
    tables = analysed(levels([50.0]), fixed={"lat": 0, "lon": 1}, transmitter={"lat": 0, "lon": 0})
    station = tables.stations.iloc[0]
    assert (station.transmitter_distance_m, station.transmitter_bearing_deg) == approx(
        (111319.49, 90)
    )
    assert tables.samples.lon[0] == 1


def test_readings_with_no_time_make_one_period(analysed):
    tables = analysed(levels([40.0, 50.0, 60.0], None))
    period = tables.periods.iloc[0]
    assert (period.e50_dbuvm, period["flags"]) == (50, "no_time")
    assert pd.isna(period.start)
    assert pd.isna(period.fade_rate_hz)


def test_a_linear_reading_of_zero_is_kept_but_not_counted(analysed):
    tables = analysed(levels([100.0, 0.0, 100.0]), unit="uV/m")
    assert (len(tables.samples), tables.periods.samples[0]) == (3, 2)
    assert "no level: 1" in tables.summary.warnings[0]


def test_a_run_with_no_level_is_refused(analysed):
    with pytest.raises(InputError, match="no level"):
        analysed()
