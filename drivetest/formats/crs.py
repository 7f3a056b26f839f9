"""Coordinate systems: a local plane in metres, Gauss-Krüger zones, and GCJ-02."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Proj
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import TransverseMercatorConversion
from pyproj.exceptions import CRSError

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Bools, Floats
from drivetest.method.geodesy import wrap_lon

WGS84 = "EPSG:4326"
_CGCS2000 = 4490
_CHINA_ZONES = range(13, 24)
_ZONE_EPSG_BASE = 4478
# GCJ-02 scales its offsets on the Krasovsky ellipsoid.
_KRASOVSKY_M = 6_378_245.0
_KRASOVSKY_E2 = 0.00669342162296594323


def centre(lon: ArrayLike, lat: ArrayLike) -> tuple[float, float]:
    """The middle of the places' extent, also across the 180th meridian. NaNs are left out."""
    lons, lats = np.asarray(lon, dtype=float), np.asarray(lat, dtype=float)
    known = np.isfinite(lons) & np.isfinite(lats)
    lons, lats = lons[known], lats[known]
    angle = np.radians(lons)
    near = unwrap_lon(lons, math.degrees(math.atan2(np.sin(angle).sum(), np.cos(angle).sum())))
    return wrap_lon(float(near.min() + near.max()) / 2), float(lats.min() + lats.max()) / 2


def unwrap_lon(lon: Floats, around: float | Floats) -> Floats:
    """Longitudes within 180° of `around`, so that 179.9 is followed by 180.1."""
    return np.asarray(lon - 360 * np.round((lon - around) / 360))


@dataclass(frozen=True)
class LocalPlane:
    """Metres east and north of a place: a transverse Mercator with no zone border near it.

    Lengths are true within 0.01 % up to 90 km east or west, and within 1 % up to 900 km.
    """

    lon: float
    lat: float

    @classmethod
    def around(cls, lon: ArrayLike, lat: ArrayLike) -> Self:
        """The plane whose origin is the middle of these places."""
        middle_lon, middle_lat = centre(lon, lat)
        return cls(round(middle_lon, 4), round(middle_lat, 4))

    @cached_property
    def _projection(self) -> Proj:
        return Proj(proj="tmerc", lon_0=self.lon, lat_0=self.lat, datum="WGS84", units="m")

    @property
    def crs(self) -> CRS:
        return self._projection.crs

    def to_metres(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """East and north. They are not finite for a place that is missing, or a world away."""
        return project(self._projection, lon, lat)

    def to_degrees(self, east_m: ArrayLike, north_m: ArrayLike) -> tuple[Floats, Floats]:
        """Longitude, within ±180°, and latitude."""
        return project(self._projection, east_m, north_m, inverse=True)


def project(
    convert: Callable[..., Any], x: ArrayLike, y: ArrayLike, **options: object
) -> tuple[Floats, Floats]:
    """Call pyproj on arrays of any size: by itself it takes a single element for a number."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    first, second = convert(*((xs.item(), ys.item()) if xs.size == 1 else (xs, ys)), **options)
    return np.reshape(first, xs.shape), np.reshape(second, xs.shape)


def gauss_krueger_zone(lon: float) -> int:
    """The 6° zone, counted eastward from Greenwich: Beijing lies in zone 20."""
    return int(lon % 360 // 6) % 60 + 1


def gauss_krueger_crs(zone: int) -> CRS:
    """A 6° zone on CGCS2000, with its number before the easting. Use it with always_xy.

    China's zones, 13 to 23, have EPSG codes. The others are built the same way.
    """
    if zone in _CHINA_ZONES:
        return CRS.from_epsg(_ZONE_EPSG_BASE + zone)
    projection = TransverseMercatorConversion(
        longitude_natural_origin=wrap_lon(6.0 * zone - 3), false_easting=zone * 1e6 + 5e5
    )
    name = f"CGCS2000 / Gauss-Kruger zone {zone}"
    return ProjectedCRS(projection, name=name, geodetic_crs=CRS.from_epsg(_CGCS2000))


def parse_crs(written: str) -> CRS:
    """A geographic or projected CRS, from an EPSG code, a PROJ string or WKT."""
    try:
        crs = CRS.from_user_input(int(written) if written.strip().isdecimal() else written.strip())
    except (CRSError, ValueError):
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            _(
                '"{crs}" is not a coordinate system for maps. Write one like EPSG:32650, '
                "cgcs2000 or gcj02.",
                crs=written[:80],
            )
        )
    return crs


def in_gcj02_area(lon: Floats, lat: Floats) -> Bools:
    """The box around China outside which GCJ-02 is the same as WGS 84."""
    return (lon >= 72.004) & (lon <= 137.8347) & (lat >= 0.8293) & (lat <= 55.8271)


def wgs84_to_gcj02(lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Where Chinese web maps draw a place, by the commonly published form of the offset."""
    lons, lats = np.asarray(lon, dtype=float), np.asarray(lat, dtype=float)
    inside = in_gcj02_area(lons, lats)
    east, north = _gcj02_offset(lons, lats)
    return np.where(inside, lons + east, lons), np.where(inside, lats + north, lats)


def gcj02_to_wgs84(lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """The inverse of `wgs84_to_gcj02`, to a millimetre."""
    lons, lats = np.asarray(lon, dtype=float), np.asarray(lat, dtype=float)
    true_lon, true_lat = lons, lats
    for _round in range(4):  # the offset changes slowly, so each round gains two digits
        east, north = _gcj02_offset(true_lon, true_lat)
        true_lon, true_lat = lons - east, lats - north
    inside = in_gcj02_area(true_lon, true_lat)
    return np.where(inside, true_lon, lons), np.where(inside, true_lat, lats)


def _gcj02_offset(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Degrees east and north: a polynomial and sine waves, in metres, about 105° E, 35° N."""
    x, y = lon - 105, lat - 35

    def waves(along: Floats, *terms: tuple[float, float]) -> Floats:
        total = sum(size * np.sin(np.pi * along * rate) for size, rate in terms)
        return np.asarray(total * 2 / 3)

    both = 0.1 * x * y + waves(x, (20, 6), (20, 2))
    east_m = 300 + x + 2 * y + 0.1 * x * x + 0.1 * np.sqrt(abs(x)) + both
    east_m += waves(x, (20, 1), (40, 1 / 3), (150, 1 / 12), (300, 1 / 30))
    north_m = -100 + 2 * x + 3 * y + 0.2 * y * y + 0.2 * np.sqrt(abs(x)) + both
    north_m += waves(y, (20, 1), (40, 1 / 3), (160, 1 / 12), (320, 1 / 30))
    w_squared = 1 - _KRASOVSKY_E2 * np.sin(np.radians(lat)) ** 2
    normal_m = _KRASOVSKY_M / np.sqrt(w_squared)
    return (
        np.degrees(east_m / (normal_m * np.cos(np.radians(lat)))),
        np.degrees(north_m / (normal_m * (1 - _KRASOVSKY_E2) / w_squared)),
    )
