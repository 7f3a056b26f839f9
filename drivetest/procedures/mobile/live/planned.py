"""A planned route or area, in pieces, and which of them are still to be driven."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Floats
from drivetest.output.page.maps import outline, packed_steps
from drivetest.output.page.mercator import RADIUS_M, project
from drivetest.procedures.mobile.live.road import DrawnBin

PIECE_M = 25.0
REACH_M = 30.0  # a drawn route and a fix are both some way off the lane
SQUARE_M = 200.0
MAX_PIECES = 100_000  # a larger plan gets larger pieces
MAX_SQUARES = 40_000


class PlannedRoute:
    """A piece is done once every channel has a valid bin there."""

    def __init__(self, shapes: np.ndarray, near_lon: float, channels: int) -> None:
        flat = shapely.transform(
            shapes, lambda xy: np.column_stack(project(xy[:, 0], xy[:, 1], near_lon))
        )
        flat = shapely.get_parts(shapely.get_parts(flat))
        dimensions = shapely.get_dimensions(flat)
        pieces, self._lengths_m = _pieces(flat[dimensions == 1])
        squares = _squares(flat[dimensions == 2])
        if not len(pieces) + len(squares):
            raise InputError(_("Its shapes have no length or area. Check their coordinates."))
        middles = shapely.centroid(pieces)
        reach = np.maximum(REACH_M, self._lengths_m / 2) * _stretch(shapely.get_y(middles))
        self._targets = shapely.STRtree([*shapely.buffer(middles, reach, quad_segs=2), *squares])
        self._bearings = np.concatenate([_bearings(pieces), np.full(len(squares), np.nan)])
        self._squares = len(squares)
        self._seen = [0] * (len(pieces) + len(squares))  # a bit for each channel
        self._every_channel = (1 << channels) - 1
        self.layers = {"lines": _layer(pieces), "polygons": _layer(squares)}
        self.done: list[int] = []  # pieces, then squares, numbered through
        self.left_m, self.left_squares = float(self._lengths_m.sum()), len(squares)

    def tick_off(self, bins: Sequence[DrawnBin]) -> None:
        steps = [
            (bin_.channel, ends)
            for bin_ in bins
            for ends in pairwise(bin_.places)
            if not bin_.faults and math.dist(*ends) >= 1  # a shorter step has no direction
        ]
        if not steps:
            return
        lines = shapely.linestrings([ends for _channel, ends in steps])
        pairs = self._targets.query(lines, "intersects")
        # Crossing a street is not driving it. A square's NaN passes.
        crossing = np.abs(np.cos(_bearings(lines)[pairs[0]] - self._bearings[pairs[1]])) < 0.6
        for index, target in pairs.T[~crossing].tolist():
            before = self._seen[target]
            self._seen[target] |= 1 << steps[index][0]
            if before != self._seen[target] == self._every_channel:
                self.done.append(target)
                if target < len(self._lengths_m):
                    self.left_m -= float(self._lengths_m[target])
                else:
                    self.left_squares -= 1

    @property
    def left(self) -> dict[str, float | None]:
        return {
            "km": max(0.0, self.left_m) / 1000 if len(self._lengths_m) else None,
            "share": self.left_squares / self._squares if self._squares else None,
        }


def _stretch(y_m: Any) -> Floats:
    """Mercator metres in a true one."""
    return np.asarray(np.cosh(y_m / RADIUS_M))


def _bearings(segments: np.ndarray) -> Floats:
    east_m, north_m = np.diff(shapely.get_coordinates(segments), axis=0)[::2].T
    return np.asarray(np.arctan2(east_m, north_m))


def _pieces(lines: np.ndarray) -> tuple[np.ndarray, Floats]:
    longest_m = max(PIECE_M, float(shapely.length(lines).sum()) / MAX_PIECES)
    ends, lengths_m = [np.empty((0, 2, 2))], [np.empty(0)]
    for line in lines[shapely.length(lines) > 0]:
        x_m, y_m = shapely.get_coordinates(line).T
        steps_m = np.hypot(np.diff(x_m), np.diff(y_m)) / _stretch((y_m[1:] + y_m[:-1]) / 2)
        along_m = np.concatenate([[0], np.cumsum(steps_m)])
        cuts_m = np.linspace(0, along_m[-1], math.ceil(along_m[-1] / longest_m) + 1)
        cuts = np.column_stack([np.interp(cuts_m, along_m, axis) for axis in (x_m, y_m)])
        ends.append(np.stack([cuts[:-1], cuts[1:]], axis=1))
        lengths_m.append(np.diff(cuts_m))
    return shapely.linestrings(np.concatenate(ends)), np.concatenate(lengths_m)


def _squares(polygons: np.ndarray) -> np.ndarray:
    """The parts of a grid's squares that lie in the areas."""
    area = shapely.union_all(shapely.make_valid(polygons))
    if not area.area:
        return np.empty(0, dtype=object)
    west, south, east, north = area.bounds
    side_m = max(
        SQUARE_M * float(_stretch((south + north) / 2)),
        math.sqrt((east - west) * (north - south) / MAX_SQUARES),
    )
    x_m, y_m = np.meshgrid(np.arange(west, east, side_m), np.arange(south, north, side_m))
    squares = shapely.box(x_m, y_m, x_m + side_m, y_m + side_m).ravel()
    shapely.prepare(area)
    squares = squares[shapely.intersects(area, squares)]
    edge = ~shapely.contains(area, squares)
    squares[edge] = shapely.intersection(squares[edge], area.simplify(side_m / 50))
    sizes = shapely.area(squares)
    kept: np.ndarray = squares[sizes >= sizes.max() / 10]  # no road need touch a sliver
    return kept


def _layer(shapes: np.ndarray) -> dict[str, list[int]]:
    x_m, y_m, paths = outline(shapes)
    return {"x": packed_steps(x_m), "y": packed_steps(y_m), **paths}
