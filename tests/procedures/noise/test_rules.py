"""The rules on duration, hours, offset, four frequencies and two hours."""

import shutil

import numpy as np
import pytest

from drivetest.method.flags import Flag
from tests.support.noise import (
    Analysed,
    Record,
    box,
    on_line,
    place,
    stored_run,
    survey_of,
    write_layer,
)

GOOD = on_line("good", 70, -20)
LINE = pytest.approx((70, -20), abs=0.01)


@pytest.fixture
def analysed(tmp_path):
    return lambda records, **noise: Analysed(
        stored_run(tmp_path / "run", records, survey_of(noise))
    )


def day_of(area="residential", hours=range(24), **keys):
    """A point that is 10 dB quieter from 19:00 to 6:00."""
    return [Record("watch", 45, 40 - 10 * (h >= 19 or h <= 6), area, hour=h, **keys) for h in hours]


@pytest.mark.parametrize(
    ("count", "rate_hz", "flags"),
    [(960, 2, ""), (956, 2, "short"), (4800, 10, ""), (480, 1, "rate"), (9600, 20, "rate")],
)
def test_8_minutes_at_2_to_10_samples_a_second(analysed, count, rate_hz, flags):
    noise = analysed([Record(fa_db=np.linspace(40, 41, count), rate_hz=rate_hz)]).noise
    assert (noise["flags"][0], noise.valid[0]) == (flags, not flags)


def test_a_gap_does_not_count_as_measured_time(analysed):
    halves = [Record(fa_db=np.linspace(40, 41, 400), hour=hour) for hour in (9, 9.1)]
    (row,) = analysed(halves).noise.itertuples()
    assert (row.duration_s, row.flags) == (400, "short")


def test_a_short_measurement_stays_out_of_the_line(analysed):
    result = analysed([*GOOD, Record("hasty", 45, np.linspace(90, 91, 100))])
    assert result.line("residential") == LINE
    assert "less than 8 minutes: hasty (45 MHz)" in result.text


def test_where_most_are_short_they_are_used_and_called_indicative(analysed):
    records = [Record("A", r.mhz, np.full(10, r.fa_db)) for r in GOOD]
    result = analysed(records)
    assert result.line("residential") == LINE
    assert result.regressions.indicative.all()
    assert not result.noise.valid.any()


def test_rows_with_no_time_are_used_and_flagged(analysed):
    result = analysed([Record("A", r.mhz, r.fa_db, hour=None) for r in GOOD])
    assert result.line("residential") == LINE
    assert set(result.noise["flags"]) == {"no_time"}


@pytest.mark.parametrize("hour", [6.9, 12.1, 18.1, 23.9])
def test_other_hours_are_left_out(analysed, hour):
    result = analysed([*GOOD, *on_line("late", 50, -20, hour=hour)])
    assert result.line("residential") == LINE
    late = result.point("late")
    assert (set(late["flags"]), late.used.any()) == ({"off_hours"}, False)
    assert {row["point"] for row in result.summary.details["rules"]["off_hours"]} == {"late"}


def test_only_the_readings_past_noon_are_left_out(analysed):
    levels = np.where(np.arange(1800) <= 1200, 40.0, 80.0) + np.resize([0, 0.01], 1800)
    (row,) = analysed([Record(fa_db=levels, hour=11 + 50 / 60)]).noise.itertuples()
    assert (row.flags, row.left_out, row.used) == ("hours_trimmed", 599, True)
    assert row.fa_max_db == pytest.approx(40.01)


def test_other_hours_are_corrected_by_the_users_figure(analysed):
    result = analysed([*GOOD, *on_line("late", 64, -20, hour=21)], hour_correction="6 dB")
    assert result.line("residential") == LINE
    assert result.point("late").hour_correction_db.tolist() == [6] * 4
    assert result.noise.used.all()


def test_a_measured_curve_corrects_its_own_area_before_the_users_figure(analysed):
    late = [*on_line("late", 60, -20, hour=21), *on_line("mill", 77, -20, hour=21, area="工业区")]
    result = analysed([*day_of(), *late], hour_correction=3)
    assert result.point("late").fa50_db.tolist() == pytest.approx([r.fa_db for r in GOOD])
    assert result.line("industrial") == pytest.approx((80, -20), abs=0.01)
    curve = result.table("noise_hours")
    assert curve.hour.tolist() == pytest.approx([hour + 4 / 60 for hour in range(24)])
    assert curve.fa50_db.tolist() == pytest.approx([30] * 7 + [40] * 12 + [30] * 5)


def test_a_watch_that_was_broken_off_is_shown_but_corrects_nothing(analysed):
    watch = day_of(hours=range(15, 24), label={"schedule": "day"})
    result = analysed([*watch, *on_line("late", 60, -20, hour=21)])
    assert len(result.table("noise_hours")) == 9
    assert set(result.point("late")["flags"]) == {"off_hours"}


@pytest.mark.parametrize(
    ("name", "grid", "at_m", "allowed"),
    [
        ("E20447N4419", None, (249, -249), True),
        ("E20447N4419", None, (251, 0), False),
        ("e20447n4419", None, (600, 0), False),
        ("mine", "1 km", (1000, 240), True),
        ("mine", "1 km", (0, -260), False),
        ("mine", "500 m", (250 + 124, 250), True),
        ("E20447N4419b", None, (250 + 126, 250), False),
    ],
)
def test_a_point_lies_within_a_quarter_of_the_side(analysed, name, grid, at_m, allowed):
    (row,) = analysed([Record(name, at=place(*at_m))], grid=grid).noise.itertuples()
    assert (row.flags, row.used) == ("" if allowed else "offset", allowed)


