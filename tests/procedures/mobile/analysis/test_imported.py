import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from drivetest.procedures.mobile.analysis import imported
from tests.support.drives import BIN_900_M, SPACING_900_M, degrees, imported_run, metres, table
from tests.support.needs import shared_file
from tests.support.verbs import analyze


@pytest.fixture
def analysed(tmp_path):
    """Samples and local means of rows whose places are given in metres."""

    def make(east_m, north_m=0.0, levels=60.0, name="run", **how):
        run = imported_run(tmp_path / name, *degrees(east_m, north_m), levels, **how)
        analyze(run)
        return table(run, "samples"), table(run, "local_means")

    return make


def longest_line_m(means):
    lines = [shapely.get_coordinates(line) for line in shapely.from_wkb(means.geometry)]
    return max(np.hypot(*np.diff(metres(*line.T))).sum() for line in lines)


def test_a_row_at_every_mark_gives_valid_bins_with_all_three_means(analysed):
    _samples, means = analysed(np.arange(500) * SPACING_900_M, levels=np.tile([40, 60], 250))

    assert list(means.samples) == [50] * 10 and means.valid.all()
    three = means[["mean_db_dbuvm", "mean_voltage_dbuvm", "mean_power_dbuvm"]]
    assert np.allclose(three, [50.0, 54.807, 57.033], atol=5e-4)
    assert means.limit_kmh.isna().all() and means.time.isna().all()


def test_a_row_goes_to_its_nearest_mark_and_a_mark_counts_once(analysed):
    marks = np.array([0, 9.6, 10.0, 10.4, 20.6, 49.4, 49.6, 120])
    levels = [50, 70, 80, 90, 50, 60, 33, 44]
    samples, means = analysed(marks * SPACING_900_M, levels=levels)

    assert list(samples.mark) == [0, 10, 10, 10, 21, 49, 50, 120]
    assert means[["samples", "field_dbuvm"]].to_numpy().tolist() == [[4, 60], [1, 33], [1, 44]]
    assert set(means["flags"]) == {"sparse"} and means.used.all()


@pytest.mark.parametrize("timed", [True, False])
def test_a_wait_at_a_red_light_counts_once(analysed, timed):
    east_m = np.concatenate([np.arange(20) * 4.0, np.full(100, 84.0), 88 + np.arange(20) * 4.0])
    levels = np.where(east_m == 84, 90, 60)
    _samples, means = analysed(east_m, levels=levels, t_s=np.arange(140.0) if timed else None)
    assert means.loc[6, ["samples", "field_dbuvm"]].tolist() == [3, 70]  # at 84, 88 and 92 m


def test_the_wander_of_a_standing_receiver_is_no_distance(analysed):
    wander_m = np.random.default_rng(0).normal(0, 2, (2, 600))  # 2 km, step by step
    east_m = np.concatenate([np.arange(50) * 10.0, 500 + wander_m[0], 510 + np.arange(50) * 10.0])
    samples, _means = analysed(east_m, np.pad(wander_m[1], 50), t_s=np.arange(700.0))
    assert samples.distance_m.max() == pytest.approx(1000, rel=0.015)


def test_a_receiver_that_never_moves_has_one_bin(analysed):
    samples, means = analysed(np.zeros(60), np.tile([0, 1.9], 30), t_s=np.arange(60.0))
    assert samples.distance_m.max() == 0 and len(means) == 1
    assert shapely.from_wkb(means.geometry[0]).is_valid


def test_noise_on_fast_positions_does_not_lengthen_the_road(analysed):
    noise_m = np.random.default_rng(0).normal(0, 0.5, (2, 2000))
    samples, _means = analysed(np.arange(2000) * 0.5 + noise_m[0], noise_m[1])
    assert samples.distance_m.max() == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize("stamps", ["exact", "whole seconds", "none"])
def test_a_fast_logger_that_repeats_a_slow_position_is_spread_along_the_road(analysed, stamps):
    t_s = np.arange(3001) / 100
    given_s = {"exact": t_s, "whole seconds": np.floor(t_s), "none": None}[stamps]
    samples, means = analysed(np.floor(t_s) * 15, t_s=given_s)

    assert metres(samples.lon, samples.lat)[0] == pytest.approx(t_s * 15, abs=0.02)
    assert means.valid[:-1].all()


