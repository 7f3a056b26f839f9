import numpy as np
import pandas as pd
import pytest
import shapely

from drivetest.analysis import streaming
from drivetest.method.flags import Flag
from drivetest.procedures.mobile.analysis import logged
from drivetest.procedures.mobile.analysis import logged as record
from drivetest.store.streams import FIX_AFTER_JUMP, FIX_ESTIMATED, FIX_WILD
from tests.support.drives import (
    BIN_900_M,
    SPACING_900_M,
    START_UTC_S,
    Drive,
    logged_run,
    metres,
    table,
)
from tests.support.verbs import analyze


def winding(distance_m):
    return 1.0 + 0.5 * np.sin(distance_m / 90)


@pytest.fixture
def analysed(tmp_path):
    """Samples and local means of a logged drive. The default goes east at 15 m/s for a minute."""

    def make(drive=None, name="run", **how):
        run = logged_run(tmp_path / name, drive, **how)
        analyze(run)
        return table(run, "samples"), table(run, "local_means")

    return make


def error_m(samples, drive):
    east_m, north_m = metres(samples.lon, samples.lat, drive.origin)
    true_east_m, true_north_m = drive.place_m(samples.mark * SPACING_900_M)
    return np.hypot(east_m - true_east_m, north_m - true_north_m)


def having(means, flag):
    return list(means.bin[means["flags"].str.contains(flag)])


def seconds(rows):
    return (rows.time - pd.Timestamp(START_UTC_S, unit="s", tz="UTC")).dt.total_seconds()


def test_a_clean_drive_has_valid_bins_of_50_calibrated_readings(analysed):
    antenna = {"antenna": {"factor": 18, "height": "6 m"}, "cable": {"loss": 1.5}}
    samples, means = analysed(level=lambda e, n, hz: -70 + e / 100, unit="dBm", survey=antenna)

    assert len(samples) == 3378  # 900 m at 0.26648 m
    assert list(means.samples) == [50] * 67 + [28]
    assert list(means.valid) == [True] * 67 + [False]
    assert np.allclose(samples.field_dbuvm - samples.reading, 130.937, atol=5e-4)
    assert means.field_dbuvm[10] == pytest.approx(60.937 + 524.5 * SPACING_900_M / 100, abs=5e-4)
    assert np.allclose(seconds(samples), samples.distance_m / 15, atol=1e-5)
    assert np.allclose(means.speed_kmh, 54) and np.allclose(means.limit_kmh, 108)
    line = shapely.get_coordinates(shapely.from_wkb(means.geometry[10]))
    assert metres(*line.T)[0] == pytest.approx(np.array([10, 10.5, 11]) * BIN_900_M, abs=0.01)


def test_positions_between_slow_fixes_follow_the_distance_not_the_clock(analysed):
    drive = Drive(((0, 0), (8, 24), (14, 0), (20, 18)))  # by the clock they would be 0.5 m off
    samples, _means = analysed(drive, gnss_hz=1)
    assert error_m(samples, drive).max() < 0.05


def test_nothing_is_placed_in_a_gap_and_its_bins_are_kept_empty(analysed):
    samples, means = analysed(outage=(20, 28))  # from 300 to 420 m

    assert having(means, "no_fix") == list(range(22, 32))
    lost = means[22:32]
    assert not lost.valid.any() and not lost.used.any()
    assert lost.lon.isna().all() and lost.geometry.isna().all()
    assert list(lost.samples[1:-1]) == [0] * 8 and lost.field_dbuvm[1:-1].isna().all()
    assert error_m(samples.dropna(subset="lon"), Drive()).max() < 0.05


@pytest.mark.parametrize(("lost", "unplaced"), [([20], []), ([20, 21], [21, 22, 23, 24])])
def test_one_lost_epoch_is_no_gap_but_two_are(analysed, lost, unplaced):
    def spoil(records):
        records["fixes"] = np.delete(records["fixes"], lost)

    samples, means = analysed(gnss_hz=1, spoil=spoil)
    assert having(means, "no_fix") == unplaced
    assert (samples.lon.isna() == (seconds(samples).between(19, 22) & bool(unplaced))).all()


def test_wild_and_estimated_fixes_are_not_used_and_a_jump_is_not_crossed(analysed):
    def spoil(records):
        fixes = records["fixes"]
        fixes["lat"][[10, 20]] += 0.01
        fixes["state"][[10, 20, 40]] = FIX_WILD, FIX_ESTIMATED, FIX_AFTER_JUMP

    samples, _means = analysed(gnss_hz=1, spoil=spoil)
    assert (samples.lon.isna() == seconds(samples).between(39, 40)).all()
    assert error_m(samples.dropna(subset="lon"), Drive()).max() < 0.05


