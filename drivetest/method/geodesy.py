"""Short distances on the WGS 84 ellipsoid, fast enough for every reading."""

import math

import numpy as np

from drivetest.method.arrays import Floats, Numeric

_SEMI_MAJOR_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 0.00669437999014


def metres_per_degree(lat: Numeric) -> tuple[Numeric, Numeric]:
    """The length of a degree of longitude, and of latitude, at `lat`."""
    cos = np.cos(np.radians(lat))
    w_squared = 1 - _ECCENTRICITY_SQUARED * (1 - cos * cos)
    normal_m = _SEMI_MAJOR_M * math.pi / 180 / np.sqrt(w_squared)
    return normal_m * cos, normal_m * (1 - _ECCENTRICITY_SQUARED) / w_squared


def wrap_lon(lon: Numeric) -> Numeric:
    """A longitude, or a difference of two, within ±180°."""
    return (lon + 180) % 360 - 180


def step_m(lon: Numeric, lat: Numeric, to_lon: Numeric, to_lat: Numeric) -> Numeric:
    """The distance between near places: within 0.01 % of the geodesic up to 100 km."""
    east_m, north_m = metres_per_degree((lat + to_lat) / 2)
    east_m, north_m = east_m * wrap_lon(to_lon - lon), north_m * (to_lat - lat)
    return (east_m * east_m + north_m * north_m) ** 0.5  # type: ignore[no-any-return,unused-ignore]


def steps_m(lon: Floats, lat: Floats) -> Floats:
    """The distance from each place to the next."""
    return step_m(lon[:-1], lat[:-1], lon[1:], lat[1:])