def test_a_frozen_position_places_nothing(analysed):
    t_s = np.arange(100.0)
    samples, means = analysed(np.where((t_s > 40) & (t_s < 60), 40, t_s) * 15, t_s=t_s)
    assert list(samples.index[samples.lon.isna()]) == list(range(41, 60))
    assert set(samples["flags"][41:60]) == {"no_fix"} and samples.bin[41:60].isna().all()
    assert means.samples.sum() == 81


def test_rows_without_a_position_are_placed_only_over_a_short_gap(analysed):
    east_m = np.arange(60) * 10.0
    east_m[[0, 10, 30, 31, 32, 33, 59]] = np.nan
    samples, _means = analysed(east_m, t_s=np.arange(60.0))
    assert list(samples.index[samples.lon.isna()]) == [0, 30, 31, 32, 33, 59]
    assert samples.distance_m[10] == pytest.approx(90, abs=0.01)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("rows", "off_m"), [([20], 1850), ([20], 60), ([20, 21, 22], 900), ([20, 22], 500), ([1], 3e5)]
)
def test_wild_points_add_no_distance(analysed, timed, rows, off_m):
    north_m = np.zeros(50)
    north_m[rows] = off_m
    samples, means = analysed(np.arange(50) * 10.0, north_m, t_s=np.arange(50.0) if timed else None)

    assert len(samples) == 50
    assert abs(metres(means.lon, means.lat)[1]).max() < 0.1
    assert 420 < samples.distance_m.max() < 490.1


def test_a_wild_first_point_and_a_file_of_three_rows(analysed):
    samples, _means = analysed([9e4, *np.arange(20) * 10.0], t_s=np.arange(21.0))
    assert list(samples.lon.isna()) == [True] + [False] * 20
    samples, _means = analysed([0, 10.3, 20.6], [0, 1853, 0], name="three", t_s=np.arange(3.0))
    assert samples.distance_m.max() == pytest.approx(20.6, abs=0.01)


def test_a_slow_logger_that_turns_round_is_not_wild(analysed):
    samples, _means = analysed(abs(np.arange(-10, 11)) * 80.0, t_s=np.arange(21) * 5.0)
    assert samples.distance_m.max() == pytest.approx(1600, abs=0.1)


@pytest.mark.parametrize("cause", ["jump", "pause", "file"])
def test_a_break_starts_a_fresh_bin_and_adds_no_distance(analysed, cause):
    later = np.arange(60) >= 30
    samples, means = analysed(
        np.arange(60) * 5.0 + later * (400 if cause == "jump" else 20),
        t_s=np.arange(60.0) + later * 3600 * (cause == "pause"),
        files=later * int(cause == "file"),
    )
    assert list(samples.mark[29:31]) == [544, 550]
    assert samples.distance_m.max() == pytest.approx(290, abs=0.01)
    assert list(means.stretch.unique()) == [0, 1]
    assert longest_line_m(means) == pytest.approx(BIN_900_M, abs=0.01)


def test_frequencies_share_one_track_and_rows_keep_their_order(analysed, tmp_path):
    t_s, hz = np.repeat(np.arange(40.0), 2), np.tile([900e6, 100e6], 40)
    samples, means = analysed(t_s * 10, levels=np.arange(80.0), t_s=t_s, frequency_hz=hz)

    assert list(samples.reading) == list(range(80))
    assert means.groupby("frequency_hz").size().to_dict() == {100e6: 4, 900e6: 30}
    track = table(tmp_path / "run", "track")
    assert len(track) == 40 and np.allclose(track.speed_ms[:-1], 10)


def test_a_linear_reading_of_zero_is_kept_but_enters_no_mean(analysed):
    samples, means = analysed([0, 1, 2, 12], levels=[10, 0, 1000, 100], unit="amplitude")
    assert list(samples.field_dbuvm.isna()) == [False, True, False, False]
    assert means[["samples", "field_dbuvm"]].to_numpy().tolist() == [[3, 40]]


