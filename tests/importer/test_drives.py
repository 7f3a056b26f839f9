import random
from datetime import timedelta

import numpy as np
import pytest

from drivetest.common.errors import InputError
from drivetest.importer import ordering
from drivetest.store.streams import NO_TIME_NS
from tests.support.tables import START, Imported, as_csv, drive_rows, saved, sentence

HEADER = "time,lat,lon,level_dbm"
ROWS = drive_rows()
BEIJING = {"timezone": "Asia/Shanghai"}


def drive(folder, header=HEADER, rows=ROWS, name="file.csv", **flags):
    return Imported(saved(folder, as_csv(header, rows), name), **({"frequency": "900MHz"} | flags))


def local(pattern):
    return lambda time: f"{time + timedelta(hours=8):{pattern}}"


@pytest.mark.parametrize(
    ("heading", "write", "flags"),
    [
        ("time", local("%Y-%m-%dT%H:%M:%S+08:00"), {"timezone": "America/Denver"}),
        ("time", local("%Y-%m-%d %H:%M:%S"), BEIJING),
        ("time", local("%Y/%m/%d %H:%M:%S.000"), {"timezone": "UTC+8"}),
        ("time", local("%m/%d/%Y %I:%M:%S %p"), BEIJING),
        ("time", local("%Y%m%d%H%M%S"), BEIJING),
        ("Time (UTC+8)", local("%Y-%m-%d %H:%M:%S"), {}),
        ("北京时间", local("%Y年%m月%d日 %H:%M:%S"), {}),
        ("Time (UTC)", lambda time: f"{time:%d.%m.%Y %H:%M:%S}", BEIJING),
        ("when", lambda time: f"{time:%a %b %d %H:%M:%S %Y}", {}),
        ("time", lambda time: int(time.timestamp()), BEIJING),
        ("time_ms", lambda time: int(time.timestamp()) * 1000, {}),
        ("timestamp", lambda time: int(time.timestamp()) * 10**9, {}),
        ("time", lambda time: f"{45458 + (36_900 + time.second) / 86_400:.9f}", BEIJING),
        ("date,time", local("%d/%m/%Y,%H:%M:%S"), BEIJING),
        ("日期,时间", local("%Y%m%d,%H%M%S"), BEIJING),
        ("date,time", lambda time: f"45458,{(36_900 + time.second) / 86_400:.9f}", BEIJING),
        ("UTC date,UTC time", lambda time: f"{time:%Y/%m/%d,%H:%M:%S}", BEIJING),
        ("time", local("%H:%M:%S"), {"start": "2024-06-15", **BEIJING}),
        ("time_s", lambda time: time.second, {"start": "2024-06-15 10:15", **BEIJING}),
        ("t_s,time", lambda time: f"{time.second},{time:%Y-%m-%dT%H:%M:%SZ}", {}),
        ("time", lambda time: time + timedelta(seconds=18), {"time_offset": "-18s"}),
    ],
)
def test_times(tmp_path, heading, write, flags):
    rows = [(write(row[0]), *row[1:]) for row in ROWS]
    drive(tmp_path, f"{heading},lat,lon,level_dbm", rows, **flags).assert_is(ROWS)


def test_day_or_month_first_is_never_guessed(tmp_path):
    rows = [(f"07/06/2024 02:15:0{n}", *row[1:]) for n, row in enumerate(ROWS[:3])]
    with pytest.raises(InputError, match=r"day or the month first.*--date-order"):
        drive(tmp_path, rows=rows)
    assert drive(tmp_path, rows=rows, date_order="dmy").seconds[0] == -8 * 86_400
    assert drive(tmp_path, rows=rows, date_order="mdy").seconds[0] == 21 * 86_400
    settled = [*rows, ("13/06/2024 02:15:00", *ROWS[4][1:])]
    assert drive(tmp_path, rows=settled).seconds[0] == -8 * 86_400


