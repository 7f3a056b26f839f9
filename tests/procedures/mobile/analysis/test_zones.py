import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod

from drivetest.common.errors import InputError
from drivetest.procedures.mobile.analysis import figures, passes
from tests.support.drives import (
    BEIJING,
    BIN_900_M,
    SPACING_900_M,
    Drive,
    degrees,
    imported_run,
    logged_run,
    table,
)
from tests.support.verbs import analyze

WGS84 = Geod(ellps="WGS84")


def road(path, means_dbuvm, **how):
    """A straight road with these local means, of 50 readings each."""
    levels = np.repeat(np.asarray(means_dbuvm, dtype=float), 50)
    return imported_run(path, *degrees(np.arange(len(levels)) * SPACING_900_M), levels, **how)


def layer(run, name):
    return gpd.read_parquet(run / f"{name}.parquet")


def box(west_m, east_m):
    return shapely.Polygon(
        np.transpose(degrees([west_m, east_m, east_m, west_m], [-50, -50, 50, 50]))
    )


@pytest.mark.parametrize("average", ["db", "voltage", "power"])
def test_the_worked_zone(tmp_path, average):
    run = road(tmp_path / "run", range(41, 61))
    (channel,) = analyze(run, threshold_dbuvm=54, average=average).channels
    (zone,) = table(run, "zones").itertuples()

    for whole in (zone, channel):
        found = (whole.e10_dbuvm, whole.e50_dbuvm, whole.e90_dbuvm, whole.probability)
        assert found == pytest.approx((58.1, 50.5, 42.9, 0.35))
    assert 0 <= zone.probability_low < 0.35 < zone.probability_high <= 1
    assert (zone.bins, zone.valid_bins, zone.flags) == (20, 20, "")


def test_a_bin_belongs_to_the_zone_of_its_midpoint_and_a_small_zone_is_flagged(tmp_path):
    run = road(tmp_path / "run", np.arange(80))
    analyze(run)
    zones = layer(run, "zones")
    assert list(zones.bins) == [38, 37, 5]  # bin 37 ends at 506 m, and its middle is at 499.7 m
    assert list(zones["flags"]) == ["", "", "few_bins"] and zones.probability.isna().all()
    assert WGS84.geometry_length(zones.geometry[0]) == pytest.approx(38 * BIN_900_M, abs=0.01)
    assert list(table(run, "local_means").zone) == [0] * 38 + [1] * 37 + [2] * 5


def test_the_default_zone_is_20_bins_where_that_is_longer(tmp_path):
    run = logged_run(tmp_path / "run", Drive(((0, 25), (200, 25))), frequencies_mhz=[100])
    analyze(run)
    assert list(table(run, "zones").bins) == [20, 20, 1]


def test_a_zone_is_not_drawn_through_a_gap(tmp_path):
    run = logged_run(tmp_path / "run", outage=(20, 28))
    analyze(run)
    lengths_m = [WGS84.geometry_length(part) for part in layer(run, "zones").geometry[0].geoms]
    assert lengths_m == pytest.approx([22 * BIN_900_M, 6 * BIN_900_M], abs=0.01)


@pytest.mark.parametrize(
    "origin", [BEIJING, (119.996, 30), (32, -0.003), (179.996, -16.8), (0, 78)]
)
def test_squares_and_lines_are_true_at_zone_borders_the_equator_and_180(tmp_path, origin):
    drive = Drive(heading=lambda distance_m: np.full(len(distance_m), 0.8), origin=origin)
    run = logged_run(tmp_path / "run", drive)
    analyze(run)
    assert sum(map(WGS84.geometry_length, layer(run, "zones").geometry)) == pytest.approx(
        900, abs=0.1
    )
    analyze(run, grid_m=200)
    zones, means = layer(run, "zones"), layer(run, "local_means")

    assert means.valid[:-1].all() and shapely.length(means.geometry.array).max() < 1e-3
    assert abs(np.vstack([zones.total_bounds, means.total_bounds])).max() <= 180
    areas_m2 = [abs(WGS84.geometry_area_perimeter(shape)[0]) for shape in zones.geometry]
    assert areas_m2 == pytest.approx([200**2] * len(zones), rel=1e-3)
    used = means[means.used]
    inside = [shapely.contains_xy(shape, used.lon, used.lat).sum() for shape in zones.geometry]
    assert inside == list(zones.bins) and sum(inside) == 67


