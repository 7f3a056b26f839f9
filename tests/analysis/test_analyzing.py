import json
import shutil

import geopandas as gpd
import pytest

from drivetest.store.folder import RunFolder
from tests.support.drives import Drive, degrees, imported_run, logged_run, table

ANTENNA = {"antenna": {"factor": 18, "height": "10 m"}, "cable": {"loss": 2}}


@pytest.fixture
def run(tmp_path):
    notes = [(10, "bridge", "钢桥 <b>")]
    return logged_run(tmp_path / "run", unit="dBuV", survey=ANTENNA, notes=notes)


def added_db(run):
    samples = table(run, "samples")
    return set((samples.field_dbuvm - samples.reading).round(6))


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def test_the_command_prints_figures_with_what_they_stand_for(cli, run):
    done = cli("analyze", run, "--threshold", "90 dBuV/m", "--average", "Power", "--zone", "0.3km")
    assert done.status == 0 and not done.err
    for phrase in (
        "Bins: 68, of which 67 valid and 67 used",
        "measured reaches 90 dBµV/m, out of 900 m driven",
        "Zones: 3, each 300 m",
        "at a height of 10 m",
        "averaged in power",
        "67 of the 67 used bins are valid",
        "simulated data",
    ):
        assert phrase in done.out
    means = table(run, "local_means")
    assert means.field_dbuvm.equals(means.mean_power_dbuvm)
    assert cli("analyze", run, "--json").json["channels"][0]["valid_bins"] == 67


def test_tables_with_places_are_geoparquet(cli, run):
    cli("analyze", run)
    for name in ("track", "local_means", "zones", "redrive", "notes"):
        assert gpd.read_parquet(run / f"{name}.parquet").crs == "OGC:CRS84"
    (note,) = table(run, "notes").itertuples()
    assert (note.kind, note.text, str(note.time)) == (
        "bridge",
        "钢桥 <b>",
        "2024-06-15 10:15:10+00:00",
    )


def test_a_corrected_survey_changes_the_tables_and_never_the_record(cli, run, tmp_path):
    record = [(run / name).read_bytes() for name in ("run.json", "journal.sqlite")]
    text = '[antenna]\nfactor = 21\n[[channel]]\nfrequency = "900 MHz"\nthreshold = 80\n'
    done = cli("analyze", run, "--survey", written(tmp_path / "new.toml", text), "--json")

    assert added_db(run) == {21} and done.json["channels"][0]["threshold_dbuvm"] == 80
    assert RunFolder(run).summary().bases[0].correction_db == 21
    assert [(run / name).read_bytes() for name in ("run.json", "journal.sqlite")] == record

    assert "repeat --survey" in cli("analyze", run).err
    assert added_db(run) == {20}


def test_a_survey_of_one_section_leaves_the_calibration(cli, run, tmp_path):
    cli("analyze", run, "--survey", written(tmp_path / "new.toml", '[record]\nplace = "Haidian"'))
    assert added_db(run) == {20} and RunFolder(run).summary().survey.record.place == "Haidian"


def test_an_offset_calibrates_an_uncalibrated_run(cli, tmp_path):
    run = imported_run(tmp_path / "run", *degrees([0, 9, 20]), -30.0, unit="dB")
    assert "dB, uncalibrated" in cli("analyze", run).out
    survey = written(tmp_path / "new.toml", "[antenna]\nfactor = 18\n[receiver]\noffset = -40")
    assert "E50 55.0, E90 55.0 dBµV/m" in cli("analyze", run, "--survey", survey).out


def test_uncalibrated_levels_are_not_held_against_a_field(cli, tmp_path):
    survey = {"channel": {"frequency": "900 MHz", "threshold": 54, "ambient": 20}}
    run = imported_run(tmp_path / "run", *degrees([0, 9, 20]), -30.0, unit="dB", survey=survey)
    done = cli("analyze", run, "--json")
    (channel,) = done.json["channels"]
    assert (channel["probability"], channel["near_noise_bins"]) == (None, 0)
    assert "not compared" in done.err
    assert cli("analyze", run, "--threshold", -40, "--json").json["channels"][0]["probability"] == 1


