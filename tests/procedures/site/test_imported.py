"""From files to the report, by the commands."""

import pytest

from tests.support.needs import shared_file
from tests.support.site import table


# Sweeps, points and peaks are facts of the files. A dBm is 107 dBµV, and the factor is 10.
@pytest.mark.parametrize(
    ("name", "sweeps", "points", "peak_hz", "peak"),
    [
        ("rtl_power-80-1000mhz.csv", 7, 920, 786e6, 19.13),
        ("rtl_power-nhkfm3.csv", 299, 128, 88.0875e6, -22.00),
        ("N9340B-RET1AMB.CSV", 1, 461, 1.335e6, -33.96 + 107 + 10),
        ("N9038A_OneTrace.csv", 1, 1001, 160.95e6, 56.91 + 10),
    ],
)
def test_a_real_sweep_file(cli, tmp_path, name, sweeps, points, peak_hz, peak):
    run, calibrated = tmp_path / "run", not name.startswith("rtl")
    factor = ["--antenna-factor", 10] if calibrated else []
    assert cli("import", shared_file(f"spectrum/{name}"), "--out", run, *factor).status == 0
    assert cli("analyze", run, "--json").json["details"]["no_verdict"] == "no_limit"
    assert cli("report", run, "--out", tmp_path / "site.html").status == 0
    rows = table(run)
    top = rows.loc[rows.max_dbuvm.idxmax()]
    assert (len(rows), set(rows.sweeps), top.frequency_hz) == (points, {sweeps}, peak_hz)
    assert top.max_dbuvm == pytest.approx(peak, abs=0.005)
    unit = "dBµV/m" if calibrated else "dB, uncalibrated"
    assert f"Highest: {peak:.1f} {unit}" in (tmp_path / "site.html").read_text("utf-8")


def test_the_plain_table(cli, tmp_path):
    rows = [
        f"2025-06-02 {hour:02}:00:00,{megahertz},{polarisation},{azimuth},{dbm + hour - loss}"
        for hour in (0, 4, 8)
        for polarisation in ("V", "H")
        for azimuth, loss in ((0, 10), (90, 0))
        for megahertz, dbm in ((98.7, -60), (433.92, -80))
    ]
    text = "\n".join(["time,frequency_mhz,polarisation,azimuth,level_dbm", *rows, ""])
    (tmp_path / "scan.csv").write_text(text, "utf-8")
    run, flags = tmp_path / "run", ["--antenna-factor", 20, "--cable-loss", 3, "--height", "40m"]
    assert cli("import", tmp_path / "scan.csv", "--out", run, *flags).status == 0
    assert cli("analyze", run).status == 0
    assert table(run).iloc[:, :7].to_numpy().tolist() == [
        [frequency_hz, polarisation, 3, low + 4, low + 8, low, 90]
        for polarisation in ("vertical", "horizontal")
        for frequency_hz, low in ((98.7e6, 70), (433.92e6, 50))
    ]


def imported(cli, folder, text, *flags):
    (folder / "scan.csv").write_text(text, "utf-8")
    survey = 'procedure = "site"\n[antenna]\nfactor = 10\n[site]\nlimit = 70\n'
    (folder / "site.toml").write_text(survey, "utf-8")
    given = ("--survey", folder / "site.toml", "--out", folder / "run", *flags)
    return cli("import", folder / "scan.csv", *given)


@pytest.mark.parametrize(
    ("above", "headings", "cells", "flags", "bandwidth_hz", "detector"),
    [
        ("", "pol,rbw_khz,detector", "V,3,AVG", (), 3e3, "average"),
        ("", "极化,分辨率带宽,检波方式", "垂直,120 kHz,峰值", (), 120e3, "peak"),
        ("", "RBW (Hz),Det", "300,QP", (), 300, "qp"),
        ("", "pol,rbw,detector", "V,auto,PK", ("--bandwidth", "30kHz"), 30e3, "peak"),
        ("RBW,100000\nDetector,RMS\n", "pol", "V", (), 100e3, "rms"),
    ],
)
def test_a_tables_own_bandwidth_and_detector_count(
    cli, tmp_path, above, headings, cells, flags, bandwidth_hz, detector
):
    rows = "".join(f"{megahertz},41,{cells}\n" for megahertz in (88, 433, 950))
    text = f"{above}frequency_mhz,level_dbuv,{headings}\n{rows}"
    assert imported(cli, tmp_path, text, *flags).status == 0
    details = cli("analyze", tmp_path / "run", "--json").json["details"]
    assert (details["bandwidths_hz"], details["detectors"]) == ([bandwidth_hz], [detector])
    assert details["no_verdict"] == "bandwidth"


def test_a_bandwidth_with_no_unit_is_not_guessed(cli, tmp_path):
    result = imported(cli, tmp_path, "frequency_mhz,level_dbuv,pol,rbw\n88,41,V,10\n")
    assert result.status == 2
    assert '"10" in the column "rbw"' in result.err


def test_an_upper_bound_over_the_limit_fails_no_site(cli, tmp_path):
    text = "frequency_mhz,level_dbuv,pol\n88,41,V\n433,<75,V\n950,<20,V\n"
    assert imported(cli, tmp_path, text).status == 0
    assert cli("analyze", tmp_path / "run", "--json").json["details"]["verdict"] == "partial"
    assert table(tmp_path / "run").max_dbuvm.tolist() == [51, 30]
