import numpy as np
import openpyxl
import pytest
from pytest import approx

from drivetest.common.language import use_language
from drivetest.method.flags import Flag
from drivetest.procedures.fixed.clauses import conformance as fixed_conformance
from drivetest.procedures.fixed.results import FixedResults
from drivetest.procedures.portable.clauses import conformance as portable_conformance
from drivetest.procedures.portable.results import PortableResults
from drivetest.procedures.verbs import report
from tests.support.browser import chromium, open_report
from tests.support.series import levels, make_run, rayleigh_db
from tests.support.verbs import analyze

FM_HZ = 98_000_000
NAME = "=<script>alert(1)</script>"
TRANSMITTER = {"lat": 0, "lon": 0, "name": "Tower"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """Two hours on each of 12 days, read with the wrong detector."""
    days = [
        levels(rayleigh_db(1440, 0.05, day), f"2026-03-{day:02}T00:00Z", 5, point=NAME)
        for day in range(1, 13)
    ]
    run = make_run(
        tmp_path_factory.mktemp("station") / "run",
        days,
        timezone="Asia/Shanghai",
        channel={"frequency": "9.5 MHz", "service": "hf", "detector": "peak"},
        fixed={"lat": 0, "lon": 1},
        transmitter=TRANSMITTER,
    )
    analyze(run)
    return run


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    """A is read at both heights, 6 dB apart. B is read at 4 m, at 40 … 49 dBµV."""
    parts = [
        levels(
            [lowest + n], None, frequency_hz=FM_HZ, point=point, position=str(n),
            height_m=height_m, lon=0.0, lat=-0.1,
        )
        for point, height_m, lowest in ((NAME, 10.0, 56), (NAME, 4.0, 50), ("B", 4.0, 40))
        for n in range(10)
    ]  # fmt: skip
    run = make_run(
        tmp_path_factory.mktemp("points") / "run",
        parts,
        procedure="portable",
        unit="dBuV",
        channel={"frequency": "98 MHz", "service": "fm", "bandwidth": "100 kHz"},
        antenna={"factor": 8},
        cable={"loss": 2},
        transmitter=TRANSMITTER,
    )
    analyze(run)
    return run


def verdicts(clauses):
    found = {}
    for clause in clauses:
        found.setdefault(clause.reference, clause.met)
    return found


def cells(sheet):
    return [[cell for cell in row if cell is not None] for row in sheet.iter_rows(values_only=True)]


@pytest.mark.parametrize(
    ("lang", "words"),
    [
        ("en", ["Hour by day", "Monthly values, 2026-03", "where the standard asks for"]),
        ("zh", ["衰落深度", "月中值", "标准要求"]),
    ],
)
def test_the_fixed_report(station, browser, tmp_path, lang, words):
    with open_report(report(station.path, tmp_path / "r.html", lang=lang), browser) as tab:
        text = tab.text
        assert tab.page.locator(".bk-Figure").count() == 4
    for word in (*words, NAME, "111.319 km", "90.0°", "10 + 2 + 0"):
        assert word in text
    assert lang == "en" or "the standard" not in text


@pytest.mark.parametrize(("lang", "word"), [("en", "calls for a group"), ("zh", "分组测量")])
def test_the_portable_report(points, browser, tmp_path, lang, word):
    with open_report(report(points.path, tmp_path / "r.html", lang=lang), browser) as tab:
        # A tenth of a degree of the meridian is 11,057 m at the equator.
        for expected in (word, NAME, "70.5", "60.5", "11.057 km", "180.0°"):
            assert expected in tab.text


def test_conformance_of_a_station(station):
    found = verdicts(fixed_conformance(FixedResults(station)))
    expected = {"MF/HF 3.1": False, "MF/HF 5.2.1": True, "MF/HF 5.2.2": True, "MF/HF 5.3": True}
    assert expected.items() <= found.items()
    assert (found["SRMC 6.1.1"], found["MF/HF 4"]) == (None, None)


def test_conformance_names_what_failed(tmp_path):
    noise = np.random.default_rng(0).normal(50, 5, 1200)
    run = make_run(
        tmp_path / "run",
        [levels(noise, frequency_hz=FM_HZ, flags=Flag.WARM_UP)],
        channel={"frequency": "98 MHz", "service": "fm", "ambient": 35},
        antenna={"height": "4 m", "height_correction": "none"},
    )
    analyze(run)
    failed = {c.reference for c in fixed_conformance(FixedResults(run)) if c.met is False}
    assert failed == {
        "SRMC 5.4.2", "SRMC 6.1.1", "SRMC 7.2.1",
        "GB/T 14109 7.1", "GB/T 14109 8.2", "GB/T 14109 9.2", "GB/T 14109 10",
    }  # fmt: skip


def test_conformance_of_points(points):
    found = verdicts(portable_conformance(PortableResults(points)))
    clauses = ("SRMC 6.1.2", "GB/T 14109 8.2", "GB/T 14109 9.1", "GB/T 14109 9.2", "GB/T 14109 9.3")
    assert [found[clause] for clause in clauses] == [True, True, False, None, True]


def test_the_form_of_a_point_adds_up(points, tmp_path):
    book = openpyxl.load_workbook(report(points.path, tmp_path / "r.xlsx"))
    line = next(row for row in cells(book["B"]) if row[:1] == [98])
    # 44.5 dBµV + 2 dB + 8 dB/m + 6 dB, and the percentiles of a ramp of 9 dB.
    assert line[:8] == [98, 100, "average", "44.5 dBµV", 2, 8, 4, 6]
    assert line[8:12] == approx([60.5, 64.1, 60.5, 56.9])
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)
    letters = {
        str(v)[0] for row in cells(book["GBT 14109 record"]) for v in row if str(v)[1:3] == ". "
    }
    assert letters == set("abcdefghijk")


def test_the_workbook_of_a_station(station, tmp_path):
    with use_language("en"):
        book = openpyxl.load_workbook(report(station.path, tmp_path / "r.xlsx", lang="zh"))
    periods, months = (cells(sheet)[2:] for sheet in book.worksheets[-2:])
    assert (len(periods), periods[0][1]) == (24, "2026-03-01 08:00:00")
    assert [month[1:3] + month[6:7] for month in months] == [["2026-03", 8, 12], ["2026-03", 9, 12]]


@pytest.mark.parametrize("procedure", ["fixed", "portable"])
@pytest.mark.parametrize("start", [None, "2026-03-01T00:00Z"])
def test_one_bare_reading_is_reported(tmp_path, procedure, start):
    run = make_run(tmp_path / "run", [levels([12.3], start)], procedure=procedure, unit="dB")
    analyze(run)
    assert "12.3 dB, uncalibrated" in report(run.path, tmp_path / "r.html").read_text("utf-8")
    assert report(run.path, tmp_path / "r.xlsx").stat().st_size
