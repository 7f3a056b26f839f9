"""Where a noise survey measures, and how far a place is from there (GB/T 15658 6)."""

import logging
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from pyproj import Transformer

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.crs import LocalPlane, gauss_krueger_crs, gauss_krueger_zone, unwrap_lon
from drivetest.formats.gis import ShapeKind, read_layer
from drivetest.method.noise import rules
from drivetest.survey.noise import Noise

MAX_SQUARES = 400_000  # over a layer's extent: 300 km by 300 km at 0.5 km
_NAME = re.compile(r"E(\d{4,5})([NS])(\d{1,4})([a-d]?)", re.IGNORECASE)
_QUARTERS = "cdab"  # south-west, south-east, north-west, north-east
MAX_POINTS = 20_000
MAX_OBJECTS = 1000
MAX_EXTENT_M = 500_000
_SHAPES: dict[rules.Purpose, tuple[ShapeKind, ...]] = {
    "census": ("polygons",),
    "protected": (),
    "artery": ("lines",),
}
_DIRECTIONS = {"N": (0, 1), "E": (1, 0), "S": (0, -1), "W": (-1, 0)}
_NAME_COLUMNS = ("name", "名称")


class PlannedPoint(NamedTuple):
    name: str
    area: str
    lon: float
    lat: float


class Offset(NamedTuple):
    """How far a place is from where the standard wants it, and whether that is allowed."""

    distance_m: float
    allowed: bool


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

    def offset(self, lon: float, lat: float) -> Offset:
        """A place's distance from the centre, and whether it is within ±25 % each way."""
        east_m, north_m = np.subtract(to_grid(self.zone, lon, lat), self.centre_m)
        within = max(abs(east_m), abs(north_m)) <= rules.GRID_TOLERANCE * self.side_m
        return Offset(math.hypot(east_m, north_m), bool(within))


def square_outlines(names: Iterable[str | None]) -> list[shapely.Polygon | None]:
    """None for a name that is no square's."""
    outline = cache(lambda name: square.outline if (square := Square.named(name)) else None)
    return [outline(name or "") for name in names]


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


