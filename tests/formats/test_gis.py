import json

import geopandas as gpd
import pytest
import shapely

from drivetest.common.errors import InputError
from drivetest.formats import gis
from drivetest.formats.gis import read_layer

BOUNDS = (116.3, 39.9, 116.4, 40.0)


def district(name="朝阳区"):
    return gpd.GeoDataFrame({"name": [name]}, geometry=[shapely.box(*BOUNDS)], crs=4326)


@pytest.mark.parametrize("file", ["a.gpkg", "a.shp", "a.geojson", "a.fgb", "a.shp.zip"])
def test_any_format_and_crs_comes_back_in_wgs84(tmp_path, file):
    driver = {"driver": "ESRI Shapefile"} if ".shp" in file else {}
    district().to_crs(4498).to_file(tmp_path / file, **driver)
    layer = read_layer(tmp_path / file, "polygons")

    assert layer["name"].tolist() == ["朝阳区"]
    assert layer.total_bounds == pytest.approx(BOUNDS, abs=1e-7, rel=0)


@pytest.mark.parametrize(
    ("name", "encoding"), [("朝阳区", "GBK"), ("朝阳区", "UTF-8"), ("Zürich", "ISO-8859-1")]
)
def test_a_shapefile_without_its_cpg_keeps_its_names(tmp_path, name, encoding):
    district(name).to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()

    assert read_layer(tmp_path / "a.shp")["name"].tolist() == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
def test_geojson_written_by_hand_is_read_in_any_encoding(tmp_path, encoding):
    text = json.dumps(district().__geo_interface__, ensure_ascii=False)
    (tmp_path / "a.geojson").write_text(text, encoding=encoding)

    assert read_layer(tmp_path / "a.geojson")["name"].tolist() == ["朝阳区"]


@pytest.mark.parametrize("driver", ["GPX", "KML"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gbk"])
def test_xml_saved_again_in_another_encoding_is_read(tmp_path, driver, encoding):
    file, line = tmp_path / f"a.{driver}", shapely.LineString([BOUNDS[:2], BOUNDS[2:]])
    district().set_geometry([line], crs=4326).to_file(file, driver=driver)
    file.write_text(file.read_text(encoding="utf-8"), encoding=encoding)
    layer = read_layer(file, "lines").rename(columns=str.lower)

    assert layer["name"].tolist() == ["朝阳区"]
    assert tuple(layer.total_bounds) == BOUNDS


def test_a_district_saved_with_its_label_point_is_a_polygon(tmp_path):
    both = shapely.GeometryCollection([shapely.Point(116.35, 39.95), shapely.box(*BOUNDS)])
    district().set_geometry([both]).to_file(tmp_path / "a.kml", driver="KML")

    assert read_layer(tmp_path / "a.kml", "polygons").geometry[0].equals(shapely.box(*BOUNDS))


def test_layers_of_the_wanted_kind_are_joined_with_a_warning(tmp_path, caplog):
    for name in ("east", "west"):
        district(name).to_file(tmp_path / "a.gpkg", layer=name)
    district().set_geometry([shapely.Point(1, 1)], crs=4326).to_file(tmp_path / "a.gpkg", layer="p")

    assert read_layer(tmp_path / "a.gpkg", "polygons")["name"].tolist() == ["east", "west"]
    assert "east, west" in caplog.text


def test_a_feature_with_no_shape_is_not_dropped_in_silence(tmp_path, caplog):
    layer = gpd.GeoDataFrame(geometry=[shapely.box(*BOUNDS), None], crs=4326)
    layer.to_file(tmp_path / "a.geojson")

    assert len(read_layer(tmp_path / "a.geojson")) == 1
    assert "1 features have no readable shape" in caplog.text


def test_a_missing_crs_is_never_guessed(tmp_path):
    district().to_file(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()

    with pytest.raises(InputError, match=r"a\.shp names no coordinate system"):
        read_layer(tmp_path / "a.shp")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("a.geojson", '{"type": "Point", "coordinates": [39.9, 116.3]}', "before latitude"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "holds no"),
        ("a.geojson", '{"type": "Feature', "Cannot read"),
        ("a.geojson", '{"type": "LineString", "coordinates": [[1, 1], [NaN, 2]]}', "do not fit"),
        ("a.geojson", "", "Cannot read"),
        ("a.gpkg", "not a database", "Cannot read"),
        ("a.vrt", "<OGRVRTDataSource></OGRVRTDataSource>", "only points to other data"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, file, content, message):
    (tmp_path / file).write_text(content, encoding="utf-8")

    with pytest.raises(InputError, match=message):
        read_layer(tmp_path / file)


@pytest.mark.parametrize("limit", ["MAX_FEATURES", "MAX_BYTES", "MAX_LAYERS"])
def test_a_file_over_a_limit_is_refused(tmp_path, monkeypatch, limit):
    district().to_file(tmp_path / "a.gpkg")
    monkeypatch.setattr(gis, limit, 0)

    with pytest.raises(InputError, match="over the limit"):
        read_layer(tmp_path / "a.gpkg")
