"""Weights by which a road counts once, however often it was driven."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from drivetest.analysis.streaming import BLOCK_BINS, Columns, changes, select
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.mobile import bin_length_m
from drivetest.procedures.mobile.analysis.bins import PIECE_M
from drivetest.procedures.mobile.analysis.pool import Pool

SAME_ROAD_M = 2 * PIECE_M  # the side of a cell; passes half of this apart always share one
WIDEST_CELL_M = 100.0  # for files whose rows are far between
ORIENTATIONS = 3  # roads that cross at 60° or more are never the same
MOST_STRIPS = 256
_CELLS_ACROSS = 1 << 22  # more than go round the globe


def road_weights(pool: Pool, zone: NDArray[np.int32] | None = None) -> Floats:
    """For each used bin, one over the number of passes there. The others weigh nothing.

    With each bin's `zone` along the route, only the passes within that zone count.
    """
    counted = pool.used & pool.placed
    if not counted.any():
        return pool.used.astype(float)
    pieces = pool.parts[0].bins.dtype["line"].shape[0] // 2
    piece_m = bin_length_m(pool.frequency_hz) / pieces
    between_m = float(np.median(np.diff(pool.along_m[counted]))) if counted.sum() > 1 else 0.0
    empty_m = between_m - bin_length_m(pool.frequency_hz)
    cell_m = max(SAME_ROAD_M, 2 * piece_m, min(piece_m + empty_m, WIDEST_CELL_M))

    points, passes = _points(pool, counted, pieces), np.ones(counted.sum() * pieces, np.int32)
    rows = np.flatnonzero(counted)
    for near, inside in _strips(points, cell_m):
        row, strip = rows[near // pieces], select(points, near)
        strip["along_m"] = pool.along_m[row] + piece_m * (near % pieces)
        strip["zone"] = np.zeros(len(row), np.int32) if zone is None else zone[row]
        passes[near[inside]] = _most_passes(strip, cell_m)[inside]
    del points
    weights = pool.used.astype(float)
    weights[rows] = (1 / passes).reshape(-1, pieces).mean(axis=1)
    return weights


def _points(pool: Pool, counted: Bools, pieces: int) -> Columns:
    """The middle and the heading of each piece of each counted bin."""
    points, start = np.empty((3, counted.sum(), pieces), np.float32), 0
    for part, rows, bins in pool.chunks():
        bins = bins[counted[rows]]
        if not part.is_route:
            bins["line"] = np.column_stack([bins["lon"], bins["lat"]])[:, None]
        east_m, north_m = pool.to_metres(bins["line"][..., 0], bins["line"][..., 1])
        heading = np.arctan2(np.diff(east_m[:, ::2]), np.diff(north_m[:, ::2]))
        points[:, start : start + len(bins)] = east_m[:, 1::2], north_m[:, 1::2], heading
        start += len(bins)
    return dict(zip(("east_m", "north_m", "heading"), points.reshape(3, -1), strict=True))


def _strips(points: Columns, cell_m: float) -> Iterator[tuple[Ints, Bools]]:
    """The points a strip of land at a time, with a margin; and which of them are in the strip."""
    across_m = max(points["east_m"], points["north_m"], key=lambda metres: float(np.ptp(metres)))
    count = min(1 + len(across_m) // BLOCK_BINS, MOST_STRIPS)
    borders_m = np.quantile(across_m[:: 1 + len(across_m) // 10_000], np.arange(1, count) / count)
    for low_m, high_m in pairwise([-np.inf, *np.unique(borders_m).tolist(), np.inf]):
        near = np.flatnonzero((across_m >= low_m - 2 * cell_m) & (across_m < high_m + 2 * cell_m))
        yield near, (across_m[near] >= low_m) & (across_m[near] < high_m)


def _most_passes(points: Columns, cell_m: float) -> Ints:
    """Two passes may lie on either side of a cell's border, but not in every shifted grid."""
    passes = np.ones(len(points["heading"]), np.int64)
    for east, north, turn in product((0, 0.5), repeat=3):
        cell = np.floor(points["heading"] / np.pi * ORIENTATIONS + turn).astype(int) % ORIENTATIONS
        for metres, shift in ((points["east_m"], east), (points["north_m"], north)):
            cell = cell * _CELLS_ACROSS + np.floor(metres / cell_m + shift).astype(np.int64)
        np.maximum(passes, _passes(cell, points, cell_m), out=passes)
    return passes


def _passes(cell: Ints, points: Columns, cell_m: float) -> Ints:
    """For each point, how often the route comes to its cell."""
    order = np.argsort(cell, kind="stable")
    enters = changes(cell[order], points["zone"][order])
    firsts = np.flatnonzero(enters)
    enters[1:] |= np.diff(points["along_m"][order]) > 2 * cell_m
    enters[1:] |= np.cos(np.diff(points["heading"][order])) < 0  # it has turned round
    passes = np.empty_like(cell)
    visits = np.add.reduceat(enters, firsts, dtype=np.int32)
    passes[order] = np.repeat(visits, np.diff(firsts, append=len(cell)))
    return passes
