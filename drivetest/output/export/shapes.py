"""Shapes on their way out: a track from fixes, and the cut at the 180th meridian."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from drivetest.method.arrays import Floats, Ints

Shapes = NDArray[Any]  # of shapely geometries, with None where a row has no place
POINT, LINE, POLYGON = 0, 1, 2  # as shapely counts dimensions
_JOINED = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)


def track_lines(lon: Floats, lat: Floats, segment: Ints) -> Shapes:
    """A line through the fixes of each segment. `segment` counts up from 0."""
    if not len(lon):
        return np.empty(0, dtype=object)
    lines: Shapes = shapely.linestrings(np.unwrap(lon, period=360), lat, indices=segment)
    return lines


def cut_at_180(shapes: Shapes) -> Shapes:
    """Shapes within ±180°, in two parts where they cross that meridian (RFC 7946, 3.1.9)."""
    west, _south, east, _north = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for row in np.flatnonzero((west < -180) | (east > 180) | (east - west > 180)):
        dimension = shapely.get_dimensions(shapes[row])
        parts = [cut for part in shapely.get_parts(shapes[row]) for cut in _cut(part, dimension)]
        shapes[row] = parts[0] if len(parts) == 1 else _JOINED[dimension](parts)
    return shapes


def _cut(part: Any, dimension: int) -> list[Any]:
    whole = shapely.transform(part, lambda xy: np.c_[np.unwrap(xy[:, 0], period=360), xy[:, 1]])
    pieces = []
    for turn in (-360, 0, 360):
        moved = translate(whole, turn)
        west, _south, east, _north = moved.bounds
        if west >= -180 and east <= 180:
            return [moved]
        pieces += list(shapely.get_parts(shapely.clip_by_rect(moved, -180, -90, 180, 90)))
    return [piece for piece in pieces if shapely.get_dimensions(piece) == dimension]


def middles(shapes: Shapes) -> tuple[Floats, Floats]:
    """A place on each shape: half way along a line, or inside a polygon."""
    points = shapely.point_on_surface(shapes)
    lines = shapely.get_dimensions(shapes) == LINE
    points[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    x, y = shapely.bounds(points).T[:2]
    return x, y
