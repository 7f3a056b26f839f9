import os
import shutil
import sqlite3

import duckdb
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from drivetest.common.errors import InputError
from drivetest.procedures.mobile.analysis import workers
from drivetest.procedures.mobile.analysis.workers import work
from drivetest.store.folder import RunFolder
from drivetest.store.journal_writer import JournalWriter
from drivetest.store.streams import LEVELS
from tests.support.drives import Drive, degrees, imported_run, logged_run, packed, table
from tests.support.verbs import analyze


def level_run(path, level, north_m=0.0, **how):
    return imported_run(path, *degrees(np.arange(0, 400, 0.2), north_m), level, **how)


@pytest.fixture
def runs(tmp_path):
    """A covered road twice, and one that is not covered."""
    ways = {"a": (70, 0), "b": (70, 4), "c": (40, 200)}
    return [level_run(tmp_path / name, *way) for name, way in ways.items()]


def test_runs_pool_on_a_grid_and_a_road_driven_twice_counts_once(cli, runs, tmp_path):
    out = tmp_path / "pool"
    result = cli("analyze", *runs, "--out", out, "--threshold", 54, "--json").json

    assert result["zones"] == "grid" and result["readings"] == 6000 and result["same_setup"]
    assert result["channels"][0]["probability"] == pytest.approx(0.5, abs=0.01)
    assert table(out, "zones").bins.sum() == 90
    assert RunFolder(out).summary().runs == [str(run) for run in runs]
    assert table(out, "track").segment.nunique() == 3
    assert not any(RunFolder(run).analysed for run in runs)


def test_the_pooled_means_are_each_runs_own_in_a_dataset_that_others_read(tmp_path):
    runs = [
        logged_run(
            tmp_path / name,
            Drive(origin=(116.33, lat)),
            frequencies_mhz=(900, 100),
            notes=[(1, "a", name)],
        )
        for name, lat in (("north", 40), ("south", 39.99))
    ]
    analyze(runs, out=tmp_path / "pool", zone_m=500)
    analyze(runs[1])
    dataset = tmp_path / "pool" / "local_means.parquet"
    pooled, own = gpd.read_parquet(dataset), gpd.read_parquet(runs[1] / "local_means.parquet")

    south = pooled[pooled.run == "south"].reset_index(drop=True)
    pd.testing.assert_frame_equal(south.drop(columns="zone"), own.drop(columns="zone"))
    assert len(list(dataset.iterdir())) == 4
    query = "SELECT run, count(*) FROM read_parquet(?) WHERE valid GROUP BY run ORDER BY run"
    assert duckdb.execute(query, [f"{dataset}/*.parquet"]).fetchall() == [
        ("north", 74),
        ("south", 74),
    ]
    assert list(table(tmp_path / "pool", "notes").text) == ["north", "south"]


def test_only_changed_runs_are_worked_again(runs, tmp_path, monkeypatch):
    worked = []
    monkeypatch.setattr(
        workers, "work", lambda path, *rest: worked.append(path) or work(path, *rest)
    )
    out = tmp_path / "pool"
    analyze(runs[:2], out=out)
    writer = JournalWriter(runs[0] / "journal.sqlite")
    writer.append(LEVELS, packed(LEVELS, 1, frequency_hz=1e8, reading=1, lon=116.3, lat=39.9))
    writer.close()
    summary = analyze(runs, out=out, average="power", threshold_dbuvm=50)

    assert worked == [str(runs[number]) for number in (0, 1, 0, 2)]
    assert summary.unchanged_runs == [str(runs[1])] and len(summary.channels) == 2
    for kept in out.glob(".runs/*/900000000.bins"):
        kept.write_bytes(kept.read_bytes()[::-1])
    assert analyze(runs[1:], out=out).channels[0].e50_dbuvm == 55
    assert len(worked) == 6 and len(list(out.glob(".runs/*"))) == 2


