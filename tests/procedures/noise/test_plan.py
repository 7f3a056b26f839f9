from xml.etree import ElementTree

import geopandas as gpd
import pytest
import shapely

from tests.support.noise import CENTRE_M, box, place, write_layer


@pytest.fixture
def plan(tmp_path, cli):
    def run(*features, keys="", flags=("--json",)):
        write_layer(tmp_path / "city.geojson", *features)
        text = f'procedure = "noise"\n[noise]\nlayer = "city.geojson"\n{keys}'
        (tmp_path / "survey.toml").write_text(text, encoding="utf-8")
        return cli("plan", tmp_path / "survey.toml", *flags)

    return run


def places_m(tmp_path):
    """Each point of the GeoPackage, in metres east and north of CENTRE_M."""
    frame = gpd.read_file(tmp_path / "survey-points.gpkg", layer="points").to_crs(4498)
    return {
        name: (round(point.x - CENTRE_M[0]), round(point.y - CENTRE_M[1]))
        for name, point in zip(frame.point, frame.geometry, strict=True)
    }


CITY = (
    (box(-500, -500, 1500, 500), {"name": "Docks", "zone": "Industrial"}),
    (box(-500, 500, 1500, 2500), {"name": "Old town", "zone": "居住区"}),
)


def test_census_points_are_the_centres_of_the_maps_squares(plan, tmp_path):
    result = plan(*CITY).json
    assert result["areas"] == {"industrial": 2, "residential": 4}
    found = places_m(tmp_path)
    assert set(found.values()) == {(x, y) for x in (0, 1000) for y in (0, 1000, 2000)}
    assert found["E20447N4419"] == (0, 0)
    squares = gpd.read_file(tmp_path / "survey-points.gpkg", layer="squares").to_crs(4498)
    assert squares.area.tolist() == pytest.approx([1e6] * 6)
    waypoints = ElementTree.parse(tmp_path / "survey-points.gpx").findall("{*}wpt")
    assert [waypoint.findtext("{*}name") for waypoint in waypoints] == list(found)


def test_days_count_whole_points_in_the_census_hours(plan):
    # 7 × 8¼ + 15 minutes a point: three fit in 4½ hours.
    result = plan(*CITY, keys='grid = "0.5 km"').json
    assert (len(result["points"]), result["days"]) == (24, 4)


def test_a_street_through_a_squares_centre_does_not_lose_it(plan):
    west, east = box(-500, -500, -20, 500), box(20, -500, 300, 500)
    corner = box(500, -500, 900, 500)
    result = plan(
        (west, {"k": "commercial"}), (east, {"k": "suburban"}), (corner, {"k": "suburban"})
    )
    assert [(p["name"], p["area"]) for p in result.json["points"]] == [
        ("E20447N4419", "commercial")
    ]


def test_a_city_on_a_zones_border_has_each_zones_grid(plan):
    city = shapely.geometry.mapping(shapely.box(113.97, 22.53, 114.03, 22.56))
    points = plan((city, {"k": "commercial"})).json["points"]
    assert {(p["name"][:3], p["lon"] > 114) for p in points} == {("E19", False), ("E20", True)}


def test_a_protected_object_has_four_points_30_m_outside(plan, tmp_path):
    result = plan((box(-100, -50, 100, 50), {"name": "Tower"}), keys='purpose = "protected"').json
    assert result["areas"] == {"protected: Tower": 4}
    expected = {"Tower-N": (0, 80), "Tower-E": (130, 0), "Tower-S": (0, -80), "Tower-W": (-130, 0)}
    # True north is 0.4° off the grid's here.
    assert places_m(tmp_path) == {name: pytest.approx(at, abs=1.1) for name, at in expected.items()}


def test_a_protected_area_also_has_a_point_in_each_half_kilometre_square(plan, tmp_path):
    plan((box(-500, -500, 500, 500), {}), keys='purpose = "protected"')
    found = places_m(tmp_path)
    assert len(found) == 8
    assert {found[f"P1-{n}"] for n in range(1, 5)} == {
        (x, y) for x in (-250, 250) for y in (-250, 250)
    }


def test_an_artery_has_its_point_10_m_to_the_right(plan, tmp_path):
    lane = {"type": "LineString", "coordinates": [place(0, -300), place(0, 300)]}
    plan((lane, {"名称": "二环"}), keys='purpose = "artery"')
    assert places_m(tmp_path) == {"二环": (10, 0)}


def test_out_names_both_files_and_never_replaces_the_layer(plan, tmp_path, cli):
    assert plan(*CITY, flags=("--out", tmp_path / "new" / "v1.2.gpkg")).status == 0
    assert sorted(file.name for file in (tmp_path / "new").iterdir()) == ["v1.2.gpkg", "v1.2.gpx"]
    survey = tmp_path / "survey.toml"
    survey.write_text('procedure = "noise"\n[noise]\nlayer = "new/v1.2.gpkg"', encoding="utf-8")
    refused = cli("plan", survey, "--out", tmp_path / "new" / "v1.2.gpx")
    assert (refused.status, "own layer" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("shape", "complaint"),
    [
        (shapely.box(100, 20, 120, 40), "Cut it down"),
        (shapely.box(116, 40, 116.001, 40.001), "No square"),
    ],
)
def test_a_layer_too_large_or_too_small_is_refused(plan, shape, complaint):
    result = plan((shapely.geometry.mapping(shape), {"k": "suburban"}))
    assert (result.status, complaint in result.err) == (2, True)
