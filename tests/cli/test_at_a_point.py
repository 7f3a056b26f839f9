"""Fixed and portable measurement through the commands, from a file or a socket to the report."""

import csv
import math
import socketserver
import statistics
import threading
from collections import defaultdict

import geopandas
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.support.needs import shared_file


@pytest.fixture
def survey(tmp_path):
    def write(text):
        path = tmp_path / "survey.toml"
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def imported(cli, tmp_path):
    def run(path, *flags):
        out = tmp_path / "run"
        assert cli("import", path, "--out", out, *flags, "--json").json
        assert cli("analyze", out, "--json").json
        return out

    return run


def test_a_real_day_agrees_with_the_standard_library(cli, imported, survey, tmp_path):
    path = shared_file("station/abcde_NML_2018-03-09_000000.csv")
    by_period = defaultdict(list)
    with path.open(encoding="ascii") as file:
        for time, value in csv.reader(line for line in file if not line.startswith("#")):
            by_period[time[:15]].append(20 * math.log10(float(value)))

    settings = survey('procedure = "fixed"\ntimezone = "UTC"\n')
    run = imported(path, "--survey", settings, "--unit", "amplitude", "--frequency", "25.2kHz")

    periods = pd.read_parquet(run / "periods.parquet")
    assert (len(periods), periods.measured_s.sum()) == (144, 86_400)
    for percent in (1, 10, 20, 30, 40, 50, 60, 70, 80, 90):
        expected = [
            statistics.quantiles(levels, n=100, method="inclusive")[99 - percent]
            for levels in by_period.values()
        ]
        assert periods[f"e{percent}_dbuvm"].tolist() == approx(expected, abs=1e-9)
    day = pd.read_parquet(run / "stations.parquet").iloc[0]
    assert day.e50_dbuvm == approx(20 * math.log10(681.594), abs=0.01)
    assert cli("report", run, "--out", tmp_path / "r.html").status == 0
    assert "dB, uncalibrated" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_series_in_local_time(imported, survey, tmp_path):
    rows = [f"2026-04-01 00:{minute:02}:00,0.639,{-70 - minute % 2}" for minute in range(60)]
    path = tmp_path / "series.csv"
    path.write_text("\n".join(["time,frequency_mhz,level_dbm", *rows]), encoding="utf-8")
    settings = survey(
        'procedure = "fixed"\ntimezone = "Asia/Shanghai"\n'
        '[[channel]]\nfrequency = "639 kHz"\nservice = "mf"\n[antenna]\nfactor = 20\n'
    )
    run = imported(path, "--survey", settings)
    (period,) = pd.read_parquet(run / "periods.parquet").itertuples()
    assert (period.start, period.e50_dbuvm) == (pd.Timestamp("2026-03-31T16:00Z"), 56.5)
    assert pd.read_parquet(run / "months.parquet").month.tolist() == ["2026-04"]


def test_a_typed_sheet_becomes_a_layer(cli, imported, survey, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["测量点", "位置", "纬度", "经度", "场强(dBμV/m)"])
    for point, lat, lowest in (("东门", 39.9, 41), ("西门", 39.8, 61)):
        for n in range(10):
            first = [point, n + 1, lat, 116.4] if n == 0 else [None, n + 1, None, None]
            book.active.append([*first, lowest + n + 10 * (n == 9)])
    book.save(tmp_path / "notes.xlsx")
    settings = survey('procedure = "portable"\n[[channel]]\nfrequency = "98 MHz"\nservice = "fm"\n')

    run = imported(tmp_path / "notes.xlsx", "--survey", settings)
    assert cli("export", run, "--out", tmp_path / "points.gpkg").status == 0

    layer = geopandas.read_file(tmp_path / "points.gpkg", layer="points")
    assert layer[["point", "positions", "mean_dbuvm", "e50_dbuvm"]].values.tolist() == [
        ["东门", 10, 46.5, 45.5], ["西门", 10, 66.5, 65.5],
    ]  # fmt: skip
    assert layer.geometry.y.tolist() == [39.9, 39.8]