def test_a_false_start_in_the_wrong_place_does_not_spoil_the_point(analysed):
    wrong = Record("E20447N4419", fa_db=60, at=place(400))
    right = Record("E20447N4419", at=place(30, 40), hour=10)
    (row,) = analysed([wrong, right]).noise.itertuples()
    assert (row.flags, row.valid) == ("offset_trimmed", True)
    assert (row.fa95_db, row.offset_m) == pytest.approx((40, 50), abs=0.02)


def test_a_mistyped_square_counts_for_the_one_that_was_measured(analysed):
    result = analysed([Record("E20447N4491", at=place(1000, 100))])
    assert (result.noise.point[0], result.noise.valid[0]) == ("E20448N4419", True)
    assert "named E20447N4491 were taken at the centre of E20448N4419" in result.text


def test_the_layer_gives_the_area_and_travels_with_the_run(tmp_path):
    layer = write_layer(tmp_path / "city.geojson", (box(-500, -500, 500, 500), {"用地": "商业区"}))
    run = stored_run(tmp_path / "run", [Record(area="", at=place())], survey_of({"layer": layer}))
    assert Analysed(run).noise.area[0] == "commercial"
    (tmp_path / "city.geojson").unlink()
    moved = run.rename(tmp_path / "elsewhere")
    assert Analysed(moved).noise.area[0] == "commercial"
    shutil.rmtree(moved / "kept-layer")
    assert "The layer under [noise] is not used" in Analysed(moved).text


def test_a_line_through_measurements_that_are_not_valid_is_indicative(analysed):
    result = analysed([*GOOD, *on_line("over", 80, -20, area="industrial", flags=Flag.OVERLOAD)])
    marked = result.regressions.groupby("area").indicative.all().to_dict()
    assert marked == {"industrial": True, "residential": False}


def test_readings_of_other_hours_come_with_the_remedy(analysed):
    assert "give hour_correction under [noise]" in analysed([Record(hour=22)]).text


def test_a_file_that_says_horizontal_is_not_taken_as_vertical(analysed):
    result = analysed([Record(label={"polarisation": "horizontal"})])
    assert "not vertically polarised" in result.text


@pytest.mark.parametrize(("away_m", "allowed"), [(19, False), (21, True), (39, True), (41, False)])
def test_a_protected_object_is_measured_30_m_outside(analysed, tmp_path, away_m, allowed):
    layer = write_layer(tmp_path / "o.geojson", (box(-50, -50, 50, 50), {"name": "Tower"}))
    record = Record("east", area="", at=place(50 + away_m), hour=22)
    (row,) = analysed([record], purpose="protected", layer=layer).noise.itertuples()
    assert (row.area, row.used) == ("protected: Tower", allowed)


@pytest.mark.parametrize(("away_m", "allowed"), [(4, False), (6, True), (14, True), (16, False)])
def test_an_artery_is_measured_at_10_m(analysed, tmp_path, away_m, allowed):
    lane = {"type": "LineString", "coordinates": [place(0, -300), place(0, 300)]}
    layer = write_layer(tmp_path / "a.geojson", (lane, {"name": "Ring"}))
    (row,) = analysed(
        [Record(area="", at=place(away_m))], purpose="artery", layer=layer
    ).noise.itertuples()
    assert (row.area, row.used) == ("artery: Ring", allowed)


def test_three_frequencies_give_no_line_however_they_were_shifted(analysed):
    result = analysed(
        [*on_line("A", 70, -20, (5, 45, 150)), *on_line("B", 70, -20, (5.2, 44, 155))]
    )
    assert result.regressions.empty
    assert "it takes 4 usable frequencies, and has 3" in result.text


def test_areas_have_their_own_lines_whatever_their_spelling(analysed):
    result = analysed([
        *on_line("A", 69, -20, area="Residential"),
        *on_line("B", 71, -20, area="居住区"),
        *on_line("C", 80, -25, area="harbour"),
    ])  # fmt: skip
    assert result.line("residential") == LINE
    assert result.line("harbour") == pytest.approx((80, -25), abs=0.01)
    assert '"harbour" is not industrial' in result.text


def test_an_arterys_data_over_two_hours_apart_are_never_pooled(analysed):
    visits = ((80, 7), (82, 8.4), (60, 22))
    result = analysed(
        [r for db, h in visits for r in on_line("A", db, -20, hour=h, area="artery: Ring")]
    )
    medians = result.regressions[result.regressions.percent == 50]
    assert medians.intercept_db.tolist() == pytest.approx([81, 60], abs=0.01)
    assert medians.session.tolist() == [1, 2]
    assert set(result.noise["flags"]) == {"two_hours"}
    assert result.noise.used.all()


def test_an_unbroken_record_on_an_artery_is_cut_at_two_hours(analysed):
    noise = analysed([Record(fa_db=np.linspace(40, 50, 5 * 7200), area="traffic")]).noise
    assert noise.samples.sum() == 5 * 7200
    assert ((noise.end - noise.start).dt.total_seconds() <= 7200).tolist() == [True] * 3