def test_a_broken_run_is_named_and_the_rest_go_on(cli, runs, tmp_path):
    (runs[0] / "journal.sqlite").write_bytes(b"x" * 5000)
    with sqlite3.connect(runs[1] / "journal.sqlite") as db:
        db.execute("UPDATE blocks SET data = substr(data, 2)")
    db.close()
    done = cli("analyze", *runs, tmp_path / "missing", "--out", tmp_path / "pool")

    assert done.status == 1 and "runs left out as broken: 3" in done.out
    assert all(f"{path} is left out" in done.err for path in (*runs[:2], tmp_path / "missing"))
    assert set(table(tmp_path / "pool", "local_means").run) == {"c"}
    assert "None of the runs" in cli("analyze", *runs[:2], "--out", tmp_path / "none").err


def dies_on_b(path, *rest):
    return os._exit(1) if path.endswith("b") else work(path, *rest)


def test_a_run_that_kills_its_process_takes_no_other_with_it(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "work", dies_on_b)
    summary = analyze(runs, out=tmp_path / "pool", jobs=2)
    assert list(summary.broken_runs) == [str(runs[1])]
    assert set(table(tmp_path / "pool", "local_means").run) == {"a", "c"}


def test_different_averages_are_refused_until_one_is_chosen(runs, tmp_path):
    analyze(runs[0], average="power")
    with pytest.raises(InputError, match=r"a: local means averaged in power; b, c: .* --average"):
        analyze(runs, out=tmp_path / "pool")
    assert analyze(runs, out=tmp_path / "pool", average="voltage").average == "voltage"


@pytest.mark.parametrize(
    ("other", "refusal"),
    [
        (
            {"survey": {"antenna": {"height": "6 m", "height_correction": "none"}}},
            "height correction",
        ),
        ({}, "height correction"),
        ({"unit": "dB"}, "uncalibrated"),
        ({"survey": {"procedure": "fixed"}}, "different procedures"),
        (
            {
                "survey": {
                    "antenna": {"height": "6 m"},
                    "channel": {"frequency": "900 MHz", "threshold": 9},
                }
            },
            "threshold",
        ),
    ],
)
def test_runs_that_stand_for_different_things_are_refused(tmp_path, other, refusal):
    survey = {"antenna": {"height": "6 m"}, "channel": {"frequency": "900 MHz", "threshold": 54}}
    runs = [level_run(tmp_path / "a", 60, survey=survey), level_run(tmp_path / "b", 60, **other)]
    with pytest.raises(InputError, match=refusal):
        analyze(runs, out=tmp_path / "pool")
    assert not (tmp_path / "pool" / "run.json").exists()


def test_runs_corrected_to_one_height_are_pooled_with_a_warning(tmp_path):
    runs = [
        level_run(tmp_path / f"{h}", 60, h * 100, survey={"antenna": {"height": f"{h} m"}})
        for h in (6, 8)
    ]
    summary = analyze(runs, out=tmp_path / "pool")
    assert "different height or height correction" in summary.warnings[0]
    assert not summary.same_setup
    assert set(table(tmp_path / "pool", "local_means").field_dbuvm.round(3)) == {64.437, 61.938}


def test_a_run_enters_with_the_correction_of_its_last_analysis(runs, tmp_path):
    survey = tmp_path / "new.toml"
    survey.write_text("[antenna]\nheight_correction = 3", encoding="utf-8")
    analyze(runs[0], survey=survey)
    with pytest.raises(InputError, match="height correction"):
        analyze(runs, out=tmp_path / "pool")
    for run in runs[1:]:
        analyze(run, survey=survey)
    analyze(runs, out=tmp_path / "pool")
    assert set(table(tmp_path / "pool", "local_means").field_dbuvm) == {73, 43}


def test_a_wildcard_may_name_the_pool_itself_and_a_run_twice(cli, runs, tmp_path):
    shutil.copytree(runs[0], tmp_path / "copy")
    for _again in range(2):
        done = cli("analyze", runs[0], tmp_path / "*", "--out", tmp_path / "pool")
    assert done.status == 0 and "named twice" in done.err and "is skipped" in done.err
    assert "Runs pooled: 4, of which 4 unchanged" in done.out
