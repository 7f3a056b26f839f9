"""Zones on the ground: the squares of a metric grid, or the user's polygons."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from numpy.typing import NDArray

from drivetest.analysis.streaming import groups
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.crs import LocalPlane, centre, unwrap_lon
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.geodesy import wrap_lon
from drivetest.method.mobile import default_zone_m
from drivetest.procedures.mobile.analysis.pool import Pool
from drivetest.procedures.mobile.analysis.zoning import Zones

BAND_DEG = 20.0  # of longitude, on one plane: at its edge a square's side is up to 1.5 % short
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
_NAME_WORDS = ("name", "名称", "名", "mc", "district", "title", "label")


class Grid:
    """Squares on a transverse Mercator plane about the route, the same for every frequency."""

    kind: Literal["grid"] = "grid"

    def __init__(self, side_m: float | None, lon: Floats, lat: Floats) -> None:
        self._side_m = side_m
        # A round origin keeps the squares in place when a campaign gains a run.
        self._lon, self._lat = (float(round(degrees)) for degrees in centre(lon, lat))

    def zones(self, pool: Pool, members: Bools) -> Zones:
        side_m = self._side_m or default_zone_m(pool.frequency_hz)
        rows, lon, lat = pool.places(members)
        numbers, geometry = np.empty_like(rows), list[bytes | None]()
        for band, mine in groups(np.rint(wrap_lon(lon - self._lon) / BAND_DEG)):
            plane = LocalPlane(wrap_lon(self._lon + band * BAND_DEG), self._lat)
            square, shapes = _squares(plane, side_m, lon[mine], lat[mine])
            numbers[mine] = len(geometry) + square
            geometry += _wkb(shapes)
        by_zone = np.argsort(numbers, kind="stable")
        return Zones(rows[by_zone], np.bincount(numbers), geometry.__getitem__, side_m)


def _squares(
    plane: LocalPlane, side_m: float, lon: Floats, lat: Floats
) -> tuple[Ints, NDArray[Any]]:
    """The number of each place's square, from the south-west, and the squares' polygons."""
    column, row = ((metres // side_m).astype(np.int64) for metres in plane.to_metres(lon, lat))
    square = row * (np.ptp(column) + 1) + column
    _keys, firsts, numbers = np.unique(square, return_index=True, return_inverse=True)
    corners_m = (np.column_stack([column[firsts], row[firsts]])[:, None] + _CORNERS) * side_m
    lon, lat = plane.to_degrees(corners_m[..., 0], corners_m[..., 1])
    return numbers, shapely.polygons(np.stack([unwrap_lon(lon, plane.lon), lat], axis=-1))


@dataclass(frozen=True)
class Areas:
    """Polygons in their file's order. Each is a zone, also if nothing was measured in it."""

    path: Path
    shapes: NDArray[Any]
    names: list[str]
    kind: Literal["areas"] = "areas"

    @classmethod
    def read(cls, path: Path) -> "Areas":
        from drivetest.formats.gis import read_layer

        layer = read_layer(path, "polygons")
        shapes = np.array([_in_one_piece(shape) for shape in layer.geometry], dtype=object)
        return cls(path, shapes, _names(layer))

    def zones(self, pool: Pool, members: Bools) -> Zones:
        rows, lon, lat = pool.places(members)
        northward = np.argsort(lat)
        rows, lon, lat, inside_each = rows[northward], lon[northward], lat[northward], []
        for shape, (west, south, east, north) in zip(
            self.shapes, shapely.bounds(self.shapes), strict=True
        ):
            near = slice(np.searchsorted(lat, south), np.searchsorted(lat, north, "right"))
            inside = shapely.intersects_xy(
                shape, unwrap_lon(lon[near], (west + east) / 2), lat[near]
            )
            inside_each.append(np.sort(rows[near][inside]))
        sizes = np.array([len(inside) for inside in inside_each])
        return Zones(
            np.concatenate(inside_each), sizes, _wkb(self.shapes).__getitem__, None, self.names
        )

    def missed(self, lon: Floats, lat: Floats) -> InputError:
        middles = shapely.centroid(self.shapes)
        areas_lon, areas_lat = centre(shapely.get_x(middles), shapely.get_y(middles))
        route_lon, route_lat = centre(lon, lat)
        return InputError(
            _(
                "No polygon of {file} holds any of the route. The polygons lie around {areas}, the "
                "route around {route} (latitude, longitude). Check that it is the right file, and "
                "that its CRS is right.",
                file=self.path,
                areas=f"{areas_lat:.3f}, {areas_lon:.3f}",
                route=f"{route_lat:.3f}, {route_lon:.3f}",
            )
        )


def _in_one_piece(shape: Any) -> Any:
    """A polygon whose outline leaps over the 180th meridian, with longitudes beyond it instead."""
    if shape.bounds[2] - shape.bounds[0] > 180:
        for ring in shapely.get_exterior_ring(shapely.get_parts(shape)):
            leaps = abs(np.diff(shapely.get_coordinates(ring)[:, 0]))
            if ((leaps > 300) & (leaps < 360)).any():
                return shapely.transform(shape, lambda xy: xy + (xy[:, :1] < 0) * [360, 0])
    return shape


def _names(layer: Any) -> list[str]:
    """From the column that looks most like a name, or else the first with text."""
    texts = {
        str(column): [value if isinstance(value, str) else "" for value in layer[column]]
        for column in layer.columns
    }
    filled = [column for column, values in texts.items() if any(values)]
    exact = [column for word in _NAME_WORDS for column in filled if word == column.lower()]
    partly = [column for word in _NAME_WORDS for column in filled if word in column.lower()]
    return next((texts[column] for column in exact + partly + filled), [""] * len(layer))


def _wkb(shapes: NDArray[Any]) -> list[bytes | None]:
    """With whatever lies beyond the 180th meridian cut off, and brought round."""
    shapes = shapes.copy()
    for number in np.flatnonzero(abs(shapely.bounds(shapes)[:, ::2]).max(axis=1) > 180):
        shape, parts = shapely.make_valid(shapes[number]), []
        for turn in (-360, 0, 360):
            moved = shapely.transform(shape, lambda xy, turn=turn: xy + np.array([turn, 0]))
            parts += list(shapely.get_parts(moved & shapely.box(-180, -90, 180, 90)))
        shapes[number] = shapely.union_all([part for part in parts if part.area > 0])
    return list(shapely.to_wkb(shapes))
