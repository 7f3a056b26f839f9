from pathlib import Path

import pandas as pd
import pyogrio
import pytest

from drivetest.common.files import shipped
from drivetest.simulator.receiver import Transmissions, Whereabouts
from drivetest.survey.loading import load_survey


def test_the_demo_finds_the_simulated_truth_and_ends_with_its_files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("demo-run").mkdir()  # an earlier demo's
    demo = cli("demo", "--json").json
    run = Path(demo["folder"])
    assert run.name == "demo-run-2"
    assert [Path(file).suffix for file in demo["files"] if Path(file).exists()] == [
        ".html",
        ".xlsx",
        ".gpkg",
    ]
    assert {"track", "local_means", "zones", "map"} <= set(
        pyogrio.list_layers(run / "layers.gpkg")[:, 0]
    )
    assert pd.read_parquet(run / "redrive.parquet").reasons.str.contains("overspeed").tolist() == [
        True
    ]

    scene = Transmissions(load_survey(shipped("sample_routes") / "demo.toml"))
    bins = pd.read_parquet(run / "local_means.parquet").query("valid")
    truth = [
        scene.local_mean_dbuvm(900_000_000, Whereabouts(0, place))
        for place in zip(bins.lon, bins.lat, strict=True)
    ]
    errors_db = bins.mean_power_dbuvm - truth
    assert errors_db.mean() == pytest.approx(0, abs=0.3)
    assert errors_db.std() < 1.6  # fading leaves 0.73 dB, and shadowing changes within a bin