def test_polygons_in_any_crs_keep_their_names_and_may_overlap_or_be_empty(tmp_path):
    run = road(tmp_path / "run", range(41, 81))
    shapes = [box(-10, 20 * BIN_900_M), box(10 * BIN_900_M, 30 * BIN_900_M), box(5000, 6000)]
    areas = gpd.GeoDataFrame(
        {"code": list("abc"), "名称": ["海淀", "=1+1", None]}, geometry=shapes, crs=4326
    )
    areas.to_crs(4548).to_file(tmp_path / "areas.gpkg")
    summary = analyze(run, areas=tmp_path / "areas.gpkg", threshold_dbuvm=54)
    zones = table(run, "zones")

    assert zones[["name", "bins", "flags"]].to_numpy().tolist() == [
        ["海淀", 20, ""],
        ["=1+1", 20, ""],
        ["", 0, "no_bins"],
    ]
    assert list(zones.probability) == pytest.approx([0.35, 0.85, np.nan], nan_ok=True)
    assert summary.warnings == ["10 of the 40 used bins lie in no zone."]


def test_a_polygon_across_the_180th_meridian(tmp_path):
    run = logged_run(tmp_path / "run", Drive(origin=(179.996, -16.8)))
    shape = shapely.Polygon([(179.9, -17), (-179.9, -17), (-179.9, -16), (179.9, -16)])
    gpd.GeoSeries([shape], crs=4326).to_file(tmp_path / "areas.gpkg")
    analyze(run, areas=tmp_path / "areas.gpkg")
    (zone,) = layer(run, "zones").itertuples()
    assert zone.bins == 67 and zone.geometry.area == pytest.approx(0.2)


def test_polygons_far_from_the_route_are_refused_and_the_old_tables_stay(tmp_path):
    run = road(tmp_path / "run", range(41, 61))
    before = analyze(run)
    gpd.GeoSeries([shapely.box(2, 48, 3, 49)], crs=4326).to_file(tmp_path / "far.geojson")
    with pytest.raises(InputError, match=r"far.geojson .* 48.500, 2.500, the route around 39.930"):
        analyze(run, areas=tmp_path / "far.geojson")
    assert list(table(run, "zones").bins) == [20] and before.tables[0] == "local_means.parquet"


@pytest.mark.parametrize("mhz", [900, 100])
@pytest.mark.parametrize("heading", [0, 0.6, np.pi / 2])
def test_a_road_driven_three_times_counts_once(tmp_path, mhz, heading):
    """Of 4 km, the covered half is driven again in the other lane, and once more."""
    there_m = np.arange(0, 4000, 0.8 * 299.792458 / mhz)
    half_m = there_m[there_m < 2000]
    along_m = np.concatenate([there_m, half_m[::-1], half_m + 3])
    files = np.repeat([0, 1, 2], [len(there_m), len(half_m), len(half_m)])
    place_m = (along_m + 8j * (files == 1)) * np.exp(1j * heading)
    lon, lat = degrees(place_m.real, place_m.imag)
    levels = np.where(along_m < 2000, 70, 40)
    run = imported_run(tmp_path / "run", lon, lat, levels, files=files, frequency_hz=mhz * 1e6)
    (channel,) = analyze(run, threshold_dbuvm=54, grid_m=100_000).channels

    assert channel.probability == pytest.approx(0.5, abs=0.02)  # and 0.75 without weights
    assert table(run, "zones").length_m.sum() == pytest.approx(4000, rel=0.03)


def test_crossings_corners_and_the_next_street_are_not_the_same_road(tmp_path):
    corners_m = [400, 500, 800, 1000]  # east, north, back west, and south across the first leg
    drive = Drive(
        ((0, 15), (80, 15)), lambda m: (1 - np.searchsorted(corners_m[:3], m)) * np.pi / 2
    )
    run = logged_run(tmp_path / "run", drive, frequencies_mhz=(900, 100))
    analyze(run)
    means = table(run, "local_means")
    assert set(means.weight[means.used]) == {1} and set(means.weight[~means.used]) == {0}