def test_rows_with_no_position_at_all_give_a_message(tmp_path):
    run = imported_run(tmp_path / "run", np.full(5, np.nan), np.nan, 50.0)
    assert "No reading has both a position" in analyze(run).lines[0]
    assert len(table(run, "samples")) == 5 and table(run, "local_means").empty


def test_batches_change_nothing(analysed, monkeypatch):
    t_s = np.arange(6000) / 10
    east_m = (
        np.interp(np.floor(t_s), [0, 200, 300, 600], [0, 2400, 2400, 6000]) + (t_s >= 450) * 900
    )
    rows = {"east_m": east_m, "levels": np.sin(t_s) * 9, "t_s": t_s}
    whole = analysed(**rows, name="whole")
    monkeypatch.setattr(imported, "BATCH", 250)
    for one, other in zip(whole, analysed(**rows, name="parts"), strict=True):
        pd.testing.assert_frame_equal(
            *(frame.drop(columns=["run", "geometry"], errors="ignore") for frame in (one, other))
        )


STEPS = st.sampled_from([0, 0, 0.1, 3, -3, 12, 12, 70, -900, 5e4, np.nan])
WAITS = st.sampled_from([0, 0.01, 1, 1, 1, -5, 30, 4000, np.nan])


@settings(max_examples=60)
@given(st.lists(st.tuples(STEPS, WAITS), min_size=1, max_size=60), st.sampled_from([20, 1000]))
def test_any_rows_are_all_kept_and_each_mark_is_in_its_bin(tmp_path_factory, rows, batch):
    east_m, t_s = (np.nancumsum(steps) + 0 * steps for steps in np.array(rows, dtype=float).T)
    run = imported_run(tmp_path_factory.mktemp("any") / "run", *degrees(east_m), 50.0, t_s=t_s)
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="raise"):
        patch.setattr(imported, "BATCH", batch)
        analyze(run)
    samples, means = table(run, "samples"), table(run, "local_means")

    assert len(samples) == len(rows) and samples.mark.dropna().is_monotonic_increasing
    means = means[means.samples > 0]
    assert samples.groupby("bin").mark.nunique().to_dict() == dict(
        zip(means.bin, means.samples, strict=True)
    )
    assert means.lon.notna().all() and (means.to_m - means.from_m <= BIN_900_M + 1e-6).all()


def test_scattered_rows_are_squares_and_a_grid(tmp_path):
    east_m, north_m = np.array([[0, 0, 0, 0.6, 3000, np.nan], [0, 0, 0, 0, 50, 0]])
    run = imported_run(
        tmp_path / "run", *degrees(east_m, north_m), [70, 70, 70, 50, 40, 1], layout="scattered"
    )
    summary = analyze(run)
    samples, means = table(run, "samples"), table(run, "local_means")

    assert means[["samples", "field_dbuvm"]].to_numpy().tolist() == [[2, 60], [1, 40]]
    assert list(samples.bin.fillna(-1)) == [0, 0, 0, 0, 1, -1] and samples.distance_m.isna().all()
    assert summary.zones == "grid" and len(table(run, "zones")) == 2
    assert table(run, "track").empty and table(run, "redrive").empty


def test_a_real_drive_with_jumps_and_no_times(tmp_path):
    rows = pd.read_csv(shared_file("drives/cloudrf-768mhz.csv"))
    run = imported_run(tmp_path / "run", rows.rlon, rows.rlat, rows.measured, frequency_hz=768e6)
    (channel,) = analyze(run).channels
    samples, means = table(run, "samples"), table(run, "local_means")

    assert list(samples.reading) == list(rows.measured) and samples.bin.notna().all()
    # 20,197 m from row to row, of which ten jumps are 1,740 m and some is wander.
    assert 0.95 < samples.distance_m.max() / 20_197 < 1
    # Most of the roads were driven more than once, so other passes cover the jumps.
    assert 1_740 < channel.replaced_m + channel.unmeasured_m < 2 * 1_740
    assert (means.to_m - means.from_m).max() == pytest.approx(40 * 299.792458 / 768)
    assert channel.indicative and channel.valid_bins == 0
    assert channel.used_bins == ((means.samples > 0) & (means.account != "replaced")).sum()