def test_a_map_does_not_outlive_its_local_means(cli, run):
    cli("analyze", run)
    for name in ("map.parquet", "map.json", "places.parquet", "mine.parquet"):
        (run / name).write_bytes(b"old")
    (run / ".analyze-999999999-killed").mkdir()
    assert "drivetest map" in cli("analyze", run).err
    assert {path.stem for path in run.iterdir()} == {
        *("run", "journal", "analysis", "mine"),
        *("samples", "track", "local_means", "zones", "redrive", "notes", "uncovered"),
    }


def test_a_run_with_no_readings_has_empty_tables(cli, tmp_path):
    def spoil(records):
        records["readings"] = records["readings"][:0]

    run = logged_run(tmp_path / "run", Drive(((0, 0), (5, 0))), spoil=spoil)
    done = cli("analyze", run, "--grid", "200m")
    assert done.status == 0 and "holds no readings" in done.out
    assert all(table(run, name).empty for name in ("samples", "local_means", "zones", "redrive"))


def test_out_leaves_a_single_run_as_it_is(cli, run, tmp_path):
    assert cli("analyze", run, "--out", tmp_path / "out").status == 0
    assert len(table(tmp_path / "out", "samples")) == 3378 and not RunFolder(run).analysed
    assert "holds pooled tables" in cli("analyze", tmp_path / "out").err


@pytest.mark.parametrize(("least", "used", "indicative"), [(50, 67, False), (20, 68, True)])
def test_min_samples(cli, run, least, used, indicative):
    (channel,) = cli("analyze", run, "--min-samples", least, "--json").json["channels"]
    assert (channel["used_bins"], channel["indicative"]) == (used, indicative)


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--zone", "500"], "--zone: 500 has no unit"),
        (["--grid", "0m"], "--grid: 0m must be above zero"),
        (["--grid", "1cm"], "--grid must be from 1 m"),
        (["--zone", "500m", "--grid", "200m"], "only one of"),
        (["--threshold", "54 W/m"], "--threshold: Cannot read"),
        (["--threshold", "54 W/m"], "--threshold: Cannot read"),
        (["--average", "median"], "db, voltage or power"),
        (["--min-samples", "51"], "from 1 to 50"),
        (["--jobs", "0"], "--jobs must be"),
        (["--jobs", "2", "--scheduler", "x"], "not both"),
        (["--areas", "missing.gpkg"], "missing.gpkg"),
        (["--survey", "missing.toml"], "missing.toml"),
        (["other"], "--out"),
    ],
)
def test_bad_flags_write_nothing(cli, run, flags, says):
    done = cli("analyze", run, *flags)
    assert done.status == 2 and says in done.err
    assert len(list(run.iterdir())) == 2


@pytest.mark.parametrize(("text", "says"), [('procedure = "fixed"', '"mobile"'), ("", "empty")])
def test_a_survey_that_corrects_nothing_of_this_run_is_refused(cli, run, tmp_path, text, says):
    done = cli("analyze", run, "--survey", written(tmp_path / "new.toml", text))
    assert done.status == 2 and says in done.err


def test_tables_never_go_into_another_run(cli, run, tmp_path):
    other = shutil.copytree(run, tmp_path / "other")
    done = cli("analyze", run, "--out", other)
    assert done.status == 2 and "already holds a run" in done.err


def test_zones_on_the_ground_need_positions(cli, tmp_path):
    run = logged_run(tmp_path / "run", gnss_hz=0, odometer=True)
    assert "No bin has a position" in cli("analyze", run, "--grid", "200m").err


def test_flags_of_a_drive_are_refused_for_other_procedures(cli, tmp_path):
    run = imported_run(tmp_path / "run", *degrees([0, 1]), 50.0, survey={"procedure": "fixed"})
    done = cli("analyze", run, "--zone", "500m")
    assert done.status == 2 and "does not take --zone" in done.err


@pytest.mark.parametrize("damage", ["lost", "rubbish", "cut", "later"])
def test_a_damaged_run_gets_a_message(cli, run, damage):
    journal = run / "journal.sqlite"
    if damage == "lost":
        journal.unlink()
    elif damage == "later":
        (run / "run.json").write_text(json.dumps({"format_version": 99}), encoding="utf-8")
    else:
        journal.write_bytes(journal.read_bytes()[:200_000] if damage == "cut" else b"x" * 5000)
    done = cli("analyze", run)
    assert done.status == 2 and str(run) in done.err and not (run / "samples.parquet").exists()
