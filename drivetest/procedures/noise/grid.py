"""The census grid: squares of the 1:50 000 map's Gauss-Krüger zones (GB/T 15658 6.1.2)."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import shapely
from pyproj import Transformer

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.crs import gauss_krueger_crs, gauss_krueger_zone, unwrap_lon
from drivetest.method.noise.rules import GRID_TOLERANCE

MAX_SQUARES = 400_000  # over a layer's extent: 300 km by 300 km at 0.5 km
_NAME = re.compile(r"E(\d{4,5})([NS])(\d{1,4})([a-d]?)", re.IGNORECASE)
_QUARTERS = "cdab"  # south-west, south-east, north-west, north-east


@cache
def _transformer(zone: int) -> Transformer:
    crs = gauss_krueger_crs(zone)
    # CGCS2000 and WGS 84 agree to well under a metre.
    return Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)


def to_grid(zone: int, lon: Any, lat: Any) -> tuple[Any, Any]:
    """Easting, with the zone's number before it, and northing."""
    return _transformer(zone).transform(lon, lat)


def from_grid(zone: int, east_m: Any, north_m: Any) -> tuple[Any, Any]:
    return _transformer(zone).transform(east_m, north_m, direction="INVERSE")


@dataclass(frozen=True)
class Square:
    west_m: float
    south_m: float
    side_m: float

    @classmethod
    def at(cls, lon: float, lat: float, side_m: float) -> Self:
        east_m, north_m = to_grid(gauss_krueger_zone(lon), lon, lat)
        return cls(east_m // side_m * side_m, north_m // side_m * side_m, side_m)

    @classmethod
    def named(cls, name: str) -> Self | None:
        """The inverse of `name`, or None for any other text."""
        match = _NAME.fullmatch(name.strip())
        if not match or not 1 <= int(match[1]) // 1000 <= 60:
            return None
        west_m = int(match[1]) * 1000.0
        south_m = int(match[3]) * (1000.0 if match[2] in "Nn" else -1000.0)
        if not match[4]:
            return cls(west_m, south_m, 1000.0)
        row, column = divmod(_QUARTERS.index(match[4].lower()), 2)
        return cls(west_m + 500 * column, south_m + 500 * row, 500.0)

    @property
    def name(self) -> str:
        """The map's kilometre lines at its south-west corner, and a letter for a quarter."""
        east_km, north_km = int(self.west_m // 1000), int(self.south_m // 1000)
        quarter = _QUARTERS[2 * bool(self.south_m % 1000) + bool(self.west_m % 1000)]
        hemisphere = "N" if north_km >= 0 else "S"
        return f"E{east_km}{hemisphere}{abs(north_km)}{quarter if self.side_m < 1000 else ''}"

    @property
    def zone(self) -> int:
        return int(self.west_m // 1e6)

    @property
    def centre_m(self) -> tuple[float, float]:
        return self.west_m + self.side_m / 2, self.south_m + self.side_m / 2

    @property
    def centre(self) -> tuple[float, float]:
        """Longitude and latitude."""
        return from_grid(self.zone, *self.centre_m)

    @property
    def outline(self) -> shapely.Polygon:
        east_m = self.west_m + self.side_m * np.array([0, 1, 1, 0])
        north_m = self.south_m + self.side_m * np.array([0, 0, 1, 1])
        lon, lat = from_grid(self.zone, east_m, north_m)
        return shapely.Polygon(zip(unwrap_lon(lon, lon[0]), lat, strict=True))

    def offset(self, lon: float, lat: float) -> tuple[float, bool]:
        """A place's distance from the centre, and whether it is within ±25 % each way."""
        east_m, north_m = np.subtract(to_grid(self.zone, lon, lat), self.centre_m)
        within = max(abs(east_m), abs(north_m)) <= GRID_TOLERANCE * self.side_m
        return math.hypot(east_m, north_m), bool(within)


def squares_over(shapes: Any, side_m: float) -> list[tuple[Square, int]]:
    """The squares of these polygons, north to south, each with the index of its polygon.

    That is the one under its centre. Where the centre falls between polygons, as on a street, and
    they cover half the square, it is the one that covers most.
    """
    lons = shapely.get_coordinates(shapes)[:, 0]
    zones = sorted({gauss_krueger_zone(lon) for lon in np.unique(np.floor(lons))})
    if len(zones) > 2:
        raise _too_wide()
    return [found for zone in zones for found in _in_zone(shapes, side_m, zone)]


def _in_zone(shapes: Any, side_m: float, zone: int) -> list[tuple[Square, int]]:
    flat = shapely.make_valid(
        shapely.transform(shapes, lambda xy: np.column_stack(to_grid(zone, *xy.T)))
    )
    west, south, east, north = np.floor(shapely.total_bounds(flat) / side_m)
    if not (east - west + 1) * (north - south + 1) <= MAX_SQUARES:
        raise _too_wide()
    columns, rows = np.meshgrid(np.arange(west, east + 1), np.arange(north, south - 1, -1))
    west_m, south_m = columns.ravel() * side_m, rows.ravel() * side_m
    boxes = shapely.box(west_m, south_m, west_m + side_m, south_m + side_m)
    tree, owner = shapely.STRtree(flat), np.full(len(boxes), -1)
    # Of polygons that overlap, the smallest is the most particular, and is written last.
    square, shape = tree.query(shapely.centroid(boxes), "intersects")
    order = np.argsort(-shapely.area(flat)[shape], kind="stable")
    owner[square[order]] = shape[order]

    vacant = np.flatnonzero(owner < 0)
    square, shape = tree.query(boxes[vacant], "intersects")
    square = vacant[square]
    covered_m2 = shapely.area(shapely.intersection(boxes[square], flat[shape]))
    order = np.argsort(covered_m2)
    order = order[np.bincount(square, covered_m2, len(boxes))[square[order]] >= side_m**2 / 2]
    owner[square[order]] = shape[order]

    found = [
        (Square(float(west_m[n]), float(south_m[n]), side_m), int(owner[n]))
        for n in np.flatnonzero(owner >= 0)
    ]
    # Beyond its zone's border the map has the next zone's grid.
    return [pair for pair in found if gauss_krueger_zone(pair[0].centre[0]) == zone]


def _too_wide() -> InputError:
    return InputError(
        _(
            "The layer under [noise] spans more than {squares} squares. Cut it down to the city.",
            squares=MAX_SQUARES,
        )
    )
