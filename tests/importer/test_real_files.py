"""Other people's real files. The expected values were worked out with pandas, numpy and gpsd."""

import csv
import json

import numpy as np
import pytest

from drivetest.formats.local_time import iso_time
from tests.support.needs import shared_file
from tests.support.tables import Imported, as_csv, saved

# Flags; rows, median, least and most; the first row; the layout.
DRIVES = {
    "cloudrf-768mhz.csv": (
        {"frequency": "768MHz", "unit": "dBm"},
        (3389, -106.7, -136.4, -61.6), (20.0848811, -97.99688, -67.7), "route",
    ),
    "cloudrf-survey-415mhz.csv": (
        {"frequency": "415MHz", "unit": "dBm"},
        (1351, -90, -101, -40), (51.0384762, -2.7383797, -101), "scattered",
    ),
    "powder-462mhz-honors.csv": (
        {"frequency": "462.7MHz", "unit": "dB"},
        (5006, -83.385, -98.71, -27.47), (40.76638013, -111.8471443, -81.39), "route",
    ),
    "powder-462mhz-bes.csv": (
        {"frequency": "462.7MHz", "unit": "dB"},
        (5006, -85.19, -99.67, -47.90), (40.76638013, -111.8471443, -77.09), "route",
    ),
    "log_98900000_1407546520.txt": (
        {"frequency": "98.9MHz"},
        (1281, -60.4, -72.4, -54.8), (38.934378, -94.656267, -57.3), "route",
    ),
    "arterial_n8_v50_run01.txt": (
        {"frequency": "900MHz", "crs": "EPSG:32651"},
        (1493, -60, -67, -55), (31.292974, 121.206114, -55), "route",
    ),
}  # fmt: skip
TIMES = {
    "powder-462mhz-bes.csv": ["2022-04-25T14:12:32.000Z", "2022-11-23T14:02:51.000Z"],
    "log_98900000_1407546520.txt": ["2014-08-09T01:08:41.000Z", "2014-08-09T02:06:44.000Z"],
    "arterial_n8_v50_run01.txt": ["2024-07-24T07:46:48.513Z", "2024-07-24T07:47:55.860Z"],
}


@pytest.mark.parametrize("name", DRIVES)
def test_drives(tmp_path, name):
    flags, spread, first, layout = DRIVES[name]
    run = Imported(shared_file(f"drives/{name}"), out=tmp_path / "run", **flags)
    levels = run["reading"]
    assert (len(levels), np.median(levels), min(levels), max(levels)) == pytest.approx(spread)
    assert (run["lat"][0], run["lon"][0], levels[0]) == pytest.approx(first, abs=1e-6)
    assert (run.info.layout, run.info.unit) == (layout, flags.get("unit", "dBm"))
    if name in TIMES:
        assert [iso_time(run["time_ns"][n]) for n in (0, -1)] == TIMES[name]


def test_station(tmp_path):
    path = shared_file("station/abcde_NML_2018-03-09_000000.csv")
    run = Imported(path, out=tmp_path / "run", unit="amplitude")
    levels = run["reading"]
    assert (len(levels), levels[0], levels[-1]) == (17_280, 409.942011395, 425.80138312)
    assert iso_time(run["time_ns"][np.argmax(levels)]) == "2018-03-09T10:58:00.000Z"
    assert run.result.frequencies_hz == [25_200]


@pytest.mark.parametrize(
    ("name", "kind", "points", "values"),
    [
        ("applyaf-antenna_factor.csv", "antenna", 6, {350: 14.2, 362.5: 14.7}),
        ("applyaf-cable_loss.csv", "cable", 4, {500: 0.44, 150: 0.25}),
        ("ares-3164-10-horn-gain.csv", "antenna", 25, {1000: 5.993}),
        ("labcem-cable-2m+10m.txt", "cable", 5921, {100: 1.237, 1000: 2.644, 6000: 7.217}),
        ("mid_res_1411msm_cal1.s2p", "cable", 3201, {45: 0.031, 1000: 0.603}),
    ],
)
def test_calibration_files(cli, name, kind, points, values):
    path = shared_file(f"calibration/{name}")
    for number, (mhz, value_db) in enumerate(values.items()):
        outcome = cli("inspect", path, "--at", f"{mhz}MHz", "--json", *["--kind", kind] * number)
        seen = outcome.json
        assert (seen["kind"], seen["points"], outcome.err) == (kind, points, "")
        assert seen["value_db"] == pytest.approx(value_db, abs=0.0005)


def test_monitoring_antennas_written_as_plain_tables(tmp_path, cli):
    tables = json.loads(shared_file("calibration/anatel-Calibration.json").read_bytes())
    low_band = next(table for table in tables if "CRFS Low Band" in table["Name"])
    rows = zip(low_band["xData"], low_band["yData"], strict=True)
    path = saved(tmp_path, as_csv("MHz,k-Factor", rows))
    seen = [cli("inspect", path, "--at", at, "--json").json for at in ("100MHz", "1GHz")]
    assert [each["value_db"] for each in seen] == [10.3, 33.7]


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [
        ("rtl_power-80-1000mhz.csv", "dB", (7, 920, 786e6, 19.13, -23.79)),
        ("rtl_power-nhkfm3.csv", "dB", (299, 128, 88.0875e6, -22.0, -27.27)),
        ("N9340B-RET1AMB.CSV", "dBm", (1, 461, 1.335e6, -33.96, -71.73)),
        ("N9038A_OneTrace.csv", "dBuV", (1, 1001, 160.95e6, 56.908, 8.686)),
    ],
)
def test_spectra(tmp_path, cli, name, unit, expected):
    path = shared_file(f"spectrum/{name}")
    seen = cli("inspect", path, "--json").json
    keys = ("sweeps", "points", "peak_hz", "peak_level", "median_level")
    assert [seen[key] for key in keys] == pytest.approx(expected, abs=0.0005)
    run = Imported(path, out=tmp_path / "run")
    assert (run.info.unit, len(run.sweeps), len(run.sweeps[0].levels)) == (unit, *expected[:2])


def test_every_receiver_log_gives_the_fixes_that_gpsd_finds(tmp_path, cli):
    logs = sorted(shared_file("gnss/receivers").glob("*.log"))
    assert len(logs) >= 26
    for log in logs:
        assert cli("inspect", log, "--out", tmp_path / "fixes.csv").status == 0
        found, expected = (
            list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
            for path in (tmp_path / "fixes.csv", log.with_suffix(".expected.csv"))
        )
        assert [row["time"] for row in found] == [row["time"] for row in expected], log.name
        for key, tolerance in (("lat", 1e-6), ("lon", 1e-6), ("speed_ms", 0.01)):
            ours, theirs = ([float(r[key] or "nan") for r in rows] for rows in (found, expected))
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=log.name)


@pytest.mark.parametrize(
    ("name", "fixes", "length_m"),
    [
        ("mountain-view-truth.nmea", 1748, 8736),
        ("mountain-view-f9k.nmea", 1142, 6026),
        ("bay-area-10hz.nmea", 13342, 16634),
        ("nevada.nmea", 2427, 56675),
        ("moscow-region.nmea", 993, 14416),
        ("visnjan.gpx", 104, 2736),
        ("comma2k19-gnss.csv", 579, 1009),
    ],
)
def test_lengths_of_drives(cli, name, fixes, length_m):
    seen = cli("inspect", shared_file(f"gnss/drives/{name}"), "--json").json
    assert (seen["fixes"], seen["length_m"]) == (fixes, pytest.approx(length_m, rel=0.01))
