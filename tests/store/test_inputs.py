import os
import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import drivetest
from tests.support.examples import example_run
from tests.test_promises import STORED

FACTORS = "frequency (MHz),factor (dB/m)\n50,{0}\n200,{0}\n"


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(cli, file, *arguments):
    before = Path(file).read_bytes()
    outcome = cli(*arguments)
    assert outcome.status == 2 and "--out" in outcome.err, arguments
    assert Path(file).read_bytes() == before


def test_no_export_replaces_what_a_run_was_made_from(cli, tmp_path):
    for name, factor in (("k.csv", 7), ("later.csv", 8), ("once.csv", 9)):
        Path(name).write_text(FACTORS.format(factor), encoding="utf-8")
        Path(name).with_suffix(".toml").write_text(f'antenna.factor = "{name}"', encoding="utf-8")
    Path("at.csv").write_text("name,lat,lon\nTown,0.001,30.005\n", encoding="utf-8")
    run = example_run(tmp_path / "a", "mobile", factor="k.csv")
    drivetest.analyze(run, survey="once.toml")
    drivetest.analyze(run, amend="later.toml")
    drivetest.make_map(run, at="at.csv", cell_m=200)
    pool = drivetest.analyze(run, out="pool")
    os.link("a.csv", "linked.csv")
    for name in ("a.csv", "k.csv", "later.csv", "once.csv", "linked.csv"):
        for folder in (run, pool.path):
            refused(cli, name, "export", folder, "--out", name)
    refused(cli, "at.csv", "export", run, "--out", "at.csv", "--layer", "places")
    refused(cli, "a.csv", "export", run, "--out", "new/../a.csv")

    # Moved, it has the name of one of an export's further files.
    assert cli("export", run, "--out", "b.csv").status == 0
    assert cli("export", run, "--out", "b.csv").status == 0
    Path("a.csv").replace("b_zones.csv")
    refused(cli, "b_zones.csv", "export", run, "--out", "b.csv")
    refused(cli, "a/places.parquet", "map", run, "--at", "a/places.parquet", "--cell", "200m")


def test_no_report_replaces_an_imported_workbook(cli, tmp_path):
    example_run(tmp_path / "a", "portable")
    pd.read_csv("a.csv").to_excel("notes.xlsx", sheet_name="Monday", index=False)
    run = drivetest.import_files("notes.xlsx#Monday", "b", survey="a.toml", unit="dBuV")
    drivetest.analyze(run)
    refused(cli, "notes.xlsx", "report", "b", "--out", "notes.xlsx")


def test_a_layer_and_the_runs_copy_of_it_are_safe(cli, tmp_path):
    city = gpd.GeoDataFrame(
        {"area": ["residential"]}, geometry=[shapely.box(29.98, 0.48, 30.02, 0.52)], crs=4326
    )
    city.to_file("city.gpkg")
    run = example_run(tmp_path / "a", "noise")
    text = Path("a.toml").read_text(encoding="utf-8")
    Path("a.toml").write_text(text.replace("noise = {", 'noise = {layer = "city.gpkg", '), "utf-8")
    refused(cli, "city.gpkg", "plan", "a.toml", "--out", "city.gpx")
    drivetest.analyze(run, amend="a.toml")
    (copy,) = run.glob("kept-*/city.gpkg")
    for file in ("city.gpkg", copy):
        refused(cli, file, "export", run, "--out", file)


def test_release_1_knew_the_imported_file_by_name(cli):
    shutil.copytree(STORED / "imported", "run")
    Path("simulated.csv").write_text("lat,lon,level_dbm\n1,2,-70\n", encoding="utf-8")
    refused(cli, "simulated.csv", "export", "run", "--out", "simulated.csv")
    refused(cli, "simulated.csv", "inspect", "simulated.csv", "--out", "new/../simulated.csv")
