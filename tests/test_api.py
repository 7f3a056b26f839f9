import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import drivetest


@pytest.fixture
def run(tmp_path):
    """2 km of road, and a level that falls by 1 dB every 100 m from −60 dBm."""
    metres = np.arange(0, 2000, 5.0)
    rows = {"lat": 40.0, "lon": 116 + metres / 85_394, "level_dbm": -60 - metres / 100}
    pd.DataFrame(rows).to_csv(tmp_path / "drive.csv", index=False)
    return drivetest.import_files(
        str(tmp_path / "drive.csv"), tmp_path / "run", frequency="900MHz", antenna_factor=18
    )


def test_from_a_file_to_layers_and_report(run, tmp_path):
    assert (run.procedure, run.calibrated, run.simulated, run.tables) == ("mobile", True, False, [])
    drivetest.analyze(run, threshold_dbuvm=55)
    means = drivetest.open_run(run.path).table("local_means")
    assert isinstance(means, gpd.GeoDataFrame)
    assert means.crs.to_epsg() == 4326
    assert means.field_dbuvm.median() == pytest.approx(-70 + 107 + 18, abs=0.1)
    assert run.summary()["channels"][0]["probability"] == pytest.approx(0.5, abs=0.01)
    cells = drivetest.make_map(run, cell_m=100).table("map").query("116 < lon < 116.023")
    assert (cells.field_dbuvm - (65 - (cells.lon - 116) * 853.94)).abs().max() < 0.5
    assert drivetest.export(run, tmp_path / "a.geojson", layer="zones") == [tmp_path / "a.geojson"]
    assert "场强" in drivetest.report(run, tmp_path / "a.html", lang="zh").read_text(
        encoding="utf-8"
    )


def test_a_missing_table_says_what_to_do(run):
    with pytest.raises(drivetest.InputError, match="drivetest analyze"):
        run.table("zones")
    with pytest.raises(drivetest.InputError, match=r'no table "zone".*zones'):
        drivetest.analyze(run).table("zone")
