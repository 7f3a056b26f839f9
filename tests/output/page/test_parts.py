import numpy as np
import pytest
import shapely

from drivetest.common.errors import InputError
from drivetest.output import text
from drivetest.output.clauses import judged
from drivetest.output.page import basemap
from drivetest.output.page.charts import thin
from drivetest.output.page.maps import Map
from drivetest.survey.loading import load_survey
from drivetest.survey.record import MapSettings
from tests.support.tiles import write_mbtiles


def test_thinning_keeps_a_single_peak_dip_and_gap():
    values = np.zeros(100_001)
    values[[12_345, 12_346, 77_777]] = 9, -9, np.nan
    kept = thin(values, 300)
    assert len(kept) <= 300
    assert {0, 12_345, 12_346, 77_777, 100_000} <= set(kept)
    assert (np.diff(kept) > 0).all()


@pytest.mark.parametrize(
    ("share", "written"),
    [(0, "0.0 %"), (1e-4, "< 0.1 %"), (0.35, "35.0 %"), (0.9999, "> 99.9 %"), (1, "100.0 %")],
)
def test_a_share_is_never_rounded_to_none_or_all(share, written):
    assert text.percent(share) == written


def test_an_unknown_number_is_a_dash_and_zero_has_no_sign():
    assert [text.number(value) for value in (None, np.nan, -0.01, -3)] == ["–", "–", "0.0", "−3.0"]


def test_one_channel_that_fails_fails_the_clause():
    findings = {"100 MHz": (True, "fine"), "450 MHz": (None, "?"), "900 MHz": (False, "no")}
    found = judged("5.2.2", "", findings.items())
    assert (found.met, found.finding) == (False, "900 MHz: no")


def test_holes_and_parts_stay_with_their_feature():
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    pair = shapely.MultiPolygon([shapely.box(4, 0, 5, 1), shapely.box(6, 0, 7, 1)])
    drawn = Map()
    drawn.shapes("", [ring, None, pair], "#000000", hover={"name": ["ring", "nowhere", "pair"]})
    (layer,) = drawn.layers
    assert (layer["sizes"], layer["breaks"]) == ([10, 10], [5, 15])
    assert layer["hover"][0]["values"] == ["ring", "pair"]


def around(lon, lat):
    drawn = Map()
    drawn.points("", [lon - 0.01, lon + 0.01], [lat, lat], "#000000")
    return [drawn.box]


def test_only_whole_zoom_levels_that_fit_are_embedded(tmp_path, monkeypatch):
    settings = MapSettings(basemap=write_mbtiles(tmp_path / "t.mbtiles", data=b"\x89PNG" * 250))
    whole = basemap.embedded(settings, around(116.33, 39.93))
    assert whole["zooms"] == [14]  # one of its tiles spans the 2.2 km of Mercator
    settings = MapSettings(
        basemap=write_mbtiles(tmp_path / "u", zooms=(14, 16), data=b"\x89PNG" * 250)
    )
    monkeypatch.setattr(basemap, "EMBEDDED_BYTES", 1000 * len(whole["tiles"]) + 5000)
    assert basemap.embedded(settings, around(116.33, 39.93))["tiles"] == whole["tiles"]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "There is no file"),
        (lambda path: path.write_bytes(b"no database" * 99), "holds no raster tiles"),
        (lambda path: write_mbtiles(path, data=b"\x1f\x8b vector"), "vector tiles"),
        (lambda path: write_mbtiles(path, lon=10), "no tiles of this area"),
    ],
)
def test_a_bad_base_map_warns_with_the_cause(tmp_path, caplog, make, cause):
    make(tmp_path / "t.mbtiles")
    assert (
        basemap.embedded(MapSettings(basemap=tmp_path / "t.mbtiles"), around(116.33, 39.93)) is None
    )
    assert cause in caplog.text


def survey_with(folder, lines):
    (folder / "survey.toml").write_text(lines, encoding="utf-8")
    return load_survey(folder / "survey.toml")


def test_a_record_takes_dates_and_numbers_as_text_and_a_file_lies_beside_the_survey(tmp_path):
    lines = (
        '[record]\ncalibration_date = 2025-03-01\nserial_number = 17\n[map]\nbasemap = "a.mbtiles"'
    )
    survey = survey_with(tmp_path, lines)
    assert (survey.record.calibration_date, survey.record.serial_number) == ("2025-03-01", "17")
    assert survey.map.basemap == tmp_path / "a.mbtiles"


@pytest.mark.parametrize(
    "url",
    ["https://a.example/map.png", "ftp://a.example/{z}/{x}/{y}", "https://{s}.example/{z}/{x}/{y}"],
)
def test_a_url_that_gives_no_tiles_is_refused_with_an_example(tmp_path, url):
    with pytest.raises(InputError, match=r"line 2, map\.basemap.*tiles\.example\.org"):
        survey_with(tmp_path, f'[map]\nbasemap = "{url}"')