def test_blocks_change_nothing(tmp_path, monkeypatch):
    circles = Drive(((0, 15), (300, 15)), lambda distance_m: distance_m / 250)
    run = logged_run(tmp_path / "run", circles)
    tables = []
    for size in (10_000, 40):
        for module in (figures, passes):
            monkeypatch.setattr(module, "BLOCK_BINS", size)
        analyze(run, threshold_dbuvm=60)
        tables.append(table(run, "zones"))
    assert tables[0].geometry.equals(tables[1].geometry)
    assert np.allclose(*(zones.select_dtypes("number") for zones in tables))
    assert table(run, "local_means").weight.sum() == pytest.approx(
        500 * np.pi / BIN_900_M, rel=0.03
    )


def test_a_zone_along_the_route_weighs_only_its_own_passes(tmp_path):
    along_m = 1000 - abs(np.arange(0, 1400, SPACING_900_M) - 1000)  # out, and 400 m back
    run = imported_run(tmp_path / "run", *degrees(along_m), np.where(along_m > 750, 70, 40))
    for zone_m, share in ((5000, 0.25), (1000, 0.25)):
        analyze(run, threshold_dbuvm=54, zone_m=zone_m)
        assert table(run, "zones").probability[0] == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize(("required", "verdict"), [("30 %", "pass"), (0.35, "pass"), (0.9, "fail")])
def test_the_verdict(tmp_path, required, verdict):
    survey = {
        "channel": {"frequency": "900 MHz", "threshold": 54},
        "analysis": {"required_share": required},
    }
    summary = analyze(road(tmp_path / "run", range(41, 61), survey=survey))
    (channel,) = summary.channels
    assert channel.verdict == verdict and channel.interval_withheld == "short"
    assert any(line.strip().startswith(verdict.title()) for line in summary.lines)


@pytest.mark.parametrize(("ambient", "verdict"), [(48.1, None), (48, "fail")])
def test_a_threshold_near_the_ambient_level_gets_no_verdict(tmp_path, ambient, verdict):
    survey = {
        "channel": {"frequency": "900 MHz", "ambient": ambient},
        "analysis": {"required_share": 0.9},
    }
    run = road(tmp_path / "run", range(41, 61), survey=survey)
    (channel,) = analyze(run, threshold_dbuvm=54).channels
    assert (channel.verdict, channel.used_bins, channel.near_noise_bins) == (verdict, 20, 14)
    assert ("near_noise" in table(run, "zones")["flags"][0]) == (verdict is None)


def test_distance_bearing_and_path_loss(tmp_path):
    (lon, _), (lat, _) = degrees([-100, 0], 0)

    def level(east_m, _north_m, _hz):  # an exponent of 3.5, down to a floor of noise
        return np.maximum(50 - 35 * np.log10((east_m + 100) / 1000), 48)

    survey = {"transmitter": {"lon": lon, "lat": lat}}
    run = logged_run(
        tmp_path / "run",
        Drive(((0, 15), (120, 15))),
        level=level,
        survey=survey,
        ambient={900_000_000: 48},
    )
    (channel,) = analyze(run).channels
    means = table(run, "local_means")

    assert np.allclose(means.transmitter_distance_m, means.distance_m + 100, atol=0.01)
    assert np.allclose(means.transmitter_bearing_deg, 90, atol=0.01)
    assert (channel.path_loss_exponent, channel.field_at_1km_dbuvm) == pytest.approx(
        (3.5, 50), abs=0.01
    )


def test_what_to_drive_again(tmp_path):
    drive = Drive(((0, 15), (10, 25), (20, 15), (60, 15)))
    run = logged_run(tmp_path / "run", drive, limit_ms=20, outage=(40, 48))  # from 700 to 820 m
    lines = analyze(run).lines
    again = layer(run, "redrive")

    assert again[["bins", "reasons"]].to_numpy().tolist() == [
        [18, "overspeed"],
        [10, "sparse,no_fix,distance"],
    ]
    assert list(map(WGS84.geometry_length, again.geometry)) == pytest.approx(
        list(again.length_m), abs=0.1
    )
    start = "39.93000, 116.33094, 2024-06-15 10:15:04"
    assert f"    km 0.080 to 0.320 (240 m): driven too fast; it starts at {start}" in lines
