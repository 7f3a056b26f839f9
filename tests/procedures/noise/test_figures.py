"""From readings to Fa and its statistics."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from drivetest.common.errors import InputError
from drivetest.method.flags import Flag
from drivetest.store.journal import Sweep
from tests.support.noise import (
    SEVEN_MHZ,
    Analysed,
    Record,
    level_dbuv,
    on_line,
    place,
    stored_run,
    survey_of,
)


@pytest.fixture
def analysed(tmp_path):
    def run(records, noise=None, unit="dBuV", sweeps=(), **keys):
        return Analysed(
            stored_run(tmp_path / "run", records, survey_of(noise, **keys), unit, sweeps)
        )

    return run


TEN_DBUV = [Record(readings=[10.0] * 5)]


@pytest.mark.parametrize(
    ("noise", "bandwidth_hz"),
    [
        ({}, 10_000),
        ({"bandwidth_kind": "rbw"}, 12_000),
        ({"bandwidth_kind": "3dB"}, 10_370),
        ({"bandwidth_kind": "6dB"}, 8_312),
        ({"bandwidth": {"5 MHz": "9 kHz", "47 MHz": "120 kHz"}}, 120_000),
    ],
)
def test_fa_by_each_kind_of_bandwidth(analysed, noise, bandwidth_hz):
    (row,) = analysed(TEN_DBUV, noise).noise.itertuples()
    assert row.bandwidth_hz == pytest.approx(bandwidth_hz)
    assert row.fa50_db == pytest.approx(44.436 - 10 * math.log10(bandwidth_hz / 1e4), abs=5e-4)


def test_a_kind_alone_applies_to_the_channels_bandwidth(analysed):
    channel = {"frequency": "46 MHz", "bandwidth": "10 kHz"}
    result = analysed(TEN_DBUV, {"bandwidth": None, "bandwidth_kind": "rbw"}, channel=channel)
    assert result.noise.fa50_db[0] == pytest.approx(43.644, abs=5e-4)


def test_the_bandwidth_is_never_guessed(analysed):
    with pytest.raises(InputError, match="never guessed"):
        analysed(
            TEN_DBUV, {"bandwidth": None}, channel={"frequency": "45 MHz", "bandwidth": "9 kHz"}
        )


def test_a_bandwidth_that_contradicts_the_channel_is_refused(analysed):
    with pytest.raises(InputError, match="set to 120 kHz"):
        analysed(TEN_DBUV, channel={"frequency": "45 MHz", "bandwidth": "120 kHz"})


@pytest.mark.parametrize(
    ("unit", "reading", "fa_db"),
    [("dBuV", 10, 45.436), ("dBm", -97, 45.436), ("dBuV/m", 22, 44.436)],
)
def test_insertion_loss_is_part_of_ka_but_is_not_added_to_a_field(analysed, unit, reading, fa_db):
    result = analysed([Record(readings=[reading] * 3)], {"insertion_loss": 1.0}, unit)
    assert result.noise.fa50_db[0] == pytest.approx(fa_db, abs=5e-4)


def test_statistics_of_a_point(analysed):
    (row,) = analysed([Record(fa_db=np.arange(41.0, 61.0))]).noise.itertuples()
    found = (row.fa50_db, row.fa80_db, row.fa95_db, row.fa_max_db, row.fa_min_db, row.sd_db)
    assert found == pytest.approx((50.5, 56.2, 59.05, 60, 41, 5.916), abs=5e-4)


@pytest.mark.parametrize(
    ("unit", "reading", "own"),
    [
        ("dBuV", 10, "6 dBuV"),
        ("dBm", -97, "6 dBµV"),
        ("dBuV", 10, "-101 dBm"),
        ("dBuV/m", 22, "6 dBuV"),
    ],
)
def test_own_noise_is_removed_in_any_unit(analysed, unit, reading, own):
    (row,) = analysed(
        [Record(readings=[reading] * 3)], {"self_noise": own}, unit
    ).noise.itertuples()
    assert (row.fa50_db, row.floor_db) == pytest.approx((34.436 + 7.795, 40.436), abs=1e-3)


def test_a_percentile_among_readings_below_the_floor_has_no_value(analysed):
    result = analysed([Record(readings=[5, 6] * 6 + [10] * 8)], {"self_noise": "6 dBuV"})
    (row,) = result.noise.itertuples()
    assert np.isnan([row.fa50_db, row.fa_min_db]).all()
    assert row.fa80_db == pytest.approx(42.231, abs=1e-3)
    assert (row.samples, row.below_floor) == (20, 12)
    assert "below the floor / 42.2 / 42.2" in result.text


def test_a_line_that_lost_values_below_the_floor_says_so(analysed):
    lost = Record("A", 900, readings=[-60.0] * 960, hour=10)
    result = analysed([*on_line("A", 70, -20), lost], {"self_noise": "-60 dBuV"})
    assert result.line("residential") == pytest.approx((70, -20), abs=0.01)
    assert "an upper bound: 1 values below the floor" in result.text


def test_measured_own_noise_is_a_mean_of_power_and_serves_the_other_runs(tmp_path):
    # (1 + 6.962) / 2 µV² is 6 dBµV.
    load = Record("", area="", readings=[0, 8.4274] * 20, hour=8, label={"terminated": True})
    runs = [
        stored_run(tmp_path / "a", [load, Record("A", readings=[10.0] * 3)]),
        stored_run(tmp_path / "b", [Record("B", readings=[10.0] * 3)]),
    ]
    noise = Analysed(runs, tmp_path / "all").noise
    assert noise.fa50_db.tolist() == pytest.approx([42.231] * 2, abs=1e-3)
    assert noise.floor_origin.tolist() == ["measured", "other_run"]


def test_a_voltmeter_is_read_through_its_curve(analysed, tmp_path):
    curve = tmp_path / "curve.csv"
    curve.write_text("level (dBuV),voltage (mV)\n0,1\n20,10\n30,25\n", encoding="utf-8")
    records = [
        Record("inside", readings=[10**0.5 * 1e-3] * 3),
        Record("over", readings=[0.03] * 3),
        Record("under", readings=[0.0, 0.0005, 0.001]),
    ]
    noise = analysed(records, {"voltmeter": str(curve)}, "V").noise
    assert noise.fa50_db.tolist() == pytest.approx(
        [44.436, 64.436, math.nan], abs=5e-4, nan_ok=True
    )
    assert ["overload" in flags for flags in noise["flags"]] == [False, True, False]
    assert noise.below_floor.tolist() == [0, 0, 2]


def test_overloaded_readings_stay_in_but_are_not_valid(analysed):
    (row,) = analysed([Record(flags=Flag.OVERLOAD)]).noise.itertuples()
    assert (row.flags, row.valid, row.used) == ("overload", False, True)


def test_uncalibrated_levels_are_called_so(analysed):
    assert "dB, uncalibrated" in analysed(TEN_DBUV, unit="dB").text


def test_departures_of_the_antenna_are_named_and_not_corrected(analysed):
    antenna = {"factor": 10, "height": "6 m", "polarisation": "horizontal"}
    result = analysed(TEN_DBUV, antenna=antenna)
    assert result.noise.fa50_db[0] == pytest.approx(44.436, abs=5e-4)
    assert "stands at 6 m" in result.text
    assert "not vertically polarised" in result.text


def test_rows_with_no_point_are_told_apart_by_place(analysed):
    records = [Record("", fa_db=fa, at=place(m)) for fa, m in ((40, 0), (50, 1000), (40, 3))]
    noise = analysed(records).noise
    assert noise.fa50_db.tolist() == pytest.approx([40, 50])
    assert noise.samples.tolist() == [1920, 960]


def test_max_hold_is_valid_where_the_level_varies_by_12_db_at_most(analysed):
    levels = ([10, 10], [-2, -2.5], [4, 4])
    sweeps = [Sweep(n, 45e6, 405e6, np.array(v, np.float32)) for n, v in enumerate(levels)]
    result = analysed([], sweeps=sweeps)
    assert "own noise is not known" in result.text
    held = result.table("noise_sweeps")
    assert held.fa_max_db.tolist() == pytest.approx([44.436, 24.436], abs=5e-4)
    assert held.valid.tolist() == [True, False]


LINES = {
    "industrial": (82, -24),
    "commercial": (78, -25),
    "residential": (72, -23),
    "suburban": (66, -22),
}


@pytest.mark.parametrize("own_noise", [False, True])
def test_a_census_gives_its_lines_back(tmp_path, own_noise):
    """The receiver's own noise fluctuates, and is 3 dB under the median at 800 and 900 MHz."""
    random, scatter_db, runs = np.random.default_rng(9), 4.0, []
    for number, (area, (intercept_db, slope_db)) in enumerate([*LINES.items()] * 3):
        records = []
        for n, mhz in enumerate(SEVEN_MHZ):
            median_dbuv = level_dbuv(intercept_db + slope_db * math.log10(mhz), mhz)
            own_dbuv = median_dbuv - (3 if mhz >= 800 else 15) if own_noise else -200
            own_uv2 = 10 ** (random.normal(own_dbuv, 0.3, 1000) / 10)
            noise_uv2 = 10 ** (random.normal(median_dbuv, scatter_db, 960) / 10)
            heard, load = 10 * np.log10(noise_uv2 + own_uv2[:960]), 10 * np.log10(own_uv2[960:])
            records += [
                Record("", mhz, area="", hour=8, readings=load, label={"terminated": True}),
                Record(f"P{number}", mhz, area=area, hour=9 + n * 0.15, readings=heard),
            ]
        runs.append(stored_run(tmp_path / str(number), records))
    result = Analysed(runs, tmp_path / "census")
    assert result.noise.valid.all()
    for area, (intercept_db, slope_db) in LINES.items():
        for percent in (50, 80, 95):
            above_db = scatter_db * NormalDist().inv_cdf(percent / 100)
            found_db, found_slope_db = result.line(area, percent)
            assert found_db == pytest.approx(intercept_db + above_db, abs=0.5)
            assert found_slope_db == pytest.approx(slope_db, abs=0.2)
    # Left in, the own noise would raise these by 1.8 dB.
    top = result.noise[(result.noise.frequency_hz >= 8e8) & (result.noise.area == "suburban")]
    assert (top.fa50_db - (66 - 22 * np.log10(top.frequency_hz / 1e6))).mean() == pytest.approx(
        0, abs=0.3
    )


def test_a_preamplifier_is_part_of_the_receiver(analysed):
    records = [Record(readings=[30.0] * 3)]
    result = analysed(records, {"self_noise": "26 dBuV"}, preamplifier={"gain": 20})
    assert result.noise.fa50_db[0] == pytest.approx(34.436 + 7.795, abs=1e-3)


def test_a_frequency_outside_the_standards_band_is_named(analysed):
    assert "1200 MHz is outside 0.15 to 1000 MHz" in analysed([Record(mhz=1200)]).text
