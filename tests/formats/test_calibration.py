import subprocess
import sys

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivetest.common.errors import InputError
from drivetest.formats.calibration import read_curve
from tests.support.tables import saved

POINTS = ((30e6, 100e6, 1000e6), (18.5, 10.25, 24.0))
FACTORS = {
    "plain": "Frequency (MHz),Antenna Factor (dB/m)\n30,18.5\n100,10.25\n1000,24\n",
    "unit row": "Freq;AF\nMHz;dB/m\n30;18,5\n100;10,25\n1.000;24\n",
    "units in cells": "f,k\n30 MHz,18.5 dB/m\n100000 kHz,10.25 dB/m\n1 GHz,24 dB/m\n",
    "spaces": "Frequency (MHz) Antenna Factor (dB/m)\n  30   18.5\n 100  10.25\n1000   24\n",
    "spaces and commas": "MHz  dB/m\n30 18,5\n100 10,25\n1000 24\n",
    "chinese": "天线校准证书\n序号,频率/MHz,天线系数/(dB/m),不确定度(dB)\n"
    "1,30,18.5,1.1\n2,100,10.25,1.1\n3,1000,24,1.2\n校准员：某某\n",
    "commented header": "# serial 17\n# f_MHz AF\n30 18.5\n100 10.25\n1000 24",
    "hertz": "3e7 18.5\n1e8 10.25\n1e9 24\n",
    "falling, with a total": "GHz\tAF\n1\t24\n0.1\t10.25\n---\t---\n0.03\t18.5\nAverage\t17.6\n",
    "gain beside it": "MHz,Gain (dBi),AF (dB/m)\n30,-18.7,18.5\n100,0,10.25\n1000,6.2,24\n",
    "settings above": "Serial,1742\nDistance,3\nFrequency (MHz),AF\n30,18.5\n100,10.25\n1000,24\n",
    "R&S": "sep=;\nType;RS_TransducerFactor;\nFileFormatVersion;1.00;\nDate;01.Oct 2006;\n"
    "OptionID;SpectrumAnalyzer\nName;Whip\nComment;\nXAxisScaling;LINEAR\n"
    "YAxisUnit;LEVEL_DBUV_M\nYAxisScaleMode;ABSOLUTE\nNoOfPoints;3\n\n"
    "30000000;18.500000\n100000000;10.250000\n1000000000;24.000000\n",
    "Keysight": 'Amplitude Correction\n"Our whip"\n""\nA.02.06,N9020A\nP13 EA3,01\n'
    "Frequency Unit, MHz\nAntenna Unit, dBuV/m\nFrequency Interpolation, Linear\nBias,0.00\nDATA\n"
    "30.000000,18.50\n100.000000,10.25\n1000.000000,24.00\n",
}


def points(path, kind):
    curve = read_curve(path, kind)
    return curve.frequency_hz, curve.value_db


@pytest.mark.parametrize("name", FACTORS)
def test_antenna_factor_in_every_form(tmp_path, name):
    assert points(saved(tmp_path, FACTORS[name]), "factor") == POINTS


def test_workbook_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on antenna 17"])
    for name, added in (("Vertical", 0), ("Horizontal", 1)):
        sheet = book.create_sheet(name)
        for row in [["Certificate"], [], ["Frequency\n(Hz)", "AF"], *zip(*POINTS, strict=True)]:
            sheet.append([row[0], row[1] + added] if isinstance(row, tuple) else row)
        book.save(tmp_path / f"{name}.xlsx")
    assert points(tmp_path / "Vertical.xlsx", "factor") == POINTS
    assert points(tmp_path / "Horizontal.xlsx#horizontal", "factor")[1] == (19.5, 11.25, 25)
    with pytest.raises(InputError, match="The sheets are Vertical, Horizontal"):
        read_curve(tmp_path / "Horizontal.xlsx", "factor")
    pq.write_table(pa.table(dict(zip(("freq_hz", "af"), POINTS, strict=True))), tmp_path / "a.pq")
    assert points(tmp_path / "a.pq", "factor") == POINTS


def test_a_table_that_is_straight_over_lg_f_stays_so(tmp_path):
    text = "Amplitude Correction\nFrequency Interpolation,Logarithmic\nDATA\n1e7,10\n1e9,30\n"
    assert read_curve(saved(tmp_path, text), "factor").value_at(1e8) == pytest.approx(20, abs=0.001)


def test_dbd_becomes_dbi(tmp_path):
    assert points(saved(tmp_path, "MHz,Gain (dBd)\n100,0\n200,3\n"), "gain")[1] == (2.15, 5.15)