class PointLayout:
    """The survey's layer and grid. Without a layer, only the census grid is known."""

    def __init__(self, noise: Noise) -> None:
        self._purpose = noise.purpose
        self._side_m = noise.grid_m
        self.shapes: Any = np.empty(0, dtype=object)  # in WGS 84
        self.areas: list[str] = []  # of each shape
        if noise.layer:
            frame = read_layer(noise.layer, *_SHAPES[noise.purpose])
            self.shapes = shapely.make_valid(frame.geometry.to_numpy())
            if noise.purpose == "census":
                self._side_m = noise.grid_m or max(rules.GRID_SIDES_M)
                self.areas = _census_areas(frame)
            else:
                self.areas = [f"{noise.purpose}: {name}" for name in _names(frame, noise.purpose)]

    @cached_property
    def _plane(self) -> LocalPlane:
        return LocalPlane.around(*shapely.get_coordinates(self.shapes).T)

    @cached_property
    def _flat(self) -> Any:
        flat = shapely.transform(
            self.shapes, lambda xy: np.column_stack(self._plane.to_metres(*xy.T))
        )
        if not np.abs(shapely.total_bounds(flat)).max() <= MAX_EXTENT_M / 2:
            raise InputError(
                _(
                    "The layer under [noise] is over {km} km wide. Cut it down to the city.",
                    km=MAX_EXTENT_M // 1000,
                )
            )
        return flat

    @cached_property
    def points(self) -> list[PlannedPoint]:
        if not self.areas:
            return []
        if self._side_m:
            squares = squares_over(self.shapes, self._side_m)
            points = [PlannedPoint(s.name, self.areas[n], *s.centre) for s, n in squares]
        elif self._purpose == "artery":
            points = [self._beside(n) for n in range(len(self.areas))]
        else:
            points = [point for n in range(len(self.areas)) for point in self._around(n)]
        if len(points) > MAX_POINTS:
            raise InputError(
                _(
                    "The plan would have {count} points, over the limit of {limit}. "
                    "Cut the layer under [noise] into parts.",
                    count=len(points),
                    limit=MAX_POINTS,
                )
            )
        return points

    @cached_property
    def _by_name(self) -> dict[str, PlannedPoint]:
        return {point.name.casefold(): point for point in self.points}

    def planned(self, name: str) -> PlannedPoint | None:
        if point := self._by_name.get(name.strip().casefold()):
            return point
        square = Square.named(name)
        return PlannedPoint(square.name, "", *square.centre) if square else None

    def square(self, name: str, lon: float, lat: float) -> Square | None:
        """The census square that a point is named for, or else that it lies in."""
        if square := Square.named(name):
            return square
        placed = np.isfinite(lon) and np.isfinite(lat)
        return Square.at(lon, lat, self._side_m) if self._side_m and placed else None

    def area(self, name: str, lon: float, lat: float) -> str:
        """The area that the plan gives a point, by its name or else by its place."""
        if (point := self.planned(name)) and point.area:
            return point.area
        if not self.areas or not (np.isfinite(lon) and np.isfinite(lat)):
            return ""
        if self._purpose != "census":
            return self.areas[int(self._distances_m(lon, lat).argmin())]
        under = np.flatnonzero(shapely.intersects_xy(self.shapes, lon, lat))
        return self.areas[under[shapely.area(self.shapes[under]).argmin()]] if len(under) else ""

    def prescribes(self, name: str, area: str) -> bool:
        """Whether there is a place to hold this point's position against."""
        purpose = rules.purpose_of(area)
        if purpose == "census":
            return bool(self._side_m or Square.named(name))
        return purpose == self._purpose and bool(self.areas)

    def offset(self, name: str, area: str, lon: float, lat: float) -> Offset | None:
        """None where there is no position, or nothing to hold it against."""
        purpose = rules.purpose_of(area)
        if not (np.isfinite(lon) and np.isfinite(lat)):
            return None
        if purpose == "census":
            square = self.square(name, lon, lat)
            return square.offset(lon, lat) if square else None
        if purpose != self._purpose or not self.areas:
            return None
        distances_m = self._distances_m(lon, lat)
        index = self.areas.index(area) if area in self.areas else int(distances_m.argmin())
        distance_m = float(distances_m[index])
        if purpose == "artery":
            off_m = abs(distance_m - rules.ARTERY_DISTANCE_M)
            return Offset(off_m, off_m <= rules.ARTERY_TOLERANCE_M)
        if distance_m == 0 and self._is_area(index):
            return Offset(0.0, allowed=True)
        off_m = abs(distance_m - rules.PROTECTED_DISTANCE_M)
        return Offset(off_m, off_m <= rules.PROTECTED_TOLERANCE_M)

    def _distances_m(self, lon: float, lat: float) -> Any:
        return shapely.distance(self._flat, shapely.Point(*self._plane.to_metres(lon, lat)))

    def _is_area(self, index: int) -> bool:
        return bool(self._flat[index].area > rules.PROTECTED_SIDE_M**2)

    def _point(self, index: int, ending: str, east_m: float, north_m: float) -> PlannedPoint:
        area = self.areas[index]
        lon, lat = self._plane.to_degrees(east_m, north_m)
        return PlannedPoint(area.partition(": ")[2] + ending, area, float(lon), float(lat))

    def _around(self, index: int) -> list[PlannedPoint]:
        """Four points outside a protected object, and one for each square of an area (6.2.1)."""
        shape = self._flat[index]
        middle = shape.centroid if shape.intersects(shape.centroid) else shape.point_on_surface()
        ring = shape.buffer(rules.PROTECTED_DISTANCE_M, quad_segs=32)
        start, points = np.array(middle.coords[0]), []
        for letter, direction in _DIRECTIONS.items():
            ray = shapely.LineString([start, start + MAX_EXTENT_M * np.array(direction)])
            crossings = shapely.get_coordinates(ray.intersection(ring))
            points.append(
                self._point(index, f"-{letter}", *max(crossings, key=lambda xy: xy @ direction))
            )
        if self._is_area(index):
            centres = (
                s.centre for s, _n in squares_over(self.shapes[[index]], rules.PROTECTED_SIDE_M)
            )
            places = [shapely.Point(*self._plane.to_metres(*centre)) for centre in centres]
            for number, place in enumerate(filter(shape.contains, places), 1):
                points.append(self._point(index, f"-{number}", place.x, place.y))
            if len(points) == len(_DIRECTIONS):  # a strip that holds no square's centre
                points.append(self._point(index, "-1", middle.x, middle.y))
        return points

    def _beside(self, index: int) -> PlannedPoint:
        """To the right of the middle of an artery's outermost lane (6.3.2.1)."""
        merged = shapely.line_merge(self._flat[index], directed=True)
        lane = max(shapely.get_parts(merged), key=shapely.length)
        place = lane.offset_curve(-rules.ARTERY_DISTANCE_M).interpolate(0.5, normalized=True)
        return self._point(index, "", place.x, place.y)


def _texts(frame: Any, column: str) -> list[str]:
    return [str(value).strip() for value in frame[column].astype(object).fillna("")]


def _census_areas(frame: Any) -> list[str]:
    """Each polygon's area, from the column that names the most kinds of area."""
    best, most = [""] * len(frame), 0
    for column in frame.columns.drop(frame.geometry.name):
        texts = _texts(frame, column)
        known = {text for text in set(texts) if rules.area_kind(text) in rules.CENSUS_AREAS}
        if (count := sum(text in known for text in texts)) > most:
            best, most = texts, count
    if not most:
        logging.getLogger(__name__).warning(
            _(
                "No column of the layer under [noise] names the kinds of area. Add one that holds "
                "industrial, commercial, residential or suburban."
            )
        )
    return [rules.area_of(text, "census") for text in best]


def _names(frame: Any, purpose: rules.Purpose) -> list[str]:
    """A name of its own for each protected object or artery."""
    if len(frame) > MAX_OBJECTS:
        raise InputError(
            _(
                "The layer under [noise] has over {limit} features. Keep those to be measured.",
                limit=MAX_OBJECTS,
            )
        )
    column = next((c for c in frame.columns if str(c).lower() in _NAME_COLUMNS), None)
    names = _texts(frame, column) if column else [""] * len(frame)
    return [
        name if name and names.count(name) == 1 else f"{name or purpose[0].upper()}{number}"
        for number, name in enumerate(names, 1)
    ]
