import numpy as np
import pytest
from pyproj import Geod, Transformer

from drivetest.common.errors import InputError
from drivetest.formats import crs

GEOD = Geod(ellps="WGS84")


@pytest.mark.parametrize(
    ("lon", "lat"), [(116.4, 39.9), (114.0, 22.5), (180.0, -16.8), (0.0, 0.0), (15.6, 78.2)]
)
def test_lengths_on_the_plane_are_geodesic_on_both_sides_of_any_border(lon, lat):
    lons, lats, _back = GEOD.fwd([lon] * 2, [lat] * 2, [50, 230], [10_000] * 2)
    plane = crs.LocalPlane.around(lons, lats)
    east_m, north_m = plane.to_metres(lons, lats)

    assert np.hypot(np.ptp(east_m), np.ptp(north_m)) == pytest.approx(20_000, abs=0.1)
    assert np.allclose(plane.to_degrees(east_m, north_m), (lons, lats), atol=1e-9, rtol=0)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_plane_keeps_the_shape_of_its_input(count):
    assert crs.LocalPlane(0, 0).to_metres([0.0] * count, [0.0] * count)[0].shape == (count,)


def test_the_centre_across_the_180th_meridian_is_near_it():
    assert crs.centre([179.0, -177.0, np.nan], [1.0, 3.0, 50.0]) == (-179.0, 2.0)


@pytest.mark.parametrize(("lon", "zone"), [(0, 1), (113.99, 19), (114, 20), (180, 31), (-0.1, 60)])
def test_gauss_krueger_zones_count_east_from_greenwich(lon, zone):
    assert crs.gauss_krueger_zone(lon) == zone


@pytest.mark.parametrize(("zone", "turn"), [(20, 0), (40, 120)])
def test_a_zone_outside_china_is_built_like_those_inside(zone, turn):
    to_zone = Transformer.from_crs(4326, crs.gauss_krueger_crs(zone), always_xy=True)

    assert to_zone.transform(116.3913 + turn, 39.9075) == pytest.approx(
        (zone * 1e6 + 447_950.515, 4_419_435.790), abs=0.001, rel=0
    )


def test_gcj02_agrees_with_the_coordtransform_library():
    shifted = crs.wgs84_to_gcj02(116.404, 39.915)

    assert shifted == pytest.approx((116.41024450, 39.91640428), abs=1e-8, rel=0)


def test_gcj02_is_undone_to_a_millimetre_and_leaves_other_countries_alone():
    lon, lat = np.array([87.6, 121.5, 110.3, 2.35]), np.array([43.8, 31.2, 20.0, 48.85])
    shifted = crs.wgs84_to_gcj02(lon, lat)

    assert (GEOD.inv(lon, lat, *shifted)[2] > 100).tolist() == [True, True, True, False]
    assert GEOD.inv(lon, lat, *crs.gcj02_to_wgs84(*shifted))[2].max() < 0.001


@pytest.mark.parametrize("written", ["32650", " epsg:32650 ", "WGS 84 / UTM zone 50N"])
def test_a_crs_is_read_in_any_spelling(written):
    assert crs.parse_crs(written).to_epsg() == 32650


@pytest.mark.parametrize("written", ["", "EPSG:999999", "qqqq", "EPSG:4978", "EPSG:5703"])
def test_what_is_no_crs_for_maps_is_refused(written):
    with pytest.raises(InputError, match="not a coordinate system"):
        crs.parse_crs(written)
