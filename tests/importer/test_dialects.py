"""Random tables in random dialects read back as written; spoilt ones give a message."""

import contextlib
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivetest.common.errors import InputError
from drivetest.formats import text
from drivetest.formats.calibration import read_curve
from drivetest.formats.tables import source
from drivetest.formats.tracks import read_track
from drivetest.importer.flags import Flags
from drivetest.importer.inspection import inspect_file
from tests.support.tables import Dialect, Imported, as_csv, drive_rows, saved, sentence

ABOVE = ["Drive test 2024", "# receiver 7, antenna 2", "", "Operator:{}Li", "{}{}", "2024-06-15"]
FILLER = ["", "{}{}{}", "# stopped, 5 min", "-----"]
DIALECTS = st.builds(
    Dialect,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030"]),
    separator=st.sampled_from([",", ";", "\t", " ", "   ", ", ", "|"]),
    decimal=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    case=st.sampled_from(["lower", "upper", "title"]),
    quoted=st.booleans(),
    above=st.lists(st.sampled_from(ABOVE), max_size=3).map(tuple),
    between=st.lists(st.sampled_from(FILLER), max_size=2).map(tuple),
    below=st.lists(st.sampled_from([*FILLER, "Total{}{}{}12", "合计{}7"]), max_size=2).map(tuple),
    trailing=st.booleans(),
    packed=st.booleans(),
)
DRIVE_HEADERS = [
    ("time", "lat", "lon", "level_dbm"),
    ("timestamp", "latitude", "longitude", "rssi(dbm)"),
    ("时间", "纬度", "经度", "电平（dbm）"),
]
MANY = settings(max_examples=80, suppress_health_check=[HealthCheck.too_slow])


def hundredths(low, high):
    return st.integers(low * 100, high * 100).map(lambda number: number / 100)


@MANY
@given(
    DIALECTS,
    st.sampled_from(DRIVE_HEADERS),
    st.permutations(range(4)),
    st.lists(hundredths(-140, -1), min_size=3, max_size=12),
)
def test_a_drive_reads_back(tmp_path_factory, dialect, header, order, levels):
    rows = [(*row[:3], level) for row, level in zip(drive_rows(), levels, strict=False)]
    written = [(f"{row[0]:%Y-%m-%d %H:%M:%S}", *row[1:]) for row in rows]
    path = dialect.write(
        tmp_path_factory.mktemp("drive") / "drive.csv",
        [header[n] for n in order],
        [[row[n] for n in order] for row in written],
    )
    Imported(path, frequency="900MHz").assert_is(rows)


@MANY
@given(
    DIALECTS,
    st.sampled_from([("frequency(mhz)", "af(db/m)"), ("频率/mhz", "天线系数"), ("f_mhz", "k")]),
    st.dictionaries(hundredths(1, 3000), hundredths(-10, 60), min_size=2, max_size=12),
)
def test_an_antenna_table_reads_back(tmp_path_factory, dialect, header, points):
    rows = sorted(points.items())
    curve = read_curve(dialect.write(tmp_path_factory.getbasetemp() / "af", header, rows), "factor")
    assert curve.frequency_hz == pytest.approx([mhz * 1e6 for mhz, _db in rows], abs=0.01)
    assert curve.value_db == tuple(db for _mhz, db in rows)


@pytest.mark.parametrize(
    "head",
    [
        "sep=;\ntime;lat;lon;level_dbm\n",
        "Drive 7;;;\nFrequency: 900 MHz\ntime;lat;lon;level\nUTC;deg;deg;[dBm]\n",
        "# time;lat;lon;level (dBm)\n",
        'time;lat;lon;"level\n(dBm)"\n',
        "单位：dBm\n时间;纬度;经度;电平\ntime;lat;lon;level\n",
    ],
)
def test_what_stands_around_the_header(tmp_path, head):
    rows = drive_rows()
    body = "".join(";".join(map(str, row)) + "\n" for row in rows)
    run = Imported(saved(tmp_path, head + body), frequency="900MHz")
    run.assert_is(rows)
    assert run.info.unit == "dBm"


def test_workbook_and_parquet(tmp_path):
    rows, header = drive_rows(), DRIVE_HEADERS[0]
    book = openpyxl.Workbook()
    for row in [["路测"], [], header, *((row[0].replace(tzinfo=None), *row[1:]) for row in rows)]:
        book.active.append(row)
    book.active.append(["平均", None, None, -72])
    book.save(tmp_path / "drive.xlsx")
    table = pa.table(dict(zip(header, zip(*rows, strict=True), strict=True)))
    table = table.append_column("frequency_mhz", pa.array([98.1] * len(rows), pa.float32()))
    pq.write_table(table, tmp_path / "drive.parquet")
    for name in ("drive.xlsx", "drive.parquet"):
        Imported(tmp_path / name, frequency="98.1MHz").assert_is(rows)


