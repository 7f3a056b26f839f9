"""Places are laid out with pyproj's geodesics, and not on the product's plane."""

import json
import shutil

import geopandas as gpd
import pytest
from pyproj import Geod

from drivetest.store.folder import RunFolder
from tests.support.site import findings_of, site_run, table, trace
from tests.support.verbs import analyze

EARTH = Geod(ellps="WGS84")
BEIJING, FIJI = (116.4, 39.9), (179.999, -16.8)


def at(station, bearing_deg, distance_m):
    return EARTH.fwd(*station, bearing_deg, distance_m)[:2]


def run_with(folder, station, *, transmitters=(), obstacles=(), **settings):
    site = {"lon": station[0], "lat": station[1], **settings}
    if transmitters:
        rows = [",".join(map(str, row)) for row in transmitters]
        text = "\n".join(["name,lon,lat,frequency_mhz,power_kw", *rows, ""])
        (folder / "tx.csv").write_text(text, "utf-8")
        site["transmitters"] = "tx.csv"
    if obstacles:
        features = [
            {
                "type": "Feature",
                "properties": {"name": name, "kind": kind},
                "geometry": {"type": shape, "coordinates": points},
            }
            for name, kind, shape, points in obstacles
        ]
        layer = {"type": "FeatureCollection", "features": features}
        (folder / "near.geojson").write_text(json.dumps(layer), "utf-8")
        site["obstacles"] = "near.geojson"
    return site_run(folder / "run", [trace([10])], site=site)


@pytest.mark.parametrize("station", [BEIJING, FIJI])
def test_transmitters_too_near_and_by_how_much(tmp_path, station):
    listed = [
        ("FM", *at(station, 90, 4200), 98, 10),
        ("at the line", *at(station, 10, 1000), 600, 1),
        ("TV", *at(station, 200, 2500), 600, 30),
        ("MF", *at(station, 0, 300), 1.2, 100),
    ]
    run = run_with(tmp_path, station, transmitters=listed)
    spacing, found = findings_of(run).transmitters, table(run, "transmitters")
    assert (spacing.listed, spacing.too_near, spacing.unrated) == (4, 1, 1)
    assert found.name.tolist() == ["FM", "at the line", "TV", "MF"]
    assert found.margin_m[:3].tolist() == [-800, 0, 500]
    assert found.too_near.tolist() == [True, False, False, None]
    assert found.bearing_deg[:3].tolist() == pytest.approx([90, 10, 200])


@pytest.mark.parametrize("station", [BEIJING, FIJI])
def test_an_obstacle_counts_from_its_nearest_point(tmp_path, station):
    passing = [at(at(station, 270, 300), bearing, 2000) for bearing in (0, 180)]
    lake = [
        at(station, bearing, distance)
        for bearing, distance in ((0, 450), (350, 900), (355, 1200), (0, 450))
    ]
    listed = [
        ("line", "Power line", "LineString", passing),
        ("lake", "湖泊", "Polygon", [lake]),
        ("shed", "obstacle", "Point", at(station, 90, 45)),
        ("far shed", "shed", "Point", at(station, 90, 160)),
        ("thing", None, "Point", at(station, 180, 399)),
        ("abroad", "water", "Point", (0, 0)),
    ]
    run = run_with(tmp_path, station, obstacles=listed)
    assert findings_of(run).obstacles.unrated == 1
    margins_m = table(run, "obstacles").set_index("name").margin_m
    expected = {"line": -100, "lake": 50, "shed": -5, "far shed": 110, "thing": -1}
    assert margins_m.drop("abroad").to_dict() == pytest.approx(expected, abs=0.2)
    assert margins_m["abroad"] > 10e6


def test_a_station_inside_an_obstacle_is_at_no_distance(tmp_path):
    ring = [at(BEIJING, bearing, 900) for bearing in (0, 120, 240, 0)]
    analyze(run := run_with(tmp_path, BEIJING, obstacles=[("sea", "water", "Polygon", [ring])]))
    assert table(run, "obstacles").margin_m[0] == -400


def test_distances_count_from_the_antennas_edge(tmp_path):
    listed = [("base", *at(BEIJING, 0, 501), 900, 0.1)]
    analyze(run := run_with(tmp_path, BEIJING, transmitters=listed, antenna_radius="1.5 m"))
    assert table(run, "transmitters").margin_m[0] == -0.5


def test_the_rings_lie_at_their_distances(tmp_path):
    analyze(run := run_with(tmp_path, BEIJING))
    rings = gpd.read_parquet(run / "rings.parquet")
    assert rings.radius_m.tolist() == [50, 400, 500, 1000, 2000, 5000, 10_000]
    for ring in rings.itertuples():
        away_m = [EARTH.inv(*BEIJING, *point)[2] for point in ring.geometry.coords]
        assert away_m == pytest.approx([ring.radius_m] * len(away_m), abs=0.01)


def test_the_lists_travel_with_the_run(tmp_path):
    shed = ("shed", "obstacle", "Point", at(BEIJING, 90, 45))
    tower = ("FM", *at(BEIJING, 90, 4200), 98, 10)
    (office := tmp_path / "office").mkdir()
    run = run_with(office, BEIJING, transmitters=[tower], obstacles=[shed])
    run = run.rename(tmp_path / "moved")
    shutil.rmtree(office)
    analyze(run)
    assert [table(run, name).margin_m[0] for name in ("transmitters", "obstacles")] == [-800, -5]

    shutil.rmtree(run / "kept-transmitters")
    assert any("tx.csv is not on this computer" in warning for warning in analyze(run).warnings)
    assert not (run / "transmitters.parquet").exists()


def test_a_changed_list_is_named_and_used_only_on_request(tmp_path):
    run = run_with(tmp_path, BEIJING, transmitters=[("old", 116.5, 39.9, 98, 1)])
    listed = tmp_path / "tx.csv"
    listed.write_text(listed.read_text("utf-8").replace("old", "new"), "utf-8")
    assert any("tx.csv has changed" in warning for warning in analyze(run).warnings)
    assert table(run, "transmitters").name[0] == "old"
    summary = analyze(run, survey=RunFolder(run).info.survey)
    assert not any("has changed" in warning for warning in summary.warnings)
    assert table(run, "transmitters").name[0] == "new"
