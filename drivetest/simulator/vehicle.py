"""A simulated vehicle: where it truly is at each moment."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.text import read_small_text
from drivetest.method.arrays import Floats
from drivetest.method.geodesy import metres_per_degree, wrap_lon

STEP_M = 0.5
CORNER_M = 16.0  # corners are rounded over this much road
ACCELERATION_MS2 = 1.8
SIDEWAYS_MS2 = 2.5
CRUISE_MS = 50 / 3.6
HURRY_MS = 95 / 3.6
LIGHTS_EVERY_M = 1700.0
RED_S = 12.0
PARKED_S = 5.0
MAX_ROUTE_BYTES = 10_000_000
MAX_ROUTE_M = 2_000_000.0


@dataclass(frozen=True)
class Vehicle:
    """A road, as places against the distance along it, and a drive, as distance against time."""

    origin: tuple[float, float]  # lon, lat
    road_m: Floats
    east_m: Floats
    north_m: Floats
    t_s: Floats
    driven_m: Floats
    speed_ms: Floats

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1])

    def distance_m(self, t_s: float) -> float:
        return float(np.interp(t_s, self.t_s, self.driven_m))

    def speed_at_ms(self, t_s: float) -> float:
        return float(np.interp(t_s, self.t_s, self.speed_ms))

    def place_m(self, distance_m: float) -> tuple[float, float]:
        east_m = np.interp(distance_m, self.road_m, self.east_m)
        return float(east_m), float(np.interp(distance_m, self.road_m, self.north_m))


@lru_cache
def plane_scale(lat: float) -> tuple[float, float]:
    """Metres for a degree of longitude and of latitude."""
    east_m, north_m = metres_per_degree(lat)
    return float(east_m), float(north_m)


def to_metres(lon: Floats, lat: Floats, origin: tuple[float, float]) -> tuple[Floats, Floats]:
    """East and north of `origin`, on a plane that is true enough within a city."""
    east_m, north_m = plane_scale(origin[1])
    return wrap_lon(lon - origin[0]) * east_m, (lat - origin[1]) * north_m


def to_lon_lat(east_m: float, north_m: float, origin: tuple[float, float]) -> tuple[float, float]:
    per_lon_m, per_lat_m = plane_scale(origin[1])
    return float(wrap_lon(origin[0] + east_m / per_lon_m)), float(origin[1] + north_m / per_lat_m)


def read_route(path: Path) -> Floats:
    """The lon, lat rows of the first line in a GeoJSON file."""
    text = read_small_text(path, MAX_ROUTE_BYTES)
    try:
        content = json.loads(text)
        feature = content.get("features", [content])[0]
        corners = np.array(feature.get("geometry", feature)["coordinates"], dtype=float)[:, :2]
        lon, lat = corners.T
        length_m = np.hypot(*np.diff(to_metres(lon, lat, (lon[0], lat[0])))).sum()
        if (abs(corners) <= (180, 90)).all() and 2 * CORNER_M < length_m < MAX_ROUTE_M:
            return corners
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        _(
            "{file} is no route. Give a GeoJSON LineString in WGS 84, under 2,000 km long.",
            file=path,
        )
    )


def drive_along(corners: Floats) -> Vehicle:
    """Drive like a town driver: slow at corners, waiting at lights, and once far too fast."""
    origin = (float(corners[0, 0]), float(corners[0, 1]))
    east_m, north_m = _rounded(*to_metres(corners[:, 0], corners[:, 1], origin))
    steps_m = np.hypot(np.diff(east_m), np.diff(north_m))
    road_m = np.concatenate([[0], np.cumsum(steps_m)])

    heading = np.unwrap(np.arctan2(np.diff(east_m), np.diff(north_m)))
    curvature = np.pad(abs(np.diff(heading)) / np.maximum(steps_m[1:], 1e-3), 1)
    wanted_ms = np.where(abs(road_m / road_m[-1] - 0.44) < 0.02, HURRY_MS, CRUISE_MS)
    wanted_ms = np.minimum(wanted_ms, np.sqrt(SIDEWAYS_MS2 / np.maximum(curvature, 1e-9)))
    lights = np.searchsorted(road_m, np.arange(LIGHTS_EVERY_M, road_m[-1] - 50, LIGHTS_EVERY_M))
    stops = np.concatenate([[0], lights, [len(road_m) - 1]])
    wanted_ms[stops] = 0

    # v² changes by at most 2·a a metre, forwards and backwards.
    reach = 2 * ACCELERATION_MS2 * road_m
    ahead = np.minimum.accumulate(wanted_ms**2 - reach) + reach
    behind = np.minimum.accumulate((wanted_ms**2 + reach)[::-1])[::-1] - reach
    speed_ms = np.sqrt(np.maximum(np.minimum(ahead, behind), 0))
    takes_s = 2 * steps_m / np.maximum(speed_ms[:-1] + speed_ms[1:], 1e-3)
    waits_s = np.concatenate([[PARKED_S], np.full(len(lights), RED_S), [PARKED_S]])
    t_s = np.cumsum(np.concatenate([[0], np.insert(takes_s, stops, waits_s)]))
    driven_m, speed_ms = np.insert(road_m, stops, road_m[stops]), np.insert(speed_ms, stops, 0)
    return Vehicle(origin, road_m, east_m, north_m, t_s, driven_m, speed_ms)


def _rounded(east_m: Floats, north_m: Floats) -> tuple[Floats, Floats]:
    along_m = np.concatenate([[0], np.cumsum(np.hypot(np.diff(east_m), np.diff(north_m)))])
    even_m = np.arange(0, along_m[-1], STEP_M)
    window = np.hanning(int(CORNER_M / STEP_M) + 1)
    east_m, north_m = (
        np.convolve(np.interp(even_m, along_m, axis), window / window.sum(), "valid")
        for axis in (east_m, north_m)
    )
    return east_m, north_m