def test_line_numbers_hold_across_clean_and_dirty_blocks(tmp_path, monkeypatch):
    def small_blocks(path, advance, _size):
        return text.text_blocks(path, advance, 1500)

    monkeypatch.setattr(source, "text_blocks", small_blocks)
    lines = as_csv("time,lat,lon,level_dbm", drive_rows(300)).splitlines()
    lines[99] = lines[99].rpartition(",")[0] + ",overload"
    lines[149:149] = ["", lines[0], "Average,,,-72"]
    lines[249] += ",7"
    lines[279] = lines[279].rpartition(",")[0] + ",-999"
    run = Imported(saved(tmp_path, "\n".join(lines) + "\n"), frequency="900MHz")
    assert run.left_out == {
        "no_level": (1, [100]),
        "total": (1, [152]),
        "cells": (1, [250]),
        "placeholder": (1, [280]),
    }
    assert run.seconds == [n for n in range(300) if n not in (98, 245, 275)]


def test_a_second_table_is_not_read_under_the_header_of_the_first(tmp_path):
    rows = drive_rows()
    both = as_csv("time,lat,lon,level_dbm", rows) + as_csv("time,lat,lon,level_dbuv", rows)
    with pytest.raises(InputError, match="line 14 starts another table"):
        Imported(saved(tmp_path, both), frequency="900MHz")


@pytest.mark.parametrize("timed", [True, False])
def test_a_detector_called_average_makes_no_row_a_total(tmp_path, timed):
    rows = [("average", *row[not timed :]) for row in drive_rows()]
    path = saved(tmp_path, as_csv(f"detector,{'time,' * timed}lat,lon,level_dbm", rows))
    assert Imported(path, frequency="900MHz")["reading"] == [row[-1] for row in rows]


def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_number(tmp_path):
    rows = drive_rows(8)
    whole = as_csv("time,lat,lon,level_dbm", rows).rstrip()
    for lost in range(1, len(whole.splitlines()[-1]), 2):
        run = Imported(saved(tmp_path, whole[:-lost]), frequency="900MHz")
        assert run["reading"] == [row[3] for row in rows[:-1]]
        assert run.left_out == {"cut_off": (1, [9])}
    Imported(saved(tmp_path, whole), frequency="900MHz").assert_is(rows)


SEEDS = [
    as_csv("time,lat,lon,frequency_mhz,level_dbm", [(*r[:3], 900, r[3]) for r in drive_rows(6)]),
    "测点;位置;日期;时间;频率(MHz);场强(dBμV/m)\nA;1;15.06.2024;10:15;98,5;50,5\n;2;;10:16;;51\n",
    "Frequency (MHz),AF (dB/m)\n30,18.5\n100,10.25\n1000,24\n",
    "# MHz S DB R 50\n100 -30 0 -1 0 -1 0 -30 0\n200 -30 0 -2 0 -2 0 -30 0\n",
    "2024-06-15, 10:15:00, 88000000, 88200000, 100000.00, 9, -20.5, -21.5, -21.5\n" * 3,
    "RBW,10000\nY Axis Units,dBuV\nDATA\n30000000,1.5\n31000000,2.5\n32000000,3.5\n",
    (sentence("GPRMC,101500,A,5130.0,N,01015.0,E,2,9,150624,,,A") + " -57.5\n") * 5,
    '<gpx><trk><trkpt lat="1" lon="2"><time>2024-06-15T10:15:00Z</time></trkpt></trk></gpx>',
]
SPLINTERS = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b" ",
    b"-",
    b"e99",
    b"9" * 25,
    b"\xff\xfe",
    b":",
]


def spoilt(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 2, 5, 30])):
        at = chance.randrange(len(content) + 1)
        new = chance.choice([*SPLINTERS, b"", chance.randbytes(2), content[at // 2 : at]])
        content[at : at + chance.choice([0, 1, 1, 9])] = new
    return bytes(content[: chance.choice([None, None, chance.randrange(len(content) + 1)])])


def binary_seeds(folder):
    book = openpyxl.Workbook()
    for row in (["MHz", "AF"], [30, 18.5]):
        book.active.append(row)
    book.save(folder / "seed.xlsx")
    pq.write_table(pa.table({"lat": [1.5], "lon": [2.5], "dbm": [-70.0]}), folder / "seed.pq")
    packed = Dialect(packed=True).write(folder / "seed.gz", ["MHz", "AF"], [(30, 1.5)])
    return [path.read_bytes() for path in (folder / "seed.xlsx", folder / "seed.pq", packed)]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(2))
def test_fuzzed_bytes_give_a_result_or_a_message(tmp_path, seed):
    chance = random.Random(seed)
    seeds = [*(each.encode() for each in SEEDS), *binary_seeds(tmp_path), chance.randbytes(300)]
    readers = [
        lambda path: Imported(path, frequency="900MHz"),
        lambda path: Imported(path, procedure="noise", unit="dBm"),
        lambda path: inspect_file(path, None, None, Flags(), tmp_path / "out.csv"),
        lambda path: read_curve(path, "loss"),
        read_track,
    ]
    read = 0
    for content in seeds * 6:
        path = saved(tmp_path, spoilt(content, chance))
        for reader in readers:
            with contextlib.suppress(InputError):
                read += bool(reader(path))
    assert 20 < read < len(seeds) * 6 * len(readers)