@pytest.mark.parametrize(
    ("times", "flags"),
    [
        ([f"2024-10-27 {t}" for t in ("01:40", "02:10", "02:40", "02:10", "02:40", "03:10")], {}),
        (["23:10", "23:40", "00:10", "00:40"], {"start": "2024-06-15"}),
    ],
    ids=["the hour that comes twice", "midnight"],
)
def test_local_times_go_on_rising(tmp_path, times, flags):
    rows = [(time, *row[1:]) for time, row in zip(times, ROWS, strict=False)]
    run = drive(tmp_path, rows=rows, timezone="Europe/Berlin", **flags)
    assert set(np.diff(run.seconds)) == {1800}
    assert run["reading"] == [row[3] for row in rows]


def test_no_date_is_invented(tmp_path, caplog):
    run = drive(tmp_path, rows=[(f"{row[0]:%H:%M:%S}", *row[1:]) for row in ROWS])
    assert set(run["time_ns"]) == {NO_TIME_NS}
    assert "--start" in caplog.text


def sexagesimal(value, pattern):
    minutes = value % 1 * 60
    return pattern.format(d=int(value), m=int(minutes), s=minutes % 1 * 60, dm=minutes)


@pytest.mark.parametrize(
    ("headings", "pattern"),
    [
        ("lat,lon", "{d}°{m}'{s:.4f}\"{side}"),
        ("纬度,经度", "{d}度{m}分{s:.4f}秒"),
        ("Latitude,Longitude", "{side}{d} {dm:.6f}"),
        ("lat,lon", "{d}{dm:09.6f}"),
        ("lat,lon", "{d}{dm:09.6f}{side}"),
        ("lat,ns,lon,ew", "{d}{dm:09.6f},{side}"),
    ],
)
def test_coordinates(tmp_path, headings, pattern):
    north, east = (pattern.replace("{side}", side) for side in "NE")
    rows = [(t, sexagesimal(y, north), sexagesimal(x, east), v) for t, y, x, v in ROWS]
    drive(tmp_path, f"time,{headings},level_dbm", rows).assert_is(ROWS, degrees=1e-7)


def test_hemisphere_columns_give_the_sign(tmp_path):
    run = drive(tmp_path, "lat,N/S,lon,E/W,level_dbm", [("3330.0", "S", "07015.0", "W", -70)])
    assert (run["lat"], run["lon"]) == ([-33.5], [-70.25])


@pytest.mark.parametrize(
    ("header", "place", "crs"),
    [
        ("easting,northing", (20_447_950.515, 4_419_435.790), "EPSG:4498"),
        ("X,Y", (4_419_435.790, 20_447_950.515), "4498"),
        ("X,Y", (4_419_435.790, 20_447_950.515), "cgcs2000"),
        ("lon,lat", (116.397541, 39.908901), "GCJ-02"),
    ],
)
def test_other_coordinate_systems(tmp_path, header, place, crs):
    run = drive(tmp_path, f"{header},level_dbm", [(*place, -70)], crs=crs)
    assert (run["lon"][0], run["lat"][0]) == pytest.approx((116.3913, 39.9075), abs=1e-5)


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "readings"),
    [
        ("场强(dBμV/m)", ["54.5", "60"], "dBuV/m", [54.5, 60]),
        ("level", ["-70 dBm", "37 dBuV"], "dBm", [-70, -70]),
        ("level", ["1.5 mV", "500 µV"], "mV", [1.5, 0.5]),
        ("level,unit", ["2,W", "500,mW"], "W", [2, 0.5]),
        ("RSRP,RSRQ (dB),SINR", ["-90,-11,5", "-91,-12,6"], "dBm", [-90, -91]),
        ("Level (dBm),Noise (dBm)", ["-90,-110", "-91,-111"], "dBm", [-90, -91]),
    ],
)
def test_levels_and_their_units(tmp_path, heading, cells, unit, readings):
    rows = [(*row[:3], cell) for row, cell in zip(ROWS, cells, strict=False)]
    run = drive(tmp_path, f"time,lat,lon,{heading}", rows)
    assert (run.info.unit, run["reading"]) == (unit, pytest.approx(readings))


