"""Small simulated runs that earlier releases wrote. They are never made again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import drivetest
from drivetest.store.folder import RunFolder
from drivetest.store.info import FORMAT_VERSION

RUNS = sorted(Path(__file__).with_name("stored_runs").glob("format-*/*"))
MAIN_TABLE = {
    "mobile": "local_means",
    "fixed": "periods",
    "portable": "points",
    "noise": "noise",
    "site": "spectrum",
}


@pytest.fixture(params=RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def run(request, tmp_path):
    return drivetest.open_run(shutil.copytree(request.param, tmp_path / "run"))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_procedure_has_a_stored_run_of_each_format(version):
    own = [path for path in RUNS if RunFolder(path).info.format_version == version]
    assert {drivetest.open_run(path).procedure for path in own} == set(MAIN_TABLE)


def test_its_own_tables_serve_the_outputs(run, tmp_path):
    assert "</html>" in drivetest.report(run, tmp_path / "report.html").read_text(encoding="utf-8")
    drivetest.export(run, tmp_path / "main.csv")
    assert len(pd.read_csv(tmp_path / "main.csv")) == len(run.table(MAIN_TABLE[run.procedure])) > 0


def test_its_raw_record_gives_the_same_levels_again(run):
    name = MAIN_TABLE[run.procedure]
    stored = pd.DataFrame(run.table(name)).filter(regex="_dbuvm$|_db$|^frequency_hz$|^samples$")
    again = pd.DataFrame(drivetest.analyze(run).table(name))
    assert len(stored.columns) > 3
    pd.testing.assert_frame_equal(again[stored.columns], stored, atol=1e-4)