@pytest.mark.parametrize(("lost_s", "unplaced_s"), [(1, 0), (5, 3.7)])
def test_a_killed_run_is_carried_on_by_course_for_one_interval(analysed, lost_s, unplaced_s):
    def spoil(records):
        records["fixes"], records["motion"] = records["fixes"][:-lost_s], records["motion"][:-4]

    samples, _means = analysed(gnss_hz=1, spoil=spoil)
    assert samples.lon.isna().sum() * SPACING_900_M / 15 == pytest.approx(unplaced_s, abs=0.05)
    assert error_m(samples.dropna(subset="lon"), Drive()).max() < 0.05


@pytest.mark.parametrize("outage", [(14, 22), (5, 25), (30, 45)])
def test_an_odometer_carries_positions_along_a_winding_tunnel(analysed, outage):
    drive = Drive(((0, 0), (7, 17), (15, 17), (19, 7), (24, 14), (60, 15)), winding)
    samples, means = analysed(drive, outage=outage, odometer=True)

    assert means.valid[:-1].all()
    assert ((samples["flags"] == "odometer") == seconds(samples).between(*outage)).all()
    assert len(having(means, "odometer")) >= np.ptp(drive.distance_m(outage)) / BIN_900_M
    assert error_m(samples, drive).max() < 6


def test_a_tunnel_that_loops_has_no_position(analysed):
    def loop(distance_m):  # a full circle of 600 m, then on
        return np.clip(distance_m - 150, 0, 600) / 600 * 2 * np.pi

    samples, means = analysed(Drive(heading=loop), outage=(8, 52), odometer=True)
    assert samples.lon[seconds(samples).between(8.1, 51.9)].isna().all()
    assert not means.used[10:58].any()


def test_an_odometer_alone_gives_levels_against_distance(analysed, tmp_path):
    samples, means = analysed(gnss_hz=0, odometer=True)

    assert samples.lon.isna().all() and means.geometry.isna().all()
    assert set(means["flags"][:-1]) == {"odometer"} and means.valid[:-1].all()
    assert np.allclose(seconds(samples), samples.distance_m / 15, atol=1e-5)
    assert list(table(tmp_path / "run", "zones").bins) == [38, 29]


def test_overspeed_is_found_from_the_measured_speeds(analysed):
    drive = Drive(((0, 15), (10, 25), (20, 15), (30, 15)))  # above 20 m/s from 87.5 to 312.5 m
    _samples, means = analysed(drive, limit_ms=20)
    assert having(means, "overspeed") == list(range(6, 24))
    assert means.used[6:24].all() and not means.valid[6:24].any()


def test_a_lower_frequency_has_a_higher_limit(analysed):
    def spoil(records):
        records["motion"]["flags"] = Flag.OVERSPEED

    _samples, means = analysed(frequencies_mhz=(900, 720, 450), limit_ms=10, spoil=spoil)
    by_frequency = means.groupby("frequency_hz")
    assert list(by_frequency.limit_kmh.max()) == pytest.approx([72, 45, 36])  # at 54 km/h
    assert list(by_frequency.valid.sum()) == [33, 0, 0]


def test_a_reckoned_length_that_the_speeds_contradict_is_flagged(analysed):
    def spoil(records):
        records["motion"]["speed_ms"][100:200] = 12.5  # from 150 to 300 m: a sixth less
        records["motion"]["speed_ms"][400:500] = 14.0  # within the tolerance

    _samples, means = analysed(spoil=spoil)
    assert having(means, "distance") == list(range(11, 22))


@pytest.mark.parametrize("gnss_hz", [1, 10])
@pytest.mark.parametrize("mhz", [100, 900, 2600])
def test_speeds_that_read_low_are_shown_up_by_the_positions(analysed, gnss_hz, mhz):
    def spoil(records):
        records["fixes"]["lon"] = 116.33 + (records["fixes"]["lon"] - 116.33) * 1.25

    _samples, means = analysed(frequencies_mhz=[mhz], gnss_hz=gnss_hz, spoil=spoil)
    assert set(means["flags"][1:-3]) == {"distance"} and means.used[:-1].all()


def test_a_position_that_freezes_on_the_move_is_not_trusted(analysed):
    def spoil(records):
        records["fixes"]["lon"][200:240] = records["fixes"]["lon"][200]  # from 300 to 360 m

    _samples, means = analysed(spoil=spoil)
    assert having(means, "no_fix") == [22, 23, 24, 25]
    assert not means.valid[26] and means.valid[:22].all() and means.valid[28:-1].all()