@pytest.mark.parametrize(
    ("headings", "flags"),
    [
        ("98.5 MHz (dBm),101.1 MHz (dBm)", {}),
        ("level_98.5mhz_dbm,level_101100khz_dbm", {}),
        ("98.5MHz,101.1MHz", {"unit": "dBm"}),
        ("98.5,101.1", {"unit": "dBm", "frequency_unit": "MHz"}),
    ],
)
def test_a_column_for_each_frequency(tmp_path, headings, flags):
    rows = [(*row[:3], *cells) for row, cells in zip(ROWS, [(-70, -80), ("", -81), (-72, -82)])]  # noqa: B905
    run = drive(tmp_path, f"time,lat,lon,{headings}", rows, frequency=None, **flags)
    assert run["reading"] == [-70, -80, -81, -72, -82]
    assert [hz / 1e5 for hz in run["frequency_hz"]] == [985, 1011, 1011, 985, 1011]
    assert run.seconds == [0, 0, 1, 2, 2]


def test_a_frequency_column_with_no_unit(tmp_path):
    header, rows = f"{HEADER},freq", [(*row, 900 + n % 2) for n, row in enumerate(ROWS)]
    with pytest.raises(InputError, match="--frequency-unit with one of kHz, MHz"):
        drive(tmp_path, header, rows, frequency=None)
    run = drive(tmp_path, header, rows, frequency=None, frequency_unit="kHz")
    assert run.result.frequencies_hz == [900_000, 901_000]
    assert drive(tmp_path, header, rows).left_out == {"other_frequency": (6, [3, 5, 7, 9, 11])}
    hertz = [(*row, 98_500_000) for row in ROWS]
    assert set(drive(tmp_path, header, hertz, frequency=None)["frequency_hz"]) == {98_500_000}


def test_rows_left_out_are_counted_by_reason(tmp_path, cli):
    faults = [(0, 0, -70), ("", "", -70), (95, 116, -70), (39.9, 116.4, "N/A")]
    faults += [(39.9, 116.4, level) for level in (-999, 9.91e37, 0, -120)]
    rows = [*((START, *fault) for fault in faults), *ROWS, ("noon", 39.9, 116.4, -70)]
    arguments = ["--frequency", "900MHz", "--antenna-gain", "0", "--missing", "-120", "--json"]
    path = saved(tmp_path, as_csv(HEADER, rows))
    result = cli("import", path, "--out", tmp_path / "run", *arguments).json
    assert result["rows"] == len(ROWS)
    assert {each["reason"]: each["first_lines"] for each in result["left_out"]} == {
        "zero_position": [2],
        "no_position": [3, 4],
        "no_level": [5],
        "placeholder": [6, 7, 8, 9],
        "no_time": [22],
    }


def test_a_phone_log(tmp_path):
    header = "Timestamp Longitude Latitude Speed Operatorname CellID NetworkTech Level Qual SNR "
    header += "LTERSSI Altitude Height NRxLev1"
    lines = [
        f"{t:%Y.%m.%d_%H.%M.%S}\t{x}\t{y}\t36\tChina Mobile\t12\t4G\t{v}\t-11\t-\t-60\t50\t2\t-99\t"
        for t, y, x, v in ROWS
    ]
    text = "\n".join([header.replace(" ", "\t"), *lines, ""])
    run = Imported(saved(tmp_path, text), frequency="1800MHz")
    run.assert_is(ROWS)
    assert run.info.unit == "dBm"


def rmc(second, status="A"):
    return sentence(f"GPRMC,02150{second},{status},5130.0{second}0,N,01015.0,E,20,0,150624,,")


def test_nmea_with_levels_in_between(tmp_path):
    gsv = sentence("GPGSV,1,1,01,02,,,34")
    lines = [rmc(0), gsv, "RSSI: -50 dBm", "-51", rmc(1), "-52", rmc(2, "V"), "-53", rmc(3), "-54"]
    run = Imported(saved(tmp_path, "\n".join(lines) + "\n"), frequency="900MHz")
    assert (run.seconds, run["reading"]) == ([0, 0.5, 1, 3], [-50, -51, -52, -54])
    assert run["lat"] == pytest.approx([51.5 + second / 6000 for second in run.seconds], abs=1e-9)
    assert (run.info.unit, run.left_out) == ("dBm", {"no_position": (1, [8])})


