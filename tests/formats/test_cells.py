from datetime import date

import pytest

from drivetest.common.errors import InputError
from drivetest.formats.tables.cells import clean, degrees, split_number
from drivetest.formats.tables.columns import parse_heading
from drivetest.formats.tables.moments import readings_of, split_moment


@pytest.mark.parametrize(
    ("cell", "decimal", "expected"),
    [
        ("−70.5", ".", (-70.5, "")),
        ("－７０．５", ".", (-70.5, "")),
        ("-70,5 dBm", ",", (-70.5, "dBm")),
        ("1,234", ",", (1.234, "")),
        ("1,234", ".", (1234, "")),
        ("1.234", ",", (1234, "")),
        ("0,125", "", (0.125, "")),
        ("98.500.000", "", (98_500_000, "")),
        ("1.098,5MHz", ",", (1098.5, "MHz")),
        ("1\u00a0098.5", ".", (1098.5, "")),
        ("-2.646213e+001", ".", (-26.46213, "")),
        ('="12.5"', ".", (12.5, "")),
        ("54 dB(µV/m)", ".", (54, "dB(μV/m)")),
        ("1.2.3", ".", None),
        ("5 12", ".", None),
        ("1e999", ".", None),
        ("5C4225714", ".", None),
    ],
)
def test_numbers(cell, decimal, expected):
    assert split_number(clean(cell), decimal) == expected


def test_a_comma_that_nothing_explains_is_refused():
    with pytest.raises(InputError, match="decimals or thousands"):
        split_number("1,234", "")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("39°54'27\"N", 39.9075),
        ("39°54′27″S", -39.9075),
        ("N 39 54.45", 39.9075),
        ("-0:30:00", -0.5),
        ("39d54m27s", 39.9075),
        ("北纬39度54分27秒", 39.9075),
        ("39,9075° N", 39.9075),
        ("39°61'", None),
        ("39°54'27\"E", None),
    ],
)
def test_latitudes(cell, expected):
    assert degrees(clean(cell), "NS") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("heading", "key", "unit"),
    [
        ("Frequency (MHz)", "frequency", "mhz"),
        ("FreqMHz", "freq", "mhz"),
        ("频率（兆赫）", "频率", "兆赫"),
        ("f in GHz", "f", "ghz"),
        ("level_dbuv_m", "level", "dbuv/m"),
        ("E/dB(µV/m)", "e", "dbuv/m"),
        ("场强dBμV/m", "场强", "dbuv/m"),
        ("AF [dB(1/m)]", "af", "db1/m"),
        ("Level (dBµA/m)", "level", "dbua/m"),
        ("P [W]", "p", "w"),
        ("Level U (V)", "levelu", "v"),
        ("Level (dBm, peak)", "level", "dbm"),
        ("Level 98.5 MHz", "level985mhz", ""),
    ],
)
def test_headings(heading, key, unit):
    column = parse_heading(0, heading)
    assert (column.key, column.unit) == (key, unit)


@pytest.mark.parametrize(
    ("text", "offset_s"),
    [
        ("2024-10-15T14:05:09.5+08:00", 28_800),
        ("2024/10/15 14:05:09,5", None),
        ("15.10.2024 14:05:09.500", None),
        ("10/15/2024 2:05:09.5 PM", None),
        ("2024年10月15日14时05分09.5秒", None),
        ("2024/10/15 下午 2:05:09.5", None),
        ("2024.10.15_14.05.09.5", None),
        ("20241015T140509.5Z", 0),
        ("Tue, 15 Oct 2024 14:05:09.5 -0330", -12_600),
        ("October 15, 2024 14:05:09.5 UTC", 0),
        ("15-Oct-24 14:05:09:500", None),
    ],
)
def test_moments(text, offset_s):
    moment = split_moment(clean(text))
    assert set(readings_of(moment.date).values()) == {(date(2024, 10, 15) - date(1970, 1, 1)).days}
    assert (moment.clock_ns, moment.offset_s) == (50_709_500_000_000, offset_s)