def test_the_wander_of_a_long_stop_is_no_distance(analysed):
    def spoil(records):
        records["motion"]["speed_ms"] = np.maximum(records["motion"]["speed_ms"], 0.2)

    _samples, means = analysed(Drive(((0, 10), (10, 0), (70, 0), (80, 10))), spoil=spoil)
    assert means.valid[:-1].all()


def test_stuck_overloaded_and_weak_bins(analysed):
    def spoil(records):
        readings = records["readings"]
        readings["reading"][100:160] = 66.0
        readings["reading"][250:300] = 20.0  # the receiver's floor
        readings["reading"][300:350] -= readings["reading"][300:350].mean() - 25.9
        readings["flags"][420] = Flag.OVERLOAD

    _samples, means = analysed(spoil=spoil, ambient={900_000_000: 20.0})
    flagged = means[:-1][means["flags"][:-1] != ""]
    assert flagged[["bin", "flags", "valid", "used"]].to_numpy().tolist() == [
        [2, "stuck", False, False],
        [5, "stuck,near_noise", False, True],
        [6, "near_noise", True, True],
        [8, "overload", False, True],
    ]


def test_a_missed_mark_shifts_no_later_bin_and_wastes_no_reading(analysed):
    def spoil(records):
        records["readings"] = np.delete(records["readings"], [60, *range(100, 115)])

    _samples, means = analysed(spoil=spoil)
    assert means[["samples", "valid", "used"]][:4].to_numpy().tolist() == [
        [50, True, True],
        [49, False, True],
        [35, False, False],
        [50, True, True],
    ]


def test_bins_driven_while_the_receiver_was_down_say_so_up_to_the_end(analysed, tmp_path):
    def spoil(records):
        records["readings"] = records["readings"][:3000]
        records["motion"]["flags"][533:] = Flag.RECEIVER

    _samples, means = analysed(spoil=spoil)
    assert list(means["flags"][60:]) == ["sparse,receiver"] * 8
    (again,) = table(tmp_path / "run", "redrive").itertuples()
    assert (again.from_m, again.to_m) == pytest.approx((60 * BIN_900_M, 900))


def test_a_resume_starts_a_fresh_bin_with_its_own_clock(analysed, tmp_path):
    skipped = 100 * 50 - 1689  # marks, from 450 m to bin 100

    def spoil(records):
        for part in records.values():
            part["stretch"][part["t_s"] > 30] = 1
        readings, motion, fixes = records["readings"], records["motion"], records["fixes"]
        fixes["utc_s"] += 3600 * fixes["stretch"]
        fixes["lat"] += 0.1 * fixes["stretch"]
        readings["mark"] += skipped * readings["stretch"]
        for part in (readings, motion):
            part["distance_m"] += skipped * SPACING_900_M * part["stretch"]

    samples, means = analysed(spoil=spoil)
    assert list(means.bin) == [*range(34), *range(100, 134)]
    assert list(seconds(samples)[1688:1690].round()) == [30, 3630]
    assert set(samples.lat.dropna().round(2)) == {39.93, 40.03}
    assert table(tmp_path / "run", "zones").length_m.max() < 450.001
    assert list(table(tmp_path / "run", "track").segment.unique()) == [0, 1]


def test_a_step_of_gnss_time_is_not_smeared(analysed):
    def spoil(records):
        records["fixes"]["utc_s"][30:] += 86400

    samples, _means = analysed(gnss_hz=1, spoil=spoil)
    assert set((seconds(samples) - samples.distance_m / 15).round(3)) == {0, 86400}


def test_each_channel_has_its_own_grid_and_phase(analysed):
    _samples, means = analysed(frequencies_mhz=(900, 100), phase_m={100_000_000: 0.13})
    low = means[means.frequency_hz == 100e6]
    assert list(low.from_m[:3]) == pytest.approx([0.13, 120.047, 239.964], abs=1e-3)
    assert low.valid.sum() == 7


def test_batches_change_nothing(analysed, monkeypatch):
    how = {"frequencies_mhz": (900, 450), "outage": (100, 130), "odometer": True}
    drive = Drive(((0, 15), (400, 12)), winding)
    whole = analysed(drive, "whole", **how)
    monkeypatch.setattr(logged, "CHUNK_M", 700)
    monkeypatch.setattr(streaming, "CHUNK_BYTES", 9000)
    monkeypatch.setattr(streaming, "_INDEX_EVERY", 64)
    for module in (logged, record):
        monkeypatch.setattr(module, "BATCH", 777)
    for one, other in zip(whole, analysed(drive, "parts", **how), strict=True):
        pd.testing.assert_frame_equal(
            *(frame.drop(columns=["run", "geometry"], errors="ignore") for frame in (one, other))
        )