def test_newest_first_is_turned_round_within_each_second_too(tmp_path):
    rows = [(START + timedelta(seconds=n // 2), *row[1:]) for n, row in enumerate(ROWS)]
    run = drive(tmp_path, rows=rows[::-1])
    run.assert_is(rows)
    assert run.result.reordered


def test_shuffled_rows_with_times_are_sorted_bucket_by_bucket(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "BUCKET_ROWS", 300)
    rows = drive_rows(2000)
    run = drive(tmp_path, rows=random.Random(1).sample(rows, len(rows)))
    run.assert_is(rows)
    assert run.info.layout == "route"
    assert sorted(path.name for path in run.path.iterdir()) == ["journal.sqlite", "run.json"]


def test_files_are_one_route_only_where_they_continue_one_another(tmp_path):
    rows = drive_rows(400)
    parts = {"a": rows[300:310], "b": rows[10:20], "c": rows[:10]}
    files = [saved(tmp_path, as_csv(HEADER, part), name) for name, part in parts.items()]
    run = Imported(*files, frequency="900MHz")
    run.assert_is(rows[:20] + rows[300:310])
    assert [label.get("route", 0) for label in run.labels] == [0] * 20 + [1] * 10


def test_readings_minutes_apart_are_spots(tmp_path):
    rows = [(START + timedelta(minutes=5 * n), *row[1:]) for n, row in enumerate(ROWS)]
    assert drive(tmp_path, rows=rows).info.layout == "scattered"


def wavy(count=200):
    noise = random.Random(2)
    return [(y, x, round(-60 - 20 * noise.random())) for _t, y, x, _v in drive_rows(count)]


@pytest.mark.parametrize(
    ("rows", "layout"),
    [
        (wavy(), "route"),
        ([(y, x, -50 - n / 10) for n, (y, x, _v) in enumerate(wavy())], "route"),
        (wavy()[:80] + wavy()[150:], "route"),
        (sorted(wavy(), key=lambda row: row[2]), "scattered"),
        (random.Random(3).sample(wavy(), 200), "scattered"),
        (wavy()[::30], "scattered"),
        (sorted(wavy() + [(y + 1e-6, x + 0.02, v) for y, x, v in wavy()[::8]]), "scattered"),
    ],
    ids=["drive", "falling steadily", "a jump", "sorted by level", "shuffled", "spots", "by place"],
)
def test_layout(tmp_path, rows, layout):
    run = drive(tmp_path, "lat,lon,level_dbm", rows)
    assert run.info.layout == layout
    assert ("form no route" in " ".join(run.result.lines())) == (layout == "scattered")
    other = "route" if layout == "scattered" else "scattered"
    assert drive(tmp_path, "lat,lon,level_dbm", rows, layout=other).info.layout == other


@pytest.mark.parametrize(
    ("header", "row", "flags", "message"),
    [
        ("lat,lon,rssi,rsrp", (1, 2, -60, -90), {}, '"rssi", "rsrp". Choose one with --level'),
        ("lat,lon,level", (1, 2, -60), {}, "Add --unit"),
        ("lat,lon,level (dBµA/m)", (1, 2, 6), {}, "not a known unit.*--unit"),
        ("lat,lon,dbm", (1, 2, -60), {"frequency": None}, "--frequency 900MHz"),
        ("lat,lon,dbm", (1, 2, -60), {"antenna_factor": None}, "Add --antenna-factor"),
        ("lat,lon,dbm", (1, 2, -60), {"level": "rssi"}, 'no column "rssi".*"lat", "lon", "dbm"'),
        ("lat,lon,dbm", (1, 2, -60), {"height": "2m"}, "--height-correction"),
        ("lat,lon,dbm", (1, 2, -60), {"offset": 3}, "--offset turns an uncalibrated"),
        ("lat,lon,dbm", (1, 2, -60), {"timezone": "Beijing"}, "--timezone.*not a time zone"),
        ("lat,lon,dbm", (1, 2, -60), {"crs": "EPSG:32650"}, "look like degrees"),
        ("lat,lon,dbm", (116.4, 39.9, -60), {}, "swapped"),
        ("lat,lon,dbm", (0, 0, -60), {}, "1 left out: position 0, 0"),
        ("x,y,dbm", (447950, 4419435, -60), {}, "--crs"),
        ("x,y,dbm", (447950, 4419435, -60), {"crs": "EPSG:4498"}, "outside the area"),
        ("time,dbm", (START, -60), {}, "--lat and --lon, or give a --track"),
        ("time,lat,lon,dbm", ("15:30.0", 1, 2, -60), {}, "cannot be read as a time"),
        ("time,lat,lon,dbm", ("1.71842E+12", 1, 2, -60), {}, "--time none"),
        ("lat,lon,p1,p2,p3", (1, 2, -6, -7, -8), {"unit": "dBm"}, "Choose one with --level"),
        ("gps_time,pc_time,lat,lon,dbm", (1.7e9, 1.8e9, 1, 2, -60), {}, "Choose one with --time"),
    ],
)
def test_a_refusal_names_its_remedy_and_leaves_nothing(tmp_path, header, row, flags, message):
    with pytest.raises(InputError, match=message):
        drive(tmp_path, header, [row], **flags)
    assert [path.name for path in tmp_path.iterdir()] == ["file.csv"]


def test_every_frequency_must_be_in_the_antenna_table(tmp_path):
    table = saved(tmp_path, "MHz,AF\n30,10\n1000,20\n", "af.csv")
    rows = [*((*row, 900) for row in ROWS), (*ROWS[-1], 1800)]
    with pytest.raises(InputError, match=r"1800 MHz is outside the table af\.csv"):
        drive(tmp_path, f"{HEADER},frequency_mhz", rows, frequency=None, antenna_factor=table)
    assert not (tmp_path / "run0").exists()


def test_flags_lie_over_the_survey_and_reach_the_fields(tmp_path, cli):
    import pyarrow.parquet as pq

    survey = '[[channel]]\nfrequency = "900 MHz"\n[antenna]\ngain = 3\nheight = "10 m"\n'
    cable = saved(tmp_path, "MHz,Loss\n800,-0.5\n1000,-1.5\n", "cable.csv")
    flags = ["--survey", saved(tmp_path, survey, "survey.toml"), "--antenna-factor", "18"]
    flags += ["--cable-loss", cable, "--cable-loss", "0.5", "--height", "6m", "--offset", "-30"]
    path = saved(tmp_path, as_csv("time,lat,lon,level_db", [(*row[:3], -40) for row in ROWS]))
    run = tmp_path / "run"
    assert cli("import", path, "--out", run, *flags).status == 0
    assert cli("analyze", run).status == 0
    samples = pq.read_table(run / "samples.parquet").to_pydict()
    assert set(samples["reading"]) == {-40}
    # −70 dBm + 107 + 18 + 1.5 + 20 lg(10/6)
    assert samples["field_dbuvm"] == pytest.approx([60.937] * len(ROWS), abs=0.001)
    again = cli("import", path, "--out", run, *flags)
    assert (again.status, "never overwritten" in again.err) == (2, True)


def test_files_in_different_units_or_named_twice_are_refused(tmp_path):
    first = saved(tmp_path, as_csv(HEADER, ROWS), "a.csv")
    second = saved(tmp_path, as_csv("time,lat,lon,level_dbuv", ROWS), "b.csv")
    with pytest.raises(InputError, match="is in dBuV, and the file before it in dBm"):
        Imported(first, second, frequency="900MHz")
    with pytest.raises(InputError, match="named twice"):
        Imported(first, tmp_path / "a*.csv", frequency="900MHz")