def test_typed_pairs_give_the_height_correction(imported, survey, tmp_path):
    path = tmp_path / "pairs.csv"
    path.write_text(
        "point,position,height_m,frequency_mhz,level_dbuvm\n"
        "P1,1,10,98.5,61.5\nP1,1,4,98.5,55.0\nP1,2,10,98.5,60.0\nP1,2,4,98.5,54.5\n",
        encoding="utf-8",
    )
    run = imported(path, "--survey", survey('procedure = "portable"\n'))
    assert pd.read_parquet(run / "heights.parquet").correction_db.tolist() == [6]


class _Meter(socketserver.StreamRequestHandler):
    def handle(self):
        level = b"5.0\n"
        for line in self.rfile:
            if b"FREQ" in line:
                level = b"40.0\n" if b"184250000" in line else b"5.0\n"
            if b"?" in line:
                self.wfile.write(level if b"LEV" in line else b"Test,Meter,1,1\n")


@pytest.mark.parametrize(("procedure", "table"), [("fixed", "stations"), ("portable", "points")])
def test_logging_a_vision_carrier_over_a_socket(cli, survey, tmp_path, procedure, table):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Meter) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        settings = survey(f"""
            procedure = "{procedure}"
            channel = {{frequency = "184.25 MHz", service = "tv-vision", detector = "average"}}
            antenna = {{factor = 14}}
            fixed = {{rate = "20 Hz"}}
            portable = {{rate = "20 Hz", dwell = "0.2 s", pause = "0 s"}}
            [receiver]
            kind = "scpi"
            resource = "TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
            profile = {{tune = "FREQ {{frequency_hz}}", read = "LEV?", unit = "dBuV"}}
        """)
        outcome = cli("log", settings, "--out", tmp_path / "run", "--duration", "1s", "--json")
        server.shutdown()
    assert outcome.json["details"]["setups"][0]["ambient_dbuvm"] == 5 + 14 + 6
    assert pd.read_parquet(tmp_path / "run" / f"{table}.parquet").field_dbuvm[0] == 40 + 14 + 6


@pytest.mark.parametrize(
    ("procedure", "key", "value"),
    [("fixed", "readings_per_day", 2 * 86_400), ("portable", "measuring_s", 600)],
)
def test_the_sample_surveys_can_be_planned(cli, tmp_path, procedure, key, value):
    assert cli("init", tmp_path / "s.toml", "--procedure", procedure).status == 0
    assert cli("plan", tmp_path / "s.toml", "--json").json[key] == value


def test_the_fixed_demo_is_a_month_of_rayleigh_fading(cli, tmp_path):
    assert len(cli("demo", "--procedure", "fixed", "--out", tmp_path, "--json").json["files"]) == 3
    assert "abruptly" not in (tmp_path / "run" / "analysis.json").read_text(encoding="utf-8")
    periods = pd.read_parquet(tmp_path / "run" / "periods.parquet")
    assert periods.fade_depth_db.median() == approx(8.2, abs=0.3)
    assert periods.fade_rate_hz.median() == approx(1.0434 * 0.06, rel=0.1)
    assert (
        pd.read_parquet(tmp_path / "run" / "months.parquet").sufficiency.tolist() == ["full"] * 24
    )


def test_the_portable_demo_measures_five_groups(cli, tmp_path):
    assert cli("demo", "--procedure", "portable", "--out", tmp_path, "--json").json["files"]
    points = pd.read_parquet(tmp_path / "run" / "points.parquet")
    assert points[["positions", "valid"]].values.tolist() == [[10, True]] * 5


def test_a_service_holds_on_a_drive_too(cli, survey, tmp_path):
    path = tmp_path / "drive.csv"
    rows = [
        f"2026-03-01T00:{n // 60:02}:{n % 60:02}Z,40,{116 + n / 1e4:.4f},50" for n in range(300)
    ]
    path.write_text("\n".join(["time,lat,lon,level_dbuvm", *rows]), encoding="utf-8")
    settings = survey(
        '[[channel]]\nfrequency = "184.25 MHz"\nservice = "tv-vision"\nrole = "interference"\n'
        'detector = "average"\nbandwidth = "9 kHz"\n'
    )
    run = tmp_path / "run"
    assert cli("import", path, "--out", run, "--survey", settings).status == 0
    analysed = cli("analyze", run)
    assert "E1 56.0" in analysed.out
    assert "at least 120 kHz" in analysed.err
    assert cli("report", run, "--out", tmp_path / "r.html").status == 0
    assert "at least 120 kHz" in (tmp_path / "r.html").read_text(encoding="utf-8")