@pytest.mark.parametrize("values", ["-0.1,1.5,3", "0.1,-1.5,-3"])
def test_loss_is_positive_whichever_sign_it_has(tmp_path, values):
    rows = "".join(f"{n + 1}00,{value}\n" for n, value in enumerate(values.split(",")))
    assert points(saved(tmp_path, "MHz,dB\n" + rows), "loss")[1] == (-0.1, 1.5, 3)


def test_preamplifier_and_nominal(tmp_path):
    path = saved(tmp_path, "# nominal: from the data sheet\nMHz,Gain (dB)\n30,21\n1000,19\n")
    curve = read_curve(path, "amplifier")
    assert (curve.value_db, curve.nominal) == ((21, 19), True)


def test_at_a_limits_step_the_stricter_value_holds(tmp_path):
    text = "MHz,Limit (dBµV/m)\n30,40\n230,40\n230,47\n500,47\n500,42\n1000,42\n"
    limit = read_curve(saved(tmp_path, text), "limit")
    at_hz = (230e6, 230e6 + 1, 500e6 - 1, 500e6)
    assert [limit.value_at(hz) for hz in at_hz] == [40, 47, 47, 42]


@pytest.mark.parametrize(
    "text",
    [
        "! dB\n# MHz S DB R 50\n100 -30 0 -6.0206 45 -9 0 -30 0 ! one\n",
        "#\n0.1 0 0 0.5 45 0.1 0 0 0\n",
        "# khz s ri r 50\n1e5 0 0 0.3 0.4\n 0.1 0 0 0\n5e4 1.5 0.2 10 0.4\n",
        "[Version] 2.0\n# Hz S MA R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Reference]\n50 50\n[Network Data]\n1e8 0 0 0.1 0 0.5 0 0 0\n[End]\n",
    ],
)
def test_touchstone_half_the_voltage_is_6_db(tmp_path, text):
    frequency_hz, loss_db = points(saved(tmp_path, text, "cable.s2p"), "loss")
    assert (frequency_hz, loss_db) == ((1e8,), pytest.approx((6.0206,), abs=1e-4))


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("Frequency,AF\n30,18\n100,10\n", "factor", "any of MHz, Hz"),
        (
            "MHz,Gain (dBi)\n30,1\n100,2\n",
            "factor",
            "holds antenna gain, but is given as antenna f",
        ),
        (FACTORS["Keysight"], "loss", "holds antenna factor"),
        ("MHz,AF H,AF V\n30,18,19\n100,10,11\n", "factor", '"AF H", "AF V"'),
        ("MHz,AF\n30,18\n100,1O\n200,12\n300,x1\n", "factor", "line [35]"),
        ("MHz,AF\n30,18\n#DIV/0!,19\n50,9\n", "factor", "line 3.*not a number"),
        ("MHz,AF\n30,18\n30,19\n", "factor", "both 18 and 19 dB at 30 MHz"),
        ("MHz,AF\n30,18,5\n100,10,2\n", "factor", "decimal commas"),
        ("MHz;AF\n100;18\n1,000;24\n", "factor", "line 3.*decimals or thousands"),
        ("MHz,Loss (dB/100m)\n30,4\n100,8\n", "loss", "The unit is db/100m"),
        ("MHz,Loss\n30,4\n100,-8\n", "loss", "both signs"),
        ("MHz,AF\n30,18\n100,-999\n", "factor", "cannot be right"),
        ("# MHz S DB R 50\n100 -30 0\n200 -30 0\n300 -30 0\n", "loss", "two-port"),
        ('[{"Name": "x", "xData": [1, 2]}]', "factor", "JSON"),
    ],
)
def test_refusals(tmp_path, text, kind, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(tmp_path, text), kind)


def test_gain_given_as_factor_is_warned_of(tmp_path, caplog):
    read_curve(saved(tmp_path, FACTORS["plain"]), "factor")
    assert not caplog.text
    read_curve(saved(tmp_path, "MHz,dB\n400,5.5\n1000,6.5\n3000,7\n"), "factor")
    assert "looks like gain given as antenna factor" in caplog.text


def test_rows_with_no_value_and_a_cut_line_are_warned_of(tmp_path, caplog):
    text = "MHz,AF\n10,n/a\n" + "".join(f"{n}0,1{n}.50\n" for n in range(2, 9)) + "90,1"
    read_curve(saved(tmp_path, text), "factor")
    assert "the first in line 2" in caplog.text
    assert "cut off in its last line, 10" in caplog.text


def test_a_plain_table_needs_no_heavy_library(tmp_path):
    script = (
        "import sys, pathlib; from drivetest.formats.calibration import read_curve;"
        "read_curve(pathlib.Path(sys.argv[1]), 'factor');"
        "print(sorted({'pyarrow', 'pandas', 'openpyxl', 'scipy'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, saved(tmp_path, FACTORS["plain"])]
    assert subprocess.check_output(command, text=True).strip() == "[]"
